from shrinkparc.flow.job import run
from shrinkparc.stages.preprocess import preprocess

run(snakemake, preprocess)
