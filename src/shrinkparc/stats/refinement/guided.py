"""Guided maps: a start map fitted to one person, as far as their own scan supports it.

This is our extension, and not part of Mejia et al. (2015). Passes give each element the rival with the highest

    λ g + (1 − λ) s − (1 − λ + λ / n) × pull

where s is the fit to the person's conditioned scan, g the fit to the leading modes of a cohort of n, and the pull is
that of the rival's ring. docs/guided.md tells the method in order. Labels run from 0 to k − 1.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Fits, Indices, Labels, Mask
from shrinkparc.stats.refinement.conditioning import condition, side_by_side
from shrinkparc.stats.refinement.contest import contested, has_settled
from shrinkparc.stats.refinement.evidence import HOLD, Evidence, weigh_evidence
from shrinkparc.stats.refinement.fits import FIT_LIMIT, FactorRows, Rivals
from shrinkparc.stats.refinement.refiner import Map, Variances, confidence_of
from shrinkparc.stats.refinement.rings import Rings
from shrinkparc.stats.refinement.starts import RowsOfFactors, group_modes
from shrinkparc.stats.refinement.tied_fits import TiedFitter
from shrinkparc.stats.shrinkage.moments import GappedMoments
from shrinkparc.stats.signal.similarity import unit_rows, with_signal
from shrinkparc.stats.signal.ties import Ties
from shrinkparc.stats.spatial.averaging import averaging_matrix
from shrinkparc.stats.spatial.neighbours import Neighbours

NETWORK_TIE = 0.2  # the share of a network's signal that comes from where the start map has it
AREA_PULL = 0.3  # of a network's: an area is also held by its own small size
MOST_PASSES = 24
PASSES_AT_ONCE = 8  # after these, half of the elements move at a time, so that neighbours stop swapping
FEWEST_ELEMENTS = 2  # that a parcel keeps
MOST_SPECKS = 2  # elements that resampling may have cut off an area
NEARLY_EVEN = 0.02  # of a scan, by which its halves may differ in length
LARGE_ROI = 10_000  # elements
LONG_SCAN = 500  # columns
COHORT_MODES = 200
COHORT_SWEEPS = 2
NOISE_DISCOUNT = 0.6  # in λ: margins under the start map understate how much people differ once parcels move


@dataclass(frozen=True)
class ConditionedScan:
    """A person's scan and its two halves, conditioned. All are (n_elements, n_modes)."""

    whole: Factor
    first: Factor
    second: Factor
    second_is_noisier: bool
    rounds: int  # of smoothing

    @classmethod
    def of(
        cls,
        factor: Factor,
        ties: Ties,
        neighbours: Neighbours | None,
        known: Mapping[tuple[int, int], tuple[Factor, int]] | None = None,
    ) -> "ConditionedScan":
        """Condition a factor of (n_elements, n_volumes). The halves are smoothed as far as the whole.

        Of a long scan of a large ROI, the whole is simply the halves side by side, which spares half of the work. The
        first of them then decides how far both are smoothed.

        ``known`` has what `condition` gave for some stretches of the factor, by their start and stop.
        """
        known = known or {}
        averaging = averaging_matrix(neighbours) if neighbours else None

        def condition_span(span: slice, rounds: int | None) -> tuple[Factor, int]:
            ready = known.get((span.start, span.stop))
            if ready and rounds in (None, ready[1]):
                return ready
            return condition(unit_rows(factor[:, span]), averaging, rounds)

        first_span, second_span = _spans_of_halves(factor.shape[1], known)
        untied, removed = ties.untied(factor, second_span, first_span)
        second = None
        if len(factor) > LARGE_ROI and factor.shape[1] > LONG_SCAN:
            first, rounds = condition_span(first_span, None)
            second, _ = condition_span(second_span, rounds)
            whole = side_by_side(first, second)
        else:
            whole, rounds = condition(factor, averaging)
            first, _ = condition_span(first_span, rounds)
        if removed:
            second, _ = condition(unit_rows(untied), averaging, rounds)
        elif second is None:
            second, _ = condition_span(second_span, rounds)
        return cls(whole, first, second, removed > 0, rounds)


def _spans_of_halves(volumes: int, ready: Collection[tuple[int, int]]) -> tuple[slice, slice]:
    """Cut a scan in the middle, or next to it where two stretches that are conditioned already meet."""
    for start, cut in ready:
        if start == 0 and (cut, volumes) in ready and abs(2 * cut - volumes) <= NEARLY_EVEN * volumes:
            return slice(0, cut), slice(cut, volumes)
    return slice(0, volumes // 2), slice(volumes - volumes // 2, volumes)


@dataclass(frozen=True)
class GuidingCohort:
    """What a guided map takes from a cohort."""

    modes: Factor  # (n_elements, n_modes): the products of its rows are near the cohort's mean conditioned r
    variances: Variances  # of the first ring's margins
    subjects: int

    def weight(self, noise: float) -> float:
        """Return λ for a person whose margins have this noise variance."""
        if not self.variances.noise:
            return 0.0
        return self.variances.weight(NOISE_DISCOUNT * noise / self.variances.noise)

    def mixed_with(self, conditioned: Factor, weight: float) -> FactorRows:
        """Return the factor whose correlations are λ times the cohort's, plus 1 − λ times a person's.

        Fits are linear in the correlations, and so come out mixed alike. A row stays 0 where the person has no signal.
        """
        shares = np.repeat([1 - weight, weight], [conditioned.shape[1], self.modes.shape[1]])
        scales = np.sqrt(shares, dtype=np.float32)

        def mixed_rows(elements: Indices) -> Factor:
            of_person = conditioned[elements]
            rows = np.hstack([of_person, self.modes[elements]])
            rows *= scales
            rows[~with_signal(of_person)] = 0
            return rows

        return mixed_rows


def cohort_modes(leading_modes: RowsOfFactors, size: int) -> Factor:
    """Find a cohort's modes over ``size`` elements, from the LEADING_MODES of each subject's conditioned scan."""
    return group_modes(leading_modes, size, COHORT_MODES, COHORT_SWEEPS)


def pooled_variances(subjects: Iterable[tuple[Evidence, Array]]) -> Variances:
    """Return the variance of the first ring's margins between subjects, and the mean of their noise.

    Each subject brings what `Guide.evidence` returned, and counts only in the pairs where they have signal.
    """
    moments = None
    noises = []
    for evidence, margins in subjects:
        moments = moments or GappedMoments(margins.shape, np.float32)
        moments.add(margins)
        if not np.isnan(margins).all():
            noises.append(evidence.noise)
    variances = moments.variance() if moments else np.zeros(0)
    variances = variances[~np.isnan(variances)]
    if not variances.size:
        return Variances(0.0, 0.0)
    return Variances(float(variances.mean()), float(np.mean(noises)))


@dataclass(frozen=True)
class Guide:
    """Makes guided maps from one start map."""

    rivals: Rivals
    rings: Rings
    neighbours: Neighbours | None

    @cached_property
    def is_area(self) -> Mask:
        """Flag the parcels that the start map has in one piece, but for a speck or two. The others are networks."""
        if self.neighbours is None:
            return np.zeros(self.rivals.k, bool)
        start = self.rivals.start
        in_largest = np.bincount(start[_in_largest_piece(start, self.neighbours)], minlength=self.rivals.k)
        elsewhere = np.bincount(start, minlength=self.rivals.k) - in_largest
        return np.asarray(elsewhere <= np.minimum(MOST_SPECKS, in_largest // 4))

    def evidence(self, scan: ConditionedScan) -> tuple[Evidence, Array]:
        """Weigh what a scan says against the start map.

        Also return the margins of the first ring's sampled pairs. Their variance between people, against their noise,
        gives λ. A pair is NaN if its element has no signal, or one of its parcels next to none.
        """
        whole, first, second = map(self._margins, (scan.whole, scan.first, scan.second))
        whole[self._silent_pairs(with_signal(scan.whole))] = np.nan
        evidence = weigh_evidence(self.rings, whole, first, second, second_is_noisier=scan.second_is_noisier)
        return evidence, whole[self.rings.of_pairs == 1].astype(np.float32)

    def _silent_pairs(self, has_signal: Mask) -> Mask:
        """Flag the sampled pairs whose margins say nothing about a person with signal in only these elements."""
        elements = self.rings.elements
        is_silenced = self.rivals.silenced(has_signal, FEWEST_ELEMENTS)
        rival_is_silenced = is_silenced[self.rivals.parcels[elements, self.rings.columns]]
        return np.asarray(~has_signal[elements] | is_silenced[self.rivals.start[elements]] | rival_is_silenced)

    def _margins(self, factor: Factor) -> Array:
        """Return the sampled pairs' margins under the start map."""
        fitter = TiedFitter(factor, self.rivals, np.zeros(self.rivals.k))
        return self.rings.margins(fitter(self.rivals.start), self.rivals)

    def fit(self, conditioned: Factor, evidence: Evidence, cohort: GuidingCohort | None) -> tuple[Map, float]:
        """Return a person's guided map and λ, from their conditioned scan of (n_elements, n_modes)."""
        weight = cohort.weight(evidence.noise) if cohort else 0.0
        has_signal = with_signal(conditioned)
        factor: Factor | FactorRows = conditioned
        ring_pulls = np.array(evidence.pulls)
        if cohort and weight:
            factor = cohort.mixed_with(conditioned, weight)
            ring_pulls = np.where(ring_pulls < HOLD, ring_pulls * (1 - weight + weight / cohort.subjects), HOLD)
        fitter = TiedFitter(factor, self.rivals, np.where(self.is_area, 0, NETWORK_TIE))
        pulls = self._pulls(ring_pulls, has_signal)
        labels = self._passes(fitter, pulls, has_signal)
        labels = self._areas_in_one_piece(labels, fitter(labels) - pulls, has_signal)
        fits = np.where(self.rivals.silenced(has_signal)[self.rivals.parcels], -FIT_LIMIT, fitter(labels))
        confidence = confidence_of(fits, labels, self.rivals, evidence.noise**0.5)
        return Map(labels, confidence * has_signal), weight

    def _pulls(self, ring_pulls: Array, has_signal: Mask) -> Array:
        """Give every rival its ring's pull. An element with no signal cannot move, nor a parcel with none grow."""
        pulls = ring_pulls.astype(np.float32)[self.rings.of_rivals]
        pulls[self.is_area[self.rivals.start][:, None] & (pulls < HOLD)] *= AREA_PULL
        in_start_parcel = self.rivals.of(self.rivals.start)
        is_open = self.rivals.among(~self.rivals.silenced(has_signal))
        possible = is_open & (self.rings.of_rivals > 0) & has_signal[:, None]
        pulls[~(possible | in_start_parcel)] = np.inf
        return np.asarray(pulls)

    def _passes(self, fitter: TiedFitter, pulls: Array, has_signal: Mask) -> Labels:
        """From the start map, give elements their best rival until the map has settled."""
        labels = self.rivals.start
        random = np.random.default_rng(0)
        everyone = np.arange(len(labels))
        values_under = contested(lambda labels: fitter(labels) - pulls, self.rivals, fitter.products)
        for done in range(MOST_PASSES):
            values = values_under(labels)
            best = values.argmax(axis=1)
            moves = values[everyone, best] > values[self.rivals.of(labels)]
            if has_settled(moves, len(labels)):
                break
            if done >= PASSES_AT_ONCE:
                moves &= random.random(len(labels)) < 0.5
            staying = np.bincount(labels[~moves & has_signal], minlength=self.rivals.k)
            moves &= staying[labels] >= FEWEST_ELEMENTS
            labels = np.where(moves, self.rivals.pick(best), labels)
        return labels

    def _areas_in_one_piece(self, labels: Labels, values: Fits, has_signal: Mask) -> Labels:
        """Keep each area's largest piece. Fill its others from their rim inward, with the best parcel they touch.

        Elements with no signal stay as they are, and count for nothing in a piece's size.
        """
        if self.neighbours is None or (labels == self.rivals.start).all():
            return labels
        is_stray = self.is_area[labels] & has_signal & ~_in_largest_piece(labels, self.neighbours, has_signal)
        is_open = self.rivals.among(~self.rivals.silenced(has_signal))
        settled = np.where(is_stray, -1, labels).astype(labels.dtype)
        while (settled < 0).any():
            strays = np.flatnonzero(settled < 0)
            candidates = self.rivals.parcels[strays]
            touching = (self.neighbours.around(settled, strays)[:, :, None] == candidates[:, None]).any(axis=1)
            touching &= is_open[strays]
            on_rim = touching.any(axis=1)
            if not on_rim.any():
                break
            best = np.where(touching, np.maximum(values[strays], -2 * HOLD), -np.inf).argmax(axis=1)
            settled[strays[on_rim]] = candidates[on_rim, best[on_rim]]
        return np.where(settled < 0, labels, settled)


def _in_largest_piece(labels: Labels, neighbours: Neighbours, counted: Mask | None = None) -> Mask:
    """Flag each parcel's largest piece, by all its elements or the ``counted``. Of equal pieces, the first wins."""
    pieces = neighbours.components(labels)
    by_size = np.argsort(-np.bincount(pieces, counted)[pieces], kind="stable")
    _, firsts = np.unique(labels[by_size], return_index=True)
    return np.isin(pieces, pieces[by_size[firsts]])
