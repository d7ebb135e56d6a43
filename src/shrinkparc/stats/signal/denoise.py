"""Denoising, in the order of `nilearn.signal.clean`: interpolate, detrend, filter, censor, regress.

Every step is linear in time, so together they are one matrix, which is built once for a run and applied to each ROI.
Confounds pass through the same steps as the signal before they are regressed out. The confounds that we compute
ourselves are here too.
"""

from functools import lru_cache

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, Mask, TimeSeries
from shrinkparc.stats.choices import Padding
from shrinkparc.stats.signal.butterworth import Band, filtered
from shrinkparc.stats.signal.similarity import in_chunks, unit_rows

HEAD_RADIUS_MM = 50.0  # turns a rotation into a displacement
STALL_SAMPLES = 8  # volumes of a stretch, which must all be equal
COMPONENTS = 5  # of aCompCor
FLAT = 1e-3  # of a typical element's standard deviation, up to which an element counts as flat
REMOVED = 1e-10  # the length up to which a confound of length 1 counts as removed by the earlier steps
REDUNDANT = 1e-12  # the singular value up to which a direction adds nothing to the other confounds
CHUNK = 8192  # voxels in memory as float64 at once


def operator(
    retained: Indices, confounds: Array, *, detrend: bool, band: Band | None, tr: float | None, ends: Padding = "odd"
) -> Array:
    """Build the (n_retained, n_retained) matrix that takes a series' retained volumes to their denoised values.

    It is what the steps make of the identity matrix. Censored volumes before the first and after the last retained one
    are dropped, never extrapolated.

    Parameters
    ----------
    retained : (n_retained,)
        The volumes that are not censored, in rising order.
    confounds : (n_volumes, n_regressors)
        For all volumes, censored or not.
    band, tr, ends
        The filter's edges in Hz, the repetition time in seconds, and how the filter extends the ends of the series.
    """
    matrix = _before_regression(tuple(retained.tolist()), detrend, tuple(band) if band else None, tr, ends)
    regressors = _standardised(confounds[retained])
    if not regressors.size:
        return matrix.copy()
    basis = _orthonormal_basis(matrix @ regressors)
    return np.asarray(matrix - basis @ (basis.T @ matrix))


@lru_cache(maxsize=1)
def _before_regression(
    volumes: tuple[int, ...], detrend: bool, band: tuple[float | None, ...] | None, tr: float | None, ends: Padding
) -> Array:
    """Build the matrix of all steps but the last. Runs that are not censored share it."""
    retained = np.array(volumes)
    times = retained
    matrix = np.eye(len(retained))
    has_gaps = retained[-1] - retained[0] >= len(retained)
    if band and has_gaps:  # a filter needs evenly spaced volumes
        from scipy.interpolate import CubicSpline

        times = np.arange(retained[0], retained[-1] + 1)
        matrix = CubicSpline(retained, matrix)(times)
    if detrend:
        matrix = _detrended(matrix, times)
    if band and tr:
        matrix = filtered(matrix, band, tr, ends)
        matrix = matrix[retained - retained[0]]  # censors the interpolated volumes again
    return np.asarray(matrix - matrix.mean(axis=0))


def freedom(volumes: int, regressors: int, band: Band | None, tr: float | None) -> float:
    """Count the degrees of freedom that a series keeps: the band's share of its volumes, less the regressors."""
    share = 1.0
    if band and tr:
        nyquist = 0.5 / tr
        low = band[0] or 0
        high = band[1] or nyquist
        share = (high - low) / nyquist
    return volumes * share - regressors


def usable(series: TimeSeries) -> Mask:
    """Flag the elements of (n_elements, n_volumes) series that are finite and not flat."""
    return varies_enough(spreads_of(series))


def spreads_of(series: TimeSeries) -> Array:
    """Return the standard deviation of each of (n_elements, n_volumes) series. It is finite only if they are."""
    squares = np.empty(len(series))
    with np.errstate(invalid="ignore", over="ignore"):
        for rows in in_chunks(len(series)):
            centred = series[rows] - series[rows].mean(axis=1, keepdims=True)
            squares[rows] = np.vecdot(centred, centred)
    return np.asarray(np.sqrt(squares / series.shape[1]))


def stalls(series: TimeSeries) -> Mask:
    """Flag the (n_elements, n_volumes) series that are constant for a tenth of the run, as outside a field of view.

    A series of only a few different values can be so by chance, and does not count.
    """
    n_stretches = min(10, series.shape[1] // STALL_SAMPLES)
    samples = series[:, np.linspace(0, series.shape[1] - 1, n_stretches * STALL_SAMPLES).astype(int)]
    stretches = samples.reshape(len(series), n_stretches, STALL_SAMPLES)
    is_stalled = (stretches == stretches[..., :1]).all(axis=2).any(axis=1)
    n_values = np.count_nonzero(np.diff(np.sort(samples[is_stalled], axis=1)), axis=1)
    is_stalled[is_stalled] = n_values >= STALL_SAMPLES
    return np.asarray(is_stalled)


def varies_enough(spreads: Array) -> Mask:
    """Flag the standard deviations that are finite, and exceed FLAT times the upper quartile of those above 0."""
    varies: Mask = np.isfinite(spreads) & (spreads > 0)
    if not varies.any():
        return varies
    typical_spread = np.quantile(spreads[varies], 0.75)
    return np.asarray(varies & (spreads > FLAT * typical_spread))


def framewise_displacement(motion: Array) -> Array:
    """Compute each volume's framewise displacement in mm (Power et al., 2012).

    ``motion`` is (n_volumes, 6): three translations in mm, and then three rotations in radians.
    """
    to_mm = np.repeat([1.0, HEAD_RADIUS_MM], 3)
    return np.asarray(np.abs(backward_differences(motion)) @ to_mm)


def backward_differences(series: Array) -> Array:
    """Return each volume less the one before it, for (n_volumes, n_columns) values. The first volume gets 0."""
    return np.diff(series, axis=0, prepend=series[:1])


def compcor(series: TimeSeries, retained: Indices) -> Array:
    """Compute aCompCor (Behzadi et al., 2007): the leading components of detrended, standardised tissue voxels.

    ``series`` is (n_voxels, n_retained), at the volumes ``retained``. The result is (n_retained, COMPONENTS).
    """
    gram = np.zeros((len(retained), len(retained)))
    for start in range(0, len(series), CHUNK):
        voxels = series[start : start + CHUNK].T.astype(np.float64)
        voxels = unit_rows(_detrended(voxels, retained).T)
        gram += voxels.T @ voxels
    _, components = np.linalg.eigh(gram)  # the weakest first
    return components[:, ::-1][:, :COMPONENTS]


def confound_basis(confounds: Array) -> Array:
    """Return orthonormal columns that span (n_volumes, n_regressors) confounds, less their means."""
    return _orthonormal_basis(_standardised(confounds)) if confounds.size else confounds


def _detrended(columns: Array, times: Indices) -> Array:
    """Remove the mean and the linear trend from (n_volumes, n_columns) values, whose volumes lie at ``times``."""
    ramp = unit_rows(times.astype(np.float64))
    return np.asarray(columns - columns.mean(axis=0) - np.outer(ramp, ramp @ columns))


def _standardised(confounds: Array) -> Array:
    """Centre each column and give it length 1. It is rescaled first, so that its unit cannot make it look flat."""
    largest = np.abs(confounds).max(axis=0)
    rescaled = confounds / np.where(largest > 0, largest, 1)
    return unit_rows(rescaled.T).T


def _orthonormal_basis(regressors: Array) -> Array:
    """Return orthonormal columns that span (n_retained, n_regressors) regressors, less those that are all but 0."""
    length = np.linalg.norm(regressors, axis=0)
    unit_regressors = regressors / np.where(length > REMOVED, length, np.inf)
    basis, singular_values, _ = np.linalg.svd(unit_regressors, full_matrices=False)
    return np.asarray(basis[:, singular_values > REDUNDANT])
