"""Puts a subject's sessions in the order of time.

BIDS gives their labels no order, and the alphabet would put post before pre. So the order is taken from the dates in
sessions.tsv, or else from what the labels mean.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from shrinkparc.errors import StudyError
from shrinkparc.readers.tables import column_key, read_rows
from shrinkparc.readers.text import natural_key
from shrinkparc.study.scans.scan import Scan, bare_name

UNIT = r"(?P<unit>days?|d|weeks?|wks?|w|months?|mos?|m|years?|yrs?|y)"
MONTHS_IN_UNIT = {"d": 1 / 30, "w": 7 / 30, "m": 1.0, "y": 12.0}  # by the unit's first letter
LATE = 1e6  # months: after any session that is named by a number
MONTHS_OF_WORDS = {
    r"screen\w*": -1.0,
    r"(pre|before|base)[a-z]*|bl|test|first|one|initial": 0.0,
    r"mid[a-z]*|during|second|two": LATE,
    r"(post|after)[a-z]*|retest|rescan|repeat|third|three": 2 * LATE,
    r"follow[-_ ]?up|fu|final|end": 3 * LATE,
}


def listed(scans: Sequence[Scan]) -> list[str]:
    """List the scans' sessions by their bare names, in the order in which they first appear."""
    return list(dict.fromkeys(bare_name(scan.session, "ses-") for scan in scans))


def in_time(scans: Sequence[Scan]) -> list[str] | None:
    """Order one subject's sessions by sessions.tsv, or else by their labels. Return None if neither tells."""
    labels = listed(scans)
    if len(labels) < 2:
        return labels
    times = _acquisition_times(scans[0])
    if all(label in times for label in labels):
        return sorted(labels, key=lambda label: times[label])
    return _sorted_by_meaning(labels)


def _sorted_by_meaning(labels: Iterable[str]) -> list[str] | None:
    """Sort labels by the time that they tell, or return None unless all tell one."""
    months = {label: _months_from_baseline(label) for label in labels}
    if None in months.values():
        return None
    return sorted(months, key=lambda label: (months[label], natural_key(label)))


def _months_from_baseline(label: str) -> float | None:
    """Place a label such as pre, 6mo, week2 or followup in time. Only the order of these numbers matters."""
    text = label.lower().removeprefix("ses-")
    count_then_unit = re.match(rf"(?P<count>\d+){UNIT}(?![a-eg-z])", text)  # an f may follow, as in 6mofu
    span = count_then_unit or re.fullmatch(rf"{UNIT}(?P<count>\d+)", text)
    if span:
        return int(span["count"]) * MONTHS_IN_UNIT[span["unit"][0]]
    for words, months in MONTHS_OF_WORDS.items():
        if re.match(rf"(?:{words})(?![a-z])", text):
            return months
    return None


def _acquisition_times(scan: Scan) -> dict[str, datetime]:
    """Read the sessions.tsv of a scan's subject, in the derivatives or in the dataset that holds them."""
    above_func = Path(scan.bold).parents[1:3]  # sub-*/func, or sub-*/ses-*/func
    subject_folder = next((folder for folder in above_func if folder.name.startswith("sub-")), None)
    if subject_folder is None:
        return {}
    subject = "sub-" + bare_name(scan.subject, "sub-")
    roots = subject_folder.parents[:3:2]  # dataset/derivatives/pipeline, and dataset
    for root in roots:
        with suppress(StudyError):
            return _read_times(root / subject / f"{subject}_sessions.tsv")
    return {}


def _read_times(path: Path) -> dict[str, datetime]:
    """Return the acq_time of each session that has a valid one in a sessions.tsv."""
    header, *rows = read_rows(path)
    columns = [column_key(cell) for cell in header.cells]
    times = {}
    for row in rows:
        cells = dict(zip(columns, row.cells))
        with suppress(KeyError, ValueError):
            session = bare_name(cells["session_id"], "ses-")
            times[session] = datetime.fromisoformat(cells["acq_time"]).replace(tzinfo=None)
    return times
