"""Refinement: our extension of Mejia et al. (2015), which shrinks each element's fits and not each pair's r.

A *pass* gives every element the rival with the highest value, all at once. Every map is made by passes from the start
map, and the methods differ only in the values:

    raw                  s
    global, moderated    λ g + (1 − λ) s
    anchored             s, plus σ for the element's parcel in the start map

Here s is the subject's fit, g the group's fit, and σ the subject's noise. `Spread` measures the variances between
subjects, and `Variances.weight` turns them into λ. docs/refinement.md has the method. Labels run from 0 to k − 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Fits, Labels
from shrinkparc.stats.refinement.fits import Fitter, Rivals, Values
from shrinkparc.stats.shrinkage.moments import GappedMoments
from shrinkparc.stats.spatial.neighbours import Neighbours

if TYPE_CHECKING:
    from scipy.sparse import csr_array

PASSES = 12
SHRUNK_PASSES = 48  # a parcel that the group's fit follows moves as a whole, and takes longer to come to rest
CONTENDERS = 3  # the rivals of an element whose variances count
CLEAR = 3.0  # standard deviations of the noise, past which neighbours do not overrule an element
SURE = 100.0  # the highest confidence, which an element with no rival has
LEAST_NOISE = 1e-9  # stands in for a σ of 0
MODES_A_PARCEL = 2  # the group's fit takes this many of the cohort's modes for each parcel


@dataclass(frozen=True)
class Map:
    """A subject's parcels, and how sure each element's parcel is."""

    labels: Labels
    confidence: Array  # (n_elements,): by how many standard deviations of the noise the parcel beats the next best
    weight: float | None = None  # λ, the cohort's share in the fits, if the method has one
    probabilities: "csr_array | None" = None  # (n_elements, k): the chance that another such scan gives each parcel

    @property
    def probability(self) -> Array | None:
        """The chance that another such scan gives each element the same label, if the method tells."""
        if self.probabilities is None:
            return None
        return np.asarray(self.probabilities[np.arange(len(self.labels)), self.labels])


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


def passes(values: Values, rivals: Rivals, count: int = PASSES) -> Labels:
    """From the start map, give every element its best rival at once, until nothing moves or ``count`` times.

    A tie keeps the label, and so does a parcel's last element. An empty parcel stays empty. Of two maps that lead to
    each other, the one with the higher values stays.
    """
    labels = rivals.start
    previous_labels = rivals.start
    previous_total = -np.inf
    everyone = np.arange(len(labels))
    for _ in range(count):
        sizes = np.bincount(labels, minlength=rivals.k)
        rival_values = np.where(rivals.among(sizes > 0), values(labels), -np.inf)
        current_values = rival_values[rivals.of(labels)]
        best = rival_values.argmax(axis=1)
        moves = (rival_values[everyone, best] > current_values) & (sizes[labels] > 1)
        if not moves.any():
            break
        next_labels = np.where(moves, rivals.pick(best), labels)
        total = current_values.sum(dtype=np.float64)
        if (next_labels == previous_labels).all():
            return labels if total > previous_total else previous_labels
        previous_labels = labels
        previous_total = total
        labels = next_labels
    return labels


def margin_noise(fits: Fits, replicate_difference: Fits, rivals: Rivals, theta: float) -> float:
    """Estimate σ, the noise of the margin between an element's two best parcels.

    Parameters
    ----------
    fits : (n_elements, n_rivals)
        Fits from the whole estimate. They decide which two parcels are best.
    replicate_difference : (n_elements, n_rivals)
        The second replicate's fits less the first's, under the same labels.
    theta
        The estimate's noise variance over a replicate's.
    """
    contested = rivals.valid.sum(axis=1) >= 2
    if not contested.any():
        return 0.0
    best_two = rivals.best(fits, count=2)
    margin_change = np.diff(np.take_along_axis(replicate_difference, best_two, axis=1)[contested])
    mean_square = np.square(margin_change, dtype=np.float64).mean()
    return float(np.sqrt(theta * mean_square / 2))  # a difference has both replicates' noise


def confidence_of(values: Fits, labels: Labels, rivals: Rivals, noise: float) -> Array:
    """Return by how many times the ``noise`` σ each element's parcel beats its next best rival, from 0 to SURE."""
    is_label = rivals.of(labels)
    is_open = rivals.among(np.bincount(labels, minlength=rivals.k) > 0)
    next_best = values.max(axis=1, where=is_open & ~is_label, initial=-np.inf)
    margins = values[is_label] - next_best
    return np.asarray(np.clip(margins / max(noise, LEAST_NOISE), 0, SURE), np.float32)


@dataclass(frozen=True)
class Refiner:
    """Makes raw, shrunk and anchored maps from one start map.

    In its methods, ``subject`` gives the fits of one subject's estimate, and ``noise`` is that subject's σ.
    """

    rivals: Rivals
    neighbours: Neighbours | None = None

    def raw(self, subject: Fitter, first: Values, second: Values, theta: float) -> tuple[Map, float]:
        """Return a subject's raw map, and their σ.

        ``first`` and ``second`` give the fits of their two replicates. Those are taken under the estimate's labels,
        never under labels of their own. ``theta`` is the estimate's noise variance over a replicate's.
        """
        labels = passes(subject, self.rivals)
        noise = margin_noise(subject(labels), second(labels) - first(labels), self.rivals, theta)
        return self._finish(subject, labels, noise), noise

    def shrunk(self, subject: Fitter, group: Values, weight: float, noise: float) -> Map:
        """Return the map of λ g + (1 − λ) s, where λ is ``weight`` and ``group`` gives g."""

        def shrunk_fits(labels: Labels) -> Fits:
            return weight * group(labels) + (1 - weight) * subject(labels)

        return self.refine(shrunk_fits, noise, SHRUNK_PASSES)

    def anchored(self, subject: Fitter, noise: float) -> Map:
        """Return the map in which an element leaves its start parcel only on evidence beyond the noise."""
        anchor = np.float32(noise) * self.rivals.of(self.rivals.start)
        return self.refine(lambda labels: subject(labels) + anchor, noise)

    def group(self, mean: Fits, modes: Factor | None) -> Values:
        """Return what gives g, the fits of a subject's current parcels to the group's mean correlations.

        Those correlations are held as their leading ``modes``, of (n_elements, n_modes). Since g follows the parcels,
        a parcel can move as a whole. Where the parcels are too many for the modes, ``modes`` is None, and the
        subjects' ``mean`` fit M stands in.
        """
        if modes is None:
            return lambda _: mean
        return Fitter(modes[:, : MODES_A_PARCEL * self.rivals.k], self.rivals)

    def refine(self, values: Values, noise: float, count: int = PASSES) -> Map:
        """Make a map by at most ``count`` passes on any values, and tidy it."""
        return self._finish(values, passes(values, self.rivals, count), noise)

    def _finish(self, values: Values, labels: Labels, noise: float) -> Map:
        """Let the neighbours decide where the data do not, and add each element's confidence."""
        confidence = confidence_of(values(labels), labels, self.rivals, noise)
        if self.neighbours is None:
            return Map(labels, confidence)
        labels = self.neighbours.tidy(labels, self.rivals, confidence < CLEAR)
        return Map(labels, confidence_of(values(labels), labels, self.rivals, noise))


class Spread:
    """Measures how fits vary between subjects, where that can change a map.

    Only the differences between an element's best rivals decide its parcel. So only its three best on average count,
    and each subject's fits are centred over those. Elements are weighed by how much the raw maps disagree there, since
    the parcels' cores would otherwise dilute the variance.

    Parameters
    ----------
    raw
        Each subject's raw labels, and the (n_elements, n_rivals) fits of their estimate under those. A fit is NaN
        where the subject has no signal, and then counts in no mean and no variance.

    Attributes
    ----------
    mean : (n_elements, n_rivals)
        M, the subjects' mean fit.
    """

    def __init__(self, rivals: Rivals, raw: Iterable[tuple[Labels, Fits]]) -> None:
        summed_fits = np.zeros(rivals.parcels.shape)
        votes = np.zeros(rivals.parcels.shape, np.float32)
        subjects = np.zeros(rivals.parcels.shape, np.float32)  # who have each fit
        for labels, fits in raw:
            is_known = ~np.isnan(fits)
            summed_fits += np.where(is_known, fits, 0)
            votes += rivals.of(labels) & is_known
            subjects += is_known
        self.mean = (summed_fits / np.maximum(subjects, 1)).astype(np.float32)
        self._contenders = rivals.best(self.mean, CONTENDERS)
        self._valid = np.take_along_axis(rivals.valid, self._contenders, axis=1)
        voters = np.maximum(votes.sum(axis=1, keepdims=True, dtype=np.float64), 1)
        disagreement = (1 - np.square(votes / voters).sum(axis=1)) * votes.any(axis=1)
        has_a_choice = self._valid.sum(axis=1) > 1
        self._element_weights = disagreement if disagreement.any() else has_a_choice

    def variance(self, subjects: Iterable[Fits]) -> float:
        """Return the pooled variance between subjects, who each bring fits or their replicates' difference in fits."""
        counts = self._valid.sum(axis=1, keepdims=True)
        moments = GappedMoments(self._valid.shape, np.float64)
        for fits in subjects:
            contending = np.take_along_axis(fits, self._contenders, axis=1).astype(np.float64) * self._valid
            centred = contending - contending.sum(axis=1, keepdims=True) / counts
            moments.add(centred * self._valid)
        by_element = moments.variance().sum(axis=1) / counts[:, 0]
        is_known = ~np.isnan(by_element)
        if not self._element_weights[is_known].any():
            return 0.0
        return float(np.average(by_element[is_known], weights=self._element_weights[is_known]))
