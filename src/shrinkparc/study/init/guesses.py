"""Guesses from names what no pipeline's recogniser tells: a file's version, subject, session and run."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import TypeAlias

from shrinkparc.readers import formats
from shrinkparc.readers.names import parse, side_of, without_side
from shrinkparc.study.pipelines.recognition import RecognisedSeries

SeriesFiles: TypeAlias = dict[Path, RecognisedSeries]  # files of time series, each with what its name tells

UNKNOWN_PIPELINE = "no pipeline that we know"
SPM_PREFIX = re.compile("[swraumd]+")  # SPM puts a letter in front for each step: s for smoothed, w for warped, ...
LONGEST_SPM_PREFIX = 6
PROCESSING_WORD = re.compile(
    r"[_.-](?:desc-)?(?:(?:sm|smooth(?:ed)?|fwhm)\d+(?:mm)?|s\d+mm|smooth(?:ed)?|filt(?:ered)?|bp(?:ss)?|bandpass(?:ed)?|hp\d*|clean(?:ed)?|denoised?"
    r"|resid(?:uals?)?|mni\d*|std|standard|norm(?:ali[sz]ed)?|warped|preproc(?:essed)?|mcf?|stc?|detrend(?:ed)?|gsr|raw|copy)(?![a-z0-9])",
    re.IGNORECASE,
)
JOINED_RUNS = re.compile(r"concat|merged|combined|all_?runs", re.IGNORECASE)
BIDS_SUBJECT = re.compile("sub-([A-Za-z0-9]+)")
SESSION = re.compile(  # whichever of its three groups matches is the session's label
    r"(?:ses|sess|session|visit|day|wave|timepoint)[-_ ]?(\d+)(?![A-Za-z0-9])|ses-([A-Za-z0-9]+)"
    r"|(?<![a-z])(retest|test|pre|post|baseline|followup)(?![a-z])",
    re.IGNORECASE,
)


def guess_version(path: Path, neighbours: set[str]) -> RecognisedSeries:
    """Guess which version of which run a file is. ``neighbours`` are the names of the time series in its folder.

    Versions of a run differ by SPM's letters in front, or by words for processing such as _smoothed. The more steps a
    name shows, the higher is its rank; _raw and _copy count against it.
    """
    stem = formats.stem(path)
    letters = _spm_letters(path, neighbours)
    words = PROCESSING_WORD.findall(stem)  # each with the separator before it
    steps_in_words = sum(-1 if word[1:].lower() in ("raw", "copy") else 1 for word in words)
    run_name = PROCESSING_WORD.sub("", stem[len(letters) :]) or stem
    return RecognisedSeries(
        pipeline=UNKNOWN_PIPELINE,
        version=f"{letters}*{''.join(words)}{formats.ending(path)}" if letters or words else "",
        rank=len(letters) + steps_in_words,
        task=parse(path).entities.get("task", ""),
        home=path.with_name(run_name),
        joined=bool(JOINED_RUNS.search(stem)),
    )


def _spm_letters(path: Path, neighbours: set[str]) -> str:
    """Return the letters that SPM put in front of a name. They count only if the file without them is there too."""
    stem = formats.stem(path)
    for length in range(LONGEST_SPM_PREFIX, 0, -1):
        if SPM_PREFIX.fullmatch(stem[:length]) and path.name[length:] in neighbours:
            return stem[:length]
    return ""


def with_subjects_and_sessions(series: SeriesFiles) -> SeriesFiles:
    """Fill in subjects and sessions from the names of folders and files, below the folder that all runs share."""
    run_paths = {path: recognised.home or path for path, recognised in series.items()}
    shared_folder = Path(os.path.commonpath([run_path.parent for run_path in run_paths.values()]))
    completed = {}
    for path, recognised in series.items():
        folders = run_paths[path].relative_to(shared_folder).parts[:-1]
        file_name = re.sub(r"^[lr]h\.", "", formats.stem(run_paths[path]))
        names = [*folders, file_name]
        subject = _guess_subject(recognised.subject, names)
        session = recognised.session or _guess_session([recognised.subject, *names])
        completed[path] = replace(recognised, subject=subject.removeprefix("sub-"), session=session)
    return completed


def _guess_subject(recognised_subject: str, names: list[str]) -> str:
    """Take the recogniser's subject, or a BIDS label, or else the first name that is more than a session.

    ``names`` are a run's folders from the top down, and then its file.
    """
    if not recognised_subject:
        for name in names:
            if label := BIDS_SUBJECT.search(name):
                return label[1]
    for name in (recognised_subject, *names):
        without_session = SESSION.sub("", name).strip("-_ *")
        if without_session:
            return without_session
    return names[-1]


def _guess_session(names: list[str]) -> str:
    """Return the first session that these names mention, or else 1."""
    for name in names:
        if match := SESSION.search(name):
            return match[1] or match[2] or match[3]
    return "1"


def run_numbers(series: SeriesFiles) -> dict[Path, int]:
    """Give each session's runs numbers from 1. The two hemispheres of a run get one number.

    Files are paired by their names, so that a missing file shifts no other. Only where no two names differ by the side
    alone are they paired in order.
    """
    names = {path: without_side(path) for path in series}
    names_pair_up = len(set(names.values())) < len(names)
    numbers = {}
    runs: dict[tuple[str, str, str | None], dict[str, int]] = {}
    for path, recognised in series.items():
        side = None if names_pair_up else side_of(path)
        session_runs = runs.setdefault((recognised.subject, recognised.session, side), {})
        numbers[path] = session_runs.setdefault(names[path], len(session_runs) + 1)
    return numbers
