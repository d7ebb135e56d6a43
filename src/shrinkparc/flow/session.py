"""What the Snakefile calls: to get its study, and when a run starts and ends.

The Snakefile is read in three ways. `shrinkparc run` has checked the study already, and hands its plan over. Under
plain `snakemake`, the plan is made here. On a cluster, each job reads the Snakefile again, and loads the plan that was
frozen when the run started.
"""

import gc
import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from shrinkparc import layout, records
from shrinkparc.errors import Findings, StudyError
from shrinkparc.flow import leftovers, locks, patches, receipts, warm
from shrinkparc.flow.rules import Rules
from shrinkparc.home import PACKAGE, workflow_root
from shrinkparc.stats.simulation import Design
from shrinkparc.steps import catalogue, planning
from shrinkparc.steps.simulation.designs import Simulation
from shrinkparc.steps.step import P, Step
from shrinkparc.store.atomic import remove, write_json
from shrinkparc.store.results import Reported
from shrinkparc.study.config.studyfile import read_settings
from shrinkparc.study.plan import Plan

if TYPE_CHECKING:
    from snakemake.workflow import Workflow

FROZEN = "frozen_plan"  # a config key: the working directory is the output folder, and holds the plan
MOST_WARNINGS = 10  # at the end of a run; the report lists them all
MOST_FAILURES = 3
handed_over: Plan | None = None  # by `shrinkparc run`, which runs Snakemake in its own process


def load_study(workflow: "Workflow") -> Rules[Plan]:
    """Read the study that Snakemake was given, or else the demo.

    The study files are read afresh rather than through Snakemake's merged ``config``: each file's paths are
    relative to that file, and nothing of the demo reaches a user's study.
    """
    gc.set_threshold(100_000)  # a large cohort's DAG is millions of objects, and none of them is garbage
    try:
        plan = handed_over or _plan(workflow)
    except StudyError as error:
        sys.exit(f"Error: {error}")
    if not plan.batches:
        planning.settle(plan)
        receipts.upgrade_record(plan.study.output)
    jobs = _rules(workflow, plan, catalogue.STUDY)
    jobs.remakes = receipts.remakes(plan.study.output, search=workflow.is_main_process)
    return jobs


def load_simulation(workflow: "Workflow") -> Rules[Simulation]:
    """Read the simulation from Snakemake's ``config``. By default it is the paper's S1."""
    config = workflow.config
    labels = config.get("designs", Design().label).split("+")
    plan = Simulation(
        designs=[Design.from_label(label) for label in labels],
        datasets=config.get("datasets", 1000),
        seed=config.get("seed", 0),
        chunk=config.get("chunk", 0),
    )
    return _rules(workflow, plan, catalogue.SIMULATION)


def _rules(workflow: "Workflow", plan: P, steps: Mapping[str, Step[P]]) -> Rules[P]:
    """Prepare Snakemake and the jobs' environment, and return what the rules call."""
    patches.patch_classes()
    if PACKAGE.parent.name == "src":  # so that jobs find a checkout's library, installed or not
        os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.getenv("PYTHONPATH")]))
    return Rules(workflow, plan, steps)


def working_folder(workflow: "Workflow", plan: Plan) -> Path:
    """Return the output folder. Snakemake would let --directory override it, and so misplace the results."""
    if not handed_over:
        patches.ignore_directory_flag(workflow)
    return plan.study.output


def _plan(workflow: "Workflow") -> Plan:
    """Load the frozen plan in a cluster's job, or make one under plain `snakemake`."""
    overrides = dict(workflow.config_settings.config or {})
    if overrides.get(FROZEN):
        return Plan.thaw(Path.cwd())
    files = [Path(path) for path in workflow.overwrite_configfiles or [workflow_root() / "config.yaml"]]
    if not workflow.is_main_process:
        return Plan.thaw(Path(read_settings(files, overrides).output))
    findings = Findings()
    plan = planning.make_plan(files, overrides, findings, fetch=not workflow.output_settings.dryrun)
    findings.raise_problems()
    if receipts.record_is_lost(plan.study.output):
        raise StudyError(
            f"{plan.study.output} has lost its record of settings (.snakemake), so its results may be out of date. "
            "Use `shrinkparc run`, which makes them again, or another `output`."
        )
    return plan


def start(workflow: "Workflow", jobs: Rules[Plan]) -> None:
    """Begin a run: take the folder, check the study unless `shrinkparc run` just has, and freeze the plan."""
    plan = jobs.plan
    output = plan.study.output
    try:
        locks.hold(output)
        if not (plan.checked or plan.simulated):
            findings = Findings()
            findings.warnings = plan.warnings
            findings.about = plan.about
            planning.assess(plan, findings, local=False)
            findings.raise_problems()
    except StudyError as error:
        sys.exit(f"Error: {error}")
    remove(output / layout.failures)
    (output / layout.receipts).mkdir(exist_ok=True)
    receipts.begin_record(output)
    receipts.retire(output, {step.name for step in catalogue.branch(plan)})
    write_json(output / receipts.REMAKES, jobs.remakes)
    plan.freeze()
    if not workflow.touch:
        leftovers.mark_unfinished(output, {job.rule.name for job in workflow.dag.needrun_jobs()})
    _launch(workflow, jobs)


def start_simulation(workflow: "Workflow", jobs: Rules[Simulation]) -> None:
    """Begin a simulation's run, by writing its plan for the jobs."""
    write_json(Path(layout.simulation), jobs.plan)
    _launch(workflow, jobs)


def _launch(workflow: "Workflow", jobs: Rules[P]) -> None:
    """Make the last preparations for the jobs: their memory, and the warm process.

    Only local jobs are forks: a cluster's must stay in its allocation, and one in an environment within that.
    """
    patches.fit_memory_per_cpu(workflow, jobs.mem_mb)
    if workflow.non_local_exec or workflow.deployment_settings.deployment_method:
        os.environ[warm.ADDRESS] = ""
    warm.start()


def succeed(plan: Plan) -> None:
    """End a good run of plain Snakemake. `shrinkparc run` ends its own, even one that had no job to do."""
    if not handed_over:
        print(*(f"Warning: {text}" for text in plan.warnings), *finish(plan), sep="\n", file=sys.stderr)


def finish(plan: Plan, *, whole_cohort: bool = True) -> list[str]:
    """If a run has made all results, clear away what earlier ones left, and return its closing lines."""
    closing = closing_lines(plan)
    if not closing:
        return []
    return [*leftovers.clear_away(plan, whole_cohort=whole_cohort), *closing]


def fail(plan: Plan) -> None:
    """End a failed run, by printing its causes unless `shrinkparc run` will."""
    if not handed_over:
        print(*(f"Error: {cause}" for cause in failures(plan.study.output)), sep="\n", file=sys.stderr)


def failures(output: Path) -> list[str]:
    """Return the first few messages that failed jobs left in the output folder."""
    notes = sorted((output / layout.failures).glob("*.txt"))
    messages = [note.read_text(encoding="utf-8") for note in notes]
    return [message for message in messages if message][:MOST_FAILURES]


def closing_lines(plan: Plan) -> list[str]:
    """Return the warnings that checking did not give, the headline result, and where the results are.

    There are none if the report is about another study, as it is after a run of only some steps.
    """
    output = plan.study.output
    try:
        reported = records.read(output / layout.reported, Reported)
    except (OSError, StudyError):
        return []
    if reported.version != plan.version:
        return []
    warnings = [f"Warning: {text}" for text in reported.warnings if text not in plan.warnings]
    if len(warnings) > MOST_WARNINGS:
        warnings[MOST_WARNINGS:] = [f"Warning: {len(warnings) - MOST_WARNINGS} more, which the report lists."]
    return [*warnings, *reported.lines, "", f"Results: {output}", f"Report:  {output / layout.report}"]
