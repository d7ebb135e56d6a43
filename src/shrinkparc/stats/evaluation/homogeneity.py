"""Homogeneity: the mean r within a parcel, averaged over parcels by their size.

Labels count from 0. A parcel of one element does not count.
"""

from collections.abc import Sequence

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Labels
from shrinkparc.stats.refinement.fits import parcel_sums


def homogeneity(factor: Factor, labels: Labels, k: int) -> float | None:
    """Return the homogeneity of a map of k parcels, on a factor of (n_elements, n_volumes)."""
    sums = parcel_sums(factor, labels, k)
    with_themselves = np.bincount(labels, np.vecdot(factor, factor), k)
    return homogeneity_from_sums((np.vecdot(sums, sums) - with_themselves) / 2, labels)


def homogeneity_from_sums(within_sums: Array, labels: Labels) -> float | None:
    """Return the homogeneity from the (k,) sums of the similarities over each parcel's pairs, if any has a pair."""
    weights = _pair_weights(np.bincount(labels, minlength=len(within_sums)))
    return float(2 * weights @ within_sums) if weights.any() else None


def homogeneity_by_block(factor: Factor, maps: Sequence[Labels], n_blocks: int = 1) -> Array:
    """Return the (n_maps, n_blocks) homogeneity of each stretch of volumes. Their mean is the whole factor's."""
    with_themselves = np.array([np.vecdot(block, block) for block in np.array_split(factor, n_blocks, axis=1)], float)
    scores = []
    for labels in maps:
        weights = _pair_weights(np.bincount(labels))
        by_volume = weights @ np.square(parcel_sums(factor, labels, len(weights)))
        with_all = np.array([block.sum() for block in np.array_split(by_volume, n_blocks)])
        scores.append(n_blocks * (with_all - with_themselves @ weights[labels]))
    return np.array(scores)


def _pair_weights(sizes: Array) -> Array:
    """Return what one ordered pair weighs in each parcel. A parcel of n has n (n − 1) of them, and weighs n."""
    has_pairs = sizes > 1
    weights = np.zeros(len(sizes))
    weights[has_pairs] = 1 / (sizes[has_pairs] - 1) / sizes[has_pairs].sum()
    return weights
