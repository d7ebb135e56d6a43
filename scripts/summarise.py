from shrinkparc.flow.job import run
from shrinkparc.stages.summarise import summarise

run(snakemake, summarise)
