"""The parcels that each element may take, which are its *rivals*. Labels run from 0 to k − 1."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from shrinkparc.stats.arrays import Array, Fits, Indices, Labels, Mask

MOST_IN_BLOCK = 4096  # elements


class Block(NamedTuple):
    """Elements of one start parcel. They have much the same rivals, so one small product gives all their fits."""

    elements: Indices  # (n,)
    parcels: Indices  # every parcel that is a rival of any of them, in order
    span: slice  # of their (n, n_parcels) products, among all blocks' laid end to end


@dataclass(frozen=True)
class Rivals:
    """The parcels that each element may take. Fits are laid out like ``parcels``, with a column for each rival."""

    start: Labels  # the start map, whose parcel is always among an element's rivals
    parcels: Indices  # (n_elements, n_rivals), filled up with -1 where an element has fewer
    k: int

    @classmethod
    def all(cls, start: Labels, k: int) -> "Rivals":
        """Let every element take any of the k parcels."""
        return cls(start, np.broadcast_to(np.arange(k, dtype=np.int16), (len(start), k)), k)

    @cached_property
    def valid(self) -> Mask:
        """The places in ``parcels`` that hold a rival, and not the filler."""
        return np.asarray(self.parcels >= 0)

    @cached_property
    def blocks(self) -> list[Block]:
        """The elements in blocks."""
        by_start_parcel = np.argsort(self.start, kind="stable")
        blocks = []
        products = 0
        for group in np.split(by_start_parcel, np.flatnonzero(np.diff(self.start[by_start_parcel])) + 1):
            for first in range(0, len(group), MOST_IN_BLOCK):
                elements = group[first : first + MOST_IN_BLOCK]
                rivals = self.parcels[elements]
                parcels = np.flatnonzero(np.bincount(rivals[rivals >= 0]))
                blocks.append(Block(elements, parcels, slice(products, products + len(elements) * len(parcels))))
                products = blocks[-1].span.stop
        return blocks

    @cached_property
    def places(self) -> Indices:
        """Where each of the (n_elements, n_rivals) pairs stands among the blocks' products."""
        places = np.empty(self.parcels.shape, np.intp)
        for block in self.blocks:
            row_starts = np.arange(block.span.start, block.span.stop, len(block.parcels))
            places[block.elements] = row_starts[:, None] + np.searchsorted(block.parcels, self.parcels[block.elements])
        return places

    @cached_property
    def _indices(self) -> Indices:
        return self.parcels.astype(np.intp)

    def spread(self, values: Array) -> Array:
        """Give each of the (n_elements, n_rivals) pairs its parcel's of (k,) values, in float32. A filler gets 0."""
        return np.append(values, 0).astype(np.float32).take(self._indices)

    def of(self, labels: Labels) -> Mask:
        """Flag each element's label among its rivals, as (n_elements, n_rivals)."""
        return np.asarray(self.parcels == labels[:, None])

    def among(self, flags: Mask) -> Mask:
        """Flag the rivals that are among the parcels that (k,) ``flags`` pick, as (n_elements, n_rivals)."""
        return self.valid if flags.all() else self.valid & flags[self.parcels]

    def among_elements(self, keep: Indices | Mask) -> "Rivals":
        """Return the rivals of only the elements ``keep``."""
        return Rivals(self.start[keep], self.parcels[keep], self.k)

    def silenced(self, has_signal: Mask) -> Mask:
        """Flag the k start parcels that have elements, but signal in none of them."""
        with_signal = np.bincount(self.start[has_signal], minlength=self.k)
        return np.asarray((with_signal == 0) & (np.bincount(self.start, minlength=self.k) > 0))

    def pick(self, columns: Indices) -> Labels:
        """Return the map that gives each element its rival in one of the (n_elements,) ``columns``."""
        return np.take_along_axis(self.parcels, columns[:, None], axis=1)[:, 0]

    def best(self, fits: Fits, count: int) -> Indices:
        """Return the columns of each element's ``count`` best rivals, the best first. Fillers come last."""
        return np.argsort(np.where(self.valid, -fits, np.inf), axis=1, kind="stable")[:, :count]
