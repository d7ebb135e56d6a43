# From each subject's scans to the factors of their similarity matrices. The steps are in shrinkparc/steps/series/.
# The scans are no inputs: their size and time are among the settings, or in the name of a batch.


rule preprocess:
    """Run the user's hook on one scan."""
    input:
        simulated=rules.demo_data.output.demo_done if plan.simulated else [],
    output:
        hooked=directory(paths.hooked),
    log:
        paths.log("preprocess", "sub-{subject}_{scan}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("preprocess"),
        runtime=jobs.runtime("preprocess"),
    params:
        settings=jobs.settings("preprocess"),
    shell:
        jobs.command("preprocess")


rule surface_kernel:
    """Work out the weights of smoothing along the meshes."""
    output:
        kernel=paths.kernel,
    log:
        paths.log("surface_kernel"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("surface_kernel"),
        runtime=jobs.runtime("surface_kernel"),
    params:
        settings=jobs.settings("surface_kernel"),
    shell:
        jobs.command("surface_kernel")


rule extract:
    """Read each of a subject's scans once, for a batch of ROIs; smooth and denoise."""
    input:
        hooked=each_hooked_scan(rules.preprocess.output.hooked),
        simulated=rules.demo_data.output.demo_done if plan.simulated else [],
        kernel=rules.surface_kernel.output.kernel if SMOOTHS_ON_MESH else [],
    output:
        series=paths.series,
        runs=paths.runs,
    log:
        paths.log("extract", "sub-{subject}_{batch}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("extract"),
        runtime=jobs.runtime("extract"),
    shell:
        jobs.command("extract")


rule split:
    """Divide a subject's volumes into the estimate, its replicates and the held-out data."""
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
        mem_mb=jobs.mem_mb("split"),
        runtime=jobs.runtime("split"),
    params:
        settings=jobs.settings("split"),
    shell:
        jobs.command("split")


rule correlate:
    """Store each part's similarity matrix as its factor."""
    input:
        series=of_batch(rules.extract.output.series),
        parts=of_batch(rules.split.output.parts),
    output:
        factors=paths.factors,
    log:
        paths.log("correlate", "sub-{subject}_roi-{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("correlate"),
        runtime=jobs.runtime("correlate"),
    params:
        settings=jobs.settings("correlate"),
    shell:
        jobs.command("correlate")
