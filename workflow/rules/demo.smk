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
