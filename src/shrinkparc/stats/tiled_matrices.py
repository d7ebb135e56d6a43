"""Symmetric matrices too large to hold, seen one tile of the upper triangle at a time.

A *tile* is a block of at most WIDTH × WIDTH entries, named by its ``rows`` and ``cols``. Where those are equal it lies
on the diagonal, and has each of its pairs twice. Any other tile also stands for its mirror image below the diagonal.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Protocol, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from shrinkparc.stats.arrays import Array, PairValues, Tile

WIDTH = 512  # elements
T = TypeVar("T")


class Tiled(Protocol):
    """A symmetric matrix that gives its tiles on demand: from memory, from a file or from a factor."""

    @property
    def size(self) -> int:
        """The number of rows, and of columns."""

    def tile(self, rows: slice, cols: slice) -> Tile:
        """Return one tile as a new array, which the caller may overwrite."""


def walk(size: int, width: int | None = None) -> list[tuple[slice, slice]]:
    """List the rows and columns of the tiles on and above the diagonal, row by row."""
    width = width or WIDTH
    spans = [slice(start, min(start + width, size)) for start in range(0, size, width)]
    return list(combinations_with_replacement(spans, 2))


def map_tiles(function: Callable[[slice, slice], T], spans: Iterable[tuple[slice, slice]], threads: int) -> list[T]:
    """Call a function with the rows and columns of each tile, and list its results in their order.

    Tiles go to threads, each with a one-thread BLAS, so that the results are the same for any number of them.
    """
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(lambda span: function(*span), spans))


def pair_count(size: int) -> int:
    """Count the distinct pairs among ``size`` elements."""
    return size * (size - 1) // 2


def pair_sum(tile: Tile, rows: slice, cols: slice) -> float:
    """Sum a tile over its distinct pairs: no diagonal, and no pair twice."""
    if rows == cols:
        tile = np.triu(tile, 1)
    return float(tile.sum(axis=1).sum(dtype=np.float64))


def add_row_sums(sums: Array, tile: Tile, rows: slice, cols: slice) -> None:
    """Add a tile's share to the (n_elements,) ``sums`` of each element over all the other elements."""
    if rows == cols:
        tile = np.triu(tile, 1)
    sums[rows] += tile.sum(axis=1)
    sums[cols] += tile.sum(axis=0)


@dataclass(frozen=True)
class Dense:
    """A matrix in memory, as a `Tiled`."""

    values: PairValues  # (n_elements, n_elements)

    @property
    def size(self) -> int:
        """The number of rows, and of columns."""
        return len(self.values)

    def tile(self, rows: slice, cols: slice) -> Tile:
        """Copy one tile, as float32."""
        return self.values[rows, cols].astype(np.float32)


@dataclass(frozen=True)
class Mapped:
    """Another `Tiled` matrix with a function applied to each pair, and a constant diagonal."""

    source: Tiled
    function: Callable[[Tile], Tile]
    diagonal: float

    @property
    def size(self) -> int:
        """The number of rows, and of columns."""
        return self.source.size

    def tile(self, rows: slice, cols: slice) -> Tile:
        """Fetch one tile of the source, and apply the function to it."""
        tile = self.function(self.source.tile(rows, cols))
        if rows == cols:
            np.fill_diagonal(tile, self.diagonal)
        return tile


class Streamed:
    """A matrix that is read many times, as for repeated products with ``@``.

    Tiles are kept until they fill ``memory`` bytes. The rest are fetched again each time.
    """

    def __init__(self, source: Tiled, memory: float) -> None:
        self.source = source
        self.size = source.size
        self._free_bytes = memory
        self._kept: dict[tuple[int, int], Tile] = {}

    def __iter__(self) -> Iterator[tuple[slice, slice, Tile]]:
        """Yield the rows, columns and values of each tile. A kept tile must not be overwritten."""
        for rows, cols in walk(self.size):
            corner = (rows.start, cols.start)
            tile = self._kept.get(corner)
            if tile is None:
                tile = self.source.tile(rows, cols)
                if tile.nbytes <= self._free_bytes:
                    self._free_bytes -= tile.nbytes
                    self._kept[corner] = tile
            yield rows, cols, tile

    def __matmul__(self, vectors: Array) -> Array:
        """Multiply by (size, n) vectors. Each tile's product is in float32, and their sum in float64."""
        vectors = np.ascontiguousarray(vectors, dtype=np.float32)
        from_upper = np.zeros(vectors.shape)
        from_lower = np.zeros(vectors.shape[::-1])  # transposed
        for rows, cols, tile in self:
            if rows != cols:  # BLAS is quickest when it meets the tile first on the right, and never transposed
                from_lower[:, cols] += vectors[rows].T @ tile
            from_upper[rows] += tile @ vectors[cols]
        return from_upper + from_lower.T


def to_dense(matrix: Tiled) -> PairValues:
    """Put a matrix's tiles together as a full (size, size) float32 array."""
    full = np.empty((matrix.size, matrix.size), np.float32)
    for rows, cols in walk(matrix.size):
        tile = matrix.tile(rows, cols)
        full[cols, rows] = tile.T
        full[rows, cols] = tile
    return full


def mean(arrays: Iterable[Array]) -> Array:
    """Average arrays of one shape without holding them all."""
    remaining = iter(arrays)
    total = next(remaining).copy()
    count = 1
    for array in remaining:
        total += array
        count += 1
    return total / count
