"""What Slurm is asked for, and what is said when it refuses, with stand-ins for its commands."""

import multiprocessing
import os
import re
import sys
import time
from collections import defaultdict
from pathlib import Path

import pytest
from studies import Study, checked, run

from shrinkparc.flow import cluster, locks
from shrinkparc.steps import catalogue, planning
from shrinkparc.steps.step import Job, Wildcards
from shrinkparc.study.checks import limits

QUICK = ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1, "--retries", 0]
SLURM = ["--profile", "slurm", "--slurm-status-command", "squeue", "--slurm-no-account", *QUICK]


def stand_ins(folder, sbatch):
    """Return the variables under which Slurm's commands are these scripts. sbatch notes its arguments."""
    folder.mkdir()
    scripts = {
        "sbatch": f'echo "$*" | tr "\\n" " " >>{folder}/asked; echo >>{folder}/asked; {sbatch}',
        "sinfo": "echo 'main*'",
    }
    for name in ("sbatch", "sinfo", "squeue", "sacct", "sacctmgr", "scontrol", "scancel", "srun"):
        (folder / name).write_text(f"#!/bin/bash\n{scripts.get(name, '')}\n")
        (folder / name).chmod(0o755)
    return {"PATH": os.pathsep.join([str(folder), str(Path(sys.executable).parent), os.environ["PATH"]])}


def asked(folder, rule):
    line = next(line for line in (folder / "asked").read_text().splitlines() if rule in line)
    return {
        name: int(value) for name, value in re.findall(r"(?<= )(-t|--mem|--mem-per-cpu|--cpus-per-task)[ =](\d+)", line)
    }


REFUSAL = "echo 'sbatch: error: invalid partition specified: shrot' >&2; exit 1"


def planned(study):
    plan = checked(study.file)
    planning.settle(plan)
    return plan


def test_a_refused_group_gives_its_cause_and_was_sized_to_run_in_turn(tmp_path):
    """Stray folders that Snakemake would take for profiles lie in the working folder."""
    study = Study(tmp_path, subjects=3, rois={"a": {}, "b": {}})
    for name in ("slurm", "default", "profiles/default"):
        (tmp_path / name).mkdir(parents=True)
    (tmp_path / "profiles/default/config.yaml").write_text("executor: local\n")
    env = stand_ins(tmp_path / "bin", REFUSAL)
    said = run(study, *SLURM, "--group-components", "series=3", env=env, cwd=tmp_path, ok=False)
    assert "invalid partition specified: shrot" in said
    assert "slurm_partition=NAME" in said
    needs = [
        catalogue.STUDY[name].needs(planned(study), Wildcards(roi="a"))
        for name in ("extract", "split", "correlate", "correlate")
    ]
    assert asked(tmp_path / "bin", "extract") == {
        "-t": 3 * sum(own.minutes for own in needs),
        "--mem": max(own.mem_mb for own in needs) + cluster.WRAPPERS_MB,
        "--cpus-per-task": 1,
    }


def test_a_mistyped_account_ends_the_run_and_is_named(tmp_path):
    env = stand_ins(tmp_path / "bin", "echo 7")
    (tmp_path / "bin" / "sacctmgr").write_text("#!/bin/bash\necho mylab\n")
    flags = ["--profile", "slurm", "--default-resources", "slurm_account=mylba", *QUICK]
    said = run(Study(tmp_path, subjects=3), *flags, env=env, ok=False, timeout=60)
    assert "account mylba appears to be invalid. Available accounts: mylab. Name your own" in said


def test_the_group_stage_keeps_its_threads_and_its_own_size_under_a_sites_default(tmp_path):
    study = Study(tmp_path, subjects=3)
    run(study, "--until", "correlate")
    run(
        study,
        *SLURM,
        "--cores",
        64,
        "--default-resources",
        "mem_mb_per_cpu=2300",
        env=stand_ins(tmp_path / "bin", REFUSAL),
        ok=False,
    )
    request, need = (
        asked(tmp_path / "bin", "group_variance"),
        catalogue.STUDY["group_variance"].needs(planned(study), Wildcards(roi="all")),
    )
    assert request["--cpus-per-task"] == 8
    assert 0 <= 8 * request["--mem-per-cpu"] - need.mem_mb - cluster.WRAPPERS_MB < 8


@pytest.mark.parametrize(("state", "remedy"), [("TIMEOUT", "RULE:runtime="), ("OUT_OF_MEMORY", "RULE:mem_mb=")])
def test_a_group_that_slurm_kills_gives_its_cause(tmp_path, state, remedy):
    env = stand_ins(tmp_path / "bin", "echo 7")
    for name in ("squeue", "sacct"):
        (tmp_path / "bin" / name).write_text(f"#!/bin/bash\n[[ $* != *State* ]] || echo '7|{state}'\n")
    said = run(Study(tmp_path, subjects=3), *SLURM, "--group-components", "series=3", env=env, ok=False, timeout=100)
    assert state in said
    assert remedy in said


def test_more_memory_does_not_grow_the_cache_of_tiles(tables, monkeypatch):
    plan, step = planned(tables.set("compute", matrix_mem_mb=40)), catalogue.STUDY["parcellate"]
    plan.sizes.elements["all"] = 20_000
    monkeypatch.setattr(step, "_run", lambda inputs, outputs, settings, job: job.cache_mb)
    need = step.needs(plan, Wildcards("01", "all")).memory
    no_files = defaultdict(list)
    jobs = [Job(Wildcards("01", "all"), no_files, no_files, 1, given) for given in (need - 10, need, 2 * need)]
    assert [step.run(plan, job) for job in jobs] == pytest.approx([30, 40, 40])


@pytest.mark.parametrize(
    ("line", "mount", "name"),
    [("0::/a/job/step", "", "memory.max"), ("4:cpu,memory:/a/job/step", "memory", "memory.limit_in_bytes")],
)
def test_the_limit_is_the_least_of_a_cgroup_and_its_ancestors(tmp_path, line, mount, name):
    files = {
        f"sys/fs/cgroup/{mount}/{group}/{name}": text
        for group, text in {"a": "900", "a/job": "500", "a/job/step": "max", "b": "1"}.items()
    }
    for path, text in (files | {"proc/self/cgroup": line}).items():
        (tmp_path / path).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / path).write_text(f"{text}\n")
    assert min(limits.cgroup_limits(tmp_path)) == 500


def race(folder, barrier, winners):
    """On a file system with no locks, and slow between reading and writing."""
    truncate = os.ftruncate
    locks._lock = lambda *_: None
    os.ftruncate = lambda *given: (time.sleep(0.2), truncate(*given))
    barrier.wait()
    try:
        locks.hold(folder)
        winners.put(1)
    except locks.Busy:
        winners.put(0)
    barrier.wait()


def test_of_runs_that_start_together_one_wins(tmp_path):
    context = multiprocessing.get_context("fork")
    barrier, winners = context.Barrier(4), context.Queue()
    runs = [context.Process(target=race, args=(tmp_path, barrier, winners)) for _ in range(4)]
    for process in runs:
        process.start()
    assert sum(winners.get(timeout=60) for _ in runs) == 1
    for process in runs:
        process.join()


def test_a_dead_runs_turn_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "TURN_S", 0.05)
    (tmp_path / "work/run.turn").mkdir(parents=True)
    (tmp_path / "work/run.turn/token").touch()
    locks.hold(tmp_path)
    assert str(os.getpid()) in (tmp_path / "work/run.lock").read_text()
