from shrinkparc.flow.job import run
from shrinkparc.report.page import report

run(snakemake, report)
