from shrinkparc.flow.job import run
from shrinkparc.stages.extract import extract

run(snakemake, extract)
