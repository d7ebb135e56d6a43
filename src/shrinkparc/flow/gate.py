"""The `check` rule, which every other job waits for."""

from dataclasses import asdict
from pathlib import Path

from shrinkparc.errors import Findings
from shrinkparc.files.atomic import write_json
from shrinkparc.flow.plan import Plan


def gate(*, checked: Path) -> None:
    """Check the study, unless `shrinkparc run` just has, and store the sizes that resources follow from."""
    plan = Plan.thaw(Path.cwd())
    findings = Findings()
    findings.warn(*plan.study.warnings)
    if plan.sizes is None:
        from shrinkparc.study.check import check

        plan.sizes = asdict(check(plan.study, findings, local=False).sizes)
        findings.raise_problems()
    write_json(checked, {"sizes": plan.sizes, "warnings": findings.warnings})
