"""The parts of a mixture's mean field: fits to parcels whose members are uncertain, and the neighbours' support.

Both take and give a value for each claim of a `Reach`.
"""

from collections.abc import Sequence

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Mask
from shrinkparc.stats.refinement.fits import FIT_LIMIT
from shrinkparc.stats.refinement.reach import Reach
from shrinkparc.stats.refinement.space import Space

NEXT_TO_NOTHING = 0.01  # elements, or pairs of them, that are left of a parcel
BLURRING_ROUNDS = 2  # in each pass


class SoftFitter:
    """Gives the fits of fits.py, where each element belongs to each parcel with some probability.

    Parameters
    ----------
    stretches : each (n_elements, n_columns_of_stretch)
        Factors with rows of unit length. The correlations are their mean, by their numbers of columns.
    """

    def __init__(self, stretches: Sequence[Factor], reach: Reach, has_signal: Mask) -> None:
        self._reach = reach
        self._blocks = reach.rivals.blocks
        self._places = reach.flat(reach.rivals.places)
        self._has_signal = reach.spread(has_signal)
        n_columns = sum(stretch.shape[1] for stretch in stretches)
        scales = [np.float32((stretch.shape[1] / n_columns) ** 0.5) for stretch in stretches]
        self._block_rows = [
            np.hstack([scale * stretch[block.elements] for scale, stretch in zip(scales, stretches)])
            for block in self._blocks
        ]
        self._followed: Array | None = None  # the probabilities that `once_moved` last took the fits for

    def once_moved(self, probabilities: Array, share: float) -> Array:
        """Return the fits that this gave last, unless a ``share`` of the elements has changed its parcel since."""
        least = share * len(self._reach.rivals.start)
        if self._followed is None or np.abs(probabilities - self._followed).sum() / 2 >= least:
            self._followed = probabilities
            self._fits = self(probabilities)
        return self._fits

    def __call__(self, probabilities: Array) -> Array:
        """Return each claim's fit, with its element left out of both means. An element with no signal gets 0."""
        parcels = self._reach.parcels
        k = self._reach.rivals.k
        weights = probabilities * self._has_signal
        sums, products = self._sums_and_products(weights)
        sizes = np.bincount(parcels, weights, k)
        with_themselves = np.bincount(parcels, np.square(weights), k)
        pairs = (sizes**2 - with_themselves).astype(np.float32)
        among = (np.vecdot(sums, sums) - with_themselves).astype(np.float32)

        others = sizes.astype(np.float32)[parcels] - weights
        with_others = products - weights
        other_pairs = pairs[parcels] - 2 * weights * others
        among_others = among[parcels] - 2 * weights * with_others
        mean_with = with_others / np.maximum(others, NEXT_TO_NOTHING)
        mean_among = among_others / np.maximum(other_pairs, NEXT_TO_NOTHING)
        fits = np.where(other_pairs > NEXT_TO_NOTHING, 2 * mean_with - mean_among, mean_with)
        return np.asarray(fits.clip(-FIT_LIMIT, FIT_LIMIT) * self._has_signal)

    def _sums_and_products(self, weights: Array) -> tuple[Array, Array]:
        """Return each parcel's weighted sum of rows, and each claim's product of its element's row with that sum."""
        by_block = np.zeros(self._blocks[-1].span.stop, np.float32)
        by_block[self._places] = weights
        sums = np.zeros((self._reach.rivals.k, self._block_rows[0].shape[1]))
        for block, rows in zip(self._blocks, self._block_rows):
            sums[block.parcels] += by_block[block.span].reshape(len(rows), -1).T @ rows
        rounded_sums = sums.astype(np.float32)
        for block, rows in zip(self._blocks, self._block_rows):
            np.matmul(rows, rounded_sums[block.parcels].T, out=by_block[block.span].reshape(len(rows), -1))
        return sums, by_block[self._places]


class Blur:
    """Blurs each parcel's probabilities over the neighbours, by about ``mm`` along each axis.

    The blurred map b of a map q solves b = (1 − γ) q + γ × (the neighbours' mean of b). A call takes only a few steps
    toward that, from the last call's result, since q changes little from pass to pass. Without geometry, b is 0.
    """

    def __init__(self, space: Space, mm: float, probabilities: Array) -> None:
        self._averaging = space.claim_averaging
        self._blurred = probabilities
        axes = np.where(space.neighbours.on_mesh, 2, 3) if space.neighbours else 0
        steps = axes * mm**2  # times the square of the spacing: a walk of so many steps spreads by ``mm``
        self._gammas = space.reach.spread((steps / (steps + np.square(space.reach.spacings))).astype(np.float32))

    def __call__(self, probabilities: Array) -> Array:
        """Return the blurred probabilities."""
        if self._averaging is None:
            return np.zeros_like(probabilities)
        kept = (1 - self._gammas) * probabilities
        for _ in range(BLURRING_ROUNDS):
            self._blurred = self._averaging @ self._blurred
            self._blurred *= self._gammas
            self._blurred += kept
        return self._blurred
