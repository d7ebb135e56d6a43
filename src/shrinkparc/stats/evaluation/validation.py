"""Tests whether a map fitted on one half of a person's data predicts the other half better than the start map does.

The score is homogeneity: the mean r within a parcel, averaged over parcels by their size. *Gain* is a map's
homogeneity over the start map's, in percent. A map also gains on a smooth scan merely by having rounder parcels. So it
is scored on *controls* too: on noise as smooth as the scan, and on that noise with the start map's own parcels in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Labels
from shrinkparc.stats.evaluation.halves import Split
from shrinkparc.stats.evaluation.homogeneity import homogeneity_by_block
from shrinkparc.stats.refinement.fits import parcel_sums
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods.method import Method, Prior, Summary
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.stats.spatial.averaging import averaging_matrix, smoothing_steps
from shrinkparc.stats.spatial.geometry import Geometry

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BLOCKS = 5  # stretches of a half, whose spread gives a person's interval
T_QUANTILE = 2.306  # of Student's t at 97.5%, with the 8 degrees of freedom of two halves' blocks
CONTROL_MARGIN = 2  # a gain counts as far as it exceeds this many times the control, since that is only an estimate
FEW_DEGREES_OF_FREEDOM = 30  # below this, real maps lose a third of their gain
NOISE_VALUES = 2_000_000  # of the control, whose precision goes with elements × volumes
NOISE_VOLUMES = (30, 100)  # the fewest and the most
MOST_ROUNDS = 24
FEWEST_MEASURED = 10_000  # elements that smoothness is measured in, evenly over a large ROI


@dataclass(frozen=True)
class Smoothing:
    """One way in which a scan may have been smoothed, and simulated noise that was smoothed so."""

    step: "csr_array"
    rounds: int
    noise: Factor  # (n_elements, n_noise_volumes)
    share: float  # the noise's correlations times this are the scan's; the rest of the scan's variance is white

    @classmethod
    def like(cls, scan: Factor, geometry: Geometry) -> list["Smoothing"]:
        """Smooth white noise in each way, until its r at two steps over its r at one is that of a scan's factor."""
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
        smoothings = []
        for step in smoothing_steps(geometry.neighbours, geometry.points):
            noise = np.random.default_rng(0).standard_normal((len(scan), volumes), np.float32)
            rounds = 0
            while rounds < MOST_ROUNDS:
                noise = unit_rows(step @ noise)
                rounds += 1
                level, ratio = decay(noise)
                if ratio >= scan_ratio:
                    break
            smoothings.append(cls(step, rounds, noise, max(scan_level, 0) / level if level > 0 else 0.0))
        return smoothings

    def blurred_parcels(self, scan: Factor, start: Labels) -> Factor:
        """Give each element its start parcel's mean series in a scan, and smooth that as the noise was."""
        sizes = np.maximum(np.bincount(start), 1)
        means = parcel_sums(scan, start, len(sizes)) / sizes[:, None]
        n_columns = self.noise.shape[1]  # so few random mixtures of the columns keep their products, on average
        mixing = np.random.default_rng(0).standard_normal((scan.shape[1], n_columns)) / n_columns**0.5
        blurred = (means @ mixing).astype(np.float32)[start]
        for _ in range(self.rounds):
            blurred = self.step @ blurred
        return np.asarray(blurred)


@dataclass(frozen=True)
class Trial:
    """One method's maps of a person: the one that is delivered, and those from the halves that test it."""

    delivered: Labels
    of_halves: tuple[Labels, Labels]
    probability: Array | None = None  # that another such scan repeats each delivered label, if the method tells


@dataclass(frozen=True)
class Verdict:
    """How one person's map did. The first five are in percent; derivatives/columns.py describes them."""

    gain: float
    retest: float
    control: float | None
    beyond_control: float
    low: float
    halves: Split
    degrees_of_freedom: int
    homogeneity: float  # of the halves' maps, each on the other half


def validate(
    method: Method[Summary, Prior],
    space: Space,
    scan: Scan,
    priors_of_halves: Sequence[Prior | None] = (None, None),
    *,
    delivered: Map | None = None,
    spaces_of_halves: Sequence[Space] | None = None,
    summaries_of_halves: Sequence[Summary | None] = (None, None),
) -> Verdict | None:
    """Fit a map to each half of a scan, and judge the ``delivered`` map by them, which by default has no prior.

    The prior and the space of a half must owe nothing to the person's other half. There is no verdict if the scan is
    too short, or if a half lacks a prior that the method needs.
    """
    if not scan.split or (method.needs_cohort and None in priors_of_halves):
        return None
    delivered = delivered or method.fit(space, scan)
    spaces = spaces_of_halves or (space, space)
    early, late = map(method.fit, spaces, scan.halves, priors_of_halves, summaries_of_halves)
    trial = Trial(delivered.labels, (early.labels, late.labels), delivered.probability)
    return judge([trial], Trial(space.start, (spaces[0].start, spaces[1].start)), scan, space.geometry)[0]


def few_degrees_of_freedom(scan: Scan, whose: str) -> list[str]:
    """Warn if a scan has too few independent time courses for a good map. ``whose`` names the person."""
    if scan.degrees_of_freedom >= FEW_DEGREES_OF_FREEDOM:
        return []
    verdict = "and its verdict are rough" if scan.split else "is rough, and cannot be validated"
    return [
        f"{whose} has only {scan.degrees_of_freedom} degrees of freedom in {scan.length.volumes:.0f} volumes, "
        f"so their map {verdict}. Aim for {FEW_DEGREES_OF_FREEDOM} or more: use longer scans, fewer regressors or a "
        "wider filter."
    ]


def judge(trials: Sequence[Trial], start: Trial, scan: Scan, geometry: Geometry | None) -> list[Verdict]:
    """Score each half's maps on the other half, against the ``start`` maps that they were fitted from.

    Only the elements with signal count. Without ``geometry`` there is no control.
    """
    if not scan.split:
        raise ValueError("the scan is too short to be halved")
    kept = slice(None) if scan.has_signal.all() else scan.has_signal
    by_block, on_controls = _score_both_ways([start, *trials], scan, geometry)
    percent = 100 / max(abs(float(by_block[0].mean())), 1e-6)
    verdicts = []
    for trial, blocks, controls in zip(trials, by_block[1:], on_controls[1:]):
        homogeneity = float(blocks.mean())
        if trial.probability is not None and np.array_equal(trial.delivered, start.delivered):
            # The method found no evidence in the whole scan. Whatever its halves did, this map gains nothing.
            blocks = by_block[0]
            controls = on_controls[0]
        gains = percent * (blocks - by_block[0])
        control = float(percent * (controls - on_controls[0]).mean(axis=0).max()) if controls.size else None
        beyond_control = float(gains.mean()) - CONTROL_MARGIN * max(control or 0, 0)
        # Both ways rest on the same agreement between the halves, so their mean is no surer than either.
        standard_error = float(np.sqrt(gains.var(axis=1, ddof=1).mean() / BLOCKS))
        repeats = np.equal(*trial.of_halves) if trial.probability is None else trial.probability
        verdict = Verdict(
            gain=float(gains.mean()),
            retest=100 * float(repeats[kept].mean(dtype=np.float64)),
            control=control,
            beyond_control=beyond_control,
            low=beyond_control - T_QUANTILE * standard_error,
            halves=scan.split,
            degrees_of_freedom=scan.degrees_of_freedom,
            homogeneity=homogeneity,
        )
        verdicts.append(verdict)
    return verdicts


def _score_both_ways(trials: Sequence[Trial], scan: Scan, geometry: Geometry | None) -> tuple[Array, Array]:
    """Return the homogeneity of each half's maps on the other half, and on its controls. The start maps come first.

    The shapes are (n_trials, 2, BLOCKS) and (n_trials, 2, n_controls).
    """
    kept = slice(None) if scan.has_signal.all() else np.flatnonzero(scan.has_signal)
    if geometry and not isinstance(kept, slice):
        geometry = geometry.among(kept)
    by_block = []
    on_controls = []
    for half, other_half in enumerate(reversed(scan.halves)):
        factor = other_half.factor()[kept]
        maps = [trial.of_halves[half][kept] for trial in trials]
        by_block.append(homogeneity_by_block(factor, maps, BLOCKS))
        controls = []
        for smoothing in scan.remembered(Smoothing, partial(Smoothing.like, factor, geometry)) if geometry else []:
            on_noise = smoothing.share * homogeneity_by_block(smoothing.noise, maps).mean(axis=1)
            on_parcels = homogeneity_by_block(smoothing.blurred_parcels(factor, maps[0]), maps).mean(axis=1)
            controls += [on_noise, on_noise + on_parcels]
        on_controls.append(np.reshape(controls, (len(controls), len(maps))).T)
    return np.stack(by_block, axis=1), np.stack(on_controls, axis=1)
