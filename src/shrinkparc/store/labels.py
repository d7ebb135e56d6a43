"""An ROI's maps over the prior's elements: the group's, and each subject's. Stored labels run from 1 to k."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from msgspec import Struct

from shrinkparc.readers.atlases.parcels import Parcel
from shrinkparc.stats.arrays import Array, Labels, Mask
from shrinkparc.stats.choices import AnyAlgorithm
from shrinkparc.stats.evaluation.halves import Split
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.scan import HALVES, Fold
from shrinkparc.store.bundles import Bundle

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEGLIGIBLE = 1e-6  # a smaller probability is not stored


class GroupMeta(Struct, frozen=True):
    """How the group's maps were made."""

    algorithm: AnyAlgorithm
    k: tuple[int, ...]  # there is a map for each
    seed: int
    warnings: list[str]
    atlas: list[Parcel] | None = None  # what the labels stand for, where they come from an atlas


class GroupLabels(Bundle[GroupMeta]):
    """The group's map for each k. Under refinement, these are the start maps."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, GroupMeta)

    def of(self, k: int) -> Labels:
        """Read the map of k parcels, with labels from 1."""
        return self[f"k{k}"]


class MapFile(Struct, frozen=True):
    """Where users find one of a subject's maps."""

    method: str
    k: int
    path: str  # relative to the output folder
    hemi: str | None = None  # L or R, where a map is a file for each hemisphere
    session: str | None = None  # that alone gave the map


class ChangeRow(Struct, frozen=True):
    """A row of changes.tsv, but for the subject and the ROI."""

    method: str
    k: int
    first: str
    second: str
    changed: float | None
    expected: float | None
    p: float | None


class SubjectMeta(Struct, frozen=True):
    """Where a subject's maps were written for users, and what else is known about them."""

    subject: str
    maps: list[MapFile]  # none for a subject who is left out
    warnings: dict[str, list[str]]  # by method
    weights: dict[str, float] = {}  # each refined map's λ, by its `map_key`
    halves: Split | None = None  # what the refined halves are
    sessions: list[str] = []  # in the file of the sessions' maps: their names, by `session_fold`
    changes: list[ChangeRow] = []  # likewise


@dataclass(frozen=True)
class StoredMap:
    """A refined map as it is read back to be measured, with labels from 0."""

    labels: Labels
    probability: Array | None  # (n_elements,): of each label
    probabilities: "csr_array | None"  # (n_elements, k); not of a half
    has_signal: Mask
    is_start_map: bool


class SubjectLabels(Bundle[SubjectMeta]):
    """One subject's maps, for each method and k, and under refinement for each fold.

    The methods are those of the study, ``raw`` and perhaps ``held_out``. A refined half also has ``group``.
    A subject who lacks some elements has the array ``has_signal``, and a refined one has `Factors.silenced`.
    With ``among``, only the flagged elements are read.
    """

    def __init__(self, path: Path, among: Mask | None = None) -> None:
        super().__init__(path, SubjectMeta)
        self._rows = slice(None) if among is None else among

    def has(self, method: str, k: int, fold: Fold = "whole") -> bool:
        """Tell whether the subject has this map."""
        return map_key(method, k, fold) in self

    def of(self, method: str, k: int, fold: Fold = "whole") -> Labels:
        """Read one map, with labels from 1."""
        return np.asarray(self[map_key(method, k, fold)][self._rows])

    def probability(self, method: str, k: int) -> Array | None:
        """Read the chance that another such scan repeats each label of a map, if its method tells."""
        return self[probability_key(method, k)][self._rows] if probability_key(method, k) in self else None

    def read(self, method: str, k: int, fold: str, start: Labels) -> StoredMap:
        """Read what `map_arrays` stored, over all elements. ``start`` is the whole data's start map, from 0."""
        from scipy.sparse import csr_array

        labels = self[map_key(method, k, fold)] - 1
        key = probability_key(method, k, fold)
        probabilities = None
        if f"{key}/values" in self:
            parts = tuple(self[f"{key}/{part}"] for part in ("values", "parcels", "firsts"))
            probabilities = csr_array(parts, shape=(len(labels), k))
        if map_key("group", k, fold) in self:
            start = self[map_key("group", k, fold)] - 1
        flags = f"{fold}/has_signal" if f"{fold}/has_signal" in self else "has_signal"
        has_signal = self[flags] if flags in self else np.ones(len(labels), bool)
        return StoredMap(labels, self.get(key), probabilities, has_signal, np.array_equal(labels, start))


def map_arrays(method: str, k: int, fold: str, fitted: Map) -> dict[str, Array]:
    """Return the arrays by which a refined map is stored."""
    arrays = {map_key(method, k, fold): fitted.labels + 1}
    key = probability_key(method, k, fold)
    if (probability := fitted.probability) is not None:
        arrays[key] = probability
    if fitted.probabilities is not None and fold not in HALVES:
        likely = fitted.probabilities.copy()
        likely.data[likely.data < NEGLIGIBLE] = 0
        likely.eliminate_zeros()
        arrays[f"{key}/values"] = likely.data
        arrays[f"{key}/parcels"] = likely.indices.astype(np.int16)
        arrays[f"{key}/firsts"] = likely.indptr.astype(np.int32)
    return arrays


def session_fold(place: int) -> str:
    """Name the fold of one session's maps, by its place from 0."""
    return f"session{place}"


def map_key(method: str, k: int, fold: str = "whole") -> str:
    """Name a subject's map among their labels."""
    return f"{method}/k{k}" if fold == "whole" else f"{fold}/{method}/k{k}"


def probability_key(method: str, k: int, fold: str = "whole") -> str:
    """Name the probability of each of a map's labels, which is stored among them."""
    return f"probability/{map_key(method, k, fold)}"
