"""The process that forks a run's local jobs."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from studies import ROOT, command

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a warm process")


def await_true(condition):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def state(pid):
    """A process's state and parent. One that has ended is a zombie, or gone."""
    try:
        letter, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
    except OSError:
        return "Z", 0
    return letter, int(parent)


@pytest.mark.parametrize("victim", ["run", "job"])
def test_it_ends_with_its_run_and_a_killed_job_is_reported(tables, victim):
    hook = "echo $PPID $SHRINKPARC_WARM >a; mv a seen; until [ -e go ]; do sleep 0.1; done; cp {input} {output}"
    line = [sys.executable, "-m", "shrinkparc", "run", tables.set("preprocessing", hook=hook).file, "--cores", "1"]
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
        try:
            await_true((tables.folder / "seen").exists)
            job, address = (tables.folder / "seen").read_text().split()
            server = state(job)[1]
            assert b"shrinkparc.flow.warm" in Path(f"/proc/{server}/cmdline").read_bytes()
            os.kill(run.pid if victim == "run" else int(job), signal.SIGKILL)
            await_true(lambda: state(server)[0] == "Z")
        finally:
            (tables.folder / "go").touch()
        assert ("A job was killed" in run.communicate()[0]) == (victim == "job")
    assert not Path(address).parent.exists()


def test_a_job_does_without_one_that_has_gone(tables):
    output = tables.run().output
    (runs,) = output.glob("work/sub-01/runs_*.json")
    (parts,) = output.glob("work/sub-01/parts_*.json")
    parts.unlink()
    files = f"input.runs {runs.relative_to(output)}\noutput.parts {parts.relative_to(output)}\n"
    line = [sys.executable, ROOT / "scripts" / "job.py", "split", "log", 1, 500, 5]
    command(*line, cwd=output, env={"SHRINKPARC_WARM": str(output / "gone")}, input=files)
    assert parts.exists()
