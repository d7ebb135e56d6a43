"""How much one person's scan says against the start map.

A *margin* is an element's fit to another parcel less its fit to its start parcel. What the two halves of a scan share
of the margins along the start map's borders is signal, once the part that any smooth noise would share is taken out.
The rest is noise.
"""

from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Indices, Labels, Mask
from shrinkparc.stats.refinement.borders import Borders
from shrinkparc.stats.refinement.fits import parcel_sums

BLOCKS = 32  # of a half's columns, which are taken as independent
FEWEST_MEMBERS = 3  # with signal, of a parcel whose margins count
LEAST_NOISE = 1e-4  # of the margins' mean square


@dataclass(frozen=True)
class Evidence:
    """What the halves of one scan show. All but ``noise`` are in its units, and all are 0 where nothing is known."""

    noise: float = 0  # σ², the noise variance of the whole scan's margins
    signal: float = 0  # the variance that the halves' margins share
    standard_error: float = 0  # of ``signal``
    shapes: float = 0  # what the halves share through the parcels' shapes, and ``signal`` therefore leaves out
    mean_square: float = 0  # the square of the mean margin
    clearest: float = 0  # the highest margin, over σ


def margins_by_block(factor: Factor, start: Labels, borders: Borders, has_signal: Mask) -> Array:
    """Return what each of a few blocks of a factor's columns adds to the borders' margins, as (n_sampled, n_blocks).

    A margin is NaN if its element has no signal, or one of its parcels next to none.
    """
    k = max(int(start.max()), int(borders.parcels.max(initial=0))) + 1
    sizes = np.bincount(start, has_signal, k)
    sums = parcel_sums(factor, start, k)
    among = (sums**2 - parcel_sums(np.square(factor), start, k)).astype(np.float32)  # each pair of members twice
    sums = sums.astype(np.float32)
    counts = np.where(sizes >= FEWEST_MEMBERS, sizes, np.nan).astype(np.float32)[:, None]

    rows = factor[borders.elements]
    other = borders.parcels
    to_other = 2 * rows * (sums / counts)[other] - (among / (counts * (counts - 1)))[other]
    home = start[borders.elements]
    with_others = rows * (sums[home] - rows)  # the element is left out of its own parcel
    others = counts[home] - 1
    to_home = 2 * with_others / others - (among[home] - 2 * with_others) / (others * (others - 1))

    block_starts = np.unique(np.arange(BLOCKS) * factor.shape[1] // BLOCKS)
    margins: Array = np.add.reduceat(to_other - to_home, block_starts, axis=1)
    margins[~has_signal[borders.elements]] = np.nan
    return margins


def weigh_evidence(first: Array, second: Array, lengths: tuple[int, int], borders: Borders) -> Evidence:
    """Estimate the signal and the noise, from the `margins_by_block` of a scan's halves.

    ``lengths`` are the halves' numbers of time courses.
    """
    is_known = ~np.isnan(first[:, 0] + second[:, 0])
    if is_known.sum() < 2:
        return Evidence()
    blocks = np.hstack([first, second])[is_known].astype(np.float64)
    in_first = np.arange(blocks.shape[1]) < first.shape[1]
    means = blocks.mean(axis=0)
    centred = _centred(blocks, borders.groups[is_known])
    shapes = _centred(borders.shape_margins[is_known].astype(np.float64), borders.groups[is_known])
    by_shapes = shapes @ np.linalg.lstsq(shapes, centred, rcond=1e-6)[0]
    rest = centred - by_shapes

    def halves(by_block: Array) -> tuple[Array, Array]:
        return by_block[..., in_first].sum(axis=-1), by_block[..., ~in_first].sum(axis=-1)

    early, late = halves(rest)
    noise = np.mean(np.square(early - late)) * lengths[0] * lengths[1] / sum(lengths) ** 2
    noise = max(noise, LEAST_NOISE * np.mean(np.square(halves(blocks))))
    if not noise:
        return Evidence()
    # The halves' covariance is a sum over pairs of a block from each. Without signal, those terms are independent.
    terms = rest[:, in_first].T @ rest[:, ~in_first] / len(rest)
    return Evidence(
        noise=float(noise),
        signal=float(terms.sum() / noise),
        standard_error=float(np.linalg.norm(terms) / noise),
        shapes=float(np.mean(np.multiply(*halves(by_shapes))) / noise),
        mean_square=float(np.mean(halves(means)) ** 2 / noise),
        clearest=float(np.mean(halves(blocks), axis=0).max() / noise**0.5),
    )


def _centred(values: Array, groups: Indices) -> Array:
    """Take each group's mean out of its rows of (n_sampled, n_columns) values."""
    counts = np.maximum(np.bincount(groups), 1)
    return np.asarray(values - (parcel_sums(values, groups, len(counts)) / counts[:, None])[groups])
