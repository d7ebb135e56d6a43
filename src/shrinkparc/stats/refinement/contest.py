"""Spares guided passes over a large ROI most of their work.

After the first few passes, the elements that still move are nearly all among those whose parcel leads narrowly. So
between passes that fit every element come several that fit only these *contested* ones. Any other element that
should move does so at the next full pass.

The other methods fit every element in every pass. Without a pull, a weak scan's map never settles, and so would come
out differently.
"""

import numpy as np

from shrinkparc.stats.arrays import Array, Fits, Labels, Mask
from shrinkparc.stats.refinement.fits import ParcelProducts, Rivals, Values

SMALLEST_FACTOR = 2**23  # values; over a smaller factor, every pass fits every element
CONTESTED_SHARE = 0.2  # of the elements
MOST_MOVING = 0.1  # of the elements: while more move, every pass fits them all
ONE_IN = 5000  # so many elements may still move in a map that has settled
NARROW_PASSES = 5  # between two full ones


def has_settled(moves: Mask, n_elements: int) -> bool:
    """Tell whether a map of so many elements is at rest. In a large one, a handful may go on swapping for ever."""
    return bool(moves.sum() <= n_elements // ONE_IN)


def contested(values: Values, rivals: Rivals, products: ParcelProducts) -> Values:
    """Return what stands in for ``values`` during one run of passes. ``products`` are those that the values rest on."""
    return _Contest(values, rivals, products) if products.size >= SMALLEST_FACTOR else values


class _Contest:
    """Gives fresh values for the contested elements, and for the others those of the last full pass."""

    def __init__(self, values: Values, rivals: Rivals, products: ParcelProducts) -> None:
        self._values = values
        self._rivals = rivals
        self._products = products
        self._narrow_passes_left = 0
        self._latest: Fits = np.empty(0)
        self._is_contested: Mask = np.empty(0, bool)

    def __call__(self, labels: Labels) -> Fits:
        if self._narrow_passes_left:
            self._narrow_passes_left -= 1
            rows = self._is_contested
            self._latest[rows] = self._narrow_values(labels)[rows]
            if not has_settled(self._leads(labels, rows) < 0, len(labels)):  # only a full pass may find that it has
                return self._latest
        self._latest = self._values(labels)
        leads = self._leads(labels, slice(None))
        self._is_contested = leads < np.quantile(leads, CONTESTED_SHARE, method="lower")
        self._narrow_passes_left = NARROW_PASSES if np.mean(leads < 0) <= MOST_MOVING else 0
        return self._latest

    def _narrow_values(self, labels: Labels) -> Fits:
        """Work out the values, of which only the contested elements' are right."""
        self._products.only = self._is_contested
        values = self._values(labels)
        self._products.only = None
        return values

    def _leads(self, labels: Labels, rows: Mask | slice) -> Array:
        """Return by how much each of some elements' parcel beats its best other rival."""
        values = self._latest[rows]
        parcels = self._rivals.parcels[rows]
        is_current = parcels == labels[rows, None]
        return np.asarray(values[is_current] - np.where(is_current | (parcels < 0), -np.inf, values).max(axis=1))
