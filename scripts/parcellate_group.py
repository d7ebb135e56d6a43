from shrinkparc.flow.job import run
from shrinkparc.stages.parcellate import parcellate_group

run(snakemake, parcellate_group)
