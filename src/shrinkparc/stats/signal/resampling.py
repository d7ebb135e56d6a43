"""Holds a filtered run in far fewer columns than it has volumes.

A low-pass filter at 0.1 Hz leaves a run with a TR of 0.72 s nothing that a quarter as many samples could not hold.
The columns here are such samples. Each stands for a short stretch of time, and they are in order, so that a run can
still be cut into halves. They are coordinates in an orthonormal basis, so the products of rows stay what they were.

After these *timed* columns come a few for the filter's outer skirt. They hold about a thousandth of the variance, and
serve only to give the volumes back more exactly. Refinement does without them.
"""

from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, TimeSeries
from shrinkparc.stats.signal.butterworth import Band

LEAST_VARIANCE = 1e-4  # a time course is dropped if denoising leaves it no more than this share of its variance
TIMED_VARIANCE = 0.02  # and belongs to the skirt if it leaves no more than this
SKIRT = 1.6  # the skirt ends at about this multiple of the filter's upper edge
FEWEST_COLUMNS = 64  # or a run's quarters would be too coarse


@dataclass(frozen=True)
class Resampling:
    """The columns that stand for a run's volumes."""

    basis: Array  # (n_retained, n_columns), with orthonormal columns
    centres: Array  # (n_timed,): the middle of each timed column's stretch of time, in retained volumes and rising

    @classmethod
    def after(cls, denoiser: Array, retained: Indices, band: Band | None, tr: float | None) -> "Resampling | None":
        """Find the columns for what an (n_retained, n_retained) ``denoiser`` leaves, or None if that saves little."""
        if expected_columns(retained, band, tr) == len(retained):
            return None
        from scipy.linalg import eigh  # NumPy's has no float32

        # The slow cosines fill in what a high-pass and the confounds took. With such gaps no column could be brief.
        span = int(retained[-1] - retained[0]) + 1
        phases = np.pi * (retained - retained[0] + 0.5) / span
        slow = np.cos(np.outer(phases, np.arange(int(_cosines_in_band(retained, band, tr))))) * np.sqrt(2 / span)
        spanning = np.hstack([denoiser, slow]).astype(np.float32)
        variances, time_courses = eigh(spanning @ spanning.T, driver="evd")
        skirt = time_courses[:, (variances > LEAST_VARIANCE) & (variances <= TIMED_VARIANCE)]
        timed = time_courses[:, variances > TIMED_VARIANCE].astype(np.float64)

        # The briefest time courses of a space are the eigenvectors of time itself.
        times = np.arange(len(retained)) + 0.5
        centres, rotation = np.linalg.eigh(timed.T @ (times[:, None] * timed))
        return cls(np.hstack([_with_equal_sums(timed @ rotation), skirt], dtype=np.float32), centres)

    def volumes(self, columns: TimeSeries) -> TimeSeries:
        """Turn (n_series, n_columns) values back into (n_series, n_retained)."""
        return np.asarray(columns @ self.basis.T)


def columns_for(centres: Array, start: int, stop: int) -> slice:
    """Return the columns that stand for a range of volumes, given the ``centres`` of all timed columns."""
    first, last = np.searchsorted(centres, [start, stop])
    return slice(int(first), int(last))


def expected_columns(retained: Indices, band: Band | None, tr: float | None) -> int:
    """Say about how many columns a run is stored in: its retained volumes, unless half as many will do."""
    columns = SKIRT * _cosines_in_band(retained, band, tr)
    return int(columns) if FEWEST_COLUMNS <= columns <= len(retained) / 2 else len(retained)


def _cosines_in_band(retained: Indices, band: Band | None, tr: float | None) -> float:
    """Count the cosines over a run that lie below the filter's upper edge. With no such edge there is no end."""
    if not (band and band[1] and tr and len(retained)):
        return np.inf
    return 2 * band[1] * tr * (int(retained[-1] - retained[0]) + 1)


def _with_equal_sums(basis: Array) -> Array:
    """Turn a basis slightly, so that its columns all have the same sum.

    A series with a mean of 0 then has coordinates with a mean of 0, and centring those takes nothing from it.
    """
    basis = basis * np.where(basis.sum(axis=0) < 0, -1, 1)
    sums = basis.sum(axis=0)
    sums /= np.linalg.norm(sums)
    equal = np.full(len(sums), len(sums) ** -0.5)
    between = sums + equal
    # The rotation that takes ``sums`` to ``equal``, and leaves alone all that is orthogonal to both.
    rotation = np.eye(len(sums)) - np.outer(between, between) / (1 + sums @ equal) + 2 * np.outer(equal, sums)
    return np.asarray(basis @ rotation.T)
