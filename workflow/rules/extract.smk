rule preprocess:
    """Run the user's hook on one scan."""
    input:
        simulated=tasks.simulated_scans,
        checked=CHECKED,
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
        checked=CHECKED,
    output:
        series=paths.series,
        runs=paths.runs,
    log:
        paths.log("extract", "sub-{subject}"),
    group:
        "series"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("extract"),
        runtime=tasks.runtime("extract"),
    params:
        settings=tasks.extract,
    script:
        "../../scripts/extract.py"
