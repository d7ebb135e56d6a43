from shrinkparc.report.page import report

from shrinkparc.flow.job import run

run(snakemake, report)
