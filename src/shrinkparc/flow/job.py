"""Runs one job of a step for Snakemake: with its log, its receipt, and a plain account if it fails."""

import ctypes
import gc
import resource
import sys
import time
import traceback
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Literal, TextIO

from shrinkparc import layout
from shrinkparc.errors import DamagedFile, StudyError, explain
from shrinkparc.flow import locks, receipts
from shrinkparc.steps import catalogue
from shrinkparc.steps.step import Files, Job, Wildcards

ERROR_MARK = "shrinkparc: "  # starts a failed job's line in Snakemake's log
M_TRIM_THRESHOLD = -1  # as in glibc's malloc.h
M_MMAP_THRESHOLD = -3
MIB = 2**20
STANDARD_INPUT = 0


def main(arguments: Sequence[str]) -> int:
    """Run a job, and return its exit status.

    The arguments are those of `Rules.command`: the rule, its log, threads, memory and minutes.
    """
    rule, log_name, threads, mem_mb, runtime = arguments
    _reuse_memory()
    log_path = Path(log_name)
    inputs, outputs = _read_files()
    written = [path for paths in outputs.values() for path in paths]
    wildcards = Wildcards.of(catalogue.named(rule).pattern, written[0])
    job = Job(wildcards, inputs, outputs, int(threads), int(float(mem_mb)))
    receipt = receipts.receipt_path(rule, wildcards.as_dict())
    try:
        with locks.job_running(), _open_log(log_path, "w") as log, redirect_stdout(log), redirect_stderr(log):
            receipts.withdraw(receipt)
            started = time.perf_counter()
            startup_s = time.process_time()
            published = catalogue.work(rule)(job)
            receipts.write(receipt, rule, wildcards.as_dict(), written, published or ())
            print(
                f"done: wall_s={time.perf_counter() - started:.3f} cpu_s={time.process_time():.3f} "
                f"startup_s={startup_s:.3f} {_peak_memory()} mem_mb={mem_mb} runtime_min={runtime}"
            )
    except Exception as error:
        _report_failure(error, log_path, receipt.stem)
        return 1
    gc.freeze()  # the process is about to end, and need not search its modules for garbage
    return 0


def _read_files() -> tuple[Files, Files]:
    """Read the job's inputs and outputs from the standard input, which has lines such as ``input.runs PATH PATH``."""
    files: dict[str, dict[str, list[Path]]] = {"input": {}, "output": {}}
    with open(STANDARD_INPUT, encoding="utf-8", closefd=False) as listing:
        for line in listing:
            key, *paths = line.split()
            side, name = key.split(".")
            files[side][name] = [Path(path) for path in paths]
    return files["input"], files["output"]


def _report_failure(error: Exception, log_path: Path, job_name: str) -> None:
    """Tell Snakemake's log, the job's own, and the run's closing message. Only a bug gets a traceback."""
    message = f"{log_path.with_suffix('').relative_to('logs')} failed: {explain(error)}"
    print(ERROR_MARK + message, file=sys.stderr)
    details = "" if isinstance(error, StudyError) else traceback.format_exc()
    with suppress(OSError), _open_log(log_path, "a") as log:  # the disk may be full
        log.write(f"{details}{message}\n")
        Path(layout.failures).mkdir(parents=True, exist_ok=True)
        Path(layout.failures, f"{job_name}.txt").write_text(message, encoding="utf-8")
        if isinstance(error, DamagedFile):
            receipts.report_damage(error.path)


def _open_log(path: Path, mode: Literal["w", "a"]) -> TextIO:
    return path.open(mode, encoding="utf-8", errors="backslashreplace")


def _reuse_memory() -> None:
    """Make glibc keep freed memory.

    It would hand each freed tile back to the kernel, and faulting that in again takes a fifth of a job's time.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt:
        mallopt(M_TRIM_THRESHOLD, 64 * MIB)
        mallopt(M_MMAP_THRESHOLD, 8 * MIB)


def _peak_memory() -> str:
    """Say how much memory the job took at most, for its log.

    Linux's ru_maxrss starts from the parent's, and so would show Snakemake's memory and not the job's.
    """
    with suppress(OSError, IndexError):
        status = Path("/proc/self/status").read_text()
        peak = _status_mb(status, "VmHWM:")
        shared = _status_mb(status, "RssFile:")
        return f"peak_mb={peak:.0f} private_mb={peak - shared:.0f}"
    return f"peak_mb={resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.0f}"  # macOS counts bytes


def _status_mb(status: str, key: str) -> float:
    kibibytes = int(status.split(key)[1].split()[0])
    return kibibytes * 1024 / 1e6
