"""Distances between elements that are near each other.

All distances of a cortex would not fit in memory. So the sources are taken in compact groups, and each group is
measured only against the elements around it.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Indices, PairValues, Points

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def compact_groups(points: Points, elements: Indices, largest: int) -> Iterator[Indices]:
    """Divide ``elements`` into groups of at most ``largest``, by halving them along their longest axis."""
    if len(elements) == 0:
        return
    if len(elements) <= largest:
        yield elements
        return
    longest_axis = np.ptp(points[elements], axis=0).argmax()
    in_order = elements[np.argsort(points[elements, longest_axis], kind="stable")]
    for half in np.array_split(in_order, 2):
        yield from compact_groups(points, half, largest)


def in_box_around(points: Points, sources: Indices, limit_mm: float) -> Indices:
    """List the elements in a box that holds everything within ``limit_mm`` of the sources."""
    low = points[sources].min(axis=0) - limit_mm
    high = points[sources].max(axis=0) + limit_mm
    inside = np.ones(len(points), bool)
    for axis, lowest, highest in zip(points.T, low, high):
        inside &= (axis >= lowest) & (axis <= highest)
    return np.flatnonzero(inside)


def shortest_paths(graph: "csr_array", points: Points, sources: Indices, limit_mm: float) -> tuple[Indices, PairValues]:
    """Measure the shortest paths from the sources, along a graph whose entries are its edges' lengths in mm.

    No path is shorter than the straight line, so only the graph in a box around the sources is searched.

    Returns
    -------
    targets : (n_targets,)
        The elements within ``limit_mm`` of any source.
    distances : (n_sources, n_targets)
        In mm, and infinite past the limit.
    """
    from scipy.sparse.csgraph import dijkstra

    near = in_box_around(points, sources, limit_mm)
    distances = dijkstra(graph[near][:, near], indices=np.searchsorted(near, sources), limit=limit_mm)
    reached = np.isfinite(distances).any(axis=0)
    return near[reached], distances[:, reached]
