"""Makes maps by passes, as `raw`, `anchored`, `global` and `moderated` do.

A *pass* gives every element the rival with the highest value, all at once. Every map is made by passes from the start
map, and those methods differ only in the values. docs/method.md has the method. Labels run from 0 to k − 1.
"""

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Fits, Labels, Mask
from shrinkparc.stats.refinement.fits import Fitter, Values
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.spatial.rivals import Rivals

PASSES = 12
CLEAR = 3.0  # standard deviations of the noise, past which neighbours do not overrule an element
SURE = 100.0  # the highest confidence, which an element with no rival has
LEAST_NOISE = 1e-9  # stands in for a σ of 0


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


def confidence_of(values: Fits, labels: Labels, rivals: Rivals, noise: float) -> Array:
    """Return by how many times the ``noise`` σ each element's parcel beats its next best rival, from 0 to SURE."""
    is_label = rivals.of(labels)
    is_open = rivals.among(np.bincount(labels, minlength=rivals.k) > 0)
    next_best = values.max(axis=1, where=is_open & ~is_label, initial=-np.inf)
    margins = values[is_label] - next_best
    return np.asarray(np.clip(margins / max(noise, LEAST_NOISE), 0, SURE), np.float32)


class Refiner:
    """Makes one person's maps over the elements in which they have signal, as if the ROI ended there.

    Values and their labels are over those elements alone. In a finished map, the *silent* elements then get the start
    map's label, and a confidence of 0.

    Attributes
    ----------
    rivals
        Those of the elements with signal.
    rows
        Picks those elements from an array of the whole ROI. Where none is silent, it copies nothing.
    """

    def __init__(self, space: Space, has_signal: Mask) -> None:
        self._space = space
        self._has_signal = has_signal
        self._neighbours = space.neighbours
        self.rivals = space.rivals
        self.rows: slice | Mask = slice(None)
        if not has_signal.all():
            self.rows = has_signal
            self.rivals = space.rivals.among_elements(has_signal)
            self._neighbours = space.neighbours.among(np.flatnonzero(has_signal)) if space.neighbours else None

    def fitter(self, factor: Factor) -> Fitter:
        """Return what gives the fits in a factor of the whole ROI."""
        return Fitter(factor[self.rows], self.rivals)

    def refine(self, values: Values, noise: float, count: int = PASSES) -> Map:
        """Make a map by at most ``count`` passes, and finish it. ``noise`` is the person's σ."""
        return self.finish(values, passes(values, self.rivals, count), noise)

    def finish(self, values: Values, labels: Labels, noise: float) -> Map:
        """Let the neighbours decide where the data do not, add each element's confidence, and fill the whole ROI."""
        confidence = confidence_of(values(labels), labels, self.rivals, noise)
        if self._neighbours:
            labels = self._neighbours.tidy(labels, self.rivals, confidence < CLEAR)
            confidence = confidence_of(values(labels), labels, self.rivals, noise)
        return Map(self._filled(labels, self._space.start), self._filled(confidence, 0))

    def whole_fits(self, fits: Fits) -> Fits:
        """Extend fits to the whole ROI. Those of a silent element, or to a wholly silent parcel, are NaN."""
        rivals = self._space.rivals
        is_silent = rivals.silenced(self._has_signal)[rivals.parcels] & rivals.valid
        return np.where(is_silent, np.nan, self._filled(fits, np.nan))

    def _filled(self, values: Array, filler: Array | float) -> Array:
        whole = np.full((len(self._has_signal), *values.shape[1:]), filler, values.dtype)
        whole[self.rows] = values
        return whole
