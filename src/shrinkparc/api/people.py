"""Turns the estimator's people, with their confounds and sample masks, into the scans table of a study."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from nilearn.surface import SurfaceImage

from shrinkparc.api.staging import Stage
from shrinkparc.errors import StudyError, counted
from shrinkparc.readers.scans.opening import open_scan
from shrinkparc.store.tsv import Cell, write_table

COLUMNS = ("subject", "run", "hemi", "bold", "confounds", "censored")
FEWEST_DIGITS = 3  # of a person's number: the steps sum over people in the order of their names


@dataclass(frozen=True)
class People:
    """The people whose scans are staged."""

    table: Path  # the scans table
    names: list[str]  # each person's in that table, which is their place among the arguments
    meshes: list[Any]  # each person's PolyMesh, or None where their scans are no SurfaceImage
    has_confounds: bool


@dataclass(frozen=True)
class _Run:
    person: int
    number: int  # among the person's runs, from 1
    argument: str  # such as imgs[2][0]
    files: dict[str, str]  # by side


def stage_people(stage: Stage, entries: Iterable[tuple[str, Any]], confounds: Any, sample_mask: Any) -> People:
    """Write the scans table, and any scan that is not a file yet.

    Parameters
    ----------
    entries
        What to call each person's argument, and its value: a run, or a list of runs. They are taken one by one, so
        that a generator need never hold two people.
    confounds, sample_mask
        As `IndividualParcellation.fit` takes them.
    """
    runs: list[_Run] = []
    meshes: list[Any] = []
    for argument, entry in entries:
        runs += _stage_runs(stage, len(meshes), argument, entry)
        meshes.append(_mesh_of(entry))
        del entry  # before a generator loads the next
    if not runs:
        raise StudyError("imgs is empty. Give an entry for each person.")
    digits = max(FEWEST_DIGITS, len(str(len(meshes) - 1)))
    names = [f"{person:0{digits}}" for person in range(len(meshes))]

    rows: list[dict[str, Cell]] = []
    for run, table, mask in zip(runs, *_nuisance_by_run(confounds, sample_mask, len(runs))):
        row: dict[str, Cell] = {"subject": names[run.person], "run": run.number}
        row["confounds"] = stage.confounds(table, f"the table of confounds for {run.argument}")
        if mask is not None:
            n_volumes = open_scan(list(run.files.values())[:1], None).volumes
            row["censored"] = stage.kept_volumes(mask, n_volumes, f"the sample_mask for {run.argument}")
        rows += [row | {"hemi": side, "bold": file} for side, file in run.files.items()]
    table_file = write_table(stage.new_file("scans.tsv", "the list of scans"), COLUMNS, rows)
    return People(table_file, names, meshes, any(row["confounds"] for row in rows))


def _stage_runs(stage: Stage, person: int, argument: str, entry: Any) -> list[_Run]:
    if not isinstance(entry, list | tuple):
        return [_Run(person, 1, argument, stage.scan(entry, argument))]
    if not entry:
        raise StudyError(f"{argument} is empty. Give that person's runs, or leave them out.")
    runs = []
    for index, image in enumerate(entry):
        run_argument = f"{argument}[{index}]"
        runs.append(_Run(person, index + 1, run_argument, stage.scan(image, run_argument)))
    return runs


def _mesh_of(entry: Any) -> Any:
    first_run = entry[0] if isinstance(entry, list | tuple) else entry
    return first_run.mesh if isinstance(first_run, SurfaceImage) else None


def _nuisance_by_run(confounds: Any, sample_mask: Any, n_runs: int) -> tuple[list[Any], list[Any]]:
    """Return each run's confounds and each run's sample mask. Any of them may be None."""
    tables, loaded_masks = _unpack(confounds) if confounds is not None else ([None] * n_runs, [None] * n_runs)
    masks = loaded_masks
    if sample_mask is not None:
        if any(mask is not None for mask in loaded_masks):
            raise StudyError("confounds has sample masks, and so has sample_mask. Give them once.")
        masks = _flattened(sample_mask)
    for argument, values in (("confounds", tables), ("sample_mask", masks)):
        if len(values) != n_runs:
            raise StudyError(
                f"{argument} is for {counted(len(values), 'run')}, but the scans are {n_runs}. "
                "Give one for each run, in the order of the scans."
            )
    return tables, masks


def _unpack(confounds: Any) -> tuple[list[Any], list[Any]]:
    """List the tables in nested lists, and beside them the sample masks where a loader's whole result was given."""
    if _is_loaders_result(confounds):
        return _flattened(confounds[0]), _flattened(confounds[1])
    if not isinstance(confounds, list | tuple):
        return [confounds], [None]
    tables = []
    masks = []
    for entry in confounds:
        entry_tables, entry_masks = _unpack(entry)
        tables += entry_tables
        masks += entry_masks
    return tables, masks


def _is_loaders_result(value: Any) -> bool:
    """Recognise what nilearn's `load_confounds` returns: the confounds and the sample mask, or a list of each."""
    if not (isinstance(value, tuple) and len(value) == 2):
        return False
    tables, masks = map(_flattened, value)
    are_tables = all(isinstance(table, pd.DataFrame) for table in tables)
    are_masks = all(mask is None or (isinstance(mask, np.ndarray) and mask.dtype.kind in "biu") for mask in masks)
    return are_tables and are_masks and len(tables) == len(masks)


def _flattened(value: Any) -> list[Any]:
    """List the leaves of nested lists. A list of numbers is a sample mask, and so one leaf."""
    if not isinstance(value, list | tuple) or _holds_numbers(value):
        return [value]
    return [leaf for entry in value for leaf in _flattened(entry)]


def _holds_numbers(values: Sequence[Any]) -> bool:
    return bool(values) and isinstance(values[0], int | float | np.generic)
