rule parcellate_group:
    """Cluster the group mean."""
    input:
        prior=paths.prior,
        prior_files=paths.prior_files,
    output:
        labels=paths.group_labels,
    log:
        paths.log("parcellate_group", "{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("parcellate_group"),
        runtime=tasks.runtime("parcellate_group"),
    params:
        settings=tasks.parcellate_group,
    script:
        "../../scripts/parcellate_group.py"


rule parcellate:
    """Cluster a subject's raw, shrunk and held-out matrices, and write the label maps."""
    input:
        factors=rules.correlate.output.factors,
        matrices=rules.shrink.output.matrices,
        weights=rules.shrink.output.weights,
        prior=paths.prior,
        group=rules.parcellate_group.output.labels,
    output:
        labels=paths.labels,
    log:
        paths.log("parcellate", "sub-{subject}_{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("parcellate"),
        runtime=tasks.runtime("parcellate"),
    params:
        settings=tasks.parcellate,
    script:
        "../../scripts/parcellate.py"
