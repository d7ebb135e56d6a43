"""The public functions for arrays in memory: `shrink`, `parcellate`, `refine` and `load_matrix`.

Each checks its arguments with the helpers in `arguments`, and hands the work to the same code as the workflow uses.
"""

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from shrinkparc.api import arguments
from shrinkparc.stats import tiled_matrices
from shrinkparc.stats.arrays import Array, Indices, Labels, PairValues, TimeSeries
from shrinkparc.stats.choices import ALGORITHMS, METHODS, SCALES
from shrinkparc.stats.clustering import algorithms
from shrinkparc.stats.refinement import methods as refinement
from shrinkparc.stats.refinement.cohort import Refinement
from shrinkparc.stats.refinement.scan import Replicates, Scan
from shrinkparc.stats.refinement.starts import Starter
from shrinkparc.stats.shrinkage import estimators
from shrinkparc.stats.shrinkage.cohort import Cohort, Shrunk
from shrinkparc.stats.signal.denoise import usable
from shrinkparc.store.matrices import StoredMatrix

__all__ = ["Refined", "Shrunk", "load_matrix", "parcellate", "refine", "shrink"]


def shrink(
    estimate: ArrayLike,
    first: ArrayLike,
    second: ArrayLike,
    method: str = "global",
    theta: float | None = 1.0,
    *,
    scale: str = "correlation",
    total: str = "estimate",
    global_noise: float | None = None,
    lengths: ArrayLike | None = None,
) -> Shrunk:
    """Shrink each subject's similarities or distances toward the group mean (Mejia et al., 2015).

    Parameters
    ----------
    estimate : array, subjects × …
        The values to shrink: vectors of pairs, matrices or any other shape. Of symmetric matrices, only
        the distinct pairs count; the diagonal comes back as it was, with weight 0.
    first, second : arrays of the same shape
        Two replicates: the halves of a scan, or two scans.
    method : {"global", "common", "individual", "scaled", "moderated"}
        The estimator of the noise variance.
    theta : float, optional
        The noise variance of ``estimate`` relative to that of a replicate, for ``global`` and ``moderated``.
        The default of 1, which None also means, is right for replicates that are whole scans. **For the halves of one
        scan it shrinks too much**: give the paper's ``min(1, 0.590 + 0.129 * np.log(minutes))``, with the whole scan's
        minutes, or 0.5 for white noise.
    scale : {"correlation", "fisher"}
        ``correlation`` shrinks the values as they are; ``fisher`` shrinks atanh r and transforms back.
    total : {"estimate", "replicates"}
        The total variance is that of the estimate, or the mean of those of the replicates.
    global_noise : float, optional
        A known noise variance, on ``scale``, in place of the one from the replicates and ``theta``.
    lengths : array, subjects, optional
        Each subject's scan length, in any unit. Under ``moderated``, noise is inversely proportional to it.

    Returns
    -------
    Shrunk
        ``values`` and ``weight`` (λ), in float64 and the shape of ``estimate``, and ``global_noise``.

    Examples
    --------
    With the halves of a scan of 7 minutes, and then with two whole scans::

        shrink(whole, first_half, second_half, theta=0.590 + 0.129 * np.log(7))
        shrink(scan1, scan1, scan2, total="replicates")
    """
    theta = 1.0 if theta is None else theta
    estimate, first, second = arguments.estimate_and_replicates(estimate, first, second)
    method = arguments.one_of("method", method, METHODS)
    scale = arguments.one_of("scale", scale, SCALES)
    total = arguments.one_of("total", total, ("estimate", "replicates"))
    arguments.require_not_negative("theta", theta)
    arguments.require_not_negative("global_noise", global_noise or 0)
    lengths = arguments.scan_lengths(lengths, n_subjects=len(estimate))

    arrays = (estimate, first, second)
    layout = _PairLayout(arrays)
    pairs = [layout.pairs_of(array) for array in arrays]
    if scale == "fisher":
        arguments.require_correlations(pairs)
    on_scale = [estimators.to_scale(values, scale) for values in pairs]
    cohort = Cohort(*on_scale, total_from_replicates=total == "replicates")
    shrunk = cohort.shrink(method, theta=theta, global_noise=global_noise, lengths=lengths)

    values = layout.put(estimators.from_scale(shrunk.values, scale), into=estimate.copy())
    weight = layout.put(shrunk.weight, into=np.zeros(estimate.shape))
    return Shrunk(values, weight, shrunk.global_noise)


def parcellate(matrix: ArrayLike, k: int = 5, seed: int = 0, *, algorithm: str = "spectral") -> Labels:
    """Divide voxels into exactly ``k`` parcels.

    Parameters
    ----------
    matrix : array, voxels × voxels
        Symmetric similarities. Turn distances into similarities first.
    k : int
        The number of parcels.
    seed : int
        Seeds the k-means starts.
    algorithm : {"spectral", "kmeans", "ward"}
        ``spectral`` ignores the diagonal and negative similarities. The others take the squared distance
        between two voxels to be Sᵢᵢ + Sⱼⱼ - 2 Sᵢⱼ.

    Returns
    -------
    array of int, voxels
        Labels 1..k, numbered in order of first appearance.
    """
    matrix = arguments.similarity_matrix(matrix)
    arguments.require_valid_k(k, n_elements=len(matrix))
    algorithm = arguments.one_of("algorithm", algorithm, ALGORITHMS)

    with threadpool_limits(1):  # the order of a threaded sum, and so a tie, depends on the cores
        labels_by_k, notes = algorithms.cluster(tiled_matrices.Dense(matrix), [int(k)], seed=seed, algorithm=algorithm)
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return labels_by_k[k].astype(int)


@dataclass(frozen=True)
class Refined:
    """The result of `refine`.

    Attributes
    ----------
    labels : array of int, subjects × elements
        Each subject's map, in the numbers of the start map, with 0 for an element that was left out.
    raw : array of int, subjects × elements
        The same without shrinkage.
    weight : float, or array, subjects
        λ: one number for ``global``, one a subject for ``moderated`` and ``guided``, and NaN for ``anchored``.
    confidence : array, subjects × elements
        How sure each label is, in standard deviations of the noise.
    """

    labels: Labels
    raw: Labels
    weight: float | Array
    confidence: Array


def refine(
    series: Iterable[ArrayLike],
    start: ArrayLike,
    tr: float | None = None,
    *,
    method: str = "global",
    theta: float | None = None,
) -> Refined:
    """Fit a start map to each subject, with shrinkage toward the group: our extension of Mejia et al. (2015).

    The halves of each series are its replicates. No geometry is used.

    Parameters
    ----------
    series : one array a subject, volumes × elements
        Denoised series, as nilearn's maskers give them. Their lengths may differ.
    start : array of int, elements
        Each element's parcel. 0 leaves it out, and so does a series that is flat or not finite in any subject.
    tr : float
        The repetition time in seconds, from which the paper's θ follows. Not needed with ``theta``.
    method : {"global", "moderated", "anchored", "guided"}
        ``global`` and ``moderated`` need 3 subjects. ``anchored`` and ``guided`` need one.
    theta : float, optional
        The noise variance of a series relative to that of its halves; 0.5 for white noise.

    Returns
    -------
    Refined
        ``labels`` and the unshrunk ``raw`` labels, in the numbers of ``start``; ``weight``, which is λ: one number
        for ``global``, one a subject for ``moderated`` and ``guided``, and NaN for ``anchored``; and each label's
        ``confidence``, in standard deviations of the noise.
    """
    scans = [np.asarray(scan) for scan in series]
    start = np.asarray(start)
    method = arguments.one_of("method", method, tuple(refinement.METHODS))
    arguments.require_start_map(start)
    arguments.require_enough_subjects(len(scans), method)
    arguments.require_series(scans, n_elements=len(start))
    replicates = Replicates(arguments.theta_setting(tr, theta))

    used = _usable_elements(scans, start)
    parcel_numbers, start_from_0 = np.unique(start[used].astype(int), return_inverse=True)
    arguments.require_parcel_count(len(parcel_numbers))

    def read_scan(series: TimeSeries) -> Scan:
        scan = Scan.of([series[:, used].T], tr=tr if theta is None else None)
        scan.replicates = replicates
        return scan

    shape = (len(scans), len(start))
    labels = np.zeros(shape, int)
    raw_labels = np.zeros(shape, int)
    confidence = np.zeros(shape, np.float32)
    weights = np.full(len(scans), np.nan)
    people = [partial(read_scan, series) for series in scans]
    starter = Starter(len(used), [len(parcel_numbers)], start_from_0.astype(np.int16))
    with threadpool_limits(1):
        cohort = Refinement.start(refinement.METHODS[method], starter, people, folds=["whole"])
        summaries = [cohort.observe(read()) for read in people]
        cohort.pool(summaries)
        for subject, read in enumerate(people):
            scan = read()
            fitted = cohort.fit(scan, summaries[subject])
            labels[subject, used] = parcel_numbers[fitted.labels]
            raw_labels[subject, used] = parcel_numbers[refinement.RAW.fit(cohort.spaces["whole"], scan).labels]
            confidence[subject, used] = fitted.confidence
            if fitted.weight is not None:
                weights[subject] = fitted.weight
    weight = float(weights[0]) if method in ("global", "anchored") else weights

    lost = _lost_parcels(start, labels)
    if lost:
        warnings.warn(f"some subject's map has lost the parcels {lost}", stacklevel=2)
    return Refined(labels, raw_labels, weight, confidence)


def load_matrix(path: str | os.PathLike[str]) -> PairValues:
    """Load a ``.tiles`` file of the workflow as a full, symmetric float32 matrix (4 V² bytes for V elements)."""
    return tiled_matrices.to_dense(StoredMatrix(Path(path)))


class _PairLayout:
    """Where the values to shrink lie in a user's (n_subjects, …) arrays.

    If all the arrays hold symmetric matrices, they are the distinct pairs. Otherwise every value counts as a pair.
    """

    def __init__(self, arrays: Sequence[PairValues]) -> None:
        shape = arrays[0].shape
        square = len(shape) == 3 and shape[1] == shape[2] > 1
        symmetric = square and all(arguments.is_symmetric(array) for array in arrays)
        self._upper_triangle = np.triu_indices(shape[1], 1) if symmetric else None

    def pairs_of(self, array: PairValues) -> PairValues:
        """Return an array's values as (n_subjects, n_pairs)."""
        if self._upper_triangle is None:
            return array.reshape(len(array), -1)
        rows, cols = self._upper_triangle
        return array[:, rows, cols]

    def put(self, pairs: PairValues, into: PairValues) -> PairValues:
        """Write (n_subjects, n_pairs) values into an array of the user's shape, and return it. A diagonal stays."""
        if self._upper_triangle is None:
            into[...] = pairs.reshape(into.shape)
        else:
            rows, cols = self._upper_triangle
            into[:, rows, cols] = pairs
            into[:, cols, rows] = pairs
        return into


def _usable_elements(scans: Sequence[TimeSeries], start: Labels) -> Indices:
    """Return the elements that have a parcel, and signal in each subject's (n_volumes, n_elements) series."""
    in_a_parcel = np.flatnonzero(start)
    usable_by_subject = [usable(scan[:, in_a_parcel].T) for scan in scans]
    return np.asarray(in_a_parcel[np.all(usable_by_subject, axis=0)])


def _lost_parcels(start: Labels, labels: Labels) -> list[int]:
    """List the start map's parcels that some subject's row of (n_subjects, n_elements) ``labels`` lacks."""
    lost = set()
    for subject_labels in labels:
        lost.update(np.setdiff1d(start[start > 0], subject_labels).tolist())
    return sorted(lost)
