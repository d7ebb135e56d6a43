"""Similarity matrices, held as their low-rank factors.

If the rows of Z are the elements' series, centred and of length 1, then Z Zᵀ holds their correlations. The *factor* Z
is only elements × volumes, and any tile of the matrix is one product of its rows. η² has a factor too.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Indices, Mask, Tile, TimeSeries
from shrinkparc.stats.choices import SimilarityKind

CHUNK = 8192  # elements of a target in memory as float64 at once
ROWS_AT_ONCE = 512
FEWEST_SAMPLED = 8192  # elements
FLAT = 1e-12  # the length up to which a centred row counts as flat


class Rows(Protocol):
    """A factor: an array, or a file that gives its rows on demand."""

    def __len__(self) -> int: ...

    def __getitem__(self, rows: slice, /) -> Factor: ...


def unit_rows(series: TimeSeries) -> Factor:
    """Centre each row of (…, n_volumes) series and give it length 1, so that products of rows are correlations.

    Flat rows become 0.
    """
    factor = np.empty(series.shape, np.result_type(series, 1.0))
    for rows in in_chunks(len(series)) if series.ndim > 1 else [slice(None)]:
        np.subtract(series[rows], series[rows].mean(axis=-1, keepdims=True), out=factor[rows])
        scale_to_unit_length(factor[rows])
    return factor


def in_chunks(n_rows: int) -> Iterator[slice]:
    """Yield ranges of a few rows. Several operations on one range are quicker, as it stays in the processor's cache."""
    return (slice(start, start + ROWS_AT_ONCE) for start in range(0, n_rows, ROWS_AT_ONCE))


def sample_of(n_elements: int, count: int) -> Indices | slice:
    """Choose the elements to estimate something from: all of them, or of very many a fixed sample of ``count``."""
    count = max(count, FEWEST_SAMPLED)
    if n_elements <= count:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(n_elements, count, replace=False))


def with_signal(factor: Factor) -> Mask:
    """Flag the rows that are not all zeros."""
    return np.asarray(np.vecdot(factor, factor) > 0)


def scale_to_unit_length(rows: Array) -> None:
    """Give each row of an (…, n_columns) array length 1, in place. One of next to no length becomes 0."""
    length = np.sqrt(np.vecdot(rows, rows))[..., None]
    rows *= 1 / np.where(length > FLAT, length, np.inf)


def halves(series: TimeSeries) -> tuple[Factor, Factor]:
    """Return the factors of both halves of (n_elements, n_volumes) series. An odd middle volume is in neither."""
    length = series.shape[1] // 2
    return unit_rows(series[:, :length]), unit_rows(series[:, -length:])


def factorise(series: TimeSeries, target: TimeSeries | None = None) -> Factor:
    """Compute the float32 factor of the similarity between elements.

    Parameters
    ----------
    series : (n_elements, n_volumes)
    target : (n_target_elements, n_volumes), optional
        Without it, the similarity is the correlation between series. With it, the similarity is η² between
        *profiles*, where an element's profile is its correlation with each of the target's elements.

    Returns
    -------
    (n_elements, n_volumes), or with a target (n_elements, n_volumes + 1)
    """
    basis = None if target is None else _profile_basis(target)
    factor = np.empty(series.shape if basis is None else (len(series), basis.shape[1]), np.float32)
    for rows in in_chunks(len(series)):
        standardised = unit_rows(series[rows].astype(np.float64))
        factor[rows] = standardised if basis is None else standardised @ basis
    return factor


@dataclass(frozen=True)
class Similarity:
    """The matrix that a factor stands for, as a `tiled_matrices.Tiled`."""

    factor: Rows
    kind: SimilarityKind = "correlation"

    @property
    def size(self) -> int:
        """The number of elements."""
        return len(self.factor)

    def tile(self, rows: slice, cols: slice) -> Tile:
        """Compute the similarities between two ranges of elements. An element's similarity to itself is 1."""
        left = self.factor[rows]
        right = left if rows == cols else self.factor[cols]
        tile = _eta2(left, right) if self.kind == "eta2" else left @ right.T
        if rows == cols:
            np.fill_diagonal(tile, 1)
        return tile


def _profile_basis(target: TimeSeries) -> Array:
    """Return the (n_volumes, n_volumes + 1) matrix B that takes a standardised series z to its row of η²'s factor.

    With Y the target's standardised series, the profile is Y z. The last entry of z B is the profile's mean. The
    others, multiplied with those of another element, give the covariance of the two profiles. So no profile is ever
    formed.
    """
    n_volumes = target.shape[1]
    gram = np.zeros((n_volumes, n_volumes))
    sums = np.zeros(n_volumes)
    for start in range(0, len(target), CHUNK):
        rows = unit_rows(target[start : start + CHUNK].astype(np.float64))
        gram += rows.T @ rows
        sums += rows.sum(axis=0)
    mean = sums / len(target)
    covariance = gram / len(target) - np.outer(mean, mean)
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    covariance_root = eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))
    return np.column_stack([covariance_root, mean])


def _eta2(left: Factor, right: Factor) -> Tile:
    """Compute η² (Cohen et al., 2008) between two ranges of a factor's rows.

    For two profiles with means a and b, variances p and q, and covariance c, it is
    ((p + q)/2 + c) / (p + q + (a - b)²/2).
    """
    mean_difference = left[:, -1:] - right[:, -1]
    left = left[:, :-1]
    right = right[:, :-1]
    variance_sum = np.einsum("vt,vt->v", left, left)[:, None] + np.einsum("vt,vt->v", right, right)
    denominator = np.maximum(variance_sum + mean_difference**2 / 2, np.finfo(left.dtype).tiny)
    return np.asarray((variance_sum / 2 + left @ right.T) / denominator)
