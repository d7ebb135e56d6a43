"""Which elements touch, and what follows for parcels: their pieces, their reach and their borders.

"Geometry" in docs/method.md has the rules. Labels run from 0 to k − 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, Labels, Mask, Points
from shrinkparc.stats.spatial.rivals import Rivals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

VOTING_ROUNDS = 2
HEAD_START = 1.5  # the votes that a vertex gives its current parcel: another needs two more neighbours to win
SHORTEST_EDGE_MM = 1e-6  # in a sparse matrix, a length of 0 could pass for no edge
USUAL_EDGE_MM = 3.0
VOXEL_STEPS = [step for step in product((-1, 0, 1), repeat=3) if any(step)]  # to each column of a voxel's neighbours
MOST_SPECKS = 2  # elements that resampling may have cut off an area


@dataclass(frozen=True)
class Neighbours:
    """The elements that each element touches."""

    table: Indices  # (n_elements, most_neighbours), with -1 in the places that hold no neighbour
    on_mesh: Mask  # (n_elements,): true for a vertex, false for a voxel

    @classmethod
    def of_edges(cls, edges: Indices, size: int) -> "Neighbours":
        """Find the neighbours of a mesh's ``size`` vertices. Its (n_edges, 2) edges may repeat, in any order."""
        edges = edges.astype(np.int64)
        both_ways = np.vstack([edges, edges[:, ::-1]])
        # As one number each, the edges are quick to sort and to rid of repeats.
        in_order = np.sort(both_ways @ [size, 1])
        sources, targets = np.divmod(in_order[np.diff(in_order, prepend=-1) > 0], size)
        columns = np.arange(len(sources)) - np.searchsorted(sources, sources)
        table = np.full((size, columns.max(initial=0) + 1), -1, np.int32)
        table[sources, columns] = targets
        return cls(table, np.ones(size, bool))

    @classmethod
    def of_voxels(cls, voxels: Indices, groups: Array) -> "Neighbours":
        """Find the neighbours of voxels, which touch at a face, an edge or a corner.

        Parameters
        ----------
        voxels : (n_elements, 3)
            Each voxel's indices on its grid.
        groups : (n_elements,)
            Voxels of different groups, such as CIFTI's structures, never touch.
        """
        voxels = voxels - voxels.min(axis=0) + 1  # in a box with an empty rim, so that no step leaves it
        box = np.full(voxels.max(axis=0) + 2, -1, np.int32)
        box[tuple(voxels.T)] = np.arange(len(voxels))
        table = np.column_stack([box[tuple((voxels + step).T)] for step in VOXEL_STEPS])
        in_same_group = groups[table] == groups[:, None]
        return cls(np.where(in_same_group, table, -1), np.zeros(len(table), bool))

    @classmethod
    def joined(cls, structures: "Sequence[Neighbours]") -> "Neighbours":
        """Put together structures that do not touch. Their elements follow each other."""
        width = max(structure.table.shape[1] for structure in structures)
        tables = []
        first_element = 0
        for structure in structures:
            table = np.where(structure.table < 0, -1, structure.table + first_element)
            tables.append(np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=-1))
            first_element += len(table)
        return cls(np.vstack(tables), np.concatenate([structure.on_mesh for structure in structures]))

    def among(self, keep: Indices) -> "Neighbours":
        """Return the neighbours among only the elements ``keep``, in that order."""
        new_indices = np.full(len(self.table) + 1, -1, np.int32)  # the last entry turns -1 into -1
        new_indices[keep] = np.arange(len(keep))
        return Neighbours(new_indices[self.table[keep]], self.on_mesh[keep])

    def around(self, labels: Labels, rows: Indices | slice = slice(None)) -> Array:
        """Return the labels of the neighbours of the elements ``rows``, laid out like the table, with -1 for none."""
        labels_or_none = np.append(labels, labels.dtype.type(-1))
        return np.asarray(labels_or_none[self.table[rows]])

    def across_faces(self) -> "Neighbours":
        """Return the neighbours without the voxels that touch only at an edge or a corner."""
        if self.on_mesh.all():
            return self
        shares_a_face = np.zeros(self.table.shape[1], bool)
        shares_a_face[: len(VOXEL_STEPS)] = np.abs(VOXEL_STEPS).sum(axis=1) == 1
        return Neighbours(np.where(self.on_mesh[:, None] | shares_a_face, self.table, -1), self.on_mesh)

    def graph(self, points: Points | None) -> "csr_array":
        """Return the (n_elements, n_elements) distances between neighbours in mm, for SciPy's shortest paths.

        Without the elements' ``points``, all neighbours count as USUAL_EDGE_MM apart.
        """
        from scipy.sparse import csr_array

        sources, columns = np.nonzero(self.table >= 0)
        targets = self.table[sources, columns]
        lengths = np.full(len(sources), USUAL_EDGE_MM)
        if points is not None:
            lengths[:] = np.maximum(np.linalg.norm(points[sources] - points[targets], axis=1), SHORTEST_EDGE_MM)
        size = len(self.table)
        row_starts = np.searchsorted(sources, np.arange(size + 1)).astype(np.int32)
        return csr_array((lengths, targets, row_starts), shape=(size, size))

    def components(self, labels: Labels) -> Indices:
        """Number the connected pieces of all parcels from 0, and return each element's piece."""
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        size = len(labels)
        is_linked = self.around(labels) == labels[:, None]
        is_linked &= self.table > np.arange(size)[:, None]  # one way is enough
        row_starts = np.append(0, is_linked.sum(axis=1).cumsum()).astype(np.int32)
        graph = csr_array((np.ones(row_starts[-1]), self.table[is_linked], row_starts), shape=(size, size))
        _, pieces = connected_components(graph, directed=False)
        return np.asarray(pieces)

    def pieces(self, labels: Labels, k: int) -> Array:
        """Count the connected pieces of each of the k parcels."""
        return np.bincount(_parcels_of_pieces(labels, self.components(labels)), minlength=k)

    def in_largest_piece(self, labels: Labels, counted: Mask | None = None) -> Mask:
        """Flag each parcel's largest piece, by all its elements or the ``counted``. Of equal pieces, the first wins."""
        pieces = self.components(labels)
        by_size = np.argsort(-np.bincount(pieces, counted)[pieces], kind="stable")
        _, firsts = np.unique(labels[by_size], return_index=True)
        return np.isin(pieces, pieces[by_size[firsts]])

    def areas(self, labels: Labels, k: int) -> Mask:
        """Flag those of the k parcels that are in one piece, but for a speck or two. The others are networks."""
        in_largest = np.bincount(labels[self.in_largest_piece(labels)], minlength=k)
        elsewhere = np.bincount(labels, minlength=k) - in_largest
        return np.asarray(elsewhere <= np.minimum(MOST_SPECKS, in_largest // 4))

    def rivals(self, start: Labels, k: int, points: Points, reach: Array, barred: Array | None = None) -> Rivals:
        """Find each element's rivals: the parcels whose reach covers the path to it through neighbours.

        Parameters
        ----------
        reach : (k,)
            How far each parcel may grow from where the start map has it, in mm.
        barred : (k,)
            The sign of x that each parcel may not spread to, or 0.
        """
        from scipy.sparse.csgraph import dijkstra

        graph = self.graph(points)
        reached_by_parcel = []
        for parcel in range(k):
            is_reached = start == parcel
            if is_reached.any():
                members = np.flatnonzero(is_reached)
                in_reach = np.isfinite(dijkstra(graph, indices=members, limit=reach[parcel], min_only=True))
                if barred is not None:
                    in_reach &= points[:, 0] * barred[parcel] <= 0
                is_reached |= in_reach
            reached_by_parcel.append(np.flatnonzero(is_reached))
        return Rivals(start, _parcels_by_element(reached_by_parcel, len(start)), k)

    def tidy(self, labels: Labels, rivals: Rivals, doubtful: Mask) -> Labels:
        """Let ``doubtful`` vertices follow their neighbours, and dissolve the doubtful strays of areas.

        An *area* is a parcel that the start map has in one piece. The others are networks, and keep their pieces.
        """
        voted = labels
        for _ in range(VOTING_ROUNDS):
            voted = self._vote(voted, rivals, doubtful)
        sizes = np.bincount(labels, minlength=rivals.k)
        staying = np.bincount(labels[voted == labels], minlength=rivals.k)
        is_thin = 2 * staying < sizes  # a vote would wear these parcels away, so they lose no vertex to it
        labels = np.where(is_thin[labels], labels, voted)
        return self.absorb(labels, self._strays(labels, rivals, doubtful), rivals)

    def _vote(self, labels: Labels, rivals: Rivals, doubtful: Mask) -> Labels:
        """Give each doubtful vertex on a border the rival that most of its neighbours have.

        Voxels do not vote: their parcels are often a few voxels thick, and on real data a vote made them predict worse.
        """
        neighbour_labels = self.around(labels)
        on_border = ((neighbour_labels != labels[:, None]) & (neighbour_labels >= 0)).any(axis=1)
        voters = np.flatnonzero(doubtful & self.on_mesh & on_border)
        candidates = rivals.parcels[voters]
        is_current = candidates == labels[voters, None]
        winners, _ = _elect(neighbour_labels[voters], candidates, HEAD_START * is_current)
        voted = labels.copy()
        voted[voters] = winners
        return voted

    def _strays(self, labels: Labels, rivals: Rivals, doubtful: Mask) -> Mask:
        """Flag the elements of each piece that belongs to an area, is not its largest, and is mostly doubtful."""
        pieces = self.components(labels)
        piece_sizes = np.bincount(pieces)
        piece_parcels = _parcels_of_pieces(labels, pieces)
        largest_sizes = np.zeros(rivals.k, int)
        np.maximum.at(largest_sizes, piece_parcels, piece_sizes)
        is_area = self.pieces(rivals.start, rivals.k) == 1
        mostly_doubtful = 2 * np.bincount(pieces, doubtful) > piece_sizes
        is_stray = is_area[piece_parcels] & (piece_sizes < largest_sizes[piece_parcels]) & mostly_doubtful
        return np.asarray(is_stray[pieces])

    def absorb(self, labels: Labels, is_stray: Mask, rivals: Rivals) -> Labels:
        """Fill strays from their rim inward, by their neighbours' vote. A stray that touches no rival stays."""
        settled = np.where(is_stray, -1, labels).astype(labels.dtype)
        while (settled < 0).any():
            strays = np.flatnonzero(settled < 0)
            winners, votes = _elect(self.around(settled, strays), rivals.parcels[strays], 0)
            on_rim = votes > 0
            if not on_rim.any():
                break
            settled[strays[on_rim]] = winners[on_rim]
        return np.where(settled < 0, labels, settled)


def _parcels_of_pieces(labels: Labels, pieces: Indices) -> Array:
    """Return the parcel that each piece belongs to, given each element's parcel and piece."""
    _, first_elements = np.unique(pieces, return_index=True)
    return np.asarray(labels[first_elements])


def _parcels_by_element(elements_by_parcel: Sequence[Indices], size: int) -> Array:
    """Turn each parcel's list of elements into a row of parcels for each element, filled up with -1."""
    width = np.bincount(np.concatenate(elements_by_parcel)).max()
    parcels = np.full((size, width), -1, np.int16)
    next_columns = np.zeros(size, int)
    for parcel, elements in enumerate(elements_by_parcel):
        parcels[elements, next_columns[elements]] = parcel
        next_columns[elements] += 1
    return parcels


def _elect(neighbour_labels: Array, candidates: Array, head_start: Array | float) -> tuple[Labels, Array]:
    """Return the candidate that most of each element's neighbours have, and its votes.

    ``neighbour_labels`` is (n, most_neighbours). ``candidates`` is (n, n_rivals), as is an array of head starts.
    """
    votes = np.zeros(candidates.shape, np.float32) + head_start
    for labels in neighbour_labels.T:
        votes += candidates == labels[:, None]
    votes[candidates < 0] = -1
    winners = np.take_along_axis(candidates, votes.argmax(axis=1)[:, None], axis=1)[:, 0]
    return winners, votes.max(axis=1)
