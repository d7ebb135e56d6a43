from shrinkparc.flow.job import run
from shrinkparc.stages.cohort_maps import cohort_maps

run(snakemake, cohort_maps)
