"""Kills, full disks, damaged files and rival runs."""

import contextlib
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import sys
import time

import in_process
import pytest
from studies import ROOT, Results, Study, command, run, volume, write_image

from shrinkparc import layout
from shrinkparc.errors import DamagedFile
from shrinkparc.flow import locks
from shrinkparc.steps import catalogue
from shrinkparc.store.atomic import writing
from shrinkparc.study.plan import Plan

KILLS = int(os.getenv("SHRINKPARC_TEST_KILLS", "3"))


def make_study(folder, refined=False):
    study = Study(folder, "volume", subjects=3)
    return study.refined() if refined else study


def outcome(output):
    """Every file that a user is given, but for the report, which names the folder."""
    patterns = ("*.tsv", "sub-*/*/*", "group/*", "prior/*/*", "matrices/*/*/*")
    return {str(path.relative_to(output)): path.read_bytes() for pattern in patterns for path in output.glob(pattern)}


def inputs(study):
    return {path.name: path.read_bytes() for path in study.folder.iterdir() if path.is_file()}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    """On one core and with no warm process, so that each comparison also shows that neither matters."""
    study = make_study(tmp_path_factory.mktemp("undisturbed"))
    run(study, "--cores", 1, env={"SHRINKPARC_WARM": ""})
    return outcome(study.output), inputs(study)


def start(study, *options):
    line = [sys.executable, "-m", "shrinkparc", "run", study.file, "--cores", "2", *options]
    return subprocess.Popen(line, start_new_session=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def await_logs(study, process, count):
    """Wait until the folder is taken and so many jobs have begun."""
    deadline = time.monotonic() + 200
    while len(list(study.output.glob("logs/**/*.log"))) <= count:
        assert process.poll() is None
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("seed", range(KILLS))
def test_a_killed_run_resumes(tmp_path, request, seed):
    study, chance = make_study(tmp_path / "killed", refined=seed % 2), random.Random(seed)
    calm = make_study(tmp_path / "calm", refined=True)
    undisturbed = (
        (outcome(calm.run("report").output), inputs(calm)) if seed % 2 else request.getfixturevalue("undisturbed")
    )
    process = start(study)
    await_logs(study, process, chance.randrange(24))
    time.sleep(chance.random() * 0.3)
    (os.kill if seed % 3 == 2 else os.killpg)(process.pid, signal.SIGKILL)  # some leave their jobs running
    assert process.wait() == -signal.SIGKILL
    run(study, fresh=True)
    assert (outcome(study.output), inputs(study)) == undisturbed
    assert "held-out data" in Results(study.output).page()


def test_a_killed_rerun_says_so(tmp_path):
    study = make_study(tmp_path, refined=True)
    run(study)
    shutil.rmtree(study.output / "logs")
    write_image(study.bold(), volume(99))
    process = start(study)
    await_logs(study, process, 8)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert "has not finished" in (study.output / layout.unfinished).read_text()
    assert "has not finished" in Results(study.output).page()
    assert not list(study.output.glob("*.tsv"))
    run(study, fresh=True)
    assert not (study.output / layout.unfinished).exists()


def test_a_killed_run_resumes_with_snakemakes_records_in_a_database(tmp_path, undisturbed):
    study = make_study(tmp_path)
    process = start(study, "--persistence-backend", "db")
    await_logs(study, process, 5)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    run(study, "--persistence-backend", "db", fresh=True)
    assert (outcome(study.output), inputs(study)) == undisturbed


def test_a_run_without_snakemakes_hooks_is_refused(tables):
    """Its jobs would follow an earlier run's plan."""
    assert "--no-hooks would keep" in run(tables, "--no-hooks", ok=False)


def test_plain_snakemake_fetches_a_named_atlas_unless_the_run_is_dry(volumes):
    volumes.refined().settings |= {"rois": {"box": {"atlas": "yeo17"}}, "space": "MNI152NLin6Asym"}
    plain = ("snakemake", "--cores", 1, "--configfile", volumes.file)
    command(*plain, "--dry-run", cwd=ROOT)
    assert "download" in command(*plain, cwd=ROOT, ok=False).lower()  # the tests' mirror is empty


def test_a_full_disk_and_then_damaged_files(tmp_path, undisturbed):
    study = make_study(tmp_path)
    said = run(study, ok=False, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (22_000, 22_000)))
    assert "is full" in said
    assert not (study.output / "metrics.tsv").exists()
    run(study)
    assert (outcome(study.output), inputs(study)) == undisturbed
    for name in (
        "work/sub-01/box_factors.npz",
        "work/sub-02/parts_*.json",
        "work/sub-03/series_*",
        "matrices/box/sub-03/global.tiles",
    ):
        os.truncate(next(study.output.glob(name)), 100)
    Results(study.output).path("02").unlink()
    assert "Rebuilding what is damaged" in run(study)
    assert (outcome(study.output), inputs(study)) == undisturbed


@pytest.mark.parametrize("name", ["prior/all/mean.tiles", "work/sub-01/all_factors.npz"])
def test_a_changed_byte_is_noticed_on_reading(tables, name):
    output = tables.run().output
    content = bytearray((output / name).read_bytes())
    content[1000] ^= 1
    (output / name).write_bytes(content)
    shutil.rmtree(output / "matrices/all/sub-01")
    rule, job = in_process.ordered_jobs(in_process.rules_of(Plan.thaw(output)), ["matrices/all/sub-01"])[-1]
    with pytest.raises(DamagedFile, match=name), contextlib.chdir(output):
        catalogue.work(rule)(job)
    assert not (output / "matrices/all/sub-01").exists()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    (tmp_path / "a.tsv").write_text("old")
    with pytest.raises(OSError, match="full"), writing(tmp_path / "a.tsv") as partial:
        partial.write_text("ne")
        raise OSError("full")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.tsv", "old")]


def test_a_live_run_keeps_its_folder_and_a_failing_job_gives_its_cause(tables):
    hook = "until [ -e go ]; do sleep 0.1; done; echo the licence has expired; false {input} {output}"
    process = start(tables.set("preprocessing", hook=hook))
    try:
        await_logs(tables, process, 2)
        assert f"locked by another run (process {process.pid}" in run(tables, ok=False, fresh=True)
    finally:
        (tables.folder / "go").touch()
    assert process.wait(100) == 1
    assert run(tables, ok=False).splitlines()[-1] == "the licence has expired"


def test_another_hosts_lock_holds_while_its_heart_beats(tmp_path):
    path = tmp_path / layout.run_lock
    path.parent.mkdir()
    path.write_text(json.dumps({"host": "node17", "pid": 1}))
    with pytest.raises(locks.Busy, match="node17"):
        locks.hold(tmp_path)
    os.utime(path, (0, time.time() - locks.STALE_S - 1))
    locks.hold(tmp_path)
    assert json.loads(path.read_text())["pid"] == os.getpid()


def test_edits_are_kept_and_a_lost_record_leaves_nothing_stale(tmp_path):
    study = Study(tmp_path, subjects=3, sessions=1)
    run(study)
    results = Results(study.output)
    before, edited = results.table().shrinkage.sum(), results.path("01")
    edited.write_text("corrected by hand")
    (study.output / "dataset_description.json").write_text('{"License": "CC0"}')
    shutil.rmtree(study.output / ".snakemake")
    study.set("shrinkage", theta=0.1)
    assert "lost its record" in command("snakemake", "-n", "--configfile", study.file, cwd=ROOT, ok=False)
    assert "rule shrink" in run(study, "--dry-run")
    run(study)
    assert results.table().shrinkage.sum() < before
    assert next(study.output.glob(f"replaced/**/{edited.name}")).read_text() == "corrected by hand"
    assert {"License", "GeneratedBy"} <= json.loads((study.output / "dataset_description.json").read_text()).keys()
    assert "an earlier study's" in run(study.set("shrinkage", theta=0.9), "--rerun-triggers", "mtime", ok=False)
    run(study.set("shrinkage", theta="paper", prior=str(shutil.copytree(study.output / "prior", tmp_path / "prior"))))
    assert "Rebuilding" not in run(study)


def test_a_run_under_an_ascii_locale(tmp_path):
    study = Study(tmp_path, subjects=3, rois={"größer": {}})
    said = run(study, env={"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"})
    assert r"gr\xf6\xdfer" in said
    assert set(Results(study.output).table().roi) == {"größer"}
