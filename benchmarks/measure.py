"""Runs the workflow from a cold output folder, and reads what its jobs took from their logs."""

import compileall
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from shrinkparc import records
from shrinkparc.errors import Findings
from shrinkparc.flow.receipts import Receipt
from shrinkparc.home import PACKAGE
from shrinkparc.steps import planning
from shrinkparc.steps.forecast import forecast
from shrinkparc.study.checks.limits import cores

CORES = cores()


@dataclass(frozen=True)
class Usage:
    wall_s: float
    cpu_s: float
    peak_mb: float  # of the largest process


def timed(*command: object, quiet: bool = True, env: dict[str, str] | None = None) -> Usage:
    started = time.perf_counter()
    process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL if quiet else None, env=env)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return Usage(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def write_study(folder: Path, **settings: Any) -> Path:
    (folder / "study.yaml").write_text(yaml.safe_dump(settings))
    return folder / "study.yaml"


def shrinkparc(*words: object, env: dict[str, str] | None = None) -> Usage:
    return timed(sys.executable, "-m", "shrinkparc", *words, env=env)


def cold_run(study: Path) -> tuple[Usage, pd.DataFrame]:
    """Return the whole run's usage, and a row for each rule. Fail if a job took more than it asked for."""
    output = study.parent / "results"
    shutil.rmtree(output, ignore_errors=True)
    compileall.compile_dir(PACKAGE, quiet=1)  # as pip does for every package, the baseline's too
    findings = Findings()
    plan = planning.make_plan([study], {}, findings)
    planning.assess(plan, findings)
    expected = forecast(plan, CORES)
    os.sync()  # of what came before
    usage = shrinkparc("run", study, "--cores", CORES)
    rows = []
    for log in (output / "logs").rglob("*.log"):
        if done := re.search("^done: (.*)", log.read_text(), re.MULTILINE):
            rule = log.relative_to(output / "logs").parts[0].removesuffix(".log")
            rows.append({"rule": rule} | {key: float(value) for key, value in re.findall(r"(\w+)=(\S+)", done[1])})
    jobs = pd.DataFrame(rows).eval("wall_s = wall_s + startup_s")
    if len(over := jobs.query("peak_mb > mem_mb or wall_s > 60 * runtime_min")):
        sys.exit(f"Jobs beyond their resources:\n{over}")
    stages = jobs.groupby("rule").agg(
        jobs=("rule", "size"),
        **{name: (name, "sum") for name in ("wall_s", "cpu_s", "startup_s")},
        **{name: (name, "max") for name in ("peak_mb", "private_mb", "mem_mb")},
    )
    stages["disk_mb"] = [_written_mb(output, rule) for rule in stages.index]
    print(f"{study}: {usage}\n{stages.round(1).to_string()}\n{stages.sum().round(1).to_dict()}", flush=True)
    ratios = [expected.seconds / usage.wall_s, expected.mem_mb / jobs.peak_mb.max()]
    ratios.append(expected.disk_mb / stages.disk_mb.sum())
    print("The forecast over the measurement: time {:.2f}, memory {:.2f}, disk {:.2f}".format(*ratios), flush=True)
    return usage, stages


def earlier_release_s(checkout: Path, study: Path) -> float:
    """Time another checkout's code on a study, in this environment."""
    shutil.rmtree(study.parent / "results", ignore_errors=True)
    os.sync()
    usage = shrinkparc("run", study, "--cores", CORES, env=os.environ | {"PYTHONPATH": str(checkout / "src")})
    shutil.rmtree(study.parent / "results")
    return usage.wall_s


def _written_mb(output: Path, rule: str) -> float:
    total = 0
    for receipt in (records.read(path, Receipt) for path in (output / "work" / "receipts").glob("*.json")):
        if receipt.rule == rule:
            total += sum(size for files in (*receipt.outputs.values(), receipt.published) for size, _ in files.values())
    return total / 1e6
