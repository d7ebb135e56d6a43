"""What the Snakefile calls: to get its study, and when a run starts and ends."""

import os
import sys
from pathlib import Path
from typing import Any

from shrinkparc import layout
from shrinkparc.errors import Findings, StudyError
from shrinkparc.files.atomic import read_json, remove
from shrinkparc.flow import locks, receipts
from shrinkparc.flow.plan import Plan, make_plan
from shrinkparc.flow.tasks import Tasks
from shrinkparc.home import PACKAGE, workflow_root

FROZEN = "frozen_plan"  # a config key: the working directory is the output folder, and holds the plan
handed_over: Plan | None = None  # by `shrinkparc run`, which runs Snakemake in its own process


def load_tasks(workflow: Any) -> Tasks:
    """Read the study that Snakemake was given, or else the demo.

    The study files are read afresh rather than through Snakemake's merged ``config``: each file's paths are
    relative to that file, and nothing of the demo reaches a user's study.
    """
    try:
        plan = handed_over or _plan(workflow)
    except StudyError as error:
        sys.exit(f"Error: {error}")
    if plan.simulated and not Path(plan.study.settings["scans"]).exists():
        (plan.study.output / layout.demo_done).unlink(missing_ok=True)
    if PACKAGE.parent.name == "src":  # so that jobs in a conda environment find a checkout's library
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.getenv("PYTHONPATH")]))
    return Tasks(plan)


def working_folder(workflow: Any, tasks: Tasks) -> Path:
    """Return the output folder. Snakemake would let --directory override it, and so misplace the results."""
    if not handed_over:
        workflow.overwrite_workdir = None
    return tasks.study.output


def _plan(workflow: Any) -> Plan:
    from shrinkparc.study.settings import read_settings

    overrides = dict(workflow.config_settings.config or {})
    if overrides.get(FROZEN):
        return Plan.thaw(Path.cwd())
    files = [Path(path) for path in workflow.overwrite_configfiles or [workflow_root() / "config.yaml"]]
    if not workflow.is_main_process:
        return Plan.thaw(Path(read_settings(files, overrides)["output"]))
    findings = Findings()
    plan = make_plan(files, overrides, findings)
    findings.raise_problems()
    return plan


def start(tasks: Tasks) -> None:
    try:
        locks.hold(tasks.study.output)
    except StudyError as error:
        sys.exit(f"Error: {error}")
    remove(tasks.study.output / layout.failures)
    (tasks.study.output / layout.receipts).mkdir(exist_ok=True)
    tasks.plan.freeze()


def succeed(tasks: Tasks) -> None:
    output = tasks.study.output
    if _summarises(output, tasks):
        receipts.prune(output, tasks.subjects, tasks.rois)
    if not handed_over:
        found = read_json(output / layout.checked)["warnings"] if (output / layout.checked).exists() else []
        print(*(f"Warning: {text}" for text in found), *closing_lines(output, found), sep="\n", file=sys.stderr)


def _summarises(output: Path, tasks: Tasks) -> bool:
    """Do the tables describe this study? After a run of only some steps they still name the earlier maps."""
    if not (output / layout.summary).exists():
        return False
    summary = read_json(output / layout.summary)
    return summary["subjects"].keys() <= set(tasks.subjects) and summary["rois"].keys() == set(tasks.rois)


def fail(tasks: Tasks) -> None:
    if not handed_over:
        print(*(f"Error: {cause}" for cause in failures(tasks.study.output)), sep="\n", file=sys.stderr)


def failures(output: Path) -> list[str]:
    notes = sorted((output / layout.failures).glob("*.txt"))
    return [text for note in notes if (text := note.read_text(encoding="utf-8"))][:3]


def closing_lines(output: Path, shown: list[str]) -> list[str]:
    """The warnings not yet ``shown``, and where the results are."""
    if not (output / layout.summary).exists():
        return []
    summary = read_json(output / layout.summary)
    return [*(f"Warning: {text}" for text in summary["warnings"] if text not in shown), f"Results: {output}"]
