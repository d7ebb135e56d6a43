rule preprocess:
    """Run the user's hook on one scan."""
    input:
        simulated=tasks.simulated_scans,
    output:
        folder=directory(paths.hooked),
    log:
        paths.log("preprocess", "sub-{subject}_{scan}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("preprocess"),
        runtime=tasks.runtime("preprocess"),
    params:
        settings=tasks.preprocess,
    script:
        "../../scripts/preprocess.py"


rule extract:
    """Read each of a subject's scans once, for all ROIs; smooth and denoise."""
    input:
        hooked=tasks.hooked_scans,
        simulated=tasks.simulated_scans,
    output:
        series=paths.series,
        runs=paths.runs,
    log:
        paths.log("extract", "sub-{subject}_{batch}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("extract"),
        runtime=tasks.runtime("extract"),
    params:
        # Snakemake does not track a function of `output`. The batch's name stands for these settings.
        settings=lambda wildcards, output: tasks.extract(wildcards),
    script:
        "../../scripts/extract.py"
