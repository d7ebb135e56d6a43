"""Finds the volumes that do not belong in a run: spikes, an unsteady start, and the places where runs were joined.

The tests work on a *probe*: the series of a few hundred of the run's elements. Each volume is compared with the running
median, which follows a drift and a step, but no spike. Sound scans have small spikes and steps too, from motion. So
what is found counts only if it is large beside the run's own fluctuations, and the confounds do not explain it.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from shrinkparc.stats.arrays import Array, Indices, Mask, TimeSeries
from shrinkparc.stats.signal import denoise
from shrinkparc.stats.signal.copied_volumes import ASSUMED_TR, FEWEST_ELEMENTS, MAD_TO_SD
from shrinkparc.stats.signal.similarity import unit_rows

ELEMENTS = 128  # at most, evenly over the probe
REACH = 20  # samples on each side of the running median, and so the longest burst of spikes
SAMPLE_S = 2.0  # seconds between those samples, where the volumes are closer
WITHIN_ONE_SD = 0.68  # of a normal distribution
WILDEST = 0.02  # of the elements, which are left out of a mean so that one faulty voxel decides nothing

STRAY = 2.5  # times the amplitude of the volumes around it, from which a volume is a stray
STRAY_SDS = 8  # it must also be so many robust SDs above them, since a small ROI's amplitude varies widely
SLAB = 0.1  # of the elements: strays that strike no more than these count too

SHORTEST_STRETCH = 10  # volumes
MOST_CUTS = 24  # that are tried
CUTS_BY_CHANCE = 3  # the next best cuts, which show what a cut gains by chance
STANDS_OUT = 10  # times that, which a join must gain
LEAST_GAIN = 120  # in variances × seconds: a step of 1 SD in the middle of 8 minutes
QUIET = 0.2  # SDs, added to a deviation so that its logarithm stays in bounds
EDGE = 5  # volumes on each side of a cut
ABRUPT = 0.6  # of a step, which must lie between those. A drift has far less there.


@dataclass(frozen=True)
class Spoilage:
    """What does not belong in a run. Volumes are counted among the probe's."""

    joins: Indices  # the first volumes after each step in baseline or gain
    strays: Mask  # (n_volumes,): far from the volumes around them
    excess: float = 0.0  # the variance that the strays add, over that of the rest; or half of that in the worst SLAB
    peak: float = 0.0  # the largest stray's amplitude, over that of the volumes around it
    start: float = 0.0  # the same for a stray at the start of the run, or of one that was joined to it


def find_spoilage(probe: TimeSeries, confounds: Array, tr: float | None) -> Spoilage:
    """Look for joins and strays in an (n_elements, n_volumes) probe, beyond its (n_volumes, n_regressors) confounds."""
    tr = tr or ASSUMED_TR
    stride = max(round(SAMPLE_S / tr), 1)
    series = probe[denoise.usable(probe)]
    series = unit_rows(series[np.linspace(0, len(series) - 1, min(len(series), ELEMENTS)).astype(int)])
    baseline, deviations = _fluctuations(series, stride)
    if deviations.any(axis=1).sum() < FEWEST_ELEMENTS or series.shape[1] <= REACH * stride:
        return Spoilage(np.zeros(0, np.intp), np.zeros(series.shape[1], bool))
    nuisance = denoise.confound_basis(confounds)
    strays, usual_amplitudes = _strays(deviations, stride)

    joins = _steps(baseline + np.where(strays, 0, deviations), nuisance, tr)
    sizes = np.where(strays, usual_amplitudes / 2, np.abs(deviations))  # a stray gets an ordinary size
    loudness = 2 * np.log(sizes + QUIET)  # twice the gain is then about a step of 1
    joins += [cut for cut in _steps(loudness, nuisance, tr) if all(abs(cut - join) > REACH for join in joins)]
    joins.sort()
    if joins:  # a volume that fell on the wrong side of one now shows as a stray
        deviations = np.hstack([_fluctuations(stretch, stride)[1] for stretch in np.split(series, joins, axis=1)])
        strays, usual_amplitudes = _strays(deviations, stride)

    spikes = _without(nuisance, np.where(strays, deviations / usual_amplitudes, 0))
    amplitudes = np.sqrt(_tame_mean(spikes**2))
    in_worst_elements = np.quantile(np.mean(spikes**2, axis=1), 1 - SLAB)
    excess = float(max(np.mean(amplitudes**2), in_worst_elements / 2))  # even motion strikes elements unevenly
    return Spoilage(np.array(joins, np.intp), strays, excess, amplitudes.max(), amplitudes[[0, *joins]].max())


def levelled(series: TimeSeries, joins: Indices, *, detrend: bool = False, rescale: bool = True) -> TimeSeries:
    """Centre each stretch of (n_elements, n_volumes) series by itself, and with ``rescale`` give it variance 1."""
    stretches = []
    for stretch in np.split(series.astype(np.float64), joins, axis=1):
        stretch = stretch - stretch.mean(axis=1, keepdims=True)
        if detrend:
            ramp = unit_rows(np.arange(stretch.shape[1], dtype=float))
            stretch -= np.outer(stretch @ ramp, ramp)
        stretches.append(unit_rows(stretch) * stretch.shape[1] ** 0.5 if rescale else stretch)
    return np.hstack(stretches)


def _fluctuations(series: TimeSeries, stride: int) -> tuple[Array, Array]:
    """Split (n_elements, n_volumes) series into their running median and the rest, both in robust SDs of the rest.

    Elements that mostly stand still become 0.
    """
    series = series.astype(np.float32)
    baseline = _running_median(series, stride)
    spreads = np.quantile(np.abs(series - baseline), WITHIN_ONE_SD, axis=1)
    spreads[~denoise.varies_enough(spreads)] = np.inf
    return baseline / spreads[:, None], (series - baseline) / spreads[:, None]


def _strays(deviations: Array, stride: int) -> tuple[Mask, Array]:
    """Flag the volumes whose (n_elements, n_volumes) deviations stand out. Also return the amplitude around each."""
    amplitudes = np.sqrt(_tame_mean(deviations**2))
    usual_amplitudes = np.maximum(_running_median(amplitudes, stride), denoise.FLAT)
    ratios = amplitudes / usual_amplitudes
    return ratios > max(STRAY, 1 + STRAY_SDS * MAD_TO_SD * np.median(np.abs(ratios - 1))), usual_amplitudes


def _running_median(series: Array, stride: int) -> Array:
    """Return the median around each of (…, n_volumes) values. Near an end, that of the nearest whole window serves."""
    reach = min(REACH, (series.shape[-1] - 1) // (2 * stride))
    windows = sliding_window_view(series, 2 * reach * stride + 1, axis=-1)[..., ::stride]
    medians = np.sort(windows)[..., reach]  # several times faster than np.median
    return np.pad(medians, [(0, 0)] * (series.ndim - 1) + [(reach * stride, reach * stride)], "edge")


def _tame_mean(values: Array) -> Array:
    """Average (n_elements, …) values over the elements, without the WILDEST."""
    return np.asarray(np.sort(values, axis=0)[: int((1 - WILDEST) * len(values))].mean(axis=0))


def _without(nuisance: Array, series: Array) -> Array:
    """Regress (n_volumes, n_regressors) orthonormal columns out of (…, n_volumes) series."""
    return np.asarray(series - (series @ nuisance) @ nuisance.T)


def _steps(series: Array, nuisance: Array, tr: float) -> list[int]:
    """Find the volumes at which (n_elements, n_volumes) series, in units of their SD, step to another level.

    The run is cut again and again, each time where that explains most variance (binary segmentation). Cuts are steps
    up to the last one that gains far more than those after it, if they are abrupt and no confound has them.
    """
    n_volumes = series.shape[1]
    sums = np.pad(np.cumsum(series, axis=1, dtype=np.float64), ((0, 0), (1, 0)))
    candidates = _best_cut(sums, 0, n_volumes)
    cuts: list[tuple[float, int, int, int]] = []
    while candidates and len(cuts) < MOST_CUTS:
        candidates.sort()
        cuts.append(candidates.pop())
        _, start, cut, stop = cuts[-1]
        candidates += _best_cut(sums, start, cut) + _best_cut(sums, cut, stop)

    cuts.sort(reverse=True)
    gains = np.array([gain for gain, *_ in cuts])
    counts = [n for n in range(1, len(cuts)) if gains[n - 1] > STANDS_OUT * gains[n : n + CUTS_BY_CHANCE].mean()]
    cuts = cuts[: max(counts, default=0)]
    edges = [0, *sorted(cut for _, _, cut, _ in cuts), n_volumes]
    steps = []
    for start, cut, stop in zip(edges, edges[1:], edges[2:]):
        step = series[:, cut:stop].mean(axis=1) - series[:, start:cut].mean(axis=1)
        at_edge = series[:, cut : cut + EDGE].mean(axis=1) - series[:, cut - EDGE : cut].mean(axis=1)
        shape = np.zeros(n_volumes)
        shape[start:stop] = np.arange(start, stop) >= cut
        shape[start:stop] -= shape[start:stop].mean()
        variance = np.maximum(series[:, start:cut].var(axis=1), series[:, cut:stop].var(axis=1)).mean()
        gain = np.mean(step**2) / max(variance, 1) * np.sum(_without(nuisance, shape) ** 2)
        if gain * tr > LEAST_GAIN and at_edge @ step > ABRUPT * (step @ step):
            steps.append(cut)
    return steps


def _best_cut(sums: Array, start: int, stop: int) -> list[tuple[float, int, int, int]]:
    """Find where to cut a stretch, from the cumulative sums of its series.

    Return the sum of squares that this explains in a mean element, the start, the cut and the stop; or nothing, if
    the stretch is too short.
    """
    cuts = np.arange(start + SHORTEST_STRETCH, stop - SHORTEST_STRETCH + 1)
    if not len(cuts):
        return []
    share_before = (cuts - start) / (stop - start)
    surplus = (
        sums[:, cuts[0] : cuts[-1] + 1] - sums[:, [start]] - np.outer(sums[:, stop] - sums[:, start], share_before)
    )
    gains = np.mean(surplus**2, axis=0) / (share_before * (stop - cuts))
    return [(float(gains.max()), start, int(cuts[gains.argmax()]), stop)]
