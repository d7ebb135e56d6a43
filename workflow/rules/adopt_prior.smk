rule adopt_prior:
    """Take an earlier study's prior in place of the group stage."""
    input:
        factors=tasks.cohort_factors,
    output:
        prior=paths.prior,
        files=paths.prior_files,
        cohort=paths.cohort,
    log:
        paths.log("adopt_prior", "{roi}"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("adopt_prior"),
        runtime=tasks.runtime("adopt_prior"),
    params:
        settings=tasks.adopt_prior,
    script:
        "../../scripts/adopt_prior.py"
