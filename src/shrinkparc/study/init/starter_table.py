"""Writes a scans table for a folder that has none, from what `folder_search` finds in it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from shrinkparc.errors import StudyError
from shrinkparc.readers.choices import Kind, Roi
from shrinkparc.readers.names import parse
from shrinkparc.store.tsv import Cell, write_table
from shrinkparc.study.init import folder_search, roi_hints
from shrinkparc.study.init.folder_search import FolderScans
from shrinkparc.study.init.guesses import UNKNOWN_PIPELINE
from shrinkparc.study.scans.own_surfaces import with_found_surfaces
from shrinkparc.study.scans.scan import Scan

COLUMNS = ["subject", "session", "run", "bold", "confounds", "motion", "tr", "censored", "hemi"]
SURFACES = ["surface_left", "surface_right"]
ROWS_SHOWN = 4
SPECIAL_FIRST_CHARACTERS = "=+-@~"  # a spreadsheet would see a formula, and ~ would be the home folder


def write_scans_table(folder: Path, study_file: Path, asked_roi: Roi, roi: Roi, messages: list[str]) -> Path:
    """Search ``folder``, write a table of its scans beside ``study_file``, and return the table's path.

    Parameters
    ----------
    asked_roi
        The ROI of the command line. Only this decides which kinds of scan are sought.
    roi
        The ROI that the study will have. It may be a mask that merely lies in the folder.
    messages
        What the user should check is added to these.
    """
    table = study_file.with_name(f"{study_file.stem}_scans.tsv")
    kinds = roi_hints.suited_kinds(asked_roi)
    is_on_volumes_only = roi_hints.has_both_hemispheres(roi) and "gifti" not in kinds
    sides = [] if is_on_volumes_only else roi_hints.sides_of(roi)
    search = folder_search.find_scans(folder, kinds, sides, asked_roi)
    if not search:
        raise _no_scans_error(folder, kinds)
    if os.path.lexists(table):
        raise StudyError(f"{table} exists, and is left as it is. Give another name with --study.")
    rows = [_row(with_found_surfaces(scan), study_file, with_hemi=len(sides) > 1) for scan in search.scans]
    write_table(table, COLUMNS + SURFACES if any(SURFACES[0] in row for row in rows) else COLUMNS, rows)
    messages += _preview(table, rows, search)
    messages += search.messages
    messages += _space_warnings(search)
    return table


def relative_path(path: Path, study_file: Path) -> str:
    """Spell a path from the study file's folder. A file that is a link keeps its own name."""
    relative = os.path.relpath(path.parent.resolve() / path.name, study_file.parent.resolve())
    return f"./{relative}" if relative[0] in SPECIAL_FIRST_CHARACTERS else relative


def _no_scans_error(folder: Path, kinds: Sequence[Kind]) -> StudyError:
    wanted = f" of the kind that the ROI suits ({' or '.join(kinds)})" if kinds else ""
    niml = " For AFNI's .niml.dset, use `ConvertDset -o_gii` first." if any(folder.glob("*/*.niml.dset")) else ""
    packed = " If they are the .tsv.gz files, unpack them first." if any(folder.rglob("*.tsv.gz")) else ""
    return StudyError(
        f"{folder} holds no fMRIPrep output, scans table or time series{wanted}. Give the scans' folder.{niml}{packed}"
    )


def _row(scan: Scan, study_file: Path, *, with_hemi: bool) -> dict[str, Cell]:
    row: dict[str, Cell] = {"subject": scan.subject, "session": scan.session, "run": scan.run}
    row["hemi"] = roi_hints.hemi_label(scan.bold) if with_hemi else None
    paths = {"bold": scan.bold, "confounds": scan.confounds, "motion": scan.motion, "censored": scan.censored}
    paths |= dict(zip(SURFACES, (scan.surface_left, scan.surface_right)))
    for column, path in paths.items():
        if path:
            row[column] = relative_path(Path(path), study_file)
    return row


def _preview(table: Path, rows: Sequence[Mapping[str, Cell]], search: FolderScans) -> list[str]:
    """Say where the table comes from, and show its first rows."""
    recognised = search.recognised
    if recognised.pipeline == UNKNOWN_PIPELINE:
        lines = [f"{table} is a guess from file names. Check all of it; it begins:"]
    else:
        lines = [f"Found the output of {recognised.pipeline}, as {recognised.version}. Check {table}; it begins:"]
    for row in rows[:ROWS_SHOWN]:
        lines.append(f"  subject {row['subject']}, session {row['session']}, run {row['run']}: {row['bold']}")
    return lines


def _space_warnings(search: FolderScans) -> list[str]:
    """Warn if the first scan's name suggests that the scans are in no shared space."""
    if search.recognised.own_space:
        return ["Warning: these scans are in each subject's own space. Normalise them to a template first."]
    name = parse(search.scans[0].bold)
    is_bids = name.suffix == "bold" and "sub" in name.entities
    is_processed = "space" in name.entities or "desc" in name.entities
    if is_bids and not is_processed and search.recognised.pipeline == UNKNOWN_PIPELINE:
        return [
            "Warning: these are named like raw BIDS scans, which are in no shared space. "
            "If they are raw, run fMRIPrep first."
        ]
    return []
