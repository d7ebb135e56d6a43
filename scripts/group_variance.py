from shrinkparc.flow.job import run
from shrinkparc.stages.group_variance import group_variance

run(snakemake, group_variance)
