"""Reads the scans table, in which a user lists a study's scans, one a row.

workflow/schemas/scans.schema.yaml defines its columns.
"""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from shrinkparc import records
from shrinkparc.errors import Findings, StudyError, first_few, suggestion
from shrinkparc.readers.tables import MISSING, column_key, read_rows
from shrinkparc.study.scans.scan import Scan, hemisphere

ALIASES = {  # other names for the table's columns
    "participant_id": "subject",
    "subject_id": "subject",
    "sub": "subject",
    "ses": "session",
    "session_id": "session",
    "repetition_time": "tr",
    "repetitiontime": "tr",
}
NAME_COLUMNS = ("subject", "session", "run")
PATH_COLUMNS = (
    "bold",
    "confounds",
    "motion",
    "censored",
    "wm_mask",
    "csf_mask",
    "brain_mask",
    "surface_left",
    "surface_right",
)
# What spreadsheets put in an empty or a faulty cell. NA can be someone's initials.
NO_NAME = ("n/a", "#n/a", "nan", "<na>", "#div/0!", "#ref!", "#value!", "#name?")
HEADER_WITHIN_ROWS = 10  # a title or notes may stand above the header


def read_scans(path: Path, findings: Findings, *, paired: bool = False) -> list[Scan]:
    """Read a scans table. The problems of single rows go to ``findings``.

    Only with ``paired`` may a run have two rows, one for each hemisphere.
    """
    from shrinkparc.study.config import schema

    row_schema = schema.load("scans")
    scans = []
    line_of_file: dict[str, int] = {}
    line_of_run: dict[tuple[str, str, str, str | None], int] = {}
    for line, cells in _filled_cells(path, row_schema["properties"], findings):
        row = schema.conform(cells, row_schema, path.parent)
        problems = list(schema.violations(row, "scans"))
        if not problems:
            paths = {column: schema.resolve(row[column], path.parent) for column in PATH_COLUMNS if column in row}
            scan = records.convert(row | paths, Scan)
            scans.append(scan)
            run = (scan.subject, scan.session, scan.run, hemisphere(scan) if paired else None)
            first_with_file = line_of_file.setdefault(scan.bold, line)
            first_with_run = line_of_run.setdefault(run, line)
            remedy = "Remove the duplicate, or tell them apart."
            if first_with_file != line:
                problems.append(f"it has the same bold file as line {first_with_file}. {remedy}")
            elif first_with_run != line:
                problems.append(f"it has the same subject, session and run as line {first_with_run}. {remedy}")
        if cells.get("subject", "").lower() in NO_NAME:
            problems.append(f"the subject is '{cells['subject']}'. Say whose scan it is, or remove the row.")
        findings.problems += [f"{path}, line {line}: {problem}" for problem in problems]
    _check_unnamed_sessions(scans, line_of_file, path, findings)
    return scans


def _filled_cells(path: Path, known: Collection[str], findings: Findings) -> Iterator[tuple[int, dict[str, str]]]:
    """Yield each row below the header: its line, and those of its cells in ``known`` columns that hold a value."""
    rows = read_rows(path)
    header_index, columns = _find_header([row.cells for row in rows], path)
    _check_columns(columns, known, path, findings)
    for line, cells in rows[header_index + 1 :]:
        if cells == rows[header_index].cells:  # the header again, where two tables were joined
            continue
        filled = {}
        for column, cell in zip(columns, cells):
            is_missing = not cell or (column not in NAME_COLUMNS and cell.lower() in MISSING)
            if column in known and not is_missing:
                filled[column] = cell
        yield line, filled


def _find_header(rows: Sequence[Sequence[str]], path: Path) -> tuple[int, list[str]]:
    """Return the index of the header, which must have a row below it, and its columns under our names for them."""
    for index, cells in enumerate(rows[:HEADER_WITHIN_ROWS]):
        columns = [ALIASES.get(key, key) for key in map(column_key, cells)]
        if "subject" in columns and "bold" in columns and index + 1 < len(rows):
            return index, columns
    raise StudyError(
        f"{path} needs a header with the columns subject and bold, and a row for each scan. "
        f"It starts with: {first_few(rows[0])}."
    )


def _check_columns(columns: list[str], known: Collection[str], path: Path, findings: Findings) -> None:
    """Refuse a known column that comes twice, and warn of an unknown one that looks like a misspelling."""
    for column in dict.fromkeys(columns):
        if column not in known:
            hint = suggestion(column, set(known) - set(columns))
            if hint:
                findings.warn(f"{path}: the column '{column}' is ignored.{hint}")
        elif columns.count(column) > 1:
            raise StudyError(f"{path} has two columns named {column}. Keep one.")


def _check_unnamed_sessions(scans: list[Scan], line_of_file: dict[str, int], path: Path, findings: Findings) -> None:
    """Report each scan without a session whose subject's other scans have one."""
    with_sessions = {scan.subject for scan in scans if scan.session and scan.session.lower() not in NO_NAME}
    for scan in scans:
        if scan.subject not in with_sessions:
            continue
        opening = f"{path}, line {line_of_file[scan.bold]}: subject {scan.subject} has named sessions, but this one is"
        if scan.session.lower() in NO_NAME:
            findings.problems.append(f"{opening} '{scan.session}'. Say which session it is, or remove the row.")
        elif not scan.session:
            findings.warn(
                f"{opening} empty, and counts as another session. If it is not, fill it in.", about=scan.subject
            )
