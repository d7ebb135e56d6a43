"""The connected patches of a map's parcels, their centres, and how far those move between two maps of a person."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, Labels, Mask, Points
from shrinkparc.stats.spatial.geometry import Geometry


@dataclass(frozen=True)
class Patches:
    """A map's patches, in the order of their parcels, and within a parcel from the largest down.

    An element without signal is in no patch, since only the start map speaks for it.
    """

    points: Points  # of the elements
    members: Indices  # (n_elements,): each element's patch; one past the last patch where there is no signal
    weights: Array  # (n_elements,): each element's size times its probability
    parcels: Labels  # (n_patches,)
    sizes: Array  # (n_patches,), in mm² or mm³

    @classmethod
    def of(cls, labels: Labels, probability: Array | None, geometry: Geometry, has_signal: Mask) -> Self:
        """Find the patches of a map. Without the labels' ``probability``, all count as sure."""
        beyond_all = int(labels.max()) + 1
        labels = np.where(has_signal, labels, beyond_all)
        pieces = geometry.neighbours.components(labels)
        sizes = np.bincount(pieces, geometry.sizes)
        parcels = np.empty(len(sizes), int)
        parcels[pieces] = labels
        order = np.lexsort((-sizes, parcels))
        kept = order[parcels[order] < beyond_all]
        members = np.minimum(np.argsort(order), len(kept))[pieces]
        weights = geometry.sizes if probability is None else geometry.sizes * probability
        return cls(geometry.points, members, weights, parcels[kept], sizes[kept])

    @property
    def probabilities(self) -> Array:
        """The mean probability over each patch."""
        return np.asarray(np.bincount(self.members, self.weights)[: len(self.sizes)] / self.sizes)

    @property
    def centres(self) -> Points:
        """Each patch's weighted centre. That of a curved patch may lie outside it."""
        return self._centres(self.members, len(self.sizes))

    def central_elements(self) -> Indices:
        """Find each patch's own element that is nearest to its centre."""
        offsets = self.points - self.centres.take(self.members, axis=0, mode="clip")
        nearest_first = np.lexsort((np.square(offsets).sum(axis=1), self.members))
        return nearest_first[np.searchsorted(self.members[nearest_first], np.arange(len(self.sizes)))]

    def shifts(self, first: Self, second: Self) -> Array:
        """Return how far each patch's centre is in one other map from where it is in another, in mm.

        It is NaN if either lacks the patch, or has it merged into another.
        """
        return np.asarray(np.linalg.norm(self._centres_in(first) - self._centres_in(second), axis=1))

    def _centres_in(self, other: Self) -> Points:
        """Give each patch of another map to that patch of its parcel which it overlaps most. Return their centres."""
        count = len(self.sizes)
        is_shared = np.append(self.parcels, -1)[self.members] == np.append(other.parcels, -2)[other.members]
        pairs, overlaps = np.unique(other.members[is_shared] * count + self.members[is_shared], return_counts=True)
        theirs, ours = np.divmod(pairs[np.argsort(-overlaps, kind="stable")], count)
        _, largest = np.unique(theirs, return_index=True)
        owners = np.full(len(other.sizes) + 1, count)
        owners[theirs[largest]] = ours[largest]
        return other._centres(owners[other.members], count)

    def _centres(self, groups: Indices, count: int) -> Points:
        """Return the weighted centres of the first ``count`` groups of elements. An empty group's is NaN."""
        totals = np.bincount(groups, self.weights, count)
        sums = np.column_stack([np.bincount(groups, self.weights * along, count) for along in self.points.T])
        return np.asarray(sums / np.where(totals > 0, totals, np.nan)[:, None])[:count]
