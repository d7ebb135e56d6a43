"""Every place where shrinkparc changes Snakemake, or touches its private files.

Each patch says which fault it mends. Any Snakemake below 10 may be installed, so a patch that does not fit it is
skipped with a warning. For each, tests/flow/test_patches.py checks that Snakemake is still built as the patch assumes,
and still shows the fault without it. When such a test fails after an upgrade, adapt the patch, or delete it if the
fault is gone.
"""

import inspect
import json
import math
import sqlite3
import sys
import threading
from base64 import urlsafe_b64decode
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import TYPE_CHECKING

from shrinkparc.store.atomic import remove, write_json

if TYPE_CHECKING:
    from snakemake.jobs import Job
    from snakemake.workflow import Workflow

TARGET_RULE_MB = 100  # for `rule all`, which has no step and does no work
MemoryOfJob = Callable[..., int]  # gives a job's megabytes, from its wildcards and its attempt


@contextmanager
def _skipped_if_unfit(consequence: str) -> Iterator[None]:
    """Turn a patch's failure into a warning. ``consequence`` says what may go wrong without the patch."""
    try:
        yield
    except (ImportError, AttributeError, TypeError) as error:
        print(
            f"Warning: a patch of shrinkparc's does not fit this Snakemake ({error}), so {consequence}. "
            "Results are not affected. To have it, upgrade shrinkparc or install snakemake==9.27.2.",
            file=sys.stderr,
        )


def _require_parameters(method: Callable[..., object], *names: str) -> None:
    """Raise TypeError unless a method's first parameters are these, or its patch would fail in the midst of a run."""
    if tuple(inspect.signature(method).parameters)[: len(names)] != names:
        raise TypeError(f"{method.__name__} has other parameters")


@cache
def patch_classes() -> None:
    """Apply the patches that replace methods of Snakemake's classes, once in a process."""
    _keep_to_one_alarm()
    _size_groups_in_turn()
    _log_why_a_group_failed()
    _report_a_group_that_cannot_be_submitted()


@_skipped_if_unfit("a large study may spend a core on scheduling")
def _keep_to_one_alarm() -> None:
    """Let the scheduler have one alarm at a time, which does not hold up the exit.

    For its limit on jobs a second, it sets an alarm each time it wakes, even when an alarm woke it. Each finished job
    so starts a chain that lasts while any job waits, and a large study spends a core on them. The last alarm delays
    the exit.
    """
    from snakemake.scheduling.job_scheduler import JobScheduler

    _require_parameters(JobScheduler._schedule_reevalutation, "self", "delay")
    if "_open_jobs" not in JobScheduler.schedule.__code__.co_names:
        raise AttributeError("its scheduler does not wait on _open_jobs")

    @wraps(JobScheduler._schedule_reevalutation)  # Snakemake's own spelling
    def set_alarm(scheduler: JobScheduler, delay: float) -> None:
        pending = vars(scheduler).setdefault("_alarm", threading.Lock())

        def ring() -> None:
            pending.release()  # first, so that the scheduler can set the next
            scheduler._open_jobs.release()

        if pending.acquire(blocking=False):
            timer = threading.Timer(delay, ring)
            timer.daemon = True
            timer.start()

    JobScheduler._schedule_reevalutation = set_alarm


@_skipped_if_unfit("a cluster's group of jobs may ask for too little time")
def _size_groups_in_turn() -> None:
    """Make a group of jobs ask a cluster for their summed time, and for the most memory and cores of any.

    Snakemake sizes the jobs that do not depend on each other as if they ran in parallel, though they run in turn.
    The group would ask for too much memory, and run out of time.
    """
    from snakemake.resources import GroupResources

    size_by_layers = GroupResources.basic_layered
    _require_parameters(size_by_layers, "toposorted_jobs")

    @wraps(size_by_layers)
    def size_in_turn(toposorted_jobs: Iterable[Iterable["Job"]], *others: object, **options: object) -> object:
        one_job_a_layer = [[job] for layer in toposorted_jobs for job in layer]
        return size_by_layers(one_job_a_layer, *others, **options)

    GroupResources.basic_layered = staticmethod(size_in_turn)


@_skipped_if_unfit("a cluster's failed job may give no cause")
def _log_why_a_group_failed() -> None:
    """Log the executor's message about a failed group of jobs.

    Snakemake drops it, and it alone holds the cause, such as a wrong partition or a time limit.
    """
    from snakemake.jobs import GroupJob
    from snakemake.logging import logger

    log_error = GroupJob.log_error
    _require_parameters(log_error, "self", "msg")

    @wraps(log_error)
    def log_with_message(group: GroupJob, msg: str | None = None, *others: object, **options: object) -> None:
        log_error(group, msg, *others, **options)
        if msg:
            rules = sorted({job.rule.name for job in group.jobs})
            logger.error(f"The group of {', '.join(rules)}: {msg}")

    GroupJob.log_error = log_with_message


@_skipped_if_unfit("a run may wait for ever if Slurm refuses a job")
def _report_a_group_that_cannot_be_submitted() -> None:
    """Let a group of jobs fail when Slurm's plugin cannot submit it, as with a mistyped account.

    While it reports the error, the plugin asks for the job's rule, which a group lacks. That second error is lost in a
    thread, and the run waits for ever.
    """
    try:
        from snakemake_executor_plugin_slurm import Executor
    except ImportError:
        return
    from snakemake_interface_executor_plugins.executors.base import SubmittedJobInfo

    submit = Executor.run_job
    _require_parameters(submit, "self", "job")
    _require_parameters(Executor._report_job_error_threadsafe, "self", "job_info")

    @wraps(submit)
    def submit_or_report(executor: Executor, job: "Job") -> None:
        try:
            submit(executor, job)
        except AttributeError as error:
            message = f"Job submission failed with exception: {error.__context__ or error}"
            executor._report_job_error_threadsafe(SubmittedJobInfo(job), message)

    Executor.run_job = submit_or_report


@_skipped_if_unfit("a default mem_mb_per_cpu may replace each job's own memory")
def fit_memory_per_cpu(workflow: "Workflow", memory_of_rule: Callable[[str], MemoryOfJob]) -> None:
    """Where a site has a default ``mem_mb_per_cpu``, ask for each job's memory in that form.

    Slurm's plugin prefers ``mem_mb_per_cpu`` to ``mem_mb``, so the site's default would replace every rule's own size.
    What the user sets for a rule with --set-resources still holds.
    """
    for rule in workflow.rules:
        set_by_user = workflow.resource_settings.overwrite_resources.get(rule.name, {})
        if "mem_mb_per_cpu" not in rule.resources or "mem_mb_per_cpu" in set_by_user:
            continue
        if rule.name == "all":
            rule.resources["mem_mb_per_cpu"] = TARGET_RULE_MB
            continue
        users_mb = set_by_user["mem_mb"].value if "mem_mb" in set_by_user else None
        fixed_mb = users_mb if isinstance(users_mb, int) else None
        rule.resources["mem_mb_per_cpu"] = _per_thread(memory_of_rule(rule.name), fixed_mb)


def _per_thread(memory_of_job: MemoryOfJob, fixed_mb: int | None) -> Callable[..., int]:
    """Return a resource function that divides a job's memory, or else ``fixed_mb``, among its threads."""

    def megabytes(wildcards: Mapping[str, str], attempt: int, threads: int) -> int:  # Snakemake passes these by name
        total_mb = fixed_mb or memory_of_job(wildcards, attempt)
        return math.ceil(total_mb / threads)

    return megabytes


def ignore_directory_flag(workflow: "Workflow") -> None:
    """Let the Snakefile's ``workdir`` hold.

    Snakemake lets --directory override it, which would put the results elsewhere than in the study's output folder.
    """
    workflow.overwrite_workdir = None


def forget_commands(output: Path) -> None:
    """Erase from Snakemake's records which code made each file, and keep the settings and inputs.

    Snakemake runs a job again when its rule's code has changed, and has no way to excuse one such change.
    """
    for path in (output / ".snakemake" / "metadata").rglob("*"):
        with suppress(IsADirectoryError, ValueError, TypeError):
            write_json(path, json.loads(path.read_bytes()) | {"code": None})


def forget_history(output: Path) -> None:
    """Erase Snakemake's logs, and its records of files that are gone. Both name people, and the records their scans.

    A record is a file whose name is its output's path in base64, or else a row of a database.
    """
    folder = output / ".snakemake"
    for name in ("log", "slurm_logs", "iocache"):
        for path in list((folder / name).glob("*")):
            remove(path)
    for record in [*folder.glob("metadata/*"), *folder.glob("incomplete/*")]:
        with suppress(ValueError):
            if record.is_file() and not (output / urlsafe_b64decode(record.name).decode()).exists():
                record.unlink()
    if (folder / "metadata.db").exists():
        with closing(sqlite3.connect(folder / "metadata.db", isolation_level=None)) as database:
            database.create_function("is_gone", 1, lambda target: not (output / target).exists())
            database.execute("DELETE FROM snakemake_metadata WHERE is_gone(target)")
            database.execute("VACUUM")  # or else the deleted rows stay in the file
