# Each subject's raw refined maps. The step is in shrinkparc/steps/refinement/.
# start_stage is start_map, or adopt_start.


rule refine_raw:
    """Refine the start maps on one subject's data alone."""
    input:
        factors=rules.correlate.output.factors,
        starts=start_stage.output.start,  # with fold_starts, group_labels and geometry
    output:
        fits=paths.fits,
    log:
        paths.log("refine_raw", "sub-{subject}_roi-{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.mem_mb("refine_raw"),
        runtime=jobs.runtime("refine_raw"),
    params:
        settings=jobs.settings("refine_raw"),
    shell:
        jobs.command("refine_raw")
