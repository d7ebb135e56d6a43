"""Refinement of a person who has no signal in some of the cohort's elements.

Their raw, shrunk and anchored maps are made over the elements that they have, as if the ROI ended there. The *silent*
elements then get the start map's label, a confidence of 0, and NaN for their fits, which the group stage passes over.
Guided maps need none of this, as they take a row of zeros for a silent element.
"""

import numpy as np

from shrinkparc.stats.arrays import Array, Fits, Labels, Mask
from shrinkparc.stats.refinement.refiner import Map, Refiner


class Covered:
    """The part of an ROI in which one person has signal.

    Parameters
    ----------
    refiner
        That of the whole ROI.
    has_signal : (n_elements,)

    Attributes
    ----------
    refiner
        That of the covered elements.
    rows
        Picks their rows from an array of the whole ROI. Where none is silent, it copies nothing.
    """

    def __init__(self, refiner: Refiner, has_signal: Mask) -> None:
        self._rivals = refiner.rivals
        self._has_signal = has_signal
        self.refiner = refiner
        self.rows: slice | Mask = slice(None)
        if not has_signal.all():
            self.rows = has_signal
            rivals = self._rivals.among_elements(has_signal)
            neighbours = refiner.neighbours.among(np.flatnonzero(has_signal)) if refiner.neighbours else None
            self.refiner = Refiner(rivals, neighbours)

    def whole_labels(self, labels: Labels) -> Labels:
        """Extend labels of the covered elements to the whole ROI, with the start map's."""
        return self._filled(labels, self._rivals.start)

    def whole_map(self, fitted: Map) -> Map:
        """Extend a map of the covered elements to the whole ROI."""
        return Map(self.whole_labels(fitted.labels), self._filled(fitted.confidence, 0))

    def whole_fits(self, fits: Fits) -> Fits:
        """Extend fits of the covered elements to the whole ROI. Those to a wholly silent parcel are NaN too."""
        is_silent = self._rivals.silenced(self._has_signal)[self._rivals.parcels] & self._rivals.valid
        return np.where(is_silent, np.nan, self._filled(fits, np.nan))

    def _filled(self, values: Array, filler: Array | float) -> Array:
        whole = np.full((len(self._has_signal), *values.shape[1:]), filler, values.dtype)
        whole[self.rows] = values
        return whole
