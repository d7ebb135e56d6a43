"""One subject's similarity factors for one ROI, as `correlate` stores them.

A similarity matrix is never stored whole. Its *factor* has a row for each element, and any tile follows from the
products of those rows.
"""

from collections.abc import Collection, Sequence
from functools import partial

import numpy as np
from msgspec import Struct

from shrinkparc.readers.images.grids import Layout, is_among, positions
from shrinkparc.stats.arrays import ElementIds, Factor, Mask
from shrinkparc.stats.choices import SimilarityKind
from shrinkparc.stats.refinement.scan import Replicates, Scan, Stretch
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.stats.shrinkage.theta import Theta
from shrinkparc.stats.signal.similarity import Similarity
from shrinkparc.store.bundles import Bundle, BundleWriter, Place
from shrinkparc.store.layouts import StoredGrid, unpack
from shrinkparc.store.runs import SESSIONS
from shrinkparc.store.series import Target

RunColumns = tuple[int, float, int]  # of a run in the estimate: its columns, the volumes they stand for, its session


def add_stretches(writer: BundleWriter, stretches: Sequence[Stretch]) -> list[RunColumns]:
    """Store the time courses of the estimate's runs, and return the rest of what `Factors.scan` needs."""
    for run, stretch in enumerate(stretches):
        if stretch.basis is not None:
            writer.add(f"basis/{run}", stretch.basis)
    return [(len(stretch.columns), stretch.volumes, stretch.session) for stretch in stretches]


class Noise(Struct, frozen=True):
    """How a study measures the noise of refinement's fits."""

    theta: Theta = "paper"  # the estimate's noise variance over a replicate's
    half_theta: Theta = "paper"  # the same within a half, whose replicates are quarters
    retest: bool = False  # the cohort's noise comes from the first two sessions


class FactorsMeta(Struct, frozen=True):
    """The description of a subject's factors."""

    subject: str
    excluded: str | None  # the reason, if the subject is left out; there are then no arrays
    length: Length  # of the estimate
    layout: StoredGrid
    similarity: SimilarityKind
    target: Target | None  # only for η²
    arrays: dict[str, str]  # the name of the array that holds each part; parts of the same volumes share one
    runs: list[RunColumns] = []  # only under refinement
    marks: list[str] = []  # of the subject's runs


class Factors(Bundle[FactorsMeta]):
    """One subject's factors, one for each of the design's parts, such as ``estimate`` and ``held_out``.

    Beside them, the array ``ids`` has the element of each row, and ``usable`` flags the rows that have signal in every
    part. ``basis/<run>`` and ``stored`` are read through `scan` and `layout`.

    For refinement, where all the subject's runs are resampled, a factor has their columns and not their volumes.

    Attributes
    ----------
    silenced
        Elements that are found later to hold no brain signal. Whoever sets it has them read as having no signal.
    """

    def __init__(self, path: Place) -> None:
        super().__init__(path, FactorsMeta)
        self.subject = self.meta.subject
        self.excluded = self.meta.excluded
        self.silenced: ElementIds = np.zeros(0, np.int64)

    @property
    def layout(self) -> Layout:
        """The grid of the subject's scans, and the elements that their files hold."""
        return Layout(unpack(self.meta.layout), self["stored"])

    def has(self, part: str) -> bool:
        """Tell whether a factor is stored for this part of the design."""
        return part in self.meta.arrays

    def has_signal(self, ids: ElementIds) -> Mask:
        """Flag those of the elements ``ids`` that have signal in all the subject's runs and parts."""
        return is_among(ids, self["ids"][self["usable"]]) & ~is_among(ids, self.silenced)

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

    def scan(self, ids: ElementIds, noise: Noise | None = None, *, is_newcomer: bool = False) -> Scan:
        """Return the estimate over the elements ``ids``. Its series are read when they are first used."""
        stretches = []
        first = 0
        for run, (columns, volumes, session) in enumerate(self.meta.runs):
            basis = self.get(f"basis/{run}")
            stretches.append(Stretch(range(first, first + columns), basis, volumes, session))
            first += columns
        noise = noise or Noise()
        sessions = [partial(self.factor, part, ids) for part in SESSIONS if self.has("retest")]
        second = partial(self.factor, "second", ids) if self.has("first") else None  # not if those are its halves
        replicates = Replicates(noise.theta, noise.half_theta, second, sessions if noise.retest else None)
        read_factor = partial(self.factor, "estimate", ids)
        return Scan(read_factor, stretches, self.meta.length, replicates, is_newcomer=is_newcomer)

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
