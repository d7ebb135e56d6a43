rule split:
    """Divide a subject's volumes as the design asks."""
    input:
        runs=rules.extract.output.runs,
    output:
        parts=paths.parts,
    log:
        paths.log("split", "sub-{subject}_{batch}"),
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
        series=tasks.batched(paths.series),
        parts=tasks.batched(paths.parts),
    output:
        factors=paths.factors,
    log:
        paths.log("correlate", "sub-{subject}_{roi}"),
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
