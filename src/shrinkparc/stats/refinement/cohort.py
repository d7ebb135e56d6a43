"""Refinement of a cohort whose series are in memory, with each scan's halves as its replicates.

This is the whole method in one place, as `shrinkparc.refine` runs it. The workflow takes the same steps, one job at a
time, in steps/refinement/.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from statistics import harmonic_mean

import numpy as np

from shrinkparc.stats.arrays import Factor, Fits, Indices, Labels, TimeSeries
from shrinkparc.stats.choices import AnyMethod
from shrinkparc.stats.refinement import starts
from shrinkparc.stats.refinement.fits import Fitter, fitters_of_halves
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.refiner import Map, Refiner, Spread, Variances
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.signal.similarity import factorise


@dataclass(frozen=True)
class _RawFit:
    """What one subject's scan gives on its own."""

    map: Map
    noise: float  # σ
    fits: Fits  # of the whole scan, under the raw labels
    half_difference: Fits  # the second half's fits less the first half's, under the same labels


def refine_cohort(
    series: Sequence[TimeSeries], used: Indices, start: Labels, method: AnyMethod, thetas: Sequence[float], theta: float
) -> tuple[list[Map], list[Map], list[float]]:
    """Fit a start map to every subject of a cohort.

    Parameters
    ----------
    series : each (n_volumes, n_all_elements)
        One scan for each subject. Note that the volumes come first.
    used : (n_elements,)
        The columns of the elements that are mapped.
    start : (n_elements,)
        Their start map, with labels from 0.
    thetas
        For each subject, their scan's noise variance over that of its half.
    theta
        The same for the cohort.

    Returns
    -------
    maps
        Each subject's map by ``method``.
    raw_maps
        Each subject's map without shrinkage.
    weights
        Each subject's λ. It is NaN for `anchored`, which has none.
    """

    def factors() -> Iterator[Factor]:
        return (factorise(scan[:, used].T) for scan in series)

    def mixed_factors(rows: Indices | slice) -> Iterator[Factor]:
        return (factorise(scan[:, used[rows]].T) for scan in starts.mixed(series))

    k = int(start.max()) + 1
    rivals = starts.rivals_by_fit(factors, start, k)
    refiner = Refiner(rivals)
    subjects = [_fit_raw(factor, refiner, subject_theta) for factor, subject_theta in zip(factors(), thetas)]
    raw_maps = [subject.map for subject in subjects]

    if method == "guided":
        guided = METHODS[method]
        space = Space(rivals)
        observations = [guided.observe(space, Scan.of([scan[:, used].T])) for scan in series]
        cohort = guided.pool(space, observations)
        maps = [guided.fit(space, Scan.of([scan[:, used].T]), cohort, seen) for scan, seen in zip(series, observations)]
        return maps, raw_maps, [fitted.weight or 0.0 for fitted in maps]

    fitters = (Fitter(factor, rivals) for factor in factors())
    if method == "anchored":
        maps = [refiner.anchored(fitter, subject.noise) for fitter, subject in zip(fitters, subjects)]
        return maps, raw_maps, [np.nan] * len(maps)

    spread = Spread(rivals, ((subject.map.labels, subject.fits) for subject in subjects))
    total = spread.variance(subject.fits for subject in subjects)
    noise = theta * spread.variance(subject.half_difference for subject in subjects) / 2
    weights = _weights(Variances(total, noise), [len(scan) for scan in series], method)
    modes = starts.group_modes(mixed_factors, len(start)) if starts.modes_serve(k) else None
    group = refiner.group(spread.mean, modes)
    maps = []
    for fitter, weight, subject in zip(fitters, weights, subjects):
        maps.append(refiner.shrunk(fitter, group, weight, subject.noise))
    return maps, raw_maps, weights


def _fit_raw(factor: Factor, refiner: Refiner, theta: float) -> _RawFit:
    """Make one subject's raw map, and take the fits under it that the group stage needs."""
    whole = Fitter(factor, refiner.rivals)
    first, second = fitters_of_halves(factor, refiner.rivals)
    raw_map, noise = refiner.raw(whole, first, second, theta)
    labels = raw_map.labels
    return _RawFit(raw_map, noise, whole(labels), second(labels) - first(labels))


def _weights(variances: Variances, lengths: Sequence[int], method: AnyMethod) -> list[float]:
    """Return each subject's λ. Only `moderated` lets a scan's noise depend on its number of volumes."""
    if method != "moderated":
        return [variances.weight()] * len(lengths)
    typical_length = harmonic_mean(lengths)
    return [variances.weight(typical_length / length) for length in lengths]
