rule evaluate:
    """Score a subject's matrices and parcels against their held-out data; write the parcels' time series."""
    input:
        series=tasks.batched(paths.series),
        parts=tasks.batched(paths.parts),
        factors=rules.correlate.output.factors,
        matrices=rules.shrink.output.matrices,
        weights=rules.shrink.output.weights,
        prior=paths.prior,
        group=rules.parcellate_group.output.labels,
        labels=rules.parcellate.output.labels,
    output:
        scores=paths.scores,
    log:
        paths.log("evaluate", "sub-{subject}_{roi}"),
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


rule cohort_maps:
    """Compare all subjects' maps: individuality, parcel probabilities and mean weights."""
    input:
        labels=each_subject(paths.labels),
        weights=each_subject(paths.weights),
        prior=paths.prior,
        group=rules.parcellate_group.output.labels,
    output:
        comparisons=paths.comparisons,
    log:
        paths.log("cohort_maps", "{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("cohort_maps"),
        runtime=tasks.runtime("cohort_maps"),
    params:
        settings=tasks.cohort_maps,
    script:
        "../../scripts/cohort_maps.py"


rule summarise:
    """Gather the cohort's tables."""
    input:
        parts=tasks.batched(paths.parts),
        subjects=everyone(paths.labels, paths.scores, paths.weights),
        groups=each_roi(paths.cohort, paths.prior, paths.group_labels, paths.comparisons),
    output:
        metrics=paths.metrics,
        reliability=paths.reliability,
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
