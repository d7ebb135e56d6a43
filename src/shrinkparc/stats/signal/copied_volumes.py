"""Finds data that a subject has twice: within one run, or in two runs.

An exact copy shows in the *steps* from each volume to the next, which neither anatomy nor a run's mean enters. A copy
that was preprocessed in another way still shows in the slow fluctuations, at some shift in time. Both tests work on a
*probe*: the series of a few hundred of a run's elements, with their values as the file has them.
"""

import hashlib
from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Indices, TimeSeries
from shrinkparc.stats.signal.similarity import unit_rows

ELEMENTS_FOR_STEPS = 32  # at most, evenly over the probe
FEWEST_ELEMENTS = 8  # with signal, under which chance can mimic anything
EXACT = 0.9999  # the correlation over elements, above which two steps are the same
ELEMENTS_FOR_MARK = 64
FEWEST_COPIES = 10  # steps; fewer count as none

BAND_HZ = (0.015, 0.08)  # what any usual filter leaves
ASSUMED_TR = 2.0  # seconds, for a run whose TR is unknown
SHORTEST_OVERLAP = 20  # volumes
NO_ENERGY = 1e-9  # the product of two overlapping stretches' sums of squares, up to which one counts as empty
SAME = 0.6  # two runs that correlate more than this in time are versions of one
SIGNIFICANT = 6  # robust standard deviations over all shifts in time
MAD_TO_SD = 1.4826  # a normal distribution's standard deviation over its median absolute deviation


@dataclass(frozen=True)
class Likeness:
    """How much two runs have in common."""

    copies: int  # steps that both runs have, up to their level and scale; n steps in a row are n + 1 volumes
    correlation: float  # at the best shift in time, if that stands out from the other shifts, or else 0


class Fingerprint:
    """The little of a run that is needed to recognise its data again.

    Parameters
    ----------
    probe : (n_elements, n_volumes)
        Runs that are to be compared must have the same elements.
    retained : (n_retained,)
        The volumes that are not censored, in rising order.
    tr
        The repetition time in seconds, if it is known.
    """

    def __init__(self, probe: TimeSeries, retained: Indices, tr: float | None) -> None:
        self.digest = hashlib.sha256(probe.tobytes()).hexdigest()  # the same for the very same data
        series = np.nan_to_num(probe[:, retained], posinf=0, neginf=0)
        sampled = np.unique(np.linspace(0, len(series) - 1, ELEMENTS_FOR_STEPS).astype(int))
        self._steps = np.diff(series)[sampled]
        self._slow = slow_fluctuations(series, retained, tr or ASSUMED_TR)

    def repeats(self) -> int:
        """Count the steps between volumes that the run itself has twice."""
        with_later_steps = np.triu(_step_correlations(self._steps, self._steps), 1)
        return _count_copies(with_later_steps)

    def likeness(self, other: "Fingerprint") -> Likeness:
        """Compare this run with another, by both tests."""
        copies = _count_copies(_step_correlations(self._steps, other._steps))
        return Likeness(copies, correlation_at_best_shift(self._slow, other._slow))


def mark_of(series: TimeSeries, rows: Indices) -> str:
    """Return a short hash of when some of a run's ``rows`` rise, by which a prior recognises the run again.

    ``series`` is (n_elements, n_volumes), as the file has it. The hash does not depend on its scale or its level, and
    tells nothing to someone who lacks the run. It is empty if those rows have no signal.
    """
    sampled = rows[np.linspace(0, len(rows) - 1, ELEMENTS_FOR_MARK).astype(int)]
    rises = series[sampled, 1:] > series[sampled, :-1]
    return hashlib.sha256(rises.tobytes()).hexdigest()[:16] if rises.any() else ""


def _step_correlations(first: Array, second: Array) -> Array:
    """Correlate, over elements, each of one run's (n_elements, n_steps) steps with each of another's.

    Where too few elements have signal in both, return a single 0.
    """
    with_signal = first.any(axis=1) & second.any(axis=1)
    if with_signal.sum() < FEWEST_ELEMENTS:
        return np.zeros((1, 1))
    first_patterns = unit_rows(first.T).astype(np.float32)
    second_patterns = unit_rows(second.T).astype(np.float32)
    return np.asarray(first_patterns @ second_patterns.T)


def _count_copies(step_correlations: Array) -> int:
    """Count the steps in the columns that are the same as some step in the rows."""
    copies = int((step_correlations > EXACT).any(axis=0).sum())
    return copies if copies >= FEWEST_COPIES else 0


def slow_fluctuations(series: TimeSeries, retained: Indices, tr: float) -> Factor:
    """Put (n_elements, n_retained) series back at their times, with 0 in the gaps, and keep only BAND_HZ."""
    n_volumes = int(retained[-1]) + 1
    with_gaps = np.zeros((len(series), n_volumes))
    with_gaps[:, retained] = unit_rows(series)
    hertz = np.fft.rfftfreq(n_volumes, tr)
    in_band = (hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1])
    slow = np.fft.irfft(np.fft.rfft(with_gaps) * in_band, n_volumes)
    return unit_rows(slow).astype(np.float32)


def correlation_at_best_shift(first: Factor, second: Factor, shortest_overlap: int = 0) -> float:
    """Correlate two runs' (n_elements, n_volumes) series where they overlap, at every shift in time.

    Return the correlation that is least likely to be chance, or 0 if it does not stand out from the other shifts.
    """
    n_shifts = first.shape[1] + second.shape[1]

    def cross_spectrum(left: Array, right: Array) -> Array:
        return np.asarray(np.fft.rfft(left, n_shifts) * np.fft.rfft(right, n_shifts).conj())

    def products_by_shift(left: Array, right: Array) -> Array:
        """Sum the products of two time courses over their overlap, at each shift."""
        return np.fft.irfft(cross_spectrum(left, right), n_shifts)

    first_span = np.ones(first.shape[1])
    second_span = np.ones(second.shape[1])
    overlap = products_by_shift(first_span, second_span)  # in volumes, and whole up to rounding
    first_energy = products_by_shift(np.square(first).sum(axis=0), second_span)
    second_energy = products_by_shift(first_span, np.square(second).sum(axis=0))
    energy = first_energy * second_energy
    valid = (overlap > max(shortest_overlap, SHORTEST_OVERLAP) - 0.5) & (energy > NO_ENERGY)
    if not valid.any():
        return 0.0

    products = np.fft.irfft(cross_spectrum(first, second).sum(axis=0), n_shifts)  # summed over elements too
    correlations = products[valid] / np.sqrt(energy[valid])
    scores = correlations * np.sqrt(overlap[valid])  # by chance, these spread alike for long and short overlaps
    if scores.max() > SIGNIFICANT * MAD_TO_SD * np.median(np.abs(scores)):
        return float(correlations[scores.argmax()])
    return 0.0
