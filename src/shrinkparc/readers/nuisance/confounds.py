"""Confounds tables, and the motion files of SPM, FSL, AFNI and the HCP.

Whoever wrote a file, its columns are offered under the names that fMRIPrep uses today, with rotations in radians.
"""

import re
from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

import numpy as np

from shrinkparc.errors import StudyError, first_few, suggestion
from shrinkparc.readers.choices import MotionFormat
from shrinkparc.readers.sidecars import tissue_masks
from shrinkparc.readers.tables import UNNAMED, Row, column_key, is_text, read_rows, take_columns, to_number, to_numbers
from shrinkparc.readers.text import natural_key
from shrinkparc.stats.arrays import Array, Mask

ROTATIONS = ("rot_x", "rot_y", "rot_z")
MOTION = ("trans_x", "trans_y", "trans_z", *ROTATIONS)
DEGREES = ("trans_x_mm", "trans_y_mm", "trans_z_mm", "rot_x_degrees", "rot_y_degrees", "rot_z_degrees")  # DCAN's MOTION
RADIANS_PER_DEGREE = np.pi / 180


class MotionLayout(NamedTuple):
    """How a package writes its motion file."""

    columns: tuple[int, ...]  # the column of each of MOTION
    to_radians: float  # what its rotations must be multiplied by


MOTION_FORMATS = {
    "spm": MotionLayout((0, 1, 2, 3, 4, 5), 1.0),
    "fsl": MotionLayout((3, 4, 5, 0, 1, 2), 1.0),
    "afni": MotionLayout((4, 5, 3, 1, 2, 0), RADIANS_PER_DEGREE),  # roll, pitch, yaw, dS, dL, dP
    "hcp": MotionLayout((0, 1, 2, 3, 4, 5), RADIANS_PER_DEGREE),
}
MOTION_ENDINGS: dict[str, MotionFormat] = {".par": "fsl", ".1d": "afni", ".mcdat": "afni"}
SPM_MOTION_FILE = re.compile(r"(S\d+_)?rp_")  # rp_rest.txt, or DPABI's S2_rp_rest.txt
HCP_WIDTH = 12  # six columns of motion, then their derivatives
FSFAST_WIDTH = 10  # a counter, AFNI's six, and three more

# fMRIPrep writes these only for the runs that need them.
OCCASIONAL = ("cosine00", "motion_outlier00", "non_steady_state_outlier00", "nonsteadystateoutlier00")
OLD_NAMES = {
    "x": "trans_x",
    "y": "trans_y",
    "z": "trans_z",
    "rotx": "rot_x",
    "roty": "rot_y",
    "rotz": "rot_z",
    "framewisedisplacement": "framewise_displacement",
    "whitematter": "white_matter",
    "globalsignal": "global_signal",
    "stddvars": "std_dvars",
}
OLD_COMPCOR_NAME = re.compile(r"^([at])compcor(\d+)$")  # acompcor00, which is now a_comp_cor_00
XCPD_HASH = re.compile(r"_hash_[a-z0-9+]+$")  # of its settings, as in trans_x_hash-0a1b
ACOMPCOR_NAME = re.compile(r"a_comp_cor_\d+")
OLD_COMPONENT_COUNT = 6  # a table with no more than these has the components of one mask only
DIFFERENCE_NAME = re.compile("deriv|diff|displacement|dvars|rmsd|^fd$|_dt$")  # a change from the volume before


class Confounds:
    """The named columns of one run's confounds table or motion file.

    A file of six columns and no header is motion, if its format is given or its name tells. Other columns without a
    name are called column1, column2, and so on.

    Parameters
    ----------
    volumes
        How many volumes the scan has. The file must have a row for each.
    motion_format
        The package that wrote the motion, if the study file says so.
    kept : (n_rows,)
        The rows that the scan still has, if its pipeline has cut the others out.

    Attributes
    ----------
    names
        The columns' names.
    unit_is_known
        False where radians are only assumed for the rotations.
    """

    def __init__(
        self, path: Path, volumes: int, motion_format: MotionFormat | None = None, kept: Mask | None = None
    ) -> None:
        self.path = path
        rows = read_rows(path)
        width = len(rows[0].cells)
        header = []
        if any(map(is_text, rows[0].cells)):
            header = [_current_name(cell) for cell in rows.pop(0).cells]
        self._rows = _rows_of_scan(path, rows, volumes, kept)
        self._column_of = _index_columns(path, header or [f"column{column + 1}" for column in range(width)])
        self._to_radians = 1.0

        format_by_name = _format_by_name(path)
        if not header and width == len(MOTION):
            self._name_motion_columns(motion_format, format_by_name)
        self.names = list(self._column_of)
        self.unit_is_known = not header or motion_format is not None or "framewise_displacement" in header
        self._find_motion_in_degrees(header, width, from_hcp="hcp" in (motion_format, format_by_name))

    def _name_motion_columns(self, stated_format: MotionFormat | None, format_by_name: MotionFormat | None) -> None:
        """Take six unnamed columns as motion, if the study file or the file's name tells their format."""
        if stated_format and format_by_name and stated_format != format_by_name:
            raise StudyError(
                f"{self.path} is named like motion from {format_by_name}, but motion_format is {stated_format}. "
                "Remove the option, or rename the file."
            )
        if motion_format := stated_format or format_by_name:
            self._column_of = _motion_columns(motion_format)
            self._to_radians = MOTION_FORMATS[motion_format].to_radians

    def _find_motion_in_degrees(self, header: list[str], width: int, *, from_hcp: bool) -> None:
        """Recognise the wider motion files, which are all in degrees.

        The HCP and DCAN have derivatives beside the motion. FsFast has AFNI's six after a counter.
        """
        names_hcp_derivatives = "rotxdt" in "".join(header).replace("_", "")
        if set(DEGREES) <= set(header):
            motion_columns = {name: self._column_of[with_unit] for name, with_unit in zip(MOTION, DEGREES)}
        elif header and (from_hcp or names_hcp_derivatives):
            motion_columns = {}  # the header names them already
        elif not header and width == HCP_WIDTH and from_hcp:
            motion_columns = _motion_columns("hcp")
        elif not header and width == FSFAST_WIDTH and self.path.suffix == ".mcdat":
            motion_columns = _motion_columns("afni", first_column=1)
        else:
            return
        self._column_of |= motion_columns
        self._to_radians = RADIANS_PER_DEGREE
        self.unit_is_known = True

    @property
    def has_motion(self) -> bool:
        """Whether all six motion parameters are there."""
        return set(MOTION) <= self._column_of.keys()

    def matching(self, pattern: str) -> list[str]:
        """List the table's columns that match a name, or a pattern such as `trans_*`."""
        return [name for name in self._column_of if fnmatchcase(name, _current_name(pattern))]

    def chosen(self, pattern: str) -> list[str]:
        """List the columns that a name or pattern asks for, whether or not the table has them.

        What matches nothing is passed on for `columns` to refuse, unless it is a pattern for occasional columns.
        """
        if names := self.matching(pattern):
            return names
        occasional = "*" in pattern and any(fnmatchcase(name, _current_name(pattern)) for name in OCCASIONAL)
        return [] if occasional else [pattern]

    def columns(self, names: Sequence[str], start: int = 0) -> Array:
        """Return the named columns as (n_volumes, n_columns), with rotations in radians.

        Gaps before row ``start`` do not matter, as those volumes are dropped. They become 0.
        """
        if absent := [name for name in names if name not in self._column_of]:
            raise StudyError(
                f"{self.path} has no column {first_few(absent)}.{suggestion(absent[0], self._column_of)} "
                f"Choose among {first_few(self._column_of)}."
            )
        rows = take_columns(self._rows, [self._column_of[name] for name in names])
        values = np.array(to_numbers(self.path, rows))
        for column, name in zip(values.T, names):  # each is a view, and changed in place
            if np.isnan(column[0]) and DIFFERENCE_NAME.search(name):
                column[0] = column[1] if "dvars" in name else 0  # a difference has no first value
            gaps = np.flatnonzero(~np.isfinite(column[start:]))
            if len(gaps):
                raise StudyError(
                    f"{self.path}, line {self._rows[start + gaps[0]].line}: {name} has no value. "
                    "Fill the gap, or list the confounds without this column."
                )
            if name in ROTATIONS:
                column *= self._to_radians
        return np.asarray(np.nan_to_num(values))

    def unsteady(self) -> list[int]:
        """List the volumes that fMRIPrep found to be taken before the magnetisation settled."""
        flag_columns = [self._column_of[name] for name in self.matching("non*steady*state*")]
        flags = take_columns(self._rows, flag_columns)
        return [volume for volume, row in enumerate(flags) if 1 in map(to_number, row.cells)]

    @property
    def mixes_components(self) -> bool:
        """Whether the aCompCor columns come from several masks, with nothing to tell which.

        Before version 21, fMRIPrep numbers three masks' components as one series, and only its JSON tells them apart.
        """
        named_by_mask = self.matching("c_comp_cor_*") or self.matching("w_comp_cor_*")
        several_masks = len(self.matching("a_comp_cor_*")) > OLD_COMPONENT_COUNT
        return several_masks and not named_by_mask and not self.path.with_suffix(".json").exists()

    def components(self) -> list[str]:
        """List the aCompCor columns of the combined white-matter and CSF mask, strongest first."""
        names = sorted(filter(ACOMPCOR_NAME.fullmatch, self._column_of), key=natural_key)
        sidecar = self.path.with_suffix(".json")
        if not sidecar.exists():
            return names
        return [name for name, mask in zip(names, tissue_masks(sidecar, names)) if mask == "combined"]


def _current_name(name: str) -> str:
    """Spell a column's name as fMRIPrep does today: `WhiteMatter` becomes `white_matter`."""
    key = OLD_COMPCOR_NAME.sub(r"\1_comp_cor_\2", XCPD_HASH.sub("", column_key(name)))
    return OLD_NAMES.get(key, key)


def _format_by_name(path: Path) -> MotionFormat | None:
    """Return the package whose motion files are named like this one."""
    if SPM_MOTION_FILE.match(path.name):
        return "spm"
    if "movement_regressors" in path.name.lower():
        return "hcp"
    return MOTION_ENDINGS.get(path.suffix.lower())


def _motion_columns(motion_format: MotionFormat, first_column: int = 0) -> dict[str, int]:
    """Map each of MOTION to its column, in a file whose six start at ``first_column``."""
    return {name: first_column + column for name, column in zip(MOTION, MOTION_FORMATS[motion_format].columns)}


def _rows_of_scan(path: Path, rows: list[Row], volumes: int, kept: Mask | None) -> list[Row]:
    """Return one row for each of the scan's volumes, or refuse the file."""
    if kept is not None and len(rows) == len(kept):
        rows = [row for row, keep in zip(rows, kept) if keep]
    if len(rows) != volumes:
        raise StudyError(
            f"{path} has {len(rows)} rows, but its scan has {volumes} volumes. "
            "Give one row for each volume, those to be dropped included."
        )
    return rows


def _index_columns(path: Path, names: list[str]) -> dict[str, int]:
    """Map each name to its column, and refuse a header that leaves any doubt about that."""
    column_of = {name: column for column, name in enumerate(names) if name not in UNNAMED}
    if repeated := {name for name in column_of if names.count(name) > 1}:
        raise StudyError(f"{path} has more than one column {first_few(repeated)}. Name each once.")
    if not names[-1]:
        raise StudyError(f"{path} has more columns than names in its header. Name every column.")
    return column_of
