# Refinement's start maps, from an atlas or the study's own cohort. The step is in shrinkparc/steps/refinement/.


rule start_map:
    """Take the start maps from the atlas, or make the cohort's own; and find each element's rivals."""
    input:
        factors=everyone(rules.correlate.output.factors),
    output:
        start=paths.start,
        group_labels=paths.group_labels,
        cohort=paths.cohort,
        geometry=paths.geometry,
        fold_starts=paths.fold_starts,
        modes=paths.modes,
    log:
        paths.log("start_map", "{roi}"),
    priority: 1  # later jobs wait for it, so it goes before those that can be done at any time
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("start_map"),
        runtime=jobs.runtime("start_map"),
    params:
        settings=jobs.settings("start_map"),
    shell:
        jobs.command("start_map")


start_stage = rules.start_map
