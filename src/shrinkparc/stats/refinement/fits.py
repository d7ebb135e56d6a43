"""How well each element fits each of its rival parcels, without any matrix of all pairs.

The *fit* of element v to parcel p, with v left out of both means, is

    s[v, p] = 2 × (mean r of v with p's members) − (mean r among p's members)

That is what moving v into p adds to the map's homogeneity. Both means follow from the sum of the members' rows in the
factor. Labels run from 0 to k − 1.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Fits, Indices, Labels
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.stats.spatial.rivals import Rivals

if TYPE_CHECKING:
    from scipy.sparse import csc_array

ELEMENTS_AT_ONCE = 4096
TINY = 1e-6
FIT_LIMIT = 3  # fits lie between -3 and 3, since r lies between -1 and 1
FactorRows = Callable[[Indices], Factor]  # works out some rows of a factor, which so need never be in memory whole
Values = Callable[[Labels], Fits]  # from a map to each element's value for each of its rivals, as a `Fitter` does


class ParcelProducts:
    """Keeps the sum of each parcel's rows of a factor, and their products with the rows, as a map changes.

    Passes move ever fewer elements. So the sums follow those that moved, and a block's products are kept for as long
    as the sums of its parcels stay.

    Attributes
    ----------
    sums : (k, n_columns)
        Under the last map that was followed; at first the start map.
    squares : (n_elements,)
        Each row's product with itself.
    """

    def __init__(self, factor: Factor | FactorRows, rivals: Rivals) -> None:
        self._rows_of: FactorRows = factor if callable(factor) else factor.__getitem__
        self._rivals = rivals
        self._labels = rivals.start
        n_columns = self._rows_of(np.arange(1)).shape[1]
        self._block_rows = []
        self.sums = np.zeros((rivals.k, n_columns))
        self.squares = np.empty(len(rivals.start), np.float32)
        for block in rivals.blocks:
            rows = self._rows_of(block.elements).astype(np.float32, copy=False)
            self._block_rows.append(rows)
            self.sums[rivals.start[block.elements[0]]] += np.ones(len(rows), np.float32) @ rows
            self.squares[block.elements] = np.vecdot(rows, rows)
        self._products = np.empty(rivals.blocks[-1].span.stop, np.float32)
        self._multiplied_by = np.full(self.sums.shape, np.nan, np.float32)  # the sums in those products

    def follow(self, labels: Labels) -> None:
        """Bring the sums up to date with a map."""
        moved = np.flatnonzero(labels != self._labels)
        for first in range(0, len(moved), ELEMENTS_AT_ONCE):
            elements = moved[first : first + ELEMENTS_AT_ONCE]
            joined = _membership(labels[elements], self._rivals.k)
            left = _membership(self._labels[elements], self._rivals.k)
            self.sums += (joined - left) @ self._rows_of(elements).astype(np.float64)
        self._labels = labels

    def with_rivals(self, sums: Array) -> Array:
        """Multiply each element's row by its rivals' rows of the (k, n_columns) ``sums``, as (n_elements, n_rivals)."""
        sums = sums.astype(np.float32)
        has_changed = (sums != self._multiplied_by).any(axis=1)
        for block, rows in zip(self._rivals.blocks, self._block_rows):
            if has_changed[block.parcels].any():
                np.matmul(rows, sums[block.parcels].T, out=self._products[block.span].reshape(len(rows), -1))
        self._multiplied_by = sums
        return self._products.take(self._rivals.places)


class Fitter:
    """Gives every element's fit to each of its rivals, for one map after another.

    Parameters
    ----------
    factor : (n_elements, n_columns)
        The products of its rows are the correlations. A function that gives its rows will do.
    """

    def __init__(self, factor: Factor | FactorRows, rivals: Rivals) -> None:
        self._rivals = rivals
        self.products = ParcelProducts(factor, rivals)

    def __call__(self, labels: Labels) -> Fits:
        """Return the (n_elements, n_rivals) fits s under ``labels``, with 0 for the fillers.

        Where a mean has no terms, a finite value stands in, so that fits can be averaged over subjects. Against a
        parcel with one other member, s is the r with that member. An element's fit to a parcel that is its alone is
        its best other fit, and to an empty parcel its worst.
        """
        rivals = self._rivals
        self.products.follow(labels)
        sums = self.products.sums
        with_itself = self.products.squares
        sizes = np.bincount(labels, minlength=rivals.k).astype(np.float32)
        sum_among = np.einsum("pt,pt->p", sums, sums) - np.bincount(labels, with_itself, rivals.k)  # each pair twice
        sum_among = sum_among.astype(np.float32)
        sum_with = self.products.with_rivals(sums)

        slopes, offsets = slope_and_offset(sizes, sizes * (sizes - 1), sum_among)
        fits = rivals.spread(slopes) * sum_with
        fits -= rivals.spread(offsets)

        # Each element is left out of the parcel that it is in.
        is_member = rivals.of(labels)
        with_others = sum_with[is_member] - with_itself
        others = sizes[labels] - 1
        slopes, offsets = slope_and_offset(others, others * (others - 1), sum_among[labels] - 2 * with_others)
        fits[is_member] = slopes * with_others - offsets

        if sizes.min() < 2:
            is_known = rivals.valid & (sizes[rivals.parcels] > is_member)
            best = fits.max(axis=1, where=is_known, initial=-FIT_LIMIT)
            worst = fits.min(axis=1, where=is_known, initial=FIT_LIMIT)
            fits = np.where(is_known, fits, np.where(is_member, best[:, None], worst[:, None])) * rivals.valid
        return np.asarray(fits)


def fitters_of_halves(factor: Factor, rivals: Rivals) -> tuple[Fitter, Fitter]:
    """Return a fitter for each half of a factor's columns. An odd middle column is in neither."""
    length = factor.shape[1] // 2
    first = Fitter(lambda rows: unit_rows(factor[rows, :length]), rivals)
    second = Fitter(lambda rows: unit_rows(factor[rows, -length:]), rivals)
    return first, second


def slope_and_offset(sizes: Array, pairs: Array, among: Array) -> tuple[Array, Array]:
    """Write a fit as slope × (summed r with the members) − offset. Against one member, the fit is the r with it.

    A parcel has ``sizes`` members and ``pairs`` ordered pairs of them, whose r sum to ``among``.
    """
    several = pairs > TINY
    slopes = np.where(several, 2, 1) / np.maximum(sizes, TINY) * (sizes > TINY)
    offsets = np.where(several, among / np.maximum(pairs, TINY), 0)
    return slopes, offsets


def parcel_sums(rows: Array, labels: Labels, k: int) -> Array:
    """Add up each parcel's rows of an (n_elements, n_columns) array, as (k, n_columns) in float64."""
    sums = np.zeros((k, rows.shape[1]))
    for first in range(0, len(rows), ELEMENTS_AT_ONCE):  # so many are summed in their own precision
        span = slice(first, first + ELEMENTS_AT_ONCE)
        parcels, places = np.unique(labels[span], return_inverse=True)
        sums[parcels] += _membership(places, len(parcels)) @ rows[span]
    return sums


def _membership(labels: Labels, k: int) -> "csc_array":
    """Return the (k, n_elements) matrix that has a 1 where a parcel has an element."""
    from scipy.sparse import csc_array

    return csc_array((np.ones(len(labels), np.float32), labels, np.arange(len(labels) + 1)), shape=(k, len(labels)))
