rule demo_data:
    """Simulate the demo's scans."""
    output:
        done=paths.demo_done,
    log:
        paths.log("demo_data"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("demo_data"),
        runtime=tasks.runtime("demo_data"),
    params:
        settings=tasks.demo_data,
    script:
        "../../scripts/demo_data.py"


rule check:
    """Read headers and tables, and stop at once if the study cannot run."""
    input:
        simulated=tasks.simulated_scans,
    output:
        checked=paths.checked,
    log:
        paths.log("check"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=tasks.mem_mb("check"),
        runtime=tasks.runtime("check"),
    params:
        settings=tasks.check,
    script:
        "../../scripts/check.py"
