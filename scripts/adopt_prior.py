from shrinkparc.flow.job import run
from shrinkparc.stages.adopt_prior import adopt_prior

run(snakemake, adopt_prior)
