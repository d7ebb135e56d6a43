"""Guided maps: a start map fitted to one person, as far as their own scan supports it, with probabilities.

This is our extension, and not part of Mejia et al. (2015). Each element belongs to one parcel, and its series is that
parcel's signal plus noise. The log odds of a parcel at an element are

    weight × (fit + the cohort's fit) − pull × √(distance from the start map's parcel) + coupling × neighbours' support

The weight and the pull follow from what the halves of the person's scan agree on. docs/guided.md tells the method in
order. Labels run from 0 to k − 1.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Labels, Mask
from shrinkparc.stats.refinement.evidence import Evidence, margins_by_block, weigh_evidence
from shrinkparc.stats.refinement.fits import FIT_LIMIT
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.mean_field import Blur, SoftFitter
from shrinkparc.stats.refinement.methods.method import METHODS, Method
from shrinkparc.stats.refinement.refiner import confidence_of
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.refinement.whitening import whiten
from shrinkparc.stats.shrinkage.designs import MIN_SUBJECTS
from shrinkparc.stats.shrinkage.moments import GappedMoments

FEWEST_COLUMNS = 2  # of a half
FEWEST_ELEMENTS = 2  # of a parcel that is not lost
HEAD_START = 1e-3  # in log odds


@dataclass(frozen=True)
class Constants:
    """All that was chosen by its results. docs/validation.md says on which scans."""

    # Whitening; `whiten` describes the last three.
    longest_stretch: int = 128  # columns that are whitened together
    smooth_enough: float = 0.7
    power: float = 0.41
    crowding: float = 3.5

    # Evidence. The start map stands unless the signal exceeds the sum of three allowances.
    shapes_left: float = 0.2  # times what the parcels' shapes give, of which regression misses a little
    ties_left: float = 5  # over the degrees of freedom: a filter's skirt still ties very short halves
    standard_errors: float = 2.5
    clear_margin: float = 4  # in σ; one such margin caps the last at 1, since only a few elements may differ

    # The log odds.
    least_pull: float = 0.95  # toward the start map, at 10 mm; to which weak evidence adds:
    doubt: float = 0.5
    doubt_power: float = 1.5
    pull_without_geometry: float = 2.5  # times that
    coupling: float = 3.7
    coupling_in_voxels: float = 1.4
    coupling_mm: float = 4
    fitting_passes: int = 16  # in which the parcels' signals follow the map
    least_move: float = 0.0025  # of the map, before they follow again
    settling_passes: int = 8  # in which they stay

    # Probabilities: the log odds are divided by their noise times this. A map is less sure than its own odds say, as
    # signals and neighbours follow the noise too; the more so, the smaller the parcels.
    temperature_of_networks: float = 1.33
    temperature_of_areas: float = 1.9
    temperature_without_geometry: float = 1.15

    # A cohort.
    cohort_weight: float = 4
    atlas_worth: float = 60  # people
    atlas_worth_without_geometry: float = 4
    least_between: float = 0.1  # the variance between people, over that of the noise


@dataclass(frozen=True)
class Observation:
    """What one person's scan says, before any cohort is heard."""

    evidence: Evidence
    strength: float  # the signal that counts, over the noise; 0 if the start map stands
    margins: Array  # (n_claims,): the fit to each parcel less that to the start parcel; NaN where there is no signal


@dataclass(frozen=True)
class CohortFits:
    """What a guided map takes from a cohort."""

    margins: Array  # (n_elements, n_rivals): the people's mean
    between: float  # the variance of the margins between people, beyond their noise
    share: float  # how far the cohort takes the start map's place, from 0 to 1


@dataclass(frozen=True)
class Guided(Method[Observation, CohortFits]):
    """The method `guided`."""

    constants: Constants = Constants()

    version = 2
    has_probabilities = True
    fits_from_summary = True

    def observe(self, space: Space, scan: Scan) -> Observation:
        """Weigh the evidence of a scan, and find the parcels' signals in it."""
        reach = space.reach
        evidence = self._evidence(space, scan)
        fitter = SoftFitter(self._whitened(space, scan), reach, scan.has_signal)
        is_possible = _possible(space, scan.has_signal)
        probabilities = _of_start_map(space)
        strength = self._strength(evidence, scan)
        if strength:
            weight = _weight(evidence)
            pulls = np.where(is_possible, self._pulls(space, strength), np.inf)
            passes = self.constants.fitting_passes

            def own_odds(now: Array) -> Array:
                return np.asarray(weight * fitter.once_moved(now, self.constants.least_move) - pulls)

            probabilities = reach.softmax(self._passes(space, own_odds, passes))
        fits = fitter(probabilities)
        margins = fits - reach.spread(fits[reach.claims_of(space.start)])
        margins[~(is_possible & reach.spread(scan.has_signal))] = np.nan
        return Observation(evidence, strength, margins)

    def pool(self, space: Space, summaries: Iterable[Observation], modes: Factor | None = None) -> CohortFits | None:
        """Average people's margins, and measure how much that mean says. Too few people give None."""
        reach = space.reach
        moments = GappedMoments(reach.parcels.shape, np.float32)
        noises = []
        for observation in summaries:
            if observation.evidence.noise:
                moments.add(observation.margins)
                noises.append(observation.evidence.noise)
        if len(noises) < MIN_SUBJECTS:
            return None
        borders = space.borders
        at_borders = reach.rivals.parcels[borders.elements] == borders.parcels[:, None]
        means = reach.table(moments.mean())
        variances = reach.table(moments.variance())[borders.elements][at_borders]
        is_known = ~np.isnan(variances)
        if not is_known.any():
            return None
        noise = float(np.mean(noises))
        between = max(float(variances[is_known].mean()) - noise, self.constants.least_between * noise)
        worth = len(noises) * float(means[borders.elements][at_borders][is_known].var()) / between
        atlas_worth = self.constants.atlas_worth if space.neighbours else self.constants.atlas_worth_without_geometry
        return CohortFits(means, between, worth / (worth + atlas_worth))

    def fit(self, space: Space, scan: Scan, prior: CohortFits | None = None, summary: Observation | None = None) -> Map:
        """Return a person's map. Without evidence in their own scan, that is the start map."""
        observation = summary or self.observe(space, scan)
        reach = space.reach
        evidence = observation.evidence
        is_known = ~np.isnan(observation.margins)
        has_signal = is_known[reach.claims_of(space.start)]
        margins = np.nan_to_num(observation.margins)
        labels = space.start
        probabilities = _of_start_map(space)
        cohort_weight = 0.0
        if observation.strength:
            pulls = self._pulls(space, observation.strength)
            fits = margins
            if prior:
                cohort_weight = self.constants.cohort_weight * prior.share * evidence.noise / prior.between
                fits = margins + cohort_weight * reach.flat(prior.margins)
                pulls *= 1 - prior.share
            own_odds = np.where(_possible(space, has_signal), _weight(evidence) * fits - pulls, -np.inf)
            odds = self._passes(space, lambda _: own_odds, self.constants.settling_passes)
            labels = _mended(space, odds, has_signal)
            probabilities = self._probabilities(space, odds, labels, evidence)
        if not has_signal.all():  # there the start map speaks alone, and it is not sure
            by_start_map = reach.softmax(-self._pulls(space, np.inf))
            probabilities = np.where(reach.spread(has_signal), probabilities, by_start_map)

        own_fits = reach.table(np.where(is_known, margins, -2 * FIT_LIMIT))
        confidence = confidence_of(own_fits, labels, reach.rivals, evidence.noise**0.5) * has_signal
        return Map(labels, confidence, cohort_weight / (1 + cohort_weight), reach.by_parcel(probabilities))

    def _whitened(self, space: Space, scan: Scan) -> list[Factor]:
        """Whiten a scan in stretches, which are its halves, their halves and so on."""
        constants = self.constants
        if len(scan) > constants.longest_stretch:
            return [stretch for half in scan.halves for stretch in self._whitened(space, half)]

        def whiten_whole() -> Factor:
            return whiten(
                scan.time_courses(),
                space.start,
                space.averaging,
                smooth_enough=constants.smooth_enough,
                power=constants.power,
                crowding=constants.crowding,
            )

        return [scan.remembered((self, space), whiten_whole)]

    def _evidence(self, space: Space, scan: Scan) -> Evidence:
        """Compare the margins of a scan's halves."""
        if min(map(len, scan.halves)) < FEWEST_COLUMNS:
            return Evidence()
        by_half = []
        for half in scan.halves:
            by_stretch = [
                margins_by_block(stretch, space.start, space.borders, scan.has_signal) * stretch.shape[1] / len(half)
                for stretch in self._whitened(space, half)
            ]
            by_half.append(np.hstack(by_stretch))
        early, late = scan.halves
        return weigh_evidence(by_half[0], by_half[1], (len(early), len(late)), space.borders)

    def _strength(self, evidence: Evidence, scan: Scan) -> float:
        """Return the signal that is left once the parcels' shapes are allowed for; or 0 if that could be chance.

        A half is not held to chance. Its map goes to nobody, and only serves to test the whole's on the other half.
        """
        constants = self.constants
        signal = evidence.signal - constants.shapes_left * max(evidence.shapes, 0)
        sampling = constants.standard_errors * evidence.standard_error
        if evidence.clearest > constants.clear_margin:
            sampling = min(sampling, 1)
        by_chance = constants.ties_left / len(scan) + sampling
        return signal if signal > (0 if scan.is_half else by_chance) else 0.0

    def _pulls(self, space: Space, strength: float) -> Array:
        """Return how far the start map lowers the log odds of each claim, against evidence of this strength."""
        constants = self.constants
        pull = constants.least_pull + constants.doubt / strength**constants.doubt_power
        distances = space.reach.flat(space.reach.distances)
        if space.neighbours is None:
            return np.asarray(pull * constants.pull_without_geometry * distances)
        return np.asarray(pull * np.sqrt(distances / 10))

    def _passes(self, space: Space, own_odds: Callable[[Array], Array], count: int) -> Array:
        """Run the mean field from the start map, and return the claims' log odds.

        ``own_odds`` gives them without the neighbours' support, under the current probabilities.
        """
        constants = self.constants
        on_mesh = space.neighbours.on_mesh if space.neighbours else np.ones(len(space.start), bool)
        couplings = np.where(on_mesh, constants.coupling, constants.coupling_in_voxels).astype(np.float32)
        couplings = space.reach.spread(couplings)
        probabilities = _of_start_map(space)
        blur = Blur(space, constants.coupling_mm, probabilities)
        for _ in range(count):
            odds = own_odds(probabilities) + couplings * blur(probabilities)
            probabilities = space.reach.softmax(odds)
        return np.asarray(odds)

    def _probabilities(self, space: Space, odds: Array, labels: Labels, evidence: Evidence) -> Array:
        """Turn log odds into the chance that another such scan gives each claim."""
        constants = self.constants
        reach = space.reach
        temperatures = np.where(space.is_area, constants.temperature_of_areas, constants.temperature_of_networks)
        if space.neighbours is None:
            temperatures[:] = constants.temperature_without_geometry
        noise_of_odds = _weight(evidence) * evidence.noise**0.5
        tempered = odds / reach.spread((noise_of_odds * temperatures[space.start]).astype(np.float32))
        # A label that mending gave is as likely as the one that it replaced, and comes first.
        tempered[reach.claims_of(labels)] = reach.highest(tempered) + HEAD_START
        return reach.softmax(tempered)


def _weight(evidence: Evidence) -> float:
    """Return the log odds that a unit of fit is worth: a typical true margin over the noise's variance."""
    return float(np.sqrt((evidence.mean_square + evidence.signal) / evidence.noise))


def _of_start_map(space: Space) -> Array:
    """Return each claim's probability under the start map, which is 0 or 1."""
    return np.asarray(space.reach.parcels == space.reach.spread(space.start), np.float32)


def _possible(space: Space, has_signal: Mask) -> Mask:
    """Flag the claims that can win. An element with no signal cannot move, nor a parcel with none grow."""
    reach = space.reach
    can_grow = ~reach.rivals.silenced(has_signal)
    return np.asarray((can_grow[reach.parcels] & reach.spread(has_signal)) | (_of_start_map(space) > 0))


def _mended(space: Space, odds: Array, has_signal: Mask) -> Labels:
    """Give each element its likeliest parcel; but keep every parcel, and each area in one piece."""
    likeliest = space.reach.best(odds)
    fewest = np.minimum(np.bincount(space.start, has_signal, space.k), FEWEST_ELEMENTS)
    is_restored = np.zeros(space.k, bool)  # a lost parcel is put back as the start map has it
    while True:
        labels = np.where(is_restored[space.start] | is_restored[likeliest], space.start, likeliest)
        if space.neighbours:
            is_cut_off = space.is_area[labels] & ~space.neighbours.in_largest_piece(labels, has_signal)
            is_stray = is_cut_off & has_signal & ~is_restored[space.start]
            labels = space.neighbours.absorb(labels, is_stray, space.reach.rivals)
        is_lost = np.bincount(labels, has_signal, space.k) < fewest
        if not is_lost.any():
            return np.asarray(labels)
        is_restored |= is_lost


METHODS["guided"] = Guided()
