from shrinkparc.flow.job import run
from shrinkparc.stages.evaluate import evaluate

run(snakemake, evaluate)
