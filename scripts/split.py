from shrinkparc.flow.job import run
from shrinkparc.stages.split import split

run(snakemake, split)
