"""The parcels that can reach each element under `guided`, and how far away the start map has them.

A *claim* is one such parcel at one element. Values for all claims are flat arrays, in the order of the elements, so
that work goes with the number of claims and not with elements × parcels.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, Labels, Points
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.stats.spatial.rivals import Rivals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

FARTHEST_MM = 1000  # stands in for the distance of a parcel that no path leads to


@dataclass(frozen=True)
class Reach:
    """Each element's claims, with their distances. Without geometry, all but the start parcel are at distance 1."""

    rivals: Rivals
    distances: Array  # (n_elements, n_rivals): in mm, through neighbours, to the parcel as the start map has it
    spacings: Array  # (n_elements,): the root mean square distance to its neighbours, in mm

    @classmethod
    def of(cls, rivals: Rivals, neighbours: Neighbours | None, points: Points | None) -> "Reach":
        """Measure how far each element is from each of its rivals. ``points`` are in mm, where they are known."""
        from scipy.sparse.csgraph import dijkstra

        distances = (~rivals.of(rivals.start)).astype(np.float32)
        if neighbours is None:
            return cls(rivals, distances, np.ones(len(distances), np.float32))
        for parcel, reached, columns, graph in within_reach(rivals, neighbours.graph(points)):
            members = np.flatnonzero(rivals.start[reached] == parcel)
            distances[reached, columns] = dijkstra(graph, indices=members, min_only=True).clip(max=FARTHEST_MM)
        nearest = neighbours.across_faces().graph(points)
        mean_squares = nearest.power(2).sum(axis=1) / np.maximum(np.diff(nearest.indptr), 1)
        return cls(rivals, distances, np.sqrt(mean_squares).astype(np.float32))

    def among(self, keep: Indices) -> "Reach":
        """Return the reach of only the elements ``keep``."""
        return Reach(self.rivals.among_elements(keep), self.distances[keep], self.spacings[keep])

    @cached_property
    def counts(self) -> Array:
        """The number of claims at each element."""
        return np.asarray(self.rivals.valid.sum(axis=1))

    @cached_property
    def _firsts(self) -> Indices:
        return np.asarray(self.counts.cumsum() - self.counts)

    @cached_property
    def parcels(self) -> Indices:
        """The parcel of each claim."""
        return self.flat(self.rivals.parcels).astype(np.intp)

    def flat(self, table: Array) -> Array:
        """Turn (n_elements, n_rivals) values into a value for each claim."""
        return np.asarray(table[self.rivals.valid])

    def table(self, values: Array, filler: float = 0) -> Array:
        """Turn a value for each claim into (n_elements, n_rivals) values."""
        table = np.full(self.rivals.parcels.shape, filler, values.dtype)
        table[self.rivals.valid] = values
        return table

    def by_parcel(self, values: Array) -> "csr_array":
        """Turn a value for each claim into a sparse (n_elements, k) matrix."""
        from scipy.sparse import csr_array

        row_starts = np.append(self._firsts, len(values))
        return csr_array((values, self.parcels, row_starts), shape=(len(self.counts), self.rivals.k))

    def spread(self, values: Array) -> Array:
        """Give each claim its element's of (n_elements,) values."""
        return np.repeat(values, self.counts)

    def claims_of(self, labels: Labels) -> Indices:
        """Find the claim of each element's label."""
        return np.flatnonzero(self.parcels == self.spread(labels))

    def best(self, values: Array) -> Labels:
        """Return the map that gives each element the parcel of its highest claim."""
        return self.rivals.pick(self.table(values, -np.inf).argmax(axis=1))

    def highest(self, values: Array) -> Array:
        """Return the highest value among each element's claims."""
        return np.maximum.reduceat(values, self._firsts)

    def softmax(self, log_odds: Array) -> Array:
        """Turn the claims' log odds into probabilities, which sum to 1 at each element."""
        odds = log_odds - self.spread(self.highest(log_odds))
        np.exp(np.maximum(odds, -30, out=odds), out=odds)  # smaller numbers are slow to compute with
        odds *= self.spread(1 / np.add.reduceat(odds, self._firsts))
        return np.asarray(odds)

    def averaging(self, neighbours: Neighbours) -> "csr_array":
        """Return the matrix that gives each claim the mean of its parcel's claims at the element's neighbours.

        Where the parcel does not reach a neighbour, that neighbour counts with 0.
        """
        from scipy.sparse import csr_array

        table = neighbours.across_faces().table
        table = table[:, (table >= 0).any(axis=0)]
        elements = self.spread(np.arange(len(table)))
        claim_at = np.full(len(table) + 1, -1, np.int32)  # for one parcel at a time; the last entry is for no neighbour
        targets = np.empty((len(elements), table.shape[1]), np.int32)
        ends = np.bincount(self.parcels).cumsum()
        for claims in np.split(np.argsort(self.flat(self.rivals.parcels), kind="stable"), ends[:-1]):
            claim_at[elements[claims]] = claims
            targets[claims] = claim_at[table[elements[claims]]]
            claim_at[elements[claims]] = -1
        is_there = targets >= 0
        counts = is_there.sum(axis=1)
        shares = 1 / np.maximum((table >= 0).sum(axis=1), 1).astype(np.float32)
        row_starts = np.append(0, counts.cumsum()).astype(np.int32)
        shape = (len(targets), len(targets))
        return csr_array((np.repeat(shares[elements], counts), targets[is_there], row_starts), shape=shape)


def within_reach(rivals: Rivals, matrix: "csr_array") -> Iterator[tuple[int, Indices, Indices, "csr_array"]]:
    """Yield each parcel, the elements that may take it, its place among their rivals, and their part of a matrix."""
    elements, columns = np.nonzero(rivals.valid)
    parcels = rivals.parcels[elements, columns]
    ends = np.cumsum(np.bincount(parcels, minlength=rivals.k))
    for parcel, claims in enumerate(np.split(np.argsort(parcels, kind="stable"), ends[:-1])):
        reached = elements[claims]
        if (rivals.start[reached] == parcel).any():
            yield parcel, reached, columns[claims], matrix[reached][:, reached]
