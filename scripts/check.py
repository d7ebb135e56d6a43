from shrinkparc.flow.gate import gate
from shrinkparc.flow.job import run

run(snakemake, gate)
