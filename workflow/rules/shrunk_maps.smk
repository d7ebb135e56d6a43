# The paper's maps: shrink, cluster and score. The steps are in shrinkparc/steps/shrinkage/.
# group_stage is group_variance, or adopt_prior.


rule shrink:
    """Pull one subject's similarities toward the group mean."""
    input:
        factors=rules.correlate.output.factors,
        prior=group_stage.output.prior,  # with elements and prior_matrices
    output:
        matrices=directory(paths.matrices) if plan.settings.shrinkage.keep_matrices else temp(directory(paths.matrices)),
        weights=paths.weights,
    log:
        paths.log("shrink", "sub-{subject}_roi-{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("shrink"),
        runtime=jobs.runtime("shrink"),
    params:
        settings=jobs.settings("shrink"),
    shell:
        jobs.command("shrink")


rule parcellate_group:
    """Cluster the group mean."""
    input:
        prior=group_stage.output.prior,
        elements=group_stage.output.elements,
        prior_matrices=group_stage.output.prior_matrices,
    output:
        group_labels=paths.group_labels,
        geometry=paths.geometry,
    log:
        paths.log("parcellate_group", "{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("parcellate_group"),
        runtime=jobs.runtime("parcellate_group"),
    params:
        settings=jobs.settings("parcellate_group"),
    shell:
        jobs.command("parcellate_group")


rule parcellate:
    """Cluster a subject's raw, shrunk and held-out matrices, and publish the maps."""
    input:
        factors=rules.correlate.output.factors,
        matrices=rules.shrink.output.matrices,
        weights=rules.shrink.output.weights,
        prior=group_stage.output.prior,  # with elements and prior_matrices
        group_labels=rules.parcellate_group.output.group_labels,
    output:
        labels=paths.labels,
    log:
        paths.log("parcellate", "sub-{subject}_roi-{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("parcellate"),
        runtime=jobs.runtime("parcellate"),
    params:
        settings=jobs.settings("parcellate"),
    shell:
        jobs.command("parcellate")


rule evaluate:
    """Score a subject's matrices and maps against their held-out data; publish the parcels' time series."""
    input:
        series=of_batch(rules.extract.output.series),
        parts=of_batch(rules.split.output.parts),
        factors=rules.correlate.output.factors,
        matrices=rules.shrink.output.matrices,
        weights=rules.shrink.output.weights,
        labels=rules.parcellate.output.labels,
        prior=group_stage.output.prior,  # with elements and prior_matrices
        group_labels=rules.parcellate_group.output.group_labels,
        geometry=rules.parcellate_group.output.geometry,
    output:
        scores=paths.scores,
    log:
        paths.log("evaluate", "sub-{subject}_roi-{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("evaluate"),
        runtime=jobs.runtime("evaluate"),
    params:
        settings=jobs.settings("evaluate"),
    shell:
        jobs.command("evaluate")
