from shrinkparc.flow.job import run
from shrinkparc.simulation.summary import simulation_summary

run(snakemake, simulation_summary)
