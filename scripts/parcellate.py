from shrinkparc.flow.job import run
from shrinkparc.stages.parcellate import parcellate

run(snakemake, parcellate)
