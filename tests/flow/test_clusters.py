"""Profiles and dry runs."""

import os
import re
import shutil
import threading
from collections import Counter
from contextlib import suppress

import psutil
import pytest
from studies import ROOT, Results, Study, command, run
from trees import fmriprep, surface_study


def bids(folder):
    fmriprep(folder / "fmriprep")
    return Study(folder, "volume", subjects=0, scans=None, bids={"root": "fmriprep", "space": "MNI152NLin2009cAsym"})


KINDS = {
    "table": Study,
    "volume": lambda folder: Study(folder, "volume", subjects=3).set("compute", group_jobs=2),
    "cifti": lambda folder: surface_study(folder, "cifti"),
    "gifti": lambda folder: surface_study(folder, "gifti"),
    "bids": bids,
}
DESIGNS, PROFILES = ["single-scan", "test-retest", "three-part", "all-data"], ["laptop", "slurm", "generic"]
# Twelve cases hold every design with every profile, and every kind of input with two or more of each.
MATRIX = [(list(KINDS)[n % 5], DESIGNS[n % 4], PROFILES[n % 3]) for n in range(12)]


@pytest.mark.parametrize(("kind", "design", "profile"), MATRIX)
def test_dry_runs(tmp_path, kind, design, profile):
    study = KINDS[kind](tmp_path).set("shrinkage", design=design)
    said = run(study, "--dry-run", "--profile", profile)
    assert re.search(r"^shrink +[34]$", said, re.MULTILINE)
    assert ("group_block" in said) == (kind == "volume")
    assert ("Group job" in said) == (profile != "laptop")  # Snakemake checks groups in quadratic time
    assert not study.output.exists()


def test_invalid_studies_fail_their_dry_run(tables):
    plain = ("snakemake", "--dry-run", "--configfile")
    said = command(*plain, tables.file, cwd=ROOT)
    assert "motor" not in said
    assert "demo" not in said
    assert "Did you mean 'design'" in command(*plain, tables.set("shrinkage", desing="x").file, cwd=ROOT, ok=False)
    del tables.settings["shrinkage"]
    assert "Nyquist" in run(tables.set("preprocessing", band_pass=[0.1, 0.4]), "--dry-run", ok=False)
    tables.bold().unlink()
    assert "does not exist" in command(*plain, tables.file, cwd=ROOT, ok=False)


def local_maps(study):
    maps = study.run().maps()
    shutil.rmtree(study.output)
    return maps


def watch(folder, peaks, done):
    """Note the most memory that each Slurm job's whole tree of processes has. Pages that they share count once."""
    while not done.wait(0.1):
        now = Counter()
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if (job := process.environ().get("SLURM_JOB_ID")) and process.cwd().startswith(str(folder)):
                    now[job, "own"] += (memory := process.memory_full_info()).rss - memory.shared
                    now[job, "shared"] = max(now[job, "shared"], memory.shared)
        peaks |= Counter({job: now[job, "own"] + now[job, "shared"] for job, _ in now})


@pytest.mark.skipif(not os.getenv("SHRINKPARC_TEST_SLURM"), reason="needs the Slurm of .ci/slurm")
@pytest.mark.parametrize("refined", [False, True])
def test_slurm_gives_the_local_parcels_within_the_memory_asked_for(tmp_path, refined):
    study = Study(tmp_path, "volume", subjects=3).set("compute", group_jobs=2)
    expected, peaks, done = local_maps(study.refined() if refined else study), Counter(), threading.Event()
    quick = ["--slurm-init-seconds-before-status-checks", 1, "--seconds-between-status-checks", 1, "--retries", 0]
    threading.Thread(target=watch, args=(tmp_path, peaks, done), daemon=True).start()
    try:
        run(study, "--profile", "slurm", "--slurm-status-command", "squeue", "--slurm-no-account", *quick, timeout=700)
    finally:
        done.set()
    assert Results(study.output).maps() == expected
    jobs = command("squeue", "--noheader", "--states=all", "--format=%Z|%i|%T|%m").splitlines()
    jobs = [job.split("|")[1:] for job in jobs if job.startswith(str(study.output))]
    assert len(jobs) == (3 * 3 + 7 if refined else 2 * 3 + 8)  # two or three for each subject, and the cohort's
    for job, state, memory in jobs:
        assert state == "COMPLETED"
        assert 100 < peaks[job] / 2**20 < int(memory.rstrip("M")) < 2000


def test_a_generic_scheduler_retries_with_more_memory(tables):
    """The stand-in for qsub runs each job at once, and fails the group stage until it has 1,200 MB."""
    del tables.rows[6:]
    expected, submit = local_maps(tables), tables.folder / "submit"
    submit.write_text(
        '#!/bin/bash\necho "$1 $2" >>../submitted\n'
        'if [ "$1" = group_variance ] && [ "$2" -lt 1200 ]; then sed -i "s/^cd .* --target-jobs/false --/" "$3"; fi\n'
        'bash "$3" >/dev/null 2>&1\necho 1\n'
    )
    submit.chmod(0o755)
    line = f"{submit} {{name}} {{resources.mem_mb}}"
    run(tables, "--profile", "generic", "--cluster-generic-submit-cmd", line, "--seconds-between-status-checks", 1)
    assert Results(tables.output).maps() == expected
    first, second = map(int, re.findall(r"group_variance (\d+)", (tables.folder / "submitted").read_text()))
    assert second == 2 * first


def test_the_ci_script_leaves_another_slurm_alone(tmp_path):
    (tmp_path / "slurm.conf").write_text("ClusterName=theirs\n")
    env = {"SHRINKPARC_SLURM_CONF": str(tmp_path / "slurm.conf"), "CI": "true"}
    assert "is left alone" in command(ROOT / ".ci" / "slurm", "start", env=env, ok=False)
    command(ROOT / ".ci" / "slurm", "stop", env=env)
    assert (tmp_path / "slurm.conf").read_text() == "ClusterName=theirs\n"
