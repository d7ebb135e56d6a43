"""Keeps a receipt for each finished job, which lists the job's files.

Snakemake trusts any output that exists, and cannot know the label maps, since who is left out shows only in
the data. Receipts let a run notice a damaged or deleted file, and clear away those of an earlier configuration.

The *record* is Snakemake's memory of the settings behind each file, in .snakemake. A mark of ours in that folder
shows that it has not been lost since the results were made.
"""

import os
import time
import zlib
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from msgspec import Struct

from shrinkparc import layout, records
from shrinkparc.flow import patches
from shrinkparc.store.atomic import PARTIAL, remove, write_json, write_text

CHECKSUM_BELOW = 300_000  # bytes; larger files carry checksums of their own, verified when they are read
RECORD_MARK = "listed files"  # what the mark of a record says; any other is from when jobs had other commands
REMAKES = Path(layout.receipts, "remakes")  # the counts of `remakes`, as the last run took them
NEVER_EDITED = ("work", "prior", "matrices", "chunks")  # folders in our own formats
WRITTEN_FOLDERS = ("", "work/**/", "prior/*/", "matrices/*/", "group/", "sub-*/**/func/", "viewer/")  # as globs

Signature = tuple[int, int]  # a file's size, and its checksum or 0
Signatures = dict[str, Signature]  # by the file's path in the output folder
Batches = Mapping[str, Mapping[str, str]]  # by subject and ROI


class Receipt(Struct, frozen=True):
    """What one job wrote."""

    rule: str
    wildcards: dict[str, str]
    outputs: dict[str, Signatures]  # of the files in each output, which may be a folder
    published: Signatures  # what the job wrote beside its outputs


def receipt_path(rule: str, wildcards: Mapping[str, str]) -> Path:
    """Return where a job's receipt is, within the output folder."""
    words = [rule, *(wildcards[key] for key in sorted(wildcards))]
    return Path(layout.receipts, "_".join(words) + ".json")


def write(
    path: Path, rule: str, wildcards: Mapping[str, str], outputs: Iterable[Path], published: Iterable[Path]
) -> None:
    """Write a job's receipt: for the ``outputs`` that its rule declares, and what it ``published`` beside them."""
    declared = {}
    for output in outputs:
        files = output.rglob("*") if output.is_dir() else [output]
        declared[str(output)] = _signatures(files)
    write_json(path, Receipt(rule, dict(wildcards), declared, _signatures(published)))


def withdraw(path: Path) -> None:
    """Remove a job's receipt, and what an earlier run of the job published."""
    if receipt := _read(path):
        _remove_all(Path(), receipt.published)
    path.unlink(missing_ok=True)


def report_damage(path: str) -> None:
    """Note a file that failed its checksum, for `repair`."""
    write_text(Path(layout.receipts, f"{os.urandom(4).hex()}.damaged"), path)


def remakes(output: Path, *, search: bool) -> dict[str, int]:
    """Count how often each job has had to run again for a deleted published file, by the name of its receipt.

    The count is among the job's settings, so Snakemake plans the job as if that file were an output of its rule. With
    ``search``, the files that are missing now count too. A mere flag would plan the job once more when it is cleared.
    """
    counts: Counter[str] = Counter()
    with suppress(OSError, ValueError):
        counts.update(records.read(output / REMAKES, dict[str, int]))
    if search:
        for path, receipt in _receipts_in(output):
            if not all((output / name).exists() for name in receipt.published):
                counts[path.stem] += 1
        if (output / layout.unfinished).exists():  # with no job to do, Snakemake would never come to clear it
            counts["report"] += 1
    return counts


def record_is_lost(output: Path) -> bool:
    """Tell whether a folder has results, but no record of the settings that made them.

    Without .snakemake, Snakemake takes every file that exists to be up to date, whatever made it.
    """
    return not (output / layout.record).exists() and any(_receipts_in(output))


def begin_record(output: Path) -> None:
    """Remove what was made with settings that are no longer known, and mark that from here on they are."""
    if (output / layout.record).exists():
        return
    for path, receipt in _receipts_in(output):
        _remove_all(output, [*receipt.outputs, *receipt.published])
        path.unlink()
    write_text(output / layout.record, RECORD_MARK)


def upgrade_record(output: Path) -> None:
    """Forget that jobs had other commands. Snakemake would take that for a change, and run users' hooks again."""
    with suppress(OSError):
        if (output / layout.record).read_text() != RECORD_MARK:
            patches.forget_commands(output)
            write_text(output / layout.record, RECORD_MARK)


def repair(output: Path) -> list[str]:
    """Remove the outputs of each job that has a damaged file, so that it runs again. Return the damaged files.

    The half-written files of a killed run are removed too.
    """
    notes = list((output / layout.receipts).glob("*.damaged"))
    reported = {note.read_text(errors="replace") for note in notes}
    damaged = []
    for _, receipt in _receipts_in(output):
        if damaged_of_job := _damaged_files(output, receipt, reported):
            damaged += damaged_of_job
            for name in damaged_of_job:
                _set_aside(output, name)
            _remove_all(output, receipt.outputs)
    half_written = [path for folder in WRITTEN_FOLDERS for path in output.glob(f"{folder}{PARTIAL}*")]
    for leftover in notes + half_written:
        remove(leftover)
    return damaged


def retire(output: Path, rules: Container[str]) -> None:
    """Remove what other rules than these made. The ones that take their place write files of the same names."""
    for path, receipt in _receipts_in(output):
        if receipt.rule not in rules or path.name != receipt_path(receipt.rule, receipt.wildcards).name:
            _discard(output, path, receipt)


def prune(output: Path, batches: Batches, lasting: Container[str], departed: Container[str]) -> None:
    """Remove what the study, given as its batches by subject and ROI, has no use for.

    The ``departed`` subjects keep nothing. Others whom it lacks keep their series and the ``lasting`` rules' files.
    """
    for path, receipt in _receipts_in(output):
        if receipt.wildcards.get("subject") in departed or _is_obsolete(receipt, batches, lasting):
            _discard(output, path, receipt)
    counts = remakes(output, search=False)
    kept = {job: count for job, count in counts.items() if (output / layout.receipts / f"{job}.json").exists()}
    write_json(output / REMAKES, kept)


def discard(output: Path, path: Path) -> None:
    """Remove the receipt at ``path``, if there is one, and all the files of its job."""
    if receipt := _read(path):
        _discard(output, path, receipt)


def _signature(path: Path) -> Signature | None:
    if not path.is_file():
        return None
    size = path.stat().st_size
    checksum = zlib.crc32(path.read_bytes()) if size < CHECKSUM_BELOW else 0
    return size, checksum


def _signatures(files: Iterable[Path]) -> Signatures:
    signatures = {}
    for file in files:
        if signature := _signature(file):
            signatures[str(file)] = signature
    return signatures


def _read(path: Path) -> Receipt | None:
    """Read a receipt. One that is unreadable, or would have us remove files outside the output folder, is None."""
    with suppress(OSError, ValueError):
        receipt = records.read(path, Receipt)
        files = [Path(name) for name in (*receipt.outputs, *receipt.published)]
        if not any(file.is_absolute() or ".." in file.parts or not file.parts for file in files):
            return receipt
    return None


def _receipts_in(output: Path) -> Iterator[tuple[Path, Receipt]]:
    for path in sorted((output / layout.receipts).glob("[!.]*.json")):
        if receipt := _read(path):
            yield path, receipt


def _damaged_files(output: Path, receipt: Receipt, reported: Container[str]) -> list[str]:
    """List a job's files that differ from its receipt, or that a later job has ``reported`` as damaged."""
    present = [files for name, files in receipt.outputs.items() if (output / name).exists()]
    if not present:
        return []  # Snakemake sees for itself that the job must run
    expected: Signatures = {}
    for files in (*present, receipt.published):
        expected |= files
    return [name for name in expected if name in reported or _signature(output / name) != expected[name]]


def _set_aside(output: Path, name: str) -> None:
    """Move a changed result to replaced/, since it may have been edited on purpose."""
    if (output / name).is_file() and Path(name).parts[0] not in NEVER_EDITED:
        target = output / layout.replaced / time.strftime("%Y%m%d-%H%M%S") / name
        target.parent.mkdir(parents=True, exist_ok=True)
        (output / name).replace(target)


def _is_obsolete(receipt: Receipt, batches: Batches, lasting: Container[str]) -> bool:
    """Tell whether a job was for a subject, an ROI or a batch that the study no longer has."""
    roi = receipt.wildcards.get("roi", "")
    subject = receipt.wildcards.get("subject", "")
    batch = receipt.wildcards.get("batch", "")
    if subject and subject not in batches:
        return bool(roi) and receipt.rule not in lasting
    rois = next(iter(batches.values()))  # every subject has the same
    if roi and roi not in rois:
        return True
    return bool(batch) and batch not in batches[subject].values()


def _remove_all(output: Path, names: Iterable[str]) -> None:
    for name in names:
        remove(output / name)


def _discard(output: Path, path: Path, receipt: Receipt) -> None:
    """Remove a job's files, its receipt at ``path``, and the folders that this leaves empty."""
    names = [*receipt.published, *receipt.outputs]
    _remove_all(output, names)
    path.unlink()
    folders = {parent for name in names for parent in Path(name).parents[:-1]}
    for folder in sorted(folders, reverse=True):  # the inner ones first
        with suppress(OSError):
            (output / folder).rmdir()
