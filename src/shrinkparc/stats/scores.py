"""Agreement between parcellations, from their contingency tables."""

import numpy as np

from shrinkparc.stats.kmeans import membership
from shrinkparc.stats.tiles import Array


def contingency(first: Array, second: Array, k: int) -> Array:
    """Count the voxels that each two parcels share. Labels run 0..k-1 along the last axis."""
    return (membership(first, k) @ membership(second, k).swapaxes(-1, -2)).astype(np.float64)


def _pairs(table: Array) -> tuple[Array, Array, Array]:
    """Pairs of distinct voxels that share a parcel: in both parcellations, in the first, in the second."""
    both, first, second = (
        (counts * (counts - 1) / 2).sum(axis=-1)
        for counts in (table.reshape(*table.shape[:-2], -1), table.sum(axis=-1), table.sum(axis=-2))
    )
    return both, first, second


def _ratio(above: Array, below: Array) -> Array:
    """0/0 arises only for two identical parcellations, and is 1."""
    return np.divide(above, below, out=np.ones_like(below), where=below != 0)


def dice(table: Array) -> Array:
    both, first, second = _pairs(table)
    return _ratio(2 * both, first + second)


def match(labels: Array, reference: Array, k: int) -> Array:
    """Renumber ``labels`` (1..k) so that as many voxels as possible agree with ``reference``."""
    table = contingency(labels - 1, reference - 1, k)
    partner = table.argmax(axis=1)
    if len(set(partner)) < k:  # otherwise every parcel has its first choice, and SciPy need not load
        from scipy.optimize import linear_sum_assignment

        partner = linear_sum_assignment(table, maximize=True)[1]
    return (partner[labels - 1] + 1).astype(np.int16)
