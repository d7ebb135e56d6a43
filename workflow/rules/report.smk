rule report:
    """Draw the report."""
    input:
        summary=rules.summarise.output.summary,
    output:
        report=report(paths.report, caption="../report/report.rst", category="Results"),
        reported=paths.reported,
    log:
        paths.log("report"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("report"),
        runtime=tasks.runtime("report"),
    params:
        settings=tasks.report,
    script:
        "../../scripts/report.py"
