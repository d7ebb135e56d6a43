"""Runs a study's jobs in this process, one after another. Snakemake only reads the rules, which name the files.

For a small study that takes a fraction of the time. But nothing is resumed or cleared away: every job that a target
needs runs, whatever the output folder holds, and there are no logs, receipts or locks.
"""

import contextlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec.structs import replace

from shrinkparc import layout
from shrinkparc.home import workflow_root
from shrinkparc.steps import catalogue
from shrinkparc.steps.step import Files, Job, Wildcards
from shrinkparc.study.plan import Plan

if TYPE_CHECKING:
    from snakemake.rules import Rule


def run_study(plan: Plan, targets: Iterable[str | Path], *, threads: int, mem_mb: int) -> None:
    """Make some of a settled plan's files, and all that they need. Each job may use ``threads`` and ``mem_mb``."""
    for rule, job in prepare(plan, targets):
        run_job(plan, rule, job, threads=threads, mem_mb=mem_mb)


def prepare(plan: Plan, targets: Iterable[str | Path]) -> list[tuple[str, Job]]:
    """List the jobs that the targets need, in order."""
    return ordered_jobs(rules_of(plan), targets)


def run_job(plan: Plan, rule: str, job: Job, *, threads: int, mem_mb: int) -> None:
    """Run one job. Steps work inside the output folder, so meanwhile that is the whole process's working folder."""
    with contextlib.chdir(plan.study.output):
        catalogue.STUDY[rule].run(plan, replace(job, threads=threads, mem_mb=mem_mb))


def rules_of(plan: Plan) -> list["Rule"]:
    """Set up a study's output folder, and read the rules that it includes, as a cluster's job does."""
    receipts = plan.study.output / layout.receipts
    receipts.mkdir(parents=True, exist_ok=True)  # by which a later run knows the folder for ours
    plan.freeze()
    with contextlib.chdir(plan.study.output):
        return read_rules("Snakefile", {"frozen_plan": 1})


def read_rules(snakefile: str, config: Mapping[str, str | int]) -> list["Rule"]:
    """Let Snakemake read one of the workflow's Snakefiles."""
    from snakemake.api import SnakemakeApi
    from snakemake.settings.types import ConfigSettings, OutputSettings, ResourceSettings

    with SnakemakeApi(OutputSettings(dryrun=True)) as api:
        settings = ConfigSettings(config=config)
        workflow = api.workflow(ResourceSettings(cores=1), settings, snakefile=workflow_root() / snakefile)
        return list(workflow._workflow.rules)


def ordered_jobs(rules: list["Rule"], targets: Iterable[str | Path]) -> list[tuple[str, Job]]:
    """List the jobs that the targets need, each with its rule's name, and after those that write its inputs."""
    jobs: dict[tuple[str, Wildcards], Job] = {}

    def add_job_for(path: str | Path) -> None:
        (rule,) = [rule for rule in rules if rule.is_producer(str(path))]
        wildcards = rule.get_wildcards(str(path))
        if (rule.name, Wildcards(**wildcards)) in jobs:
            return
        inputs = rule.expand_input(wildcards)[0]
        for file in inputs:
            add_job_for(file)
        outputs = rule.expand_output(wildcards)[0]
        job = Job(Wildcards(**wildcards), _by_name(inputs), _by_name(outputs), threads=1, mem_mb=1000)
        jobs[rule.name, job.wildcards] = job

    for target in targets:
        add_job_for(target)
    return [(name, job) for (name, _), job in jobs.items()]


def _by_name(files: Mapping[str, str | list[str]]) -> Files:
    return {name: [Path(paths)] if isinstance(paths, str) else list(map(Path, paths)) for name, paths in files.items()}
