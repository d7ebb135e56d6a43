"""Runs a study's jobs in this process, one after another, without Snakemake.

For a small study that takes a fiftieth of the time. But nothing is resumed or cleared away: every job that a target
needs runs, whatever the output folder holds, and there are no logs, receipts or locks.
"""

import contextlib
from collections.abc import Iterable, Sequence
from pathlib import Path

from shrinkparc import layout
from shrinkparc.steps import catalogue
from shrinkparc.steps.step import Job, P, Step, Wildcards
from shrinkparc.study.plan import Plan


def run_study(plan: Plan, targets: Iterable[str | Path], *, threads: int, mem_mb: int) -> None:
    """Make some of a study's files, and all that they need.

    Parameters
    ----------
    plan
        From `planning.make_plan`, after `planning.assess` and `planning.settle`.
    targets
        Paths within the output folder. ``layout.summary`` gives every map and table, and ``layout.report`` the
        report too.
    threads, mem_mb
        What each job may use.
    """
    for step, wildcards in prepare(plan, targets):
        run_job(plan, step, wildcards, threads=threads, mem_mb=mem_mb)


def prepare(plan: Plan, targets: Iterable[str | Path]) -> list[tuple[Step[Plan], Wildcards]]:
    """Set up the output folder, and list the jobs that the targets need, in order."""
    receipts = plan.study.output / layout.receipts
    receipts.mkdir(parents=True, exist_ok=True)  # by which a later run knows the folder for ours
    plan.freeze()
    return ordered_jobs(plan, catalogue.branch(plan), targets)


def run_job(plan: Plan, step: Step[Plan], wildcards: Wildcards, *, threads: int, mem_mb: int) -> None:
    """Run one job. Steps work inside the output folder, so meanwhile that is the whole process's working folder."""
    with contextlib.chdir(plan.study.output):
        step.run(plan, Job(wildcards, threads, mem_mb))


def ordered_jobs(plan: P, steps: Sequence[Step[P]], targets: Iterable[str | Path]) -> list[tuple[Step[P], Wildcards]]:
    """List the jobs that the targets need, each after those that write its inputs."""
    jobs: dict[tuple[Step[P], Wildcards], None] = {}  # a set that keeps its order

    def add_job_for(path: str | Path) -> None:
        step, wildcards = producer_of(path, steps)
        if (step, wildcards) in jobs:
            return
        for files in step.input_files(plan, wildcards).values():
            for file in files:
                add_job_for(file)
        jobs[step, wildcards] = None

    for target in targets:
        add_job_for(target)
    return list(jobs)


def producer_of(path: str | Path, steps: Sequence[Step[P]]) -> tuple[Step[P], Wildcards]:
    """Find the job that writes a file."""
    for step in steps:
        for pattern in step.outputs:
            wildcards = Wildcards.match(pattern, str(path))
            if wildcards is not None:
                return step, wildcards
    raise ValueError(f"no step writes {path}")
