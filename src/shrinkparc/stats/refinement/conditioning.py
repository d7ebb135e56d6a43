"""Prepares a scan for guided fitting: smooths it as far as needed, and evens out the strength of its modes.

Only the fitting sees the result. Scores and time series always come from the scan as it was denoised.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Indices
from shrinkparc.stats.refinement.fits import ELEMENTS_AT_ONCE
from shrinkparc.stats.signal.similarity import in_chunks, scale_to_unit_length, with_signal
from shrinkparc.stats.spatial.averaging import neighbour_correlation

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SMOOTH_ENOUGH = 0.7  # the mean r between neighbours
NEIGHBOURS_SHARE = 0.4  # of an element's series, after one round of smoothing
MOST_ROUNDS = 12
DAMPING = 0.27  # a mode's amplitude is divided by its variance to this power; 0.5 would make all modes equal
DAMPING_FLOOR = 0.01  # of a typical mode's variance: weaker modes are not raised any further
LEAST_COHERENCE = 1e-3
LONGEST_STRETCH = 1000  # columns whose modes are found together, as that work goes with their square
FEWEST_SAMPLED = 8192  # elements that the modes are found from
SAMPLED_A_COLUMN = 12  # and at least so many for each column
LEADING_MODES = 256  # are always kept, and are all that a person adds to the cohort's modes
KEPT_VARIANCE = 0.99  # of the weighted modes, by those that are kept


def condition(factor: Factor, averaging: "csr_array | None", rounds: int | None = None) -> tuple[Factor, int]:
    """Smooth a factor, and then weigh its modes in time.

    Parameters
    ----------
    factor : (n_elements, n_volumes)
        Centred rows of unit length.
    averaging
        Gives each element its neighbours' mean. Without geometry there is none, and nothing is smoothed.
    rounds
        The rounds of smoothing. By default, as many as it takes for neighbours to correlate at 0.7.

    Returns
    -------
    conditioned : (n_elements, n_modes)
        Rows of unit length. The strongest mode comes first.
    rounds
        The rounds of smoothing that were made.
    """
    n_columns = factor.shape[1]
    n_stretches = math.ceil(n_columns / LONGEST_STRETCH)
    stretches = [slice(*ends) for ends in pairwise(np.arange(n_stretches + 1) * n_columns // n_stretches)]
    sample = _sample_of(len(factor), n_columns // n_stretches)
    sampled = factor[sample]
    smoothed = factor
    neighbour_means = None
    if averaging is None:
        rounds = 0
    else:
        neighbour_means = averaging[sample] @ factor
        if rounds is None and neighbour_correlation(sampled, neighbour_means) >= SMOOTH_ENOUGH:
            rounds = 0
        smoothed, rounds = _smooth(factor, averaging, sample, rounds)

    all_modes = []
    for stretch in stretches:
        with_itself = _column_products(sampled[:, stretch])
        variances, modes = _modes(_column_products(smoothed[sample, stretch]) if rounds else with_itself)
        weights = _damping(variances)
        if neighbour_means is not None:
            weights *= np.sqrt(_coherence(with_itself, sampled[:, stretch].T @ neighbour_means[:, stretch], modes))
        all_modes.append(_WeightedModes.strongest(stretch, modes * weights, variances * weights**2))
    return _in_modes(smoothed, all_modes), rounds


def side_by_side(first: Factor, second: Factor) -> Factor:
    """Join two conditioned scans into one, whose correlations are the mean of theirs.

    Their modes take turns, so that the strongest still come first.
    """
    paired = min(first.shape[1], second.shape[1])
    longer = first if first.shape[1] > paired else second
    joined = np.empty((len(first), first.shape[1] + second.shape[1]), first.dtype)
    for rows in in_chunks(len(joined)):
        joined[rows, 0 : 2 * paired : 2] = first[rows, :paired]
        joined[rows, 1 : 2 * paired : 2] = second[rows, :paired]
        joined[rows, 2 * paired :] = longer[rows, paired:]
        scale_to_unit_length(joined[rows])
    return joined


class _WeightedModes(NamedTuple):
    """The modes of one stretch of a scan, the strongest first."""

    stretch: slice
    time_courses: Array  # (n_columns_of_stretch, n_modes), times their weights
    variances: Array  # (n_modes,), after weighing

    @classmethod
    def strongest(cls, stretch: slice, time_courses: Array, variances: Array) -> "_WeightedModes":
        """Put modes in order, and leave out those of a long stretch that hardly count."""
        order = np.argsort(-variances)
        summed = np.cumsum(variances[order])
        kept = order[: max(LEADING_MODES, np.searchsorted(summed, KEPT_VARIANCE * summed[-1]) + 1)]
        return cls(stretch, time_courses[:, kept].astype(np.float32), variances[kept])


def _in_modes(factor: Factor, all_modes: Sequence[_WeightedModes]) -> Factor:
    """Return each row's weighted modes of all stretches, the strongest first, and scaled to length 1."""
    order = np.argsort(-np.concatenate([modes.variances for modes in all_modes]), kind="stable")
    conditioned = np.empty((len(factor), len(order)), np.result_type(factor, np.float32))
    for first in range(0, len(factor), ELEMENTS_AT_ONCE):
        rows = slice(first, first + ELEMENTS_AT_ONCE)
        if len(all_modes) == 1:
            np.matmul(factor[rows], all_modes[0].time_courses, out=conditioned[rows])
        else:
            by_stretch = [factor[rows, modes.stretch] @ modes.time_courses for modes in all_modes]
            conditioned[rows] = np.hstack(by_stretch).take(order, axis=1)
        scale_to_unit_length(conditioned[rows])
    return conditioned


def _sample_of(n_elements: int, n_columns: int) -> Indices | slice:
    """Choose the elements that the modes are found from: all of them, or of very many a fixed sample."""
    count = max(FEWEST_SAMPLED, SAMPLED_A_COLUMN * n_columns)
    if n_elements <= count:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(n_elements, count, replace=False))


def _smooth(factor: Factor, averaging: "csr_array", sample: Indices | slice, rounds: int | None) -> tuple[Factor, int]:
    """Mix each row with its neighbours' mean, round after round. A row with no signal gets none from them.

    Without a number of ``rounds``, go on until the neighbours of the elements ``sample`` are alike enough.
    """
    from scipy.sparse import diags_array, eye_array

    if rounds == 0:
        return factor, 0
    mixing = (1 - NEIGHBOURS_SHARE) * eye_array(len(factor)) + NEIGHBOURS_SHARE * averaging
    has_signal = with_signal(factor)
    mixing = (diags_array(has_signal, dtype=float) @ mixing).astype(factor.dtype).tocsr()
    for done in range(1, (rounds or MOST_ROUNDS) + 1):
        factor = mixing @ factor
        scale_to_unit_length(factor)
        if rounds is None and neighbour_correlation(factor[sample], averaging[sample] @ factor) >= SMOOTH_ENOUGH:
            return factor, done
    return factor, rounds or MOST_ROUNDS


def _column_products(rows: Factor) -> Array:
    return np.asarray(rows.T @ rows)


def _modes(column_products: Array) -> tuple[Array, Array]:
    """Return w and U of ZᵀZ = U diag(w) Uᵀ: the modes' variances, and their time courses in columns."""
    variances, modes = np.linalg.eigh(column_products.astype(np.float64))
    return np.maximum(variances, 0), modes


def _damping(variances: Array) -> Array:
    """Weigh the strongest modes down, since their amplitudes differ most from scan to scan."""
    if not variances.any():
        return np.ones_like(variances)
    typical = np.square(variances).sum() / variances.sum()
    return np.asarray((variances + DAMPING_FLOOR * typical) ** -DAMPING)


def _coherence(with_itself: Array, with_neighbours: Array, modes: Array) -> Array:
    """Measure how alike each mode is between neighbours, from 0 to 1. A mode of thermal noise has 0.

    The first two arguments are the products of the scan's columns with themselves, and with the neighbours' means.
    """
    modes = modes.astype(with_itself.dtype)
    shared = np.einsum("tm,tm->m", modes, with_neighbours @ modes)
    total = np.einsum("tm,tm->m", modes, with_itself @ modes)
    return np.asarray(np.clip(shared / np.maximum(total, 1e-9), LEAST_COHERENCE, 1))
