include: "workflow/rules/common.smk"
include: "workflow/rules/demo.smk"
include: "workflow/rules/series.smk"


if REFINES:

    include: "workflow/rules/adopt_start.smk" if ADOPTS_PRIOR else "workflow/rules/start_map.smk"
    include: "workflow/rules/refine_raw.smk"

    if not ADOPTS_PRIOR:

        include: "workflow/rules/refine_group.smk"
    include: "workflow/rules/refined_maps.smk"
    include: "workflow/rules/findings.smk"

else:

    include: "workflow/rules/adopt_prior.smk" if ADOPTS_PRIOR else "workflow/rules/group_variance.smk"
    include: "workflow/rules/shrunk_maps.smk"


include: "workflow/rules/results.smk"


rule all:
    """Ask for the report, the tables, the priors and everyone's maps."""
    default_target: True
    input:
        rules.report.output,
        rules.pages.output,
        rules.summarise.output,
        catalogue.results(plan),
