"""Finds the scans of a folder that is no BIDS derivative: by its pipeline's names, or else by a guess."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from shrinkparc.readers import formats
from shrinkparc.readers.choices import Kind, Roi
from shrinkparc.readers.names import side_of
from shrinkparc.readers.text import natural_key
from shrinkparc.study.init import candidates, guesses, roi_hints, selection
from shrinkparc.study.init.guesses import SeriesFiles
from shrinkparc.study.pipelines import recognise
from shrinkparc.study.pipelines.recognition import RecognisedSeries
from shrinkparc.study.scans import sessions
from shrinkparc.study.scans.scan import Scan, by_subject

MOTION_FILES = ("rp_*.txt", "*.par", "dfile*.1D", "Movement_Regressors.t*")  # of SPM, FSL, AFNI and the HCP
CONFOUNDS_FILES = ("*confounds*.tsv",)


@dataclass(frozen=True)
class FolderScans:
    """The scans that a search has found, and how it came by them."""

    scans: list[Scan]  # by subject, and within each by session in time
    recognised: RecognisedSeries  # what the first scan's name tells
    messages: list[str]  # what was chosen, for the user


def find_scans(folder: Path, kinds: Sequence[Kind], sides: Sequence[str], roi: Roi) -> FolderScans | None:
    """Find one version of each run under ``folder``. Return None if it holds no time series.

    Parameters
    ----------
    kinds
        The kinds of scan that the ROI suits, the best first. If there are none, any will do.
    sides
        The hemispheres that the ROI covers, where that is known.
    roi
        The ROI that was asked for. Scans that it suits are preferred.
    """
    files = [path for path in candidates.walk(folder.absolute()) if _is_of_kind(path, kinds)]
    series = _recognised_series(files) or _guessed_series(files)
    if not series:
        return None
    messages: list[str] = []
    series = selection.keep_suited(series, roi_hints.suitability(roi), messages)
    series = selection.keep_one_kind(series, kinds, sides)
    series = selection.keep_sides(series, sides, messages)
    if mesh := roi_hints.standard_mesh(roi):
        series = selection.keep_on_mesh(series, mesh, messages)
    series = selection.keep_resting(series, messages)
    series = guesses.with_subjects_and_sessions(series)
    series = selection.keep_one_version(series, messages)
    series = selection.keep_latest_reruns(series)
    series = selection.drop_concatenations(series, messages)
    scans = _in_order(_as_scans(series))
    return FolderScans(scans, series[Path(scans[0].bold)], messages)


def _is_of_kind(path: Path, kinds: Sequence[Kind]) -> bool:
    """Tell whether a file is of one of these kinds. A surface that is stored as NIfTI counts as GIFTI too."""
    kind = formats.kind_of(path)
    if not kinds or kind in kinds:
        return True
    return "gifti" in kinds and kind == "volume" and side_of(path) is not None


def _recognised_series(files: Sequence[Path]) -> SeriesFiles:
    """Return the files that a pipeline's recogniser knows, less any lone volume beside a run's numbered ones."""
    series = {}
    for path in files:
        if recognised := recognise(path):
            series[path] = recognised
    lone_volumes = {path.parent / path.name.replace("*", "") for path in series if "*" in path.name}
    return {path: recognised for path, recognised in series.items() if path not in lone_volumes}


def _guessed_series(files: Sequence[Path]) -> SeriesFiles:
    """Return the files that turn out to be time series when they are opened."""
    names_by_folder: dict[Path, set[str]] = {}
    for path in files:
        if not candidates.is_named_like_something_else(path) and candidates.is_time_series(path):
            names_by_folder.setdefault(path.parent, set()).add(path.name)
    series = {}
    for folder, names in names_by_folder.items():
        for name in sorted(names, key=natural_key):
            series[folder / name] = guesses.guess_version(folder / name, names)
    return series


def _as_scans(series: SeriesFiles) -> list[Scan]:
    """Make a scan of each file, with its run's number and the files of motion and confounds that lie beside it."""
    run_numbers = guesses.run_numbers(series)
    scans = []
    for path, recognised in series.items():
        runs_in_folder = sum(other.parent == path.parent and side_of(other) == side_of(path) for other in series)
        scan = Scan(
            subject=recognised.subject,
            bold=str(path),
            session=recognised.session,
            run=str(run_numbers[path]),
            confounds=_file_beside(path, CONFOUNDS_FILES, runs_in_folder),
            motion=recognised.motion or _file_beside(path, MOTION_FILES, runs_in_folder),
            censored=recognised.censored,
        )
        scans.append(scan)
    return scans


def _file_beside(run: Path, patterns: Sequence[str], runs_in_folder: int) -> str | None:
    """Find a run's file of motion or of confounds: the only one in its folder, or the one named after it."""
    files = [file for pattern in patterns for file in run.parent.glob(pattern)]
    if len(files) > 1 or runs_in_folder > 1:
        files = [file for file in files if _is_named_after(file, run)]
    return str(files[0]) if len(files) == 1 else None


def _is_named_after(file: Path, run: Path) -> bool:
    """Match run1_confounds.tsv to run1_bold.nii, as in BIDS, and rp_run1.txt to swrrun1.nii, as in SPM."""
    stem = re.sub(r"_(bold|timeseries)$", "", formats.stem(run).rstrip("*"))
    return file.name.startswith(f"{stem}_") or stem.endswith(file.stem.removeprefix("rp_"))


def _in_order(scans: Sequence[Scan]) -> list[Scan]:
    """Sort scans by subject, and a subject's sessions by time where that is known, or else by name."""
    subjects = by_subject(scans)
    ordered = []
    for subject in sorted(subjects, key=natural_key):
        subject_scans = subjects[subject]
        session_order = sessions.in_time(subject_scans) or sorted(sessions.listed(subject_scans), key=natural_key)
        for session in session_order:
            ordered += [scan for scan in subject_scans if scan.session == session]
    return ordered
