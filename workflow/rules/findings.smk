# What is read off refined maps. The steps are in shrinkparc/steps/findings/.


if MAPS_SESSIONS:

    rule session_maps:
        """Map each of a subject's sessions by itself, test them for change, and publish the maps."""
        input:
            series=of_batch(rules.extract.output.series),
            parts=of_batch(rules.split.output.parts),
            labels=rules.refine_shrunk.output.labels,
            starts=start_stage.output.start,  # with fold_starts, group_labels and geometry
            prior=group_stage.output.prior,  # with elements, group_fits and half_groups
        output:
            session_labels=paths.session_labels,
        log:
            paths.log("session_maps", "sub-{subject}_roi-{roi}"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=jobs.mem_mb("session_maps"),
            runtime=jobs.runtime("session_maps"),
        params:
            settings=jobs.settings("session_maps"),
        shell:
            jobs.command("session_maps")


if EXTENDS:

    rule extend:
        """Extend one subject's guided maps to more voxels, and publish them."""
        input:
            hooked=each_hooked_scan(rules.preprocess.output.hooked),
            series=of_batch(rules.extract.output.series),
            parts=of_batch(rules.split.output.parts),
            factors=rules.correlate.output.factors,
            labels=rules.refine_shrunk.output.labels,
            starts=start_stage.output.start,  # with fold_starts, group_labels and geometry
            prior=group_stage.output.prior,  # with elements, group_fits and half_groups
        output:
            extended=paths.extended,
        log:
            paths.log("extend", "sub-{subject}_roi-{roi}"),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=jobs.mem_mb("extend"),
            runtime=jobs.runtime("extend"),
        params:
            settings=jobs.settings("extend"),
        shell:
            jobs.command("extend")


# The tables that the people's pages show.
ON_PAGES = [paths.topography, paths.topography_reliability, paths.patches] + [paths.changes] * MAPS_SESSIONS


rule topography:
    """Publish the tables of everyone's sizes, patches and changes, and of each size's reliability."""
    input:
        labels=everyone_in_each_roi(rules.refine_shrunk.output.labels),
        session_labels=everyone_in_each_roi(rules.session_maps.output.session_labels) if MAPS_SESSIONS else [],
        extended=everyone_in_each_roi(rules.extend.output.extended) if EXTENDS else [],
        prior=each_roi(group_stage.output.prior),
        elements=each_roi(group_stage.output.elements),
        group_labels=each_roi(start_stage.output.group_labels),
        geometry=each_roi(start_stage.output.geometry),
    output:
        findings=paths.findings,
        copies=expand(paths.findings_copy, table=ON_PAGES),
    log:
        paths.log("topography"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("topography"),
        runtime=jobs.runtime("topography"),
    params:
        settings=jobs.settings("topography"),
    shell:
        jobs.command("topography")
