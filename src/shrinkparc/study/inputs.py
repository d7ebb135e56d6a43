"""Lists the user's files that a study reads, notices when they change, and keeps results away from them.

These files are not inputs of Snakemake's rules. Their fingerprints go into the steps' settings instead.
"""

import os
import re
import shlex
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from shrinkparc import layout
from shrinkparc.errors import Findings, StudyError
from shrinkparc.readers import sidecars
from shrinkparc.readers.formats import source_files
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.model import Region, Study
from shrinkparc.study.scans.scan import Scan

Fingerprint = list[list[int]]  # the size in bytes and the time in ns of each file behind a path
# The files and folders that the workflow writes at the top of the output folder.
RESULT_NAMES = re.compile(
    r"work|prior|matrices|logs|group|viewer|sub-\w+(\.html)?|report\.html|dataset_description\.json|\.bidsignore"
    r"|(metrics|gains|parcels|parcellations|exclusions|quality|reliability|validation|theta_curve|theta_fit"
    r"|topography|topography_reliability|patches|session_maps|changes|validation_summary|report_people"
    r"|extended_maps)\.(tsv|json)"
)


def scan_inputs(scan: Scan, preprocessing: Preprocessing) -> list[str]:
    """List the files that these preprocessing steps read for a scan."""
    paths: list[str | None] = [*scan.files, scan.censored, scan.brain_mask, scan.right_brain_mask]
    if scan.found_motion:
        paths.append(scan.motion)
    paths += scan.sidecars
    if preprocessing.confounds or preprocessing.censor_fd:
        paths += [scan.confounds, scan.motion]
    if preprocessing.confounds == "paper":
        paths += [scan.wm_mask, scan.csf_mask]
        if scan.confounds:
            sidecar = Path(scan.confounds).with_suffix(".json")  # tells which mask each aCompCor column is of
            if sidecar.exists():
                paths.append(str(sidecar))
    return [path for path in paths if path]


def roi_inputs(region: Region) -> list[str]:
    """List the files that define an ROI, its parcels and their names."""
    return [path for path in (*region.roi.images, region.roi.lookup, region.roi.parcels, region.geometry) if path]


def hook_inputs(hook: str | None, folder: str) -> list[str]:
    """List the files that a hook's command names, such as its script, when it runs in ``folder``.

    A file that the command redirects its output to is no input.
    """
    command = hook or ""
    try:
        words = shlex.split(command)
    except ValueError:  # such as an unclosed quote
        return []
    values = [word.rpartition("=")[2].rstrip(";") for word in words]  # of --option=value too
    paths = [os.path.join(folder, value) for value in values]
    redirected = {os.path.join(folder, target) for target in re.findall(r">\s*['\"]?([^\s;'\"]+)", command)}
    return [path for path in paths if os.path.isfile(path) and path not in redirected]


def surface_inputs(study: Study) -> list[str]:
    """List the subjects' own surfaces."""
    return [path for sides in study.surfaces.values() for paths in sides.values() for path in paths]


def all_inputs(study: Study) -> Iterator[str]:
    """Yield every file that a study reads, but for those of its hook and priors. One may come more than once."""
    for scan in study.scans:
        yield from scan_inputs(scan, study.settings.preprocessing)
    for region in study.regions.values():
        yield from roi_inputs(region)
    yield from study.settings.findings.masks
    report = study.settings.report
    if report.anatomy:
        yield report.anatomy
    yield from report.meshes.values()
    for surfaces in study.meshes.values():
        yield from surfaces
    yield from surface_inputs(study)


def fingerprint(path: str) -> Fingerprint:
    """Return the size and time of each file behind a path, which may stand for several.

    Unlike Snakemake's own test, this also notices a swap for an older file.
    """
    statuses = [file.stat() for file in source_files(Path(path))]
    return [[status.st_size, status.st_mtime_ns] for status in statuses]


def fingerprints(paths: Iterable[str], findings: Findings) -> dict[str, Fingerprint]:
    """Take the fingerprint of each path. One that is missing is left out, and goes to ``findings``."""
    by_path = {}
    for path in dict.fromkeys(paths):
        with findings.collect():
            by_path[path] = fingerprint(path)
    return by_path


def require_apart(output: Path, paths: Iterable[str]) -> None:
    """Refuse an output folder in which the workflow would overwrite, or write among, a user's files."""
    if any(folder.exists() and not folder.is_dir() for folder in (output, *output.parents)):
        raise StudyError(f"{output} cannot be a folder, as a file is in the way. Choose another `output`.")
    output_prefix = os.path.join(os.path.realpath(output), "")
    for path in paths:
        if _is_among_results(path, output_prefix) or _is_among_results(os.path.realpath(path), output_prefix):
            raise StudyError(f"{path} is an input, but lies where results go. Choose another `output`.")
    taken = sorted(path for path in output.glob("*") if RESULT_NAMES.fullmatch(path.name))
    if taken and not _written_by_shrinkparc(output):
        raise StudyError(f"{taken[0]} was not written by shrinkparc. Choose an empty `output`.")


def _is_among_results(path: str, output_prefix: str) -> bool:
    if not path.startswith(output_prefix):
        return False
    top_name = path.removeprefix(output_prefix).split(os.sep)[0]
    return bool(RESULT_NAMES.fullmatch(top_name))


def _written_by_shrinkparc(output: Path) -> bool:
    """Recognise our own output folder by its description, or else by the receipts and locks of an unfinished run."""
    with suppress(StudyError):
        if sidecars.generator(output / layout.description) == "shrinkparc":
            return True
    return (output / layout.receipts).is_dir() or (output / layout.run_lock).exists() or any(output.glob("work/*turn*"))
