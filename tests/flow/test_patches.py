"""Each patch of Snakemake: what it assumes is still so, the fault is still there without it, and gone with it.

A patched method keeps Snakemake's own as `__wrapped__`.
"""

import inspect
import threading
from types import SimpleNamespace

import pytest
from snakemake.jobs import GroupJob
from snakemake.logging import logger
from snakemake.resources import GroupResources, Resources
from snakemake.scheduling.job_scheduler import JobScheduler
from snakemake_executor_plugin_slurm import Executor
from snakemake_executor_plugin_slurm.submit_string import get_submit_command
from studies import Results, Study, command, run

from shrinkparc.flow import patches

SNAKEFILE = """
from shrinkparc.flow import patches

sizes = {"mem_mb": 100}

def memory(wildcards, attempt):
    return sizes["mem_mb"]

if config.get("patched"):
    patches.ignore_directory_flag(workflow)

workdir: config["folder"]

onstart:
    sizes["mem_mb"] = 700
    if config.get("patched"):
        patches.fit_memory_per_cpu(workflow, lambda rule: memory)

rule note:
    output: "note"
    threads: 2
    resources: mem_mb=memory
    shell: config.get("before", "") + "echo {resources.mem_mb} {resources.mem_mb_per_cpu} > {output}"
"""


@pytest.fixture(autouse=True)
def patched_classes():
    patches.patch_classes()


def parameters(method):
    """Return the names of the parameters of Snakemake's own method."""
    return list(inspect.signature(method.__wrapped__).parameters)


def timers_after_twenty_alarms(set_alarm):
    scheduler = object.__new__(JobScheduler)
    before = set(threading.enumerate())
    for _ in range(20):
        set_alarm(scheduler, 60)
    timers = set(threading.enumerate()) - before
    for timer in timers:
        timer.cancel()
    return timers


def test_alarms_do_not_pile_up_or_hold_the_exit():
    set_alarm = JobScheduler._schedule_reevalutation
    assert parameters(set_alarm) == ["self", "delay"]
    assert {"_schedule_reevalutation", "_open_jobs"} <= set(JobScheduler.schedule.__code__.co_names)
    assert [timer.daemon for timer in timers_after_twenty_alarms(set_alarm.__wrapped__)] == [False] * 20
    assert [timer.daemon for timer in timers_after_twenty_alarms(set_alarm)] == [True]


def test_a_run_that_a_limit_on_jobs_holds_back_goes_on(tmp_path):
    study = Study(tmp_path, subjects=3, sessions=1)
    run(study, "--max-jobs-per-timespan", "8/1s", timeout=100)
    assert len(Results(study.output).maps()) == 6


def test_a_group_is_sized_to_run_in_turn():
    size = GroupResources.basic_layered
    assert parameters(size) == ["toposorted_jobs", "constraints", "run_local", "additive_resources", "sortby"]
    assert "basic_layered" in GroupJob.resources.fget.__code__.co_names
    siblings = [SimpleNamespace(resources={"mem_mb": mb, "runtime": 10}, pipe_group=None) for mb in (200, 300)]
    options = {"toposorted_jobs": [siblings], "constraints": Resources(), "run_local": False}
    assert size.__wrapped__(**options).items() >= {"mem_mb": 500, "runtime": 10}.items()
    assert size(**options).items() >= {"mem_mb": 300, "runtime": 20}.items()


def test_a_failed_group_keeps_its_message(monkeypatch):
    assert parameters(GroupJob.log_error) == ["self", "msg", "aux_logs", "kwargs"]
    logged = []

    def note(*words, **details):
        logged.append((words, details))

    monkeypatch.setattr(logger, "error", note)
    job = SimpleNamespace(rule=SimpleNamespace(name="extract"), get_log_error_info=note, log_error=note)
    group = SimpleNamespace(groupid="series", jobs=[job])
    GroupJob.log_error.__wrapped__(group, "no such partition")
    assert logged
    assert "no such partition" not in str(logged)
    GroupJob.log_error(group, "no such partition")
    assert "The group of extract: no such partition" in str(logged)


def test_a_group_that_cannot_be_submitted_is_reported():
    class Group:
        """Has no rule, like Snakemake's. Asking for anything else fails the submission."""

        def __getattr__(self, name):
            raise AttributeError(name) if name == "rule" else ValueError("no such account")

    assert not hasattr(GroupJob, "rule")
    reported = []
    executor = SimpleNamespace(logger=logger, _report_job_error_threadsafe=lambda _, message: reported.append(message))
    with pytest.raises(AttributeError, match="rule"):
        Executor.run_job.__wrapped__(executor, Group())
    assert not reported
    Executor.run_job(executor, Group())
    assert reported == ["Job submission failed with exception: no such account"]


def test_slurms_plugin_prefers_memory_per_cpu():
    class JobResources(dict):
        __getattr__ = dict.__getitem__

    job = SimpleNamespace(resources=JobResources(mem_mb=700, mem_mb_per_cpu=2300), threads=1)
    names = ["run_uuid", "slurm_logfile", "comment_str", "account", "partition", "workdir"]
    submission = get_submit_command(job, dict.fromkeys(names, ""))
    assert "--mem-per-cpu 2300" in submission
    assert "700" not in submission


def snakemake(folder, *config, flags=(), ok=True):
    """Run the small workflow above, which wants to work in ``folder``, at a site with a default memory per CPU."""
    (folder / "Snakefile").write_text(SNAKEFILE)
    site = ["--cores", 2, "--scheduler", "greedy", "--default-resources", "mem_mb_per_cpu=2300"]
    return command("snakemake", *site, *flags, "--config", f"folder={folder}", *config, cwd=folder, ok=ok)


@pytest.mark.parametrize(("patched", "note", "per_cpu"), [(0, "elsewhere/note", 2300), (1, "note", 350)])
def test_the_workflows_own_folder_and_memory_hold(tmp_path, patched, note, per_cpu):
    """The 700 MB also show that Snakemake works a job's resources out anew after `onstart`, which we count on."""
    snakemake(tmp_path, f"patched={patched}", flags=["--directory", "elsewhere"])
    assert (tmp_path / note).read_text() == f"700 {per_cpu}\n"


def test_a_changed_command_is_forgotten(tmp_path):
    snakemake(tmp_path, "before=:; ")
    assert "Code has changed" in snakemake(tmp_path)
    patches.forget_commands(tmp_path)
    assert "Nothing to be done" in snakemake(tmp_path, "before=true; ")


@pytest.mark.parametrize(
    ("owner", "method"),
    [
        (JobScheduler, "_schedule_reevalutation"),
        (GroupResources, "basic_layered"),
        (GroupJob, "log_error"),
        (Executor, "run_job"),
    ],
)
@pytest.mark.parametrize("change", ["renamed", "other parameters"])
def test_a_patch_that_does_not_fit_is_skipped_with_a_warning(monkeypatch, capsys, owner, method, change):
    for patched, name in [(JobScheduler, "_schedule_reevalutation"), (GroupJob, "log_error"), (Executor, "run_job")]:
        monkeypatch.setattr(patched, name, getattr(patched, name).__wrapped__)
    monkeypatch.setattr(GroupResources, "basic_layered", staticmethod(GroupResources.basic_layered.__wrapped__))
    if change == "renamed":
        for parent in owner.__mro__:
            if method in vars(parent):
                monkeypatch.delattr(parent, method)
    else:
        monkeypatch.setattr(owner, method, lambda changed: None)
    before = getattr(owner, method, None)
    patches.patch_classes.__wrapped__()
    assert getattr(owner, method, None) is before
    assert capsys.readouterr().err.count("does not fit this Snakemake") == 1


def test_a_workflow_of_another_build_keeps_its_memory(capsys):
    patches.fit_memory_per_cpu(SimpleNamespace(rules=[SimpleNamespace(name="extract")]), None)
    assert "mem_mb_per_cpu may replace" in capsys.readouterr().err
