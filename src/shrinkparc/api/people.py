"""Sorts an estimator's arguments by person: each one's runs, with their confounds, sample masks and TR."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeAlias, TypeGuard, cast

import numpy as np
import pandas as pd
from nilearn.surface import PolyMesh, SurfaceImage

from shrinkparc.api.inputs import Inputs, Run, files_by_side, is_list_of_volumes, is_path
from shrinkparc.errors import StudyError, counted
from shrinkparc.readers.scans.opening import open_scan
from shrinkparc.study.scans.scan import Scan

Runs: TypeAlias = Run | Sequence[Run]  # one person's
Nested: TypeAlias = Any  # a table or a mask for each run, in lists of any depth; or what `load_confounds` returns
Tr: TypeAlias = float | Sequence[float] | None  # in seconds: one for all, or one for each person


@dataclass(frozen=True)
class Entry:
    """One person's arguments, as the scans of a study."""

    scans: list[Scan]
    inputs: Inputs  # which keeps readable those that are in memory
    mesh: PolyMesh | None  # if their runs are SurfaceImages


class People:
    """The people in an estimator's arguments. Going through them, once, gives each one's `Entry`, and keeps none.

    Parameters
    ----------
    imgs
        An entry for each person, or one person's lone run.
    confounds, sample_mask, t_r
        As `IndividualParcellation` takes them.
    argument
        What to call ``imgs`` in a message. With "img", it is one person's runs.

    Attributes
    ----------
    count
        The number of people, unless they come from a generator.
    first_mesh
        That of the first person's runs, if they are SurfaceImages.
    """

    def __init__(
        self, imgs: Runs | Iterable[Runs], confounds: Nested, sample_mask: Nested, t_r: Tr, argument: str = "imgs"
    ) -> None:
        self._argument = argument
        self._is_one = argument == "img" or _is_one_run(imgs) or not isinstance(imgs, Iterable)
        self._entries = cast(Iterable[Runs], [imgs] if self._is_one else imgs)
        self.is_generator = isinstance(self._entries, Iterator)
        self.count = None
        self._has_one_tr = not is_by_person(t_r)
        self._trs = list(t_r) if is_by_person(t_r) else [t_r]
        self._tables: list[Nested] | None
        self._masks: list[Nested] | None
        self._tables, self._masks = _unpack(confounds) if confounds is not None else (None, None)
        if sample_mask is not None:
            if any(mask is not None for mask in self._masks or ()):
                raise StudyError("confounds has sample masks, and so has sample_mask. Give them once.")
            self._masks = _flattened(sample_mask)
        self.has_confounds = any(Inputs().confounds(table, "confounds") for table in self._tables or ())
        if not self.is_generator:
            self._entries = list(self._entries)
            self.count = len(self._entries)
            self._require_counts(self.count, sum(len(_runs_of(entry)) for entry in self._entries))

        self._remaining = self._each_entry()
        self._first = [next(self._remaining)]  # until it is asked for
        self.first_mesh = self._first[0].mesh

    def __iter__(self) -> Iterator[Entry]:
        yield self._first.pop()
        yield from self._remaining

    def _each_entry(self) -> Iterator[Entry]:
        n_people = 0
        n_runs = 0
        for runs in map(_runs_of, self._entries):
            argument = self._argument if self._is_one else f"{self._argument}[{n_people}]"
            if not runs:
                raise StudyError(f"{argument} is empty. Give that person's runs, or leave them out.")
            self._require_counts(n_people + 1, n_runs + len(runs), so_far=True)
            yield self._entry(runs, argument, n_people, n_runs)
            n_people += 1
            n_runs += len(runs)
            del runs  # before a generator loads the next
        self._require_counts(n_people, n_runs)

    def _entry(self, runs: dict[str, Run], argument: str, person: int, first_run: int) -> Entry:
        inputs = Inputs()
        scans: list[Scan] = []
        tr = self._trs[0 if self._has_one_tr else person]
        for place, (index, run) in zip(count(first_run), runs.items()):
            name = argument + index
            files = inputs.run(run, name)
            table = self._tables[place] if self._tables else None
            mask = self._masks[place] if self._masks else None
            censored = None
            if mask is not None:
                censored = inputs.kept_volumes(mask, open_scan(files, None).volumes, f"the sample_mask for {name}")
            scan = Scan(
                subject=f"{person:03}",
                bold=files[0],
                right=files[1] if len(files) > 1 else None,
                run=str(len(scans) + 1),
                study_tr=None if tr is None else float(np.asarray(tr)),
                confounds=inputs.confounds(table, f"the table of confounds for {name}"),
                censored=censored,
            )
            scans.append(scan)
        first = _flattened(list(runs.values()))[0]
        return Entry(scans, inputs, first.mesh if isinstance(first, SurfaceImage) else None)

    def _require_counts(self, n_people: int, n_runs: int, *, so_far: bool = False) -> None:
        """Refuse confounds, masks or TRs that are too few for the people ``so_far``, or else not as many as all."""
        if not n_people:
            raise StudyError(f"{self._argument} is empty. Give an entry for each person.")
        for name, values in (("confounds", self._tables), ("sample_mask", self._masks)):
            if values is not None and (len(values) < n_runs if so_far else len(values) != n_runs):
                raise StudyError(
                    f"{name} is for {counted(len(values), 'run')}, but the scans are {'more' if so_far else n_runs}. "
                    "Give one for each run, in the order of the scans. In a pipeline, which gives y in that place, "
                    "use IndividualMasker."
                )
        if not self._has_one_tr and (len(self._trs) < n_people if so_far else len(self._trs) != n_people):
            raise StudyError(
                f"t_r has {counted(len(self._trs), 'value')}, but the people are {'more' if so_far else n_people}. "
                "Give one TR for all, or one for each person; or leave it to the scans' headers and sidecars."
            )


def is_by_person(t_r: Tr) -> TypeGuard[Sequence[float]]:
    """Tell whether a TR is given for each person, and not one for all."""
    return np.asarray(t_r).ndim > 0


def _is_one_run(value: object) -> bool:
    is_image = is_path(value) or len(getattr(value, "shape", ())) > 1 or isinstance(value, SurfaceImage)
    return is_image or bool(files_by_side(value)) or is_list_of_volumes(value)


def _runs_of(entry: Runs) -> dict[str, Run]:
    """Return one person's runs, by what their index adds to the argument's name."""
    if isinstance(entry, list | tuple) and not _is_one_run(entry):
        return {f"[{index}]": run for index, run in enumerate(entry)}
    return {"": entry}


def _unpack(confounds: Nested) -> tuple[list[Nested], list[Nested]]:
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


def _is_loaders_result(value: Nested) -> bool:
    """Recognise what nilearn's `load_confounds` returns: the confounds and the sample mask, or a list of each."""
    if not (isinstance(value, tuple) and len(value) == 2):
        return False
    tables, masks = map(_flattened, value)
    are_tables = all(isinstance(table, pd.DataFrame) for table in tables)
    are_masks = all(mask is None or (isinstance(mask, np.ndarray) and mask.dtype.kind in "biu") for mask in masks)
    return are_tables and are_masks and len(tables) == len(masks)


def _flattened(value: Nested) -> list[Nested]:
    """List the leaves of nested lists. A list of numbers is a sample mask, and so one leaf."""
    if not isinstance(value, list | tuple) or _holds_numbers(value):
        return [value]
    return [leaf for entry in value for leaf in _flattened(entry)]


def _holds_numbers(values: Sequence[Nested]) -> bool:
    return bool(values) and isinstance(values[0], int | float | np.generic)
