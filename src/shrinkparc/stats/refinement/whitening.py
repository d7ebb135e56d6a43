"""Prepares a stretch of a scan for `guided`: smooths it as far as needed, and evens out what is not parcels' signal.

Only the fitting sees the result. Scores and time series always come from the scan as it was denoised.
"""

from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Labels
from shrinkparc.stats.refinement.fits import parcel_sums
from shrinkparc.stats.signal.similarity import sample_of, scale_to_unit_length, with_signal
from shrinkparc.stats.spatial.averaging import neighbour_correlation

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NEIGHBOURS_SHARE = 0.4  # of an element's series, after one round of smoothing
MOST_ROUNDS = 12
ABSENT = 1e-4  # of the modes' mean power: a weaker mode is rounding error, and is not raised any further
LEAST_COHERENCE = 1e-3


def whiten(
    factor: Factor, start: Labels, averaging: "csr_array | None", *, smooth_enough: float, power: float, crowding: float
) -> Factor:
    """Smooth a factor, and then weigh down the modes that are strong within the parcels of a start map.

    Parameters
    ----------
    factor : (n_elements, n_columns)
        Rows of unit length, or of zeros where there is no signal.
    averaging
        Gives each element its neighbours' mean. Without geometry there is none, and nothing is smoothed.
    smooth_enough
        The mean r between neighbours at which smoothing stops.
    power
        A mode is divided by its variance to this power. 0.5 would make all modes equal.
    crowding
        The power is halved where the ROI has this many independent patches for each column. With fewer still, the
        modes are mostly chance, and whitening would inflate the start map's own means.

    Returns
    -------
    (n_elements, n_columns)
        Rows of unit length. Each column still stands for about the same stretch of time.
    """
    sample = sample_of(len(factor), 0)
    has_signal = with_signal(factor)
    smoothed, likeness = (factor, 0.0) if averaging is None else _smooth(factor, averaging, smooth_enough)
    variances, modes = _modes_within_parcels(smoothed, start)

    patches = max(has_signal.sum() * (1 - likeness), 1)
    weights = variances ** -(power / (1 + (crowding * factor.shape[1] / patches) ** 2))
    if averaging is not None:
        weights *= np.sqrt(_coherence(factor[sample] @ modes, (averaging[sample] @ factor) @ modes))
    whitened: Factor = smoothed @ ((modes * weights) @ modes.T).astype(np.float32)
    scale_to_unit_length(whitened)
    return whitened


def _smooth(factor: Factor, averaging: "csr_array", smooth_enough: float) -> tuple[Factor, float]:
    """Mix each row with its neighbours' mean, until neighbours are alike enough. Also return their mean r.

    A row with no signal gets none from its neighbours.
    """
    sample = sample_of(len(factor), 0)
    of_sample = averaging[sample]
    likeness = neighbour_correlation(factor[sample], of_sample @ factor)
    is_silent = ~with_signal(factor)
    for _ in range(MOST_ROUNDS):
        if likeness >= smooth_enough:
            break
        mixed = averaging @ factor
        mixed *= NEIGHBOURS_SHARE / (1 - NEIGHBOURS_SHARE)
        mixed += factor
        mixed[is_silent] = 0
        scale_to_unit_length(mixed)
        factor = mixed
        likeness = neighbour_correlation(factor[sample], of_sample @ factor)
    return factor, likeness


def _modes_within_parcels(factor: Factor, start: Labels) -> tuple[Array, Array]:
    """Take each parcel's mean out of its rows. Return the relative variances of the rest's modes, and the modes."""
    has_signal = with_signal(factor)
    k = int(start.max()) + 1
    means = parcel_sums(factor, start, k) / np.maximum(np.bincount(start, has_signal, k), 1)[:, None]
    sample = sample_of(len(factor), 0)
    rest = (factor[sample] - means.astype(np.float32)[start[sample]])[has_signal[sample]]
    variances, modes = np.linalg.eigh((rest.T @ rest).astype(np.float64))
    relative = variances / variances.mean() if variances.any() else variances
    return np.maximum(relative, ABSENT), modes.astype(np.float32)


def _coherence(loadings: Array, neighbours_loadings: Array) -> Array:
    """Measure how alike each mode's (n_elements, n_modes) loadings are between neighbours. Thermal noise has 0."""
    shared = np.einsum("vm,vm->m", loadings, neighbours_loadings)
    total = np.einsum("vm,vm->m", loadings, loadings)
    return np.asarray(np.clip(shared / np.maximum(total, 1e-9), LEAST_COHERENCE, 1))
