# What is read off refined maps. The steps are in shrinkparc/steps/findings/.


rule topography:
    """Publish the tables of everyone's sizes and patches, and of each size's reliability."""
    input:
        labels=everyone_in_each_roi(rules.refine_shrunk.output.labels),
        prior=each_roi(group_stage.output.prior),
        elements=each_roi(group_stage.output.elements),
        group_labels=each_roi(start_stage.output.group_labels),
        geometry=each_roi(start_stage.output.geometry),
    output:
        size_reliability=paths.size_reliability,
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
