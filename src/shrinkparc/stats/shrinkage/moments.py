"""Means, variances and covariances across subjects, who are added one at a time.

So memory does not grow with the number of subjects. Each subject brings an array of the same shape, and so are the
results. Sums are taken about the first subject's values, so that float32 does not lose the variance by cancellation.
"""

import numpy as np

from shrinkparc.stats.arrays import Array


class Moments:
    """The mean and the variance of a quantity across subjects."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, values: Array) -> None:
        """Add one subject's values."""
        if self.count == 0:
            self._origin = values.copy()
            self._sum = np.zeros_like(values)
            self._squares = np.zeros_like(values)
        else:
            deviation = values - self._origin
            self._sum += deviation
            self._squares += np.square(deviation, out=deviation)
        self.count += 1

    def mean(self) -> Array:
        """Return the mean of the subjects so far."""
        return self._origin + self._sum / self.count

    def variance(self) -> Array:
        """Return the variance (ddof 1) of the subjects so far, who must be at least two."""
        return np.asarray(np.maximum(self._squares - self._sum**2 / self.count, 0) / (self.count - 1))


class GappedMoments:
    """The variance of a quantity across subjects, each of whom may have NaN for some of its entries."""

    def __init__(self, shape: tuple[int, ...], dtype: type[np.floating]) -> None:
        self._counts = np.zeros(shape, dtype)
        self._origin = np.zeros(shape, dtype)
        self._sum = np.zeros(shape, dtype)
        self._squares = np.zeros(shape, dtype)

    def add(self, values: Array) -> None:
        """Add one subject's values."""
        is_known = ~np.isnan(values)
        np.copyto(self._origin, values, where=is_known & (self._counts == 0))
        deviation = np.where(is_known, values - self._origin, 0)
        self._sum += deviation
        self._squares += np.square(deviation)
        self._counts += is_known

    def mean(self) -> Array:
        """Return each entry's mean over the subjects who have it, or 0 if there are none."""
        return np.asarray(self._origin + self._sum / np.maximum(self._counts, 1))

    def variance(self) -> Array:
        """Return each entry's variance (ddof 1) over the subjects who have it, or NaN if they are fewer than two."""
        counts = np.where(self._counts > 1, self._counts, np.nan)
        return np.asarray(np.maximum(self._squares - self._sum**2 / counts, 0) / (counts - 1))


class Covariance:
    """The covariance of two quantities across subjects."""

    def __init__(self) -> None:
        self.count = 0

    def add(self, first: Array, second: Array) -> None:
        """Add one subject's values of both quantities."""
        if self.count == 0:
            self._first_origin = first.copy()
            self._second_origin = second.copy()
            self._first_sum = np.zeros_like(first)
            self._second_sum = np.zeros_like(first)
            self._products = np.zeros_like(first)
        first_deviation = first - self._first_origin
        second_deviation = second - self._second_origin
        self._first_sum += first_deviation
        self._second_sum += second_deviation
        self._products += np.multiply(first_deviation, second_deviation, out=first_deviation)
        self.count += 1

    def covariance(self) -> Array:
        """Return the covariance (ddof 1) of the subjects so far, who must be at least two."""
        return np.asarray((self._products - self._first_sum * self._second_sum / self.count) / (self.count - 1))
