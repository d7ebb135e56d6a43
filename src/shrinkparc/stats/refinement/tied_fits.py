"""Fits to parcels that stay partly tied to where the start map has them.

They are the fits of `shrinkparc.stats.refinement.fits`, with weights in place of plain membership. In a parcel with
the tie t, each current member weighs 1 − t and each member of the start map t. An element that is both weighs 1.
"""

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Fits, Labels
from shrinkparc.stats.refinement.fits import FactorRows, ParcelProducts, Rivals, slope_and_offset


class TiedFitter:
    """Gives every element's fit to each of its rivals, for one map after another.

    Parameters
    ----------
    factor : (n_elements, n_columns)
        The products of its rows are the correlations. A row of zeros has no signal, and weighs nothing.
        A function that gives its rows will do.
    ties : (k,)
        Each parcel's tie to the start map, from 0 to 1.
    """

    def __init__(self, factor: Factor | FactorRows, rivals: Rivals, ties: Array) -> None:
        self._rivals = rivals
        self._ties = ties
        self.products = ParcelProducts(factor, rivals)
        self._squares = self.products.squares.astype(np.float64)
        self._start_columns = rivals.of(rivals.start).argmax(axis=1)
        self._start_sums = self.products.sums.copy()

    def __call__(self, labels: Labels) -> Fits:
        """Return the (n_elements, n_rivals) fits under ``labels``, with each element left out of both means."""
        rivals = self._rivals
        self.products.follow(labels)
        sums = (1 - self._ties[:, None]) * self.products.sums + self._ties[:, None] * self._start_sums
        now_weights, start_weights = self._weights(labels)

        def per_parcel(now: Array, at_start: Array) -> Array:
            return np.bincount(labels, now, rivals.k) + np.bincount(rivals.start, at_start, rivals.k)

        sizes = per_parcel(now_weights, start_weights)
        pairs = sizes**2 - per_parcel(now_weights**2, start_weights**2)
        with_themselves = per_parcel(now_weights**2 * self._squares, start_weights**2 * self._squares)
        among = np.einsum("pt,pt->p", sums, sums) - with_themselves

        products = self.products.with_rivals(sums)
        slopes, offsets = slope_and_offset(sizes, pairs, among)
        fits = products * rivals.spread(slopes)
        fits -= rivals.spread(offsets)

        # Only in the parcels that an element weighs in is there anything to leave out.
        now_columns = rivals.of(labels).argmax(axis=1)
        for parcels, columns, all_weights in (
            (labels, now_columns, now_weights),
            (rivals.start, self._start_columns, start_weights),
        ):
            elements = np.flatnonzero(all_weights)
            weights = all_weights[elements]
            parcel = parcels[elements]
            with_others = products[elements, columns[elements]] - weights * self._squares[elements]
            others = sizes[parcel] - weights
            slopes, offsets = slope_and_offset(
                others, pairs[parcel] - 2 * weights * others, among[parcel] - 2 * weights * with_others
            )
            fits[elements, columns[elements]] = with_others * slopes - offsets
        return np.asarray(fits)

    def _weights(self, labels: Labels) -> tuple[Array, Array]:
        """Return each element's weight in its current parcel, and in its start parcel if it has left that."""
        has_signal = self._squares > 0
        has_left = labels != self._rivals.start
        now_weights = np.where(has_left, 1 - self._ties[labels], 1.0)
        start_weights = np.where(has_left, self._ties[self._rivals.start], 0.0)
        return now_weights * has_signal, start_weights * has_signal
