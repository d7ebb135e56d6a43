"""Checks the arguments of the public functions. A bad one raises ValueError, which names it and says what is needed.

A function named ``require_…`` only checks. The others also return the argument, in the form that the library takes.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from shrinkparc.stats import tiled_matrices
from shrinkparc.stats.arrays import Array, Labels, PairValues, TimeSeries
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.shrinkage.designs import MIN_SUBJECTS, MIN_VOLUMES
from shrinkparc.stats.shrinkage.theta import Theta

ROUNDING = 1e-5  # the relative error that is forgiven in a correlation's range and in a matrix's symmetry
REAL_KINDS = "iuf"  # NumPy's codes for integers and floats
SHORTEST_TR = 0.02  # seconds
LONGEST_TR = 30
MOST_PARCELS = 1000

Choice = TypeVar("Choice", bound=str)


def one_of(name: str, value: str, choices: tuple[Choice, ...]) -> Choice:
    """Return the choice that equals ``value``."""
    for choice in choices:
        if value == choice:
            return choice
    raise ValueError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def finite_array(name: str, values: ArrayLike, dtype: type = np.float64) -> Array:
    """Return ``values`` as an array with no NaN or infinity."""
    array: Array = np.asarray(values, dtype)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity; leave out those voxels, or give the diagonal a value")
    return array


def is_symmetric(matrices: PairValues) -> bool:
    """Tell whether (…, size, size) matrices are symmetric up to rounding. It goes by tiles, to need little memory."""
    tolerance = ROUNDING * max(matrices.max(), -matrices.min())
    for rows, cols in tiled_matrices.walk(matrices.shape[-1]):
        mirrored = matrices[..., cols, rows].swapaxes(-1, -2)
        if np.abs(matrices[..., rows, cols] - mirrored).max() > tolerance:
            return False
    return True


# For `shrink`.


def estimate_and_replicates(
    estimate: ArrayLike, first: ArrayLike, second: ArrayLike
) -> tuple[PairValues, PairValues, PairValues]:
    """Return all three as finite float64 arrays of one shape, with enough subjects along the first axis."""
    estimate = finite_array("estimate", estimate)
    first = finite_array("first", first)
    second = finite_array("second", second)
    shape = estimate.shape
    if first.shape != shape or second.shape != shape:
        raise ValueError(f"estimate, first and second must have one shape, not {[shape, first.shape, second.shape]}")
    if not shape or shape[0] < MIN_SUBJECTS or 0 in shape:
        raise ValueError(
            f"the first axis must hold at least {MIN_SUBJECTS} subjects with values, but the shape is {shape}"
        )
    return estimate, first, second


def require_not_negative(name: str, number: float) -> None:
    """Require a finite number of at least 0."""
    if isinstance(number, str) or not 0 <= number < np.inf:
        raise ValueError(f"{name} must be a finite number of at least 0, not {number!r}")


def scan_lengths(lengths: ArrayLike | None, n_subjects: int) -> Array | None:
    """Return one positive length for each subject, or None if none are given."""
    if lengths is None:
        return None
    lengths = finite_array("lengths", lengths)
    if lengths.shape != (n_subjects,) or lengths.min() <= 0:
        raise ValueError(f"lengths must be {n_subjects} positive numbers, one for each subject")
    return lengths


def require_correlations(arrays: Sequence[PairValues]) -> None:
    """Require values from -1 to 1, as Fisher's transformation does."""
    if max(np.abs(array).max() for array in arrays) > 1 + ROUNDING:
        raise ValueError("scale='fisher' needs correlations, but some values are outside -1..1")


# For `parcellate`.


def similarity_matrix(matrix: ArrayLike) -> PairValues:
    """Return a finite, square and symmetric float32 matrix."""
    matrix = finite_array("matrix", matrix, np.float32)
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] > 0
    if not square or not is_symmetric(matrix):
        raise ValueError(f"matrix must be square and symmetric; its shape is {matrix.shape}")
    return matrix


def require_valid_k(k: int, n_elements: int) -> None:
    """Require a number of parcels that so many elements can fill."""
    if not isinstance(k, int | np.integer) or not 1 <= k <= n_elements:
        raise ValueError(f"k must be a whole number from 1 to the {n_elements} voxels, not {k!r}")


# For `refine`.


def require_start_map(start: Labels) -> None:
    """Require a vector of whole numbers from 0. They may be stored as floats."""
    is_vector = start.ndim == 1 and start.dtype.kind in REAL_KINDS
    if not is_vector or not (np.isfinite(start) & (start == np.rint(start)) & (start >= 0)).all():
        raise ValueError(f"start must hold a whole number from 0 for each element; its shape is {start.shape}")


def require_enough_subjects(n_subjects: int, method: str) -> None:
    """Require a group, unless the method needs only one subject."""
    fewest = MIN_SUBJECTS if METHODS[method].needs_cohort else 1
    if n_subjects < fewest:
        raise ValueError(
            f"series has {n_subjects} subjects, and the group needs {MIN_SUBJECTS}; method='anchored' needs one"
        )


def require_series(scans: Sequence[TimeSeries], n_elements: int) -> None:
    """Require each subject's series to be (n_volumes, n_elements) numbers, and long enough to halve."""
    fewest_volumes = 2 * MIN_VOLUMES
    for scan in scans:
        is_table = scan.ndim == 2 and scan.dtype.kind in REAL_KINDS
        if not is_table or scan.shape[1] != n_elements or len(scan) < fewest_volumes:
            raise ValueError(
                f"each subject's series must be at least {fewest_volumes} volumes "
                f"× {n_elements} elements, not {scan.shape}"
            )


def theta_setting(tr: float | None, theta: float | None) -> Theta:
    """Return ``theta`` if it is given. Otherwise it is the paper's, which needs ``tr`` seconds a volume."""
    if theta is not None and not isinstance(theta, str) and 0 < theta <= 1:
        return theta
    if theta is None and tr is not None and not isinstance(tr, str) and SHORTEST_TR <= tr <= LONGEST_TR:
        return "paper"
    raise ValueError(f"give tr in seconds, or a theta above 0 and at most 1, not tr={tr!r} and theta={theta!r}")


def require_parcel_count(n_parcels: int) -> None:
    """Require a number of parcels that refinement can handle, counted where the series have signal."""
    if not 2 <= n_parcels <= MOST_PARCELS:
        raise ValueError(f"start must have 2 to {MOST_PARCELS} parcels where the series have signal, not {n_parcels}")
