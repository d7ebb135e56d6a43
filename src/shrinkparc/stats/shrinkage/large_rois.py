"""Shrinkage of an ROI whose matrices need not fit in memory, one tile at a time. The workflow uses it for every ROI.

`group_tile` and `fit_trends` estimate the group's mean and variances, `shrink_subject` shrinks one subject toward
that mean, and `held_out_scores` measures the error. The equations are in `estimators`.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Labels, Tile
from shrinkparc.stats.choices import Method, Scale
from shrinkparc.stats.clustering.kmeans import membership
from shrinkparc.stats.evaluation.homogeneity import homogeneity_from_sums
from shrinkparc.stats.shrinkage import estimators, moderation
from shrinkparc.stats.shrinkage.estimators import Group
from shrinkparc.stats.shrinkage.moments import Covariance, Moments
from shrinkparc.stats.tiled_matrices import Tiled, add_row_sums, map_tiles, pair_count, pair_sum, walk

Subject = Mapping[str, Tiled]  # a similarity matrix for each part of `designs.split`: estimate, first, second, …
Pooled = Mapping[str, float]  # the mean over pairs of each quantity that `group_tile` sums
LEAST_VARIANCE = 1e-6  # of the group's mean over pairs, where it is standardised


def _tiles(subject: Subject, parts: Collection[str], rows: slice, cols: slice, scale: Scale) -> dict[str, Tile]:
    """Compute the same tile of some of a subject's parts, on a scale.

    Two parts that are one matrix, as the estimate and the first replicate can be, share one array.
    """
    matrices = {id(subject[part]): subject[part] for part in parts}
    tiles = {key: estimators.to_scale(matrix.tile(rows, cols), scale) for key, matrix in matrices.items()}
    return {part: tiles[id(subject[part])] for part in parts}


def group_tile(
    subjects: Sequence[Subject], rows: slice, cols: slice, *, scale: Scale, total_from_replicates: bool
) -> tuple[Group, dict[str, float]]:
    """Estimate one tile of the group's mean and variances.

    Subjects pass through one at a time, so memory does not grow with their number.

    Returns
    -------
    group
        The tile of each.
    sums
        The tile's sums over distinct pairs, of each quantity that is later averaged over the whole ROI.
        ``common_noise`` gives the global noise variance, and so does ``retest_noise`` where 2 subjects have a retest.
        ``square_difference`` gives the denominator of γ. The rest serve ``moderated``: ``mean`` and ``mean_square``
        standardise the group mean, and where 3 subjects have the part ``later``, ``covariance_with_later`` over
        ``covariance_with_second`` is the share of the signal that lasts.
    """
    moments = estimators.GroupMoments(total_from_replicates=total_from_replicates)
    retest_difference = Moments()
    first_with_second = Covariance()
    first_with_later = Covariance()
    for subject in subjects:
        tiles = _tiles(subject, list(subject), rows, cols, scale)
        if "retest" in subject:
            retest_difference.add(tiles["retest"] - tiles["test"])
        if "later" in subject:
            first_with_second.add(tiles["first"], tiles["second"])
            first_with_later.add(tiles["first"], tiles["later"])
        moments.add(tiles["estimate"], tiles["first"], tiles["second"])

    group = moments.group()
    pooled = {"common_noise": group.common, "square_difference": moments.mean_square_difference(group)}
    if first_with_later.count > 2:
        pooled["covariance_with_second"] = first_with_second.covariance()
        pooled["covariance_with_later"] = first_with_later.covariance()
    if retest_difference.count > 1:
        pooled["retest_noise"] = retest_difference.variance() / 2
    pooled["mean"] = group.mean
    pooled["mean_square"] = group.mean**2
    return group, {name: pair_sum(tile, rows, cols) for name, tile in pooled.items()}


def fit_trends(
    matrices: Sequence[Tiled], pooled: Pooled, subjects: int, total_from_replicates: bool, threads: int
) -> dict[str, moderation.Trend]:
    """Fit the variances' trends in the group's mean, for ``moderated``.

    ``matrices`` are the group's mean, total variance and common noise variance, in that order.
    """
    centre = pooled["mean"]
    unit = math.sqrt(max(pooled["mean_square"] - centre**2, LEAST_VARIANCE))

    def cross_products(rows: slice, cols: slice) -> Array:
        tiles = [matrix.tile(rows, cols) for matrix in matrices]
        if rows == cols:
            distinct_pairs = np.triu(np.ones(tiles[0].shape, bool), 1)
            tiles = [tile[distinct_pairs] for tile in tiles]
        mean, total, common = (tile.ravel() for tile in tiles)
        return moderation.cross_products(mean, total, common, centre, unit)

    sums = np.sum(map_tiles(cross_products, walk(matrices[0].size), threads), axis=0)
    return moderation.trends(sums, centre, unit, subjects, total_from_replicates)


def lasting_share(pooled: Pooled) -> float:
    """Estimate how much of what the replicates share lasts into a later session. Without one, all of it counts."""
    if pooled.get("covariance_with_second", 0) > 0:
        return min(1.0, max(0.0, pooled["covariance_with_later"] / pooled["covariance_with_second"]))
    return 1.0


@dataclass(frozen=True)
class Prior:
    """All that shrinking one subject takes from the cohort. The matrices are those of `estimators.Group`."""

    mean: Tiled
    total: Tiled
    common: Tiled
    scale: Scale  # on which all of these are
    global_noise: float
    square_difference: float  # the cohort's mean of D² over pairs, which is the denominator of γ
    moderation: moderation.Moderation


def shrink_subject(
    subject: Subject,
    prior: Prior,
    sinks: Mapping[Method, Callable[[slice, slice, Tile], None]],
    *,
    length_factors: Mapping[Method, float],
) -> dict[str, Array]:
    """Shrink one subject's estimate by several methods at once.

    Parameters
    ----------
    subject
        Its ``estimate``, and for ``individual`` and ``scaled`` also its replicates.
    sinks
        For each method to use, a function that is handed the rows, the columns and the values of each shrunk tile.
        The values are back on the correlation scale.
    length_factors
        The noise of a scan of the subject's length relative to the cohort's, for the methods that are to heed it.

    Returns
    -------
    dict of (n_elements,)
        By method, each element's mean λ over its pairs.
    """
    n_elements = prior.mean.size
    gamma = _gamma(subject, prior) if "scaled" in sinks else 1.0
    needs_common = set(sinks) != {"global"}
    weight_sums = {method: np.zeros(n_elements) for method in sinks}
    parts = ["estimate", "first", "second"] if "individual" in sinks else ["estimate"]
    for rows, cols in walk(n_elements):
        tiles = _tiles(subject, parts, rows, cols, prior.scale)
        group = Group(
            mean=prior.mean.tile(rows, cols),
            total=prior.total.tile(rows, cols),
            common=prior.common.tile(rows, cols) if needs_common else np.zeros(0),
        )
        for method, sink in sinks.items():
            weight = estimators.weight(
                method,
                group,
                global_noise=prior.global_noise,
                difference=tiles["second"] - tiles["first"] if method == "individual" else None,
                gamma=gamma,
                length_factor=length_factors.get(method, 1.0),
                moderation=prior.moderation,
            )
            add_row_sums(weight_sums[method], weight, rows, cols)
            shrunk = estimators.shrunk_estimate(tiles["estimate"], group.mean, weight)
            shrunk = estimators.from_scale(shrunk, prior.scale)
            if rows == cols:
                np.fill_diagonal(shrunk, 1)
            sink(rows, cols, shrunk)
    return {method: sums / (n_elements - 1) for method, sums in weight_sums.items()}


def _gamma(subject: Subject, prior: Prior) -> float:
    """Compute the subject's γ, which takes a walk over all their tiles."""
    n_elements = prior.mean.size
    sum_of_squares = 0.0
    for rows, cols in walk(n_elements):
        tiles = _tiles(subject, ["first", "second"], rows, cols, prior.scale)
        sum_of_squares += pair_sum((tiles["second"] - tiles["first"]) ** 2, rows, cols)
    return estimators.gamma(sum_of_squares / pair_count(n_elements), prior.square_difference)


def held_out_scores(
    held_out: Tiled, estimates: Mapping[str, Tiled], maps: Sequence[Labels]
) -> tuple[dict[str, float], list[float | None]]:
    """Compare estimates, and maps with labels from 0, with the held-out similarities, in one walk over the tiles.

    Returns
    -------
    errors
        Each estimate's mean squared error over the distinct pairs (Mejia et al., 2015, section 2.3.1).
    homogeneities
        Each map's, on the held-out similarities.
    """
    ks = [labels.max() + 1 for labels in maps]
    parcels = np.vstack([membership(labels, k) for labels, k in zip(maps, ks)])
    within_parcels = np.zeros(len(parcels))
    squared_errors = dict.fromkeys(estimates, 0.0)
    for rows, cols in walk(held_out.size):
        truth = held_out.tile(rows, cols)
        distinct_pairs = np.triu(truth, 1) if rows == cols else truth
        within_parcels += ((parcels[:, rows] @ distinct_pairs) * parcels[:, cols]).sum(axis=1)
        for name, estimate in estimates.items():
            error = estimate.tile(rows, cols)
            error -= truth
            squared_errors[name] += pair_sum(np.square(error, out=error), rows, cols)
    errors = {name: total / pair_count(held_out.size) for name, total in squared_errors.items()}
    sums_by_map = np.split(within_parcels, np.cumsum(ks))
    return errors, [homogeneity_from_sums(sums, labels) for sums, labels in zip(sums_by_map, maps)]
