from shrinkparc.demo.cohort import demo_data
from shrinkparc.flow.job import run

run(snakemake, demo_data)
