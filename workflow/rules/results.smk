# What both branches end with. The steps are in shrinkparc/steps/results/.

if REFINES:
    labels = rules.refine_shrunk.output.labels
    weights = rules.refine_shrunk.output.weights
    scores = rules.refine_evaluate.output.scores
    group_labels = start_stage.output.group_labels
    geometry = start_stage.output.geometry
    cohort = start_stage.output.cohort
else:
    labels = rules.parcellate.output.labels
    weights = rules.shrink.output.weights
    scores = rules.evaluate.output.scores
    group_labels = rules.parcellate_group.output.group_labels
    geometry = rules.parcellate_group.output.geometry
    cohort = group_stage.output.cohort


rule cohort_maps:
    """Compare all subjects' maps of an ROI; publish the parcels' probabilities and the mean weights."""
    input:
        labels=everyone(labels),
        weights=everyone(weights),
        prior=group_stage.output.prior,
        elements=group_stage.output.elements,
        group_labels=group_labels,
        geometry=geometry,
    output:
        comparisons=paths.comparisons,
        parcel_rows=paths.parcel_rows,
    log:
        paths.log("cohort_maps", "{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("cohort_maps"),
        runtime=jobs.runtime("cohort_maps"),
    params:
        settings=jobs.settings("cohort_maps"),
    shell:
        jobs.command("cohort_maps")


rule summarise:
    """Gather the cohort's tables; publish their sidecars, and those of validation and θ where there are any."""
    input:
        parts=everyone(rules.split.output.parts, roi=FIRST_ROI),
        labels=everyone_in_each_roi(labels),
        scores=everyone_in_each_roi(scores),
        validated=everyone_in_each_roi(rules.refine_evaluate.output.validated) if REFINES else [],
        findings=rules.topography.output.findings if REFINES else [],
        cohort=each_roi(cohort),
        prior=each_roi(group_stage.output.prior),
        group_labels=each_roi(group_labels),
        comparisons=each_roi(rules.cohort_maps.output.comparisons),
        parcel_rows=each_roi(rules.cohort_maps.output.parcel_rows),
    output:
        summary=paths.summary,
        metrics=paths.metrics,
        parcellations=paths.parcellations,
        exclusions=paths.exclusions,
        quality=paths.quality,
        reliability=paths.reliability,
        gains=paths.gains,
        parcels=paths.parcels,
    log:
        paths.log("summarise"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("summarise"),
        runtime=jobs.runtime("summarise"),
    params:
        settings=jobs.settings("summarise"),
    shell:
        jobs.command("summarise")


rule pages:
    """Publish a page for each subject, and the viewer that the pages share."""
    input:
        summary=rules.summarise.output.summary,
        parcels=rules.summarise.output.parcels,
        findings=rules.topography.output.copies if REFINES else [],
        parts=everyone(rules.split.output.parts, roi=FIRST_ROI),
        prior=each_roi(group_stage.output.prior),
        elements=each_roi(group_stage.output.elements),
        group_labels=each_roi(group_labels),
        labels=everyone_in_each_roi(labels),
        weights=everyone_in_each_roi(weights),
        session_labels=everyone_in_each_roi(rules.session_maps.output.session_labels) if MAPS_SESSIONS else [],
    output:
        page_list=paths.page_list,
    log:
        paths.log("pages"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("pages"),
        runtime=jobs.runtime("pages"),
    params:
        settings=jobs.settings("pages"),
    shell:
        jobs.command("pages")


rule report:
    """Draw the report."""
    input:
        summary=rules.summarise.output.summary,
        page_list=rules.pages.output.page_list,
        prior=each_roi(group_stage.output.prior),
        elements=each_roi(group_stage.output.elements),
        start=each_roi(start_stage.output.start) if REFINES else [],
        group_fits=each_roi(group_stage.output.group_fits) if REFINES else [],
        group_labels=each_roi(group_labels),
        labels=everyone_in_each_roi(labels),
        weights=everyone_in_each_roi(weights),
    output:
        report=report(paths.report, caption="../report/report.rst", category="Results"),
        reported=paths.reported,
    log:
        paths.log("report"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("report"),
        runtime=jobs.runtime("report"),
    params:
        settings=jobs.settings("report"),
    shell:
        jobs.command("report")
