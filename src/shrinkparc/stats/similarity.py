"""Similarity matrices, held as their low-rank factors."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from shrinkparc.stats.tiles import Array


class Rows(Protocol):
    """An array, or a file that gives its rows on demand."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Array: ...


def unit_rows(series: Array) -> Array:
    """Centre each row and give it length 1, so that Z Zᵀ holds the correlations. Flat rows become 0."""
    centred = series - series.mean(axis=-1, keepdims=True)
    length = np.sqrt(np.einsum("...t,...t->...", centred, centred))[..., None]
    centred /= np.where(length > 1e-12, length, np.inf)
    return centred


def factorise(series: Array) -> Array:
    """Return the float32 factor of the similarity between the rows of ``series`` (voxels × volumes)."""
    return unit_rows(series.astype(np.float64)).astype(np.float32)


@dataclass(frozen=True)
class Similarity:
    """The tiles of the matrix that a factor stands for."""

    factor: Rows

    @property
    def size(self) -> int:
        return len(self.factor)

    def tile(self, rows: slice, cols: slice) -> Array:
        left, right = self.factor[rows], self.factor[cols]
        tile = left @ right.T
        if rows == cols:
            np.fill_diagonal(tile, 1)
        return tile
