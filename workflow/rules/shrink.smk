rule shrink:
    """Pull one subject's similarities toward the group mean."""
    input:
        factors=rules.correlate.output.factors,
        # This stands for all the prior's files: for each one listed, Snakemake searches the whole cohort's inputs.
        prior=paths.prior,
    output:
        matrices=directory(paths.matrices) if KEEP_MATRICES else temp(directory(paths.matrices)),
        weights=paths.weights,
    log:
        paths.log("shrink", "sub-{subject}_{roi}"),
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
