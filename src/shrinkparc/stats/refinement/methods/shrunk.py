"""Shrunk maps: our extension of Mejia et al. (2015), which shrinks each element's fits and not each pair's r.

The passes go by λ g + (1 − λ) s, where s is the person's fit and g the group's. `Spread` measures the variances between
people, and `Variances.weight` turns them into λ. docs/method.md has the method.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from shrinkparc.stats.arrays import Factor, Fits, Labels
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods.method import METHODS, Method
from shrinkparc.stats.refinement.methods.raw import Raw, RawFits, RawMap
from shrinkparc.stats.refinement.refiner import Refiner
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.refinement.starts import MODES_A_PARCEL, modes_serve
from shrinkparc.stats.shrinkage.designs import MIN_SUBJECTS
from shrinkparc.stats.shrinkage.lengths import Length, harmonic_length, median_minutes
from shrinkparc.stats.shrinkage.moments import GappedMoments
from shrinkparc.stats.shrinkage.theta import Theta, for_length
from shrinkparc.stats.spatial.rivals import Rivals

SHRUNK_PASSES = 48  # a parcel that the group's fit follows moves as a whole, and takes longer to come to rest
CONTENDERS = 3  # the rivals of an element whose variances count


@dataclass(frozen=True)
class OwnFits:
    """One person's fits under their raw map. They are (n_elements, n_rivals), and NaN where there is no signal."""

    raw: RawMap
    length: Length
    fits: Fits
    second_fits: Fits | None  # those of the second replicate, if that is as long as the scan
    difference: Fits | None  # the second replicate's fits less the first's; None if they lack the sessions for it
    theta: Theta  # which scales the cohort's noise from that of the replicates


@dataclass(frozen=True)
class Variances:
    """The variance of the fits between subjects, and how much of it is noise. Both are pooled over elements."""

    total: float
    noise: float

    def weight(self, length_factor: float = 1.0) -> float:
        """Return λ = noise / (signal + noise), the weight of the group's fit, as in Mejia et al. (2015).

        The signal is what the cohort's noise leaves of the total. The noise is that of one subject's estimate, which
        is ``length_factor`` times the cohort's.
        """
        signal = max(self.total - self.noise, 0)
        noise = self.noise * length_factor
        return noise / (signal + noise) if noise else 0.0


@dataclass(frozen=True)
class GroupFits:
    """What a shrunk map takes from a cohort."""

    mean: Fits  # M, the people's mean fit
    modes: Factor | None  # the leading ones of their mean correlations; None where the parcels are too many for that
    variances: Variances
    length: Length  # whose noise is the cohort's mean noise


@dataclass(frozen=True)
class Shrunk(Method[OwnFits, GroupFits]):
    """The methods `global`, which gives all of its own cohort the same λ, and `moderated`."""

    follows_length: bool = False  # a person's λ follows the length of their scan, as a newcomer's always does

    needs_cohort = True
    keeps_dropout = False
    uses_reach = False

    def observe(self, space: Space, scan: Scan) -> OwnFits:
        """Make the raw map, and take the fits under it."""
        raw_fits = RawFits(space, scan)
        raw = scan.remembered((Raw, space), lambda: raw_fits.map)
        refiner = raw_fits.refiner
        labels = raw.labels[refiner.rows]
        fits = refiner.whole_fits(raw_fits.whole(labels))
        difference = refiner.whole_fits(raw_fits.difference(labels))
        replicates = scan.replicates
        second_fits = fits + difference if replicates.second else None
        if replicates.sessions is None:
            return OwnFits(raw, scan.length, fits, second_fits, difference, replicates.theta)
        of_sessions = [refiner.fitter(read_session())(labels) for read_session in replicates.sessions]
        between_sessions = refiner.whole_fits(of_sessions[1] - of_sessions[0]) if of_sessions else None
        return OwnFits(raw, scan.length, fits, second_fits, between_sessions, theta=1.0)

    def pool(self, space: Space, summaries: Iterable[OwnFits], modes: Factor | None = None) -> GroupFits | None:
        """Measure the fits' mean and variances. There is no prior with too few people, or where θ is unknown."""
        spread = Spread(space.rivals, summaries)
        if len(spread.lengths) < MIN_SUBJECTS:
            return None
        variances = spread.variances(summaries)
        if variances is None:
            return None
        modes = modes[:, : MODES_A_PARCEL * space.k] if modes is not None and modes_serve(space.k) else None
        return GroupFits(spread.mean, modes, variances, harmonic_length(spread.lengths))

    def fit(self, space: Space, scan: Scan, prior: GroupFits | None = None, summary: OwnFits | None = None) -> Map:
        """Return the map of λ g + (1 − λ) s.

        Through the modes, g is the fit of the person's current parcels to the group's correlations. So a parcel can
        move as a whole. Without modes, the mean fit M stands in.
        """
        if prior is None:
            raise ValueError("a shrunk map needs a cohort's prior")
        raw = summary.raw if summary else Raw().observe(space, scan)
        by_length = self.follows_length or scan.is_newcomer
        weight = prior.variances.weight(scan.length.noise_beside(prior.length) if by_length else 1)
        refiner = Refiner(space, scan.has_signal)
        own_fits = refiner.fitter(scan.factor())
        mean_fits = prior.mean[refiner.rows]
        group_fits = (lambda _: mean_fits) if prior.modes is None else refiner.fitter(prior.modes)

        def shrunk_fits(labels: Labels) -> Fits:
            return np.asarray(weight * group_fits(labels) + (1 - weight) * own_fits(labels))

        return replace(refiner.refine(shrunk_fits, raw.noise, SHRUNK_PASSES), weight=weight)


class Spread:
    """Measures how fits vary between people, where that can change a map.

    Only the differences between an element's best rivals decide its parcel. So only its three best on average count,
    and each person's fits are centred over those. Elements are weighed by how much the raw maps disagree there, since
    the parcels' cores would otherwise dilute the variance. A fit that is NaN counts in no mean and no variance.

    Attributes
    ----------
    mean : (n_elements, n_rivals)
        M, the people's mean fit.
    lengths
        That of each person's scan.
    """

    def __init__(self, rivals: Rivals, people: Iterable[OwnFits]) -> None:
        summed_fits = np.zeros(rivals.parcels.shape)
        votes = np.zeros(rivals.parcels.shape, np.float32)
        subjects = np.zeros(rivals.parcels.shape, np.float32)  # who have each fit
        self.lengths = []
        for person in people:
            is_known = ~np.isnan(person.fits)
            summed_fits += np.where(is_known, person.fits, 0)
            votes += rivals.of(person.raw.labels) & is_known
            subjects += is_known
            self.lengths.append(person.length)
        self.mean = (summed_fits / np.maximum(subjects, 1)).astype(np.float32)
        self._contenders = rivals.best(self.mean, CONTENDERS)
        self._valid = np.take_along_axis(rivals.valid, self._contenders, axis=1)
        voters = np.maximum(votes.sum(axis=1, keepdims=True, dtype=np.float64), 1)
        disagreement = (1 - np.square(votes / voters).sum(axis=1)) * votes.any(axis=1)
        has_a_choice = self._valid.sum(axis=1) > 1
        self._element_weights = disagreement if disagreement.any() else has_a_choice

    def variances(self, people: Iterable[OwnFits]) -> Variances | None:
        """Return the total variance and the noise; or None if θ is unknown, or too few people have replicates.

        A replicate's noise is half the variance of the replicates' difference, and θ scales that to the whole scan.
        """
        of_fits, of_second, of_difference = (GappedMoments(self._valid.shape, np.float64) for _ in range(3))
        replicated = 0
        for person in people:
            of_fits.add(self._centred(person.fits))
            if person.second_fits is not None:
                of_second.add(self._centred(person.second_fits))
            if person.difference is not None:
                of_difference.add(self._centred(person.difference))
                replicated += 1
        theta = for_length(person.theta, median_minutes(self.lengths))
        if theta is None or replicated < 2:
            return None
        total = self._pooled(of_fits)
        if person.second_fits is not None:
            total = (total + self._pooled(of_second)) / 2
        return Variances(total, theta * (self._pooled(of_difference) / 2))

    def _centred(self, fits: Fits) -> Fits:
        """Return the fits to each element's contenders, less their mean."""
        contending = np.take_along_axis(fits, self._contenders, axis=1).astype(np.float64) * self._valid
        centred = contending - contending.sum(axis=1, keepdims=True) / self._valid.sum(axis=1, keepdims=True)
        return np.asarray(centred * self._valid)

    def _pooled(self, moments: GappedMoments) -> float:
        """Average the contenders' variances between people over the elements."""
        by_element = moments.variance().sum(axis=1) / self._valid.sum(axis=1)
        is_known = ~np.isnan(by_element)
        if not self._element_weights[is_known].any():
            return 0.0
        return float(np.average(by_element[is_known], weights=self._element_weights[is_known]))


METHODS["global"] = Shrunk()
METHODS["moderated"] = Shrunk(follows_length=True)
