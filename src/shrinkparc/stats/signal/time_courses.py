"""Finds the time courses that a denoised run still holds, as an orthonormal basis in order of time.

Regression makes a whole run orthogonal to each confound. So what its first half has along a confound, its second half
has with the other sign, and the two agree even where they hold nothing but noise. A filter does the same around the
cut. A run's coordinates in this basis have no such ties, wherever they are cut, and their number is the run's degrees
of freedom. The basis shows in the data, so it does not matter which program denoised them.
"""

import numpy as np

from shrinkparc.stats.arrays import Array, Mask, TimeSeries
from shrinkparc.stats.signal.similarity import sample_of, unit_rows, with_signal

PRESENT = 0.02  # of the upper quartile of the powers: a weaker time course has been removed
ROUNDING = 2e-3  # of the mean power: weaker modes do not count toward that quartile
SAMPLED_A_COLUMN = 6  # elements
SET_ASIDE = 0.1  # of the elements, to check what the others say is absent
HIDDEN_REGRESSORS = 40  # are assumed where the elements are too few to show any; in a short run, a third of it
TIE_BREAK = 1e-4  # the weight of the run's spectrum, which orders the time courses that no element shows


def free_time_courses(run: TimeSeries, covariance: Array | None = None) -> Array | None:
    """Find an orthonormal basis of the time courses that a run holds, the earliest first.

    Parameters
    ----------
    run : (n_elements, n_columns)
    covariance : (n_columns, n_columns), optional
        What the run's denoising makes of white noise, where that is known.

    Returns
    -------
    (n_columns, n_free), or None
        None if the run lacks nothing but its mean. Its own columns then serve, once each stretch of them is centred.
    """
    n_columns = run.shape[1]
    rows = unit_rows(run[sample_of(len(run), SAMPLED_A_COLUMN * n_columns)])
    rows = rows[with_signal(rows)]
    if len(rows) < 2:
        return None
    possible = _left_by(covariance, n_columns)
    products = (rows.T @ rows).astype(np.float64)
    products += TIE_BREAK * _stationary(products)
    powers, modes = _modes(products, possible)

    least_power = _least_power(powers / len(rows))
    count = int((powers / len(rows) > least_power).sum())
    if count < len(powers):
        count = max(count, _count_with_unseen(rows, products, possible, modes, least_power))
    if count >= n_columns - 1:
        return None
    return _in_order_of_time(modes[:, :count]).astype(np.float32)


def _least_power(powers: Array) -> float:
    """Return the power below which a time course counts as removed: a share of the upper quartile of the others."""
    present = powers[powers > ROUNDING * powers.mean()]
    while True:
        least = PRESENT * np.quantile(present, 0.75)
        if present.min() > least:
            return float(least)
        present = present[present > least]


def _left_by(covariance: Array | None, n_columns: int) -> Array:
    """Return orthonormal columns that span what a known denoising leaves; or else all but the mean."""
    if covariance is None:
        covariance = np.eye(n_columns) - 1 / n_columns
    variances, time_courses = np.linalg.eigh(covariance.astype(np.float64))
    return np.asarray(time_courses[:, variances > _least_power(variances)])


def _stationary(products: Array) -> Array:
    """Average the products of a run's columns by their lag. The result has the run's spectrum, and nothing else."""
    from scipy.linalg import toeplitz

    by_lag = [np.trace(products, lag) for lag in range(len(products))]
    return np.asarray(toeplitz(by_lag) / len(products))


def _modes(products: Array, possible: Array) -> tuple[Array, Array]:
    """Return the powers and the time courses of the modes within the span of ``possible``, the strongest first."""
    powers, rotation = np.linalg.eigh(possible.T @ products @ possible)
    return powers[::-1], possible @ rotation[:, ::-1]


def _count_with_unseen(rows: TimeSeries, products: Array, possible: Array, modes: Array, least_power: float) -> int:
    """Count the time courses that are present, including those that are weak only because the elements are few.

    A few hundred regions, or one small patch of smooth voxels, cannot show all of a run's time courses. What they
    lack by chance, other elements have. What denoising has removed, no element has.
    """
    is_set_aside = _one_end(rows @ modes[:, min(1, modes.shape[1] - 1)])
    set_aside = rows[is_set_aside].astype(np.float64)
    powers, modes_of_rest = _modes(products - set_aside.T @ set_aside, possible)
    n_rest = len(rows) - len(set_aside)
    in_rest = powers / n_rest
    in_set_aside = np.square(set_aside @ modes_of_rest).mean(axis=0)
    count = int((np.maximum(in_rest, in_set_aside) > least_power).sum())
    hidden = min(HIDDEN_REGRESSORS, count // 3) if count > n_rest else 0
    return count - hidden


def _one_end(loadings: Array) -> Mask:
    """Flag the elements with the highest loadings on a mode. They are alike, and so no near copies of the others."""
    loadings = loadings * np.sign(np.sum(loadings**3))  # a mode's sign is arbitrary
    flags = np.zeros(len(loadings), bool)
    flags[np.argsort(-loadings)[: max(int(SET_ASIDE * len(loadings)), 1)]] = True
    return flags


def _in_order_of_time(modes: Array) -> Array:
    """Turn (n_columns, n_modes) orthonormal modes into the briefest time courses of their span, each a positive bump.

    Those are the eigenvectors of time itself.
    """
    times = np.arange(len(modes))
    _, rotation = np.linalg.eigh(modes.T @ (times[:, None] * modes))
    basis = modes @ rotation
    peaks = np.abs(basis).argmax(axis=0)
    return np.asarray(basis * np.sign(basis[peaks, np.arange(basis.shape[1])]))
