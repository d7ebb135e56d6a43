"""One subject's similarity factors for one ROI, as `correlate` stores them.

A similarity matrix is never stored whole. Its *factor* has a row for each element, and any tile follows from the
products of those rows.
"""

from collections.abc import Collection
from functools import partial
from pathlib import Path

import numpy as np
from msgspec import Struct

from shrinkparc.readers.images.grids import Layout, is_among, positions
from shrinkparc.stats.arrays import ElementIds, Factor, Mask
from shrinkparc.stats.choices import SimilarityKind
from shrinkparc.stats.evaluation.halves import Split
from shrinkparc.stats.refinement.scan import Scan, Stretch
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.stats.signal.similarity import Similarity
from shrinkparc.store.bundles import Bundle, BundleWriter
from shrinkparc.store.layouts import StoredGrid, unpack
from shrinkparc.store.series import Target


class ScanMeta(Struct, frozen=True):
    """What is known of the estimate as a `Scan`, without reading an array."""

    runs: list[tuple[int, float, int]]  # of each: its columns, the volumes that they stand for, and its session
    degrees_of_freedom: int
    split: Split | None
    volumes_of_halves: tuple[float, float]


def add_scan(writer: BundleWriter, scan: Scan) -> ScanMeta:
    """Store the time courses of the estimate's runs, and return the rest of what `Factors.scan` needs."""
    for run, stretch in enumerate(scan.stretches):
        if stretch.basis is not None:
            writer.add(f"basis/{run}", stretch.basis)
    runs = [(len(stretch.columns), stretch.volumes, stretch.session) for stretch in scan.stretches]
    early, late = scan.halves
    return ScanMeta(runs, scan.degrees_of_freedom, scan.split, (early.volumes, late.volumes))


class FactorsMeta(Struct, frozen=True):
    """The description of a subject's factors."""

    subject: str
    excluded: str | None  # the reason, if the subject is left out; there are then no arrays
    length: Length  # of the estimate
    layout: StoredGrid
    similarity: SimilarityKind
    target: Target | None  # only for η²
    arrays: dict[str, str]  # the name of the array that holds each part; parts of the same volumes share one
    scan: ScanMeta | None = None  # only under refinement


class Factors(Bundle[FactorsMeta]):
    """One subject's factors, one for each of the design's parts, such as ``estimate`` and ``held_out``.

    Beside them, the array ``ids`` has the element of each row, and ``usable`` flags the rows that have signal in every
    part. ``basis/<run>`` and ``stored`` are read through `scan` and `layout`.

    For refinement, where all the subject's runs are resampled, a factor has their columns and not their volumes.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, FactorsMeta)
        self.subject = self.meta.subject
        self.excluded = self.meta.excluded

    @property
    def layout(self) -> Layout:
        """The grid of the subject's scans, and the elements that their files hold."""
        return Layout(unpack(self.meta.layout), self["stored"])

    def has(self, part: str) -> bool:
        """Tell whether a factor is stored for this part of the design."""
        return part in self.meta.arrays

    def has_signal(self, ids: ElementIds) -> Mask:
        """Flag those of the elements ``ids`` that have signal in all the subject's runs and parts."""
        return is_among(ids, self["ids"][self["usable"]])

    def factor(self, part: str, ids: ElementIds, columns: slice = slice(None)) -> Factor:
        """Read a part's factor, with a row for each of the elements ``ids``. One that lacks signal is all zeros.

        Where only some ``columns`` are read, the rows are no longer of unit length.
        """
        has_signal = self.has_signal(ids)
        rows = self.take(self.meta.arrays[part], positions(ids[has_signal], self["ids"]), columns)
        if has_signal.all():
            return rows
        factor = np.zeros((len(ids), rows.shape[1]), rows.dtype)
        factor[has_signal] = rows
        return factor

    def scan(self, ids: ElementIds) -> Scan:
        """Return the estimate over the elements ``ids``. Its series are read when they are first used."""
        stretches = []
        first = 0
        for run, (columns, volumes, session) in enumerate(self.meta.scan.runs if self.meta.scan else []):
            basis = self.get(f"basis/{run}")
            stretches.append(Stretch(range(first, first + columns), basis, volumes, session))
            first += columns
        return Scan(partial(self.factor, "estimate", ids), stretches)

    def matrices(self, ids: ElementIds, parts: Collection[str]) -> dict[str, Similarity]:
        """Return the similarities among the elements ``ids``, for those of ``parts`` that the subject has.

        The factors stay on disk until a tile is asked for. Parts of the same volumes are one object.
        """
        keep = positions(ids, self["ids"]).astype("int32")
        by_array: dict[str, Similarity] = {}
        by_part = {}
        for part, array_name in self.meta.arrays.items():
            if part in parts:
                if array_name not in by_array:
                    by_array[array_name] = Similarity(self.rows(array_name, keep), self.meta.similarity)
                by_part[part] = by_array[array_name]
        return by_part
