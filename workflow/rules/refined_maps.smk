# Refinement's maps, and their scores. The steps are in shrinkparc/steps/refinement/.
# start_stage and group_stage are start_map and refine_group, or both adopt_start.


rule refine_shrunk:
    """Refine one subject's maps by each of the study's methods, and publish them."""
    input:
        factors=rules.correlate.output.factors,
        fits=rules.refine_raw.output.fits,
        starts=start_stage.output.start,  # with fold_starts, group_labels and geometry
        prior=group_stage.output.prior,  # with elements, group_fits and half_groups
    output:
        labels=paths.labels,
        weights=paths.weights,
    log:
        paths.log("refine_shrunk", "sub-{subject}_roi-{roi}"),
    priority: 1  # later jobs wait for it, so it goes before those that can be done at any time
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("refine_shrunk"),
        runtime=jobs.runtime("refine_shrunk"),
    params:
        settings=jobs.settings("refine_shrunk"),
    shell:
        jobs.command("refine_shrunk")


rule refine_evaluate:
    """Score a subject's maps on held-out data and on the halves; publish the parcels' time series."""
    input:
        series=of_batch(rules.extract.output.series),
        parts=of_batch(rules.split.output.parts),
        factors=rules.correlate.output.factors,
        labels=rules.refine_shrunk.output.labels,
        starts=start_stage.output.start,  # with fold_starts, group_labels and geometry
        prior=group_stage.output.prior,  # with elements, group_fits and half_groups
    output:
        scores=paths.scores,
        validated=paths.validated,
    log:
        paths.log("refine_evaluate", "sub-{subject}_roi-{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("refine_evaluate"),
        runtime=jobs.runtime("refine_evaluate"),
    params:
        settings=jobs.settings("refine_evaluate"),
    shell:
        jobs.command("refine_evaluate")
