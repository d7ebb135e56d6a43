"""An ROI's maps over the prior's elements: the group's, and each subject's. Stored labels run from 1 to k."""

from pathlib import Path

import numpy as np
from msgspec import Struct

from shrinkparc.readers.atlases.parcels import Parcel
from shrinkparc.stats.arrays import Array, Labels, Mask
from shrinkparc.stats.choices import AnyAlgorithm
from shrinkparc.stats.refinement.scan import Fold
from shrinkparc.store.bundles import Bundle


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


class SubjectMeta(Struct, frozen=True):
    """Where a subject's maps were written for users, and what else is known about them."""

    subject: str
    maps: list[MapFile]  # none for a subject who is left out
    warnings: dict[str, list[str]]  # by method
    weights: dict[str, float] = {}  # each refined map's λ, by its `map_key`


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


def map_key(method: str, k: int, fold: Fold = "whole") -> str:
    """Name a subject's map among their labels."""
    return f"{method}/k{k}" if fold == "whole" else f"{fold}/{method}/k{k}"


def probability_key(method: str, k: int) -> str:
    """Name the probability of each of a map's labels, which is stored among them."""
    return f"probability/{map_key(method, k)}"
