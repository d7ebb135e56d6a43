rule evaluate:
    """Score a subject's matrices and parcels against their held-out data."""
    input:
        factors=rules.correlate.output.factors,
        matrices=rules.shrink.output.matrices,
        weights=rules.shrink.output.weights,
        prior=rules.group_variance.output.prior,
        group=rules.parcellate_group.output.labels,
        labels=rules.parcellate.output.labels,
        checked=CHECKED,
    output:
        scores=paths.scores,
    log:
        paths.log("evaluate", "sub-{subject}_{roi}"),
    group:
        "maps"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("evaluate"),
        runtime=tasks.runtime("evaluate"),
    params:
        settings=tasks.evaluate,
    script:
        "../../scripts/evaluate.py"


rule summarise:
    """Gather the cohort's tables."""
    input:
        parts=each_subject(paths.parts),
        subjects=everyone(paths.labels, paths.scores, paths.weights),
        groups=each_roi(paths.cohort, paths.prior, paths.group_labels),
        checked=CHECKED,
    output:
        metrics=paths.metrics,
        parcellations=paths.parcellations,
        exclusions=paths.exclusions,
        quality=paths.quality,
        summary=paths.summary,
    log:
        paths.log("summarise"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("summarise"),
        runtime=tasks.runtime("summarise"),
    params:
        settings=tasks.summarise,
    script:
        "../../scripts/summarise.py"
