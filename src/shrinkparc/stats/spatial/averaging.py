"""Averaging over each element's neighbours, and how alike neighbours are in a scan."""

from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Points
from shrinkparc.stats.spatial.neighbours import Neighbours

if TYPE_CHECKING:
    from scipy.sparse import csr_array

STEEPNESS = 1.5  # a neighbour at the typical distance weighs exp(−STEEPNESS), and the element itself 1


def averaging_matrix(neighbours: Neighbours) -> "csr_array":
    """Return the (n_elements, n_elements) matrix that gives each element the mean of its neighbours.

    An element with no neighbour gets 0.
    """
    from scipy.sparse import csr_array

    present = neighbours.table >= 0
    counts = present.sum(axis=1)
    weights = np.repeat(1 / np.maximum(counts, 1), counts).astype(np.float32)
    row_starts = np.append(0, counts.cumsum()).astype(np.int32)
    return csr_array((weights, neighbours.table[present], row_starts), shape=(len(counts), len(counts)))


def neighbour_correlation(factor: Factor, neighbour_means: Array) -> float:
    """Return the mean r between an element and its neighbours, over the elements that have signal and neighbours.

    Both arrays are (n_elements, n_volumes): the factor, and the averaging matrix times the factor. Or they have a row
    for each edge of a mesh, with the factor at either end.
    """
    correlations = np.einsum("vt,vt->v", factor, neighbour_means)
    return float(correlations.sum(dtype=np.float64) / max(np.count_nonzero(correlations), 1))


def smoothing_steps(neighbours: Neighbours, points: Points | None) -> list["csr_array"]:
    """Return matrices that each smooth a little, in the ways that a scan's noise may have been smoothed.

    One gives all neighbours the same weight. With the elements' ``points`` in mm, another weighs them by their
    distance. The two differ much where a mesh is uneven. Voxels are evenly spaced, and need only the second.
    """
    from scipy.sparse import diags_array, eye_array

    identity = eye_array(len(neighbours.table), dtype=np.float32, format="csr")
    steps = []
    if points is None or neighbours.on_mesh.any():
        steps.append((identity + averaging_matrix(neighbours)) / np.float32(2))
    if points is not None:
        weights = neighbours.graph(points)
        typical_length = np.median(weights.data) if weights.nnz else 1.0
        weights.data = np.exp(-STEEPNESS * np.square(weights.data / typical_length))
        weights += identity
        steps.append((diags_array(1 / weights.sum(axis=1)) @ weights).astype(np.float32).tocsr())
    return steps
