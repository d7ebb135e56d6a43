# `extract` runs again for any new ROI, and that must not disturb the other ROIs. So its outputs are ancient
# here, and these rules carry the state of the scans and of their own ROI in their settings instead.


rule split:
    """Divide a subject's volumes as the design asks."""
    input:
        runs=ancient(rules.extract.output.runs),
        hooked=tasks.hooked_scans,
        simulated=tasks.simulated_scans,
        checked=CHECKED,
    output:
        parts=paths.parts,
    log:
        paths.log("split", "sub-{subject}"),
    group:
        "series"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("split"),
        runtime=tasks.runtime("split"),
    params:
        settings=tasks.split,
    script:
        "../../scripts/split.py"


rule correlate:
    """Store each part's similarity matrix as its factor."""
    input:
        series=ancient(rules.extract.output.series),
        parts=rules.split.output.parts,
        checked=CHECKED,
    output:
        factors=paths.factors,
    log:
        paths.log("correlate", "sub-{subject}_{roi}"),
    group:
        "series"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("correlate"),
        runtime=tasks.runtime("correlate"),
    params:
        settings=tasks.correlate,
    script:
        "../../scripts/correlate.py"
