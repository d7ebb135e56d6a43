"""θ, the noise variance of a scan relative to that of its halves.

The halves of a scan are noisier than the whole, so the global noise variance that they give is multiplied by θ. That
is equation (1) of Mejia et al. (2015), in section 2.1.2 under "Global Noise Variance". Equation (2) makes θ a line in
the logarithm of the scan's length. This module has the paper's line, and fits one to a study's own retests.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from shrinkparc.stats.arrays import Array, PairValues, TimeSeries
from shrinkparc.stats.choices import Scale
from shrinkparc.stats.shrinkage.estimators import to_scale
from shrinkparc.stats.shrinkage.moments import Moments
from shrinkparc.stats.signal.similarity import Similarity, factorise

Theta = Literal["paper"] | float  # as a setting: the paper's line, or one number for any length

PAPER_INTERCEPT = 0.590  # β₀, from the paper's section 3.2, "Time series length and noise variance"
PAPER_SLOPE = 0.129  # β₁
WINDOW_SHARES = np.arange(2, 8) / 7  # of a scan: the paper has 2 to 7 of its 7 minutes
RESAMPLES = 20  # random placements of each window
TOO_SHORT = 0.25  # the share of subjects whose sessions may be too short for the longest window
# A mean over pairs needs no more than a sample of them.
MOST_ELEMENTS = 300
MOST_TARGETS = 2000  # elements of the target of η²


def from_curve(minutes: float, intercept: float = PAPER_INTERCEPT, slope: float = PAPER_SLOPE) -> float:
    """Return θ = intercept + slope × ln(minutes), which is the paper's equation (2), held within 0 and 1."""
    return min(1.0, max(0.0, intercept + slope * math.log(minutes)))


def for_length(theta: Theta, minutes: float | None) -> float | None:
    """Turn the setting ``theta`` into a number. The paper's θ is unknown, and None, without a length in minutes."""
    if theta != "paper":
        return theta
    return from_curve(minutes) if minutes else None


@dataclass(frozen=True)
class CurvePoint:
    """What was measured for windows of one length."""

    minutes: float
    noise: float  # the global noise variance of such windows
    half_noise: float  # that of windows half as long
    theta: float  # the ratio of the two
    fitted: float  # θ on the line


@dataclass(frozen=True)
class Line:
    """θ against ln(minutes), with standard errors and the points that it was fitted to."""

    intercept: float
    intercept_se: float
    slope: float
    slope_se: float
    curve: list[CurvePoint]


def sample(rows: Array, most: int) -> Array:
    """Take at most so many rows at random, always the same, in their order."""
    chosen = np.random.default_rng(0).permutation(len(rows))[:most]
    return rows[np.sort(chosen)]


class Session:
    """One session's (n_elements, n_volumes) series, and for η² those of its target."""

    def __init__(self, series: TimeSeries, target: TimeSeries | None) -> None:
        self.volumes = series.shape[1]
        self._series = series
        self._target = None if target is None else sample(target, MOST_TARGETS)
        self._pairs = np.triu_indices(len(series), 1)

    def in_random_window(self, length: int, random: np.random.Generator) -> PairValues:
        """Return the (n_pairs,) similarities within a window of so many volumes."""
        start = int(random.integers(self.volumes - length + 1))
        window = slice(start, start + length)
        target = None if self._target is None else self._target[:, window]
        factor = factorise(self._series[:, window], target)
        matrix = Similarity(factor, "correlation" if target is None else "eta2")
        return matrix.tile(slice(None), slice(None))[self._pairs]


class NoiseCurve:
    """The noise variance between two sessions, for windows of several lengths and for their halves.

    Subjects are added one at a time. Each brings a window of each length, placed at random, to each resample.
    ``minutes`` has the length of each subject's shorter session.
    """

    def __init__(self, minutes: Sequence[float], scale: Scale) -> None:
        self.minutes = np.quantile(minutes, TOO_SHORT, method="lower") * WINDOW_SHARES
        self._scale = scale
        self._window_minutes = np.concatenate([self.minutes, self.minutes / 2])
        # The moments of the difference between sessions, by the window's length and then by resample.
        self._differences = [[Moments() for _ in range(RESAMPLES)] for _ in self._window_minutes]

    def add(self, sessions: Sequence[Session], tr: float, seed: int) -> None:
        """Add a subject's two sessions, to every length of window that fits into both. ``tr`` is in seconds."""
        random = np.random.default_rng(seed)
        for minutes, resamples in zip(self._window_minutes, self._differences):
            length = round(60 * minutes / tr)
            if length > min(session.volumes for session in sessions):
                continue
            for differences in resamples:
                first, second = (session.in_random_window(length, random) for session in sessions)
                differences.add(to_scale(second, self._scale) - to_scale(first, self._scale))

    def fit(self) -> Line:
        """Regress θ on ln(minutes). The standard errors are those of least squares, as in the paper."""
        noises = [_global_noise(resamples) for resamples in self._differences]
        noise, half_noise = np.array(noises, np.float64).reshape(2, -1)
        theta = np.divide(noise, half_noise, out=np.ones_like(noise), where=half_noise > 0)
        log_minutes = np.log(self.minutes)
        (slope, intercept), covariance = np.polyfit(log_minutes, theta, 1, cov=True)
        slope_se, intercept_se = np.sqrt(np.diag(covariance))
        fitted = intercept + slope * log_minutes
        rows = np.column_stack([self.minutes, noise, half_noise, theta, fitted]).tolist()
        curve = [CurvePoint(*row) for row in rows]
        return Line(float(intercept), float(intercept_se), float(slope), float(slope_se), curve)


def _global_noise(resamples: Sequence[Moments]) -> float:
    """Average Var(difference) / 2 over pairs, and then over resamples."""
    return float(np.mean([differences.variance().mean() / 2 for differences in resamples]))
