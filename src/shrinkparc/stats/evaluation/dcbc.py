"""The distance-controlled boundary coefficient (DCBC) of Zhi et al. (2022).

Near elements correlate whatever the parcels. So pairs are binned by distance, and in each bin the mean r within
parcels is compared with that between them. A bin has the weight n_w n_b / (n_w + n_b), from its two counts of pairs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Indices, Labels, Mask, PairValues
from shrinkparc.stats.signal.similarity import in_chunks
from shrinkparc.stats.spatial import distances
from shrinkparc.stats.spatial.geometry import Geometry

LIMIT_MM = 35  # in bins of 1 mm
SLACK_MM = 1e-6  # so that rounding cannot push a whole number of mm into the next bin
SEEDS = 2000  # up to so many elements, all pairs count; of more, those of a fixed sample
VOXEL_PAIRS = 1500  # what a sampled voxel is paired with at most, as 35 mm hold tens of thousands
SEEDS_AT_ONCE = 32


@dataclass(frozen=True)
class Pairs:
    """A block of pairs: a few sampled elements that lie close together, each with all the elements around them."""

    seeds: Indices  # (n_seeds,)
    others: Indices  # (n_others,)
    bins: PairValues  # (n_seeds, n_others): the distance in mm, rounded up; 0 is no pair

    def among(self, keep: Mask) -> "Pairs":
        """Return the pairs among only the elements that ``keep`` flags, which are numbered anew."""
        new_indices = np.cumsum(keep) - 1
        kept_seeds = keep[self.seeds]
        kept_others = keep[self.others]
        bins = self.bins[kept_seeds][:, kept_others]
        return Pairs(new_indices[self.seeds[kept_seeds]], new_indices[self.others[kept_others]], bins)


def sample_pairs(geometry: Geometry) -> Iterator[Pairs]:
    """Yield the pairs that an ROI's maps are scored on. They are the same on every call.

    Distances run along the mesh between vertices, and straight between voxels.
    """
    random = np.random.default_rng(0)
    points = geometry.points
    on_mesh = geometry.neighbours.on_mesh
    all_seeds = np.sort(random.permutation(len(points))[:SEEDS])
    if on_mesh.any():
        graph = geometry.neighbours.graph(points)
        for seeds in distances.compact_groups(points, all_seeds[on_mesh[all_seeds]], SEEDS_AT_ONCE):
            others, lengths = distances.shortest_paths(graph, points, seeds, LIMIT_MM)
            yield _binned(seeds, others, lengths)
    for seeds in distances.compact_groups(points, all_seeds[~on_mesh[all_seeds]], SEEDS_AT_ONCE):
        others = distances.in_box_around(points, seeds, LIMIT_MM)
        others = others[~on_mesh[others]]
        if len(points) > SEEDS:
            others = np.sort(random.permutation(others)[:VOXEL_PAIRS])
        squared_lengths = sum(np.square(axis[seeds, None] - axis[others]) for axis in points.T)
        yield _binned(seeds, others, np.sqrt(squared_lengths))


def _binned(seeds: Indices, others: Indices, lengths: PairValues) -> Pairs:
    bins = np.ceil(lengths - SLACK_MM)
    bins = np.where(bins <= LIMIT_MM, bins, 0)
    return Pairs(seeds.astype(np.int32), others.astype(np.int32), bins.astype(np.uint8))


def dcbc(factor: Factor, blocks: Sequence[Pairs], maps: Sequence[Labels]) -> list[float | None]:
    """Return each map's DCBC. A map has none if no bin has pairs both within and between its parcels.

    Parameters
    ----------
    factor : (n_elements, n_volumes)
        Of the series that the maps are scored on.
    blocks
        What `sample_pairs` gave.
    maps : each (n_elements,)
        Several are scored at once, so that the correlations are worked out only once.
    """
    of_all_pairs = np.zeros((2, LIMIT_MM + 1))
    within_by_map = np.zeros((len(maps), 2, LIMIT_MM + 1))
    for block in blocks:
        if not block.bins.size:
            continue
        seed_rows = factor[block.seeds]
        correlations = np.hstack([seed_rows @ factor[block.others[rows]].T for rows in in_chunks(len(block.others))])
        is_pair = block.bins > 0
        bins = block.bins[is_pair].astype(np.intp)
        of_pairs = correlations[is_pair].astype(np.float64)
        of_all_pairs += _tally(bins, of_pairs)
        for within, labels in zip(within_by_map, maps):
            same_parcel = (labels[block.seeds, None] == labels[block.others])[is_pair]
            within += _tally(bins[same_parcel], of_pairs[same_parcel])
    return [_coefficient(within, of_all_pairs - within) for within in within_by_map]


def _tally(bins: PairValues, correlations: PairValues) -> Array:
    """Return (2, n_bins): the number of pairs in each bin, and the sum of their r."""
    counts = np.bincount(bins, minlength=LIMIT_MM + 1)
    sums = np.bincount(bins, correlations, minlength=LIMIT_MM + 1)
    return np.array([counts, sums])


def _coefficient(within: Array, between: Array) -> float | None:
    """Average over bins the mean r within parcels less that between them, from a tally of each."""
    has_both = (within[0] > 0) & (between[0] > 0)
    if not has_both.any():
        return None
    n_within, sums_within = within[:, has_both]
    n_between, sums_between = between[:, has_both]
    differences = sums_within / n_within - sums_between / n_between
    return float(np.average(differences, weights=n_within * n_between / (n_within + n_between)))
