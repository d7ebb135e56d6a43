rule shrink:
    """Pull one subject's similarities toward the group mean."""
    input:
        factors=rules.correlate.output.factors,
        prior=paths.prior,
        prior_files=paths.prior_files,
    output:
        matrices=directory(paths.matrices) if KEEP_MATRICES else temp(directory(paths.matrices)),
        weights=paths.weights,
    log:
        paths.log("shrink", "sub-{subject}_{roi}"),
    group:
        "maps"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("shrink"),
        runtime=tasks.runtime("shrink"),
    params:
        settings=tasks.shrink,
    script:
        "../../scripts/shrink.py"
