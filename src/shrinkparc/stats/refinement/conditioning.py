"""Prepares a scan for guided fitting: smooths it as far as needed, and evens out the strength of its modes.

Only the fitting sees the result. Scores and time series always come from the scan as it was denoised.
"""

from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Indices
from shrinkparc.stats.signal.similarity import scale_to_unit_length, with_signal
from shrinkparc.stats.spatial.averaging import neighbour_correlation

if TYPE_CHECKING:
    from scipy.sparse import csr_array

SMOOTH_ENOUGH = 0.7  # the mean r between neighbours
NEIGHBOURS_SHARE = 0.4  # of an element's series, after one round of smoothing
MOST_ROUNDS = 12
DAMPING = 0.27  # a mode's amplitude is divided by its variance to this power; 0.5 would make all modes equal
DAMPING_FLOOR = 0.01  # of a typical mode's variance: weaker modes are not raised any further
LEAST_COHERENCE = 1e-3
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
    sample = _sample_of(factor)
    if averaging is None:
        variances, modes = _modes(_column_products(factor[sample]))
        return _weighted(factor, variances, modes, _damping(variances)), 0
    sampled = factor[sample]
    neighbour_means = averaging[sample] @ factor
    if rounds is None and neighbour_correlation(sampled, neighbour_means) >= SMOOTH_ENOUGH:
        rounds = 0
    smoothed, rounds = _smooth(factor, averaging, sample, rounds)
    with_itself = _column_products(sampled)
    variances, modes = _modes(_column_products(smoothed[sample]) if rounds else with_itself)
    coherence = _coherence(with_itself, sampled.T @ neighbour_means, modes)
    return _weighted(smoothed, variances, modes, _damping(variances) * np.sqrt(coherence)), rounds


def _sample_of(factor: Factor) -> Indices | slice:
    """Choose the elements that the modes are found from: all of them, or of very many a fixed sample."""
    count = max(FEWEST_SAMPLED, SAMPLED_A_COLUMN * factor.shape[1])
    if len(factor) <= count:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(len(factor), count, replace=False))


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


def _weighted(factor: Factor, variances: Array, modes: Array, weights: Array) -> Factor:
    """Return the factor's weighted modes, the strongest first. Those of a long scan that hardly count are left out."""
    weighted_variances = variances * weights**2
    strongest_first = np.argsort(-weighted_variances)
    summed = np.cumsum(weighted_variances[strongest_first])
    kept = strongest_first[: max(LEADING_MODES, np.searchsorted(summed, KEPT_VARIANCE * summed[-1]) + 1)]
    conditioned = factor @ (modes[:, kept] * weights[kept]).astype(np.float32)
    scale_to_unit_length(conditioned)
    return np.asarray(conditioned)
