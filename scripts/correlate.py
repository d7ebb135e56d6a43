from shrinkparc.flow.job import run
from shrinkparc.stages.correlate import correlate

run(snakemake, correlate)
