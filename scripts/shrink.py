from shrinkparc.flow.job import run
from shrinkparc.stages.shrink import shrink

run(snakemake, shrink)
