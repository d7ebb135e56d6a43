"""Tests whether a map fitted on one half of a person's data predicts the other half better than the start map does.

The score is homogeneity: the mean r within a parcel, averaged over parcels by their size. *Gain* is a map's
homogeneity over the start map's, in percent. A map also gains on smooth noise, merely by having rounder parcels, so
the same map is scored on noise as smooth as the scan, as a *control*.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Labels
from shrinkparc.stats.refinement.fits import parcel_sums
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.stats.spatial.averaging import averaging_matrix, smoothing_steps
from shrinkparc.stats.spatial.geometry import Geometry

BLOCKS = 5  # stretches of a half, whose spread gives a person's interval
T_QUANTILE = 2.306  # of Student's t at 97.5%, with the 8 degrees of freedom of two halves' blocks
CONTROL_MARGIN = 2  # a gain counts as far as it exceeds this many times the control, since that is only an estimate
NOISE_VALUES = 2_000_000  # of the control, whose precision goes with elements × volumes
NOISE_VOLUMES = (30, 100)  # the fewest and the most
MOST_ROUNDS = 24
FEWEST_MEASURED = 10_000  # elements that smoothness is measured in, evenly over a large ROI


def homogeneity_by_block(factor: Factor, maps: Sequence[Labels]) -> Array:
    """Return the (n_maps, BLOCKS) homogeneity that each stretch of volumes gives. Their mean is the whole factor's.

    ``factor`` is (n_elements, n_volumes), and labels count from 0. A parcel of one element does not count.
    """
    with_themselves = np.array([np.vecdot(block, block) for block in np.array_split(factor, BLOCKS, axis=1)], float)
    scores = []
    for labels in maps:
        sizes = np.bincount(labels)
        weights = np.where(sizes > 1, 1 / np.maximum(sizes - 1, 1), 0)
        by_volume = weights @ np.square(parcel_sums(factor, labels, len(sizes)))
        with_all = np.array([block.sum() for block in np.array_split(by_volume, BLOCKS)])
        scores.append(BLOCKS * (with_all - with_themselves @ weights[labels]) / max(sizes[sizes > 1].sum(), 1))
    return np.array(scores)


@dataclass(frozen=True)
class SmoothNoise:
    """Simulated noise whose correlation falls with distance as a scan's does, and that has no parcels."""

    factor: Factor  # (n_elements, n_noise_volumes)
    share: float  # its correlations times this are the scan's; the rest of the scan's variance is white

    @classmethod
    def like(cls, scan: Factor, geometry: Geometry) -> list["SmoothNoise"]:
        """Smooth white noise until its r at two steps, over its r at one, is that of a scan's factor.

        Return one noise for each way in which the scan may have been smoothed.
        """
        measured = slice(None, None, max(len(scan) // FEWEST_MEASURED, 1))
        averaging = averaging_matrix(geometry.neighbours)[measured]
        through_itself = float(np.square(averaging.data).sum())

        def decay(factor: Factor) -> tuple[float, float]:
            """Return the summed r at one step, and the r at two steps over that at one."""
            means = averaging @ factor
            at_one_step = float(np.einsum("vt,vt->v", factor[measured], means).sum(dtype=np.float64))
            at_two_steps = float(np.einsum("vt,vt->v", means, means).sum(dtype=np.float64)) - through_itself
            return at_one_step, at_two_steps / at_one_step if at_one_step > 0 else 0.0

        scan_level, scan_ratio = decay(scan)
        volumes = np.clip(NOISE_VALUES // len(scan), *NOISE_VOLUMES)
        noises = []
        for smoothing_step in smoothing_steps(geometry.neighbours, geometry.points):
            noise = np.random.default_rng(0).standard_normal((len(scan), volumes), np.float32)
            for _ in range(MOST_ROUNDS):
                noise = unit_rows(smoothing_step @ noise)
                level, ratio = decay(noise)
                if ratio >= scan_ratio:
                    break
            noises.append(cls(noise, max(scan_level, 0) / level if level > 0 else 0.0))
        return noises

    def homogeneity(self, maps: Sequence[Labels]) -> Array:
        """Return the homogeneity that each map would have if the scan were only as smooth as it is."""
        return np.asarray(self.share * homogeneity_by_block(self.factor, maps).mean(axis=1))


@dataclass(frozen=True)
class Prediction:
    """How well one map predicts the half that it was not fitted on."""

    blocks: Array  # its homogeneity in each block of that half
    on_noise: Array  # its homogeneity on each kind of smooth noise; none without geometry


@dataclass(frozen=True)
class GainOverStart:
    """One person's gain, over both halves. All are in percent of the start map's homogeneity."""

    gain: float
    control: float | None
    beyond_control: float
    low: float  # the lower end of the 95% interval of ``beyond_control``


def gain_over_start(maps: Sequence[Prediction], starts: Sequence[Prediction]) -> GainOverStart:
    """Compare the maps of both halves with the start maps that they were fitted from."""
    differences = np.array([fitted.blocks - start.blocks for fitted, start in zip(maps, starts)])
    percent = 100 / max(abs(float(np.mean([start.blocks for start in starts]))), 1e-6)
    gain = percent * differences.mean()
    on_noise = np.mean([fitted.on_noise - start.on_noise for fitted, start in zip(maps, starts)], axis=0)
    control = float(percent * on_noise.max()) if on_noise.size else None
    beyond_control = gain - CONTROL_MARGIN * max(control or 0, 0)
    # Both ways rest on the same agreement between the halves, so their mean is no surer than either.
    standard_error = percent * np.sqrt(differences.var(axis=1, ddof=1).mean() / BLOCKS)
    low = beyond_control - T_QUANTILE * standard_error
    return GainOverStart(float(gain), control, float(beyond_control), float(low))
