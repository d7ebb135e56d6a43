# Refinement's group stage, from the study's own cohort. The step is in shrinkparc/steps/refinement/.


rule refine_group:
    """Estimate the group's fits and their variances: the prior."""
    input:
        factors=everyone(rules.correlate.output.factors),
        fits=everyone(rules.refine_raw.output.fits),
        start=rules.start_map.output.start,
        fold_starts=rules.start_map.output.fold_starts,
        modes=rules.start_map.output.modes,
    output:
        prior=paths.prior,
        elements=paths.elements,
        element_table=paths.element_table,
        group_fits=paths.group_fits,
        half_groups=paths.half_groups,
    log:
        paths.log("refine_group", "{roi}"),
    priority: 1  # later jobs wait for it, so it goes before those that can be done at any time
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("refine_group"),
        runtime=jobs.runtime("refine_group"),
    params:
        settings=jobs.settings("refine_group"),
    shell:
        jobs.command("refine_group")


group_stage = rules.refine_group
