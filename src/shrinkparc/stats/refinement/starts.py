"""What refinement takes from a whole cohort's scans before it fits anyone: modes, a start map and rivals.

Only one subject's factor is in memory at a time. Labels run from 0 to k − 1.
"""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Literal, TypeVar

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Indices, Labels
from shrinkparc.stats.clustering import kmeans
from shrinkparc.stats.evaluation.agreement import match
from shrinkparc.stats.refinement.fits import ELEMENTS_AT_ONCE, Fitter, parcel_sums
from shrinkparc.stats.refinement.refiner import passes
from shrinkparc.stats.refinement.scan import FOLDS, Fold, Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.shrinkage.designs import MIN_SUBJECTS
from shrinkparc.stats.signal.similarity import with_signal
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.rivals import Rivals

MODES = 128
MODES_A_PARCEL = 2  # the group's fit takes this many of the cohort's modes for each parcel
SWEEPS = 3  # of the subspace iteration
MOST_SEARCHED = 32  # subjects in each sweep but the last, which has them all
MOST_UNSAMPLED = 40_000  # elements; of more, the sweeps search a sample
ONE_SAMPLED_IN = 5
ROUNDING_ERROR = 1e-10  # of the largest eigenvalue: smaller ones count as 0
START_PASSES = 20
ALL_RIVALS = 32  # without geometry, up to so many parcels are all rivals of every element
SHORTLIST = 16  # of more parcels, an element has so many rivals
FULL_KMEANS_LIMIT = 5_000_000  # elements × parcels, up to which all of k-means' restarts fit in memory
MINI_BATCH = 4096  # elements, for the k-means of anything larger
Factors = Callable[[], Iterable[Factor]]  # gives each subject's factor, anew on each call
RowsOfFactors = Callable[[Indices | slice], Iterable[Factor]]  # likewise, with only these rows
ReadScan = Callable[[], Scan]  # gives one person's scan, anew on each call
Subject = TypeVar("Subject")


@dataclass(frozen=True)
class Starter:
    """Makes the spaces that a cohort is refined in, one for each k.

    Whatever follows from the data is made for each fold apart, so that a half's maps owe nothing to the other half.
    """

    size: int  # the number of elements
    ks: Sequence[int]  # the numbers of parcels
    atlas: Labels | None  # of ks[0] parcels; without one, the start maps are made from the cohort's modes
    geometry: Geometry | None = None
    reach_mm: Literal["auto"] | float | None = "auto"  # None turns the geometry off
    seed: int = 0

    def each_fold(
        self, people: Sequence[ReadScan], pooled: Collection[Fold]
    ) -> Iterator[tuple[Fold, list[Space], Factor | None]]:
        """Yield each fold with its spaces, and its modes if they are needed: for the ``pooled`` folds' group fits.

        A half has the whole's very spaces, unless the start maps or the rivals follow from the data.
        """
        has_reach = bool(self.geometry and self.reach_mm)
        follows_from_data = self.atlas is None or not (has_reach or self.ks[0] <= ALL_RIVALS)
        whole: list[Space] = []
        for fold in FOLDS:
            serves_group = fold in pooled and modes_serve(self.ks[0])
            is_read = follows_from_data or serves_group
            in_fold = [read for read in people if fold == "whole" or read().split] if is_read else []
            read_factors = partial(_read_factors, mixed(in_fold), fold)
            modes = None
            if in_fold and (self.atlas is None or (serves_group and len(in_fold) >= MIN_SUBJECTS)):
                modes = group_modes(read_factors, self.size)
            spaces = whole
            if fold == "whole" or (in_fold and follows_from_data):
                starts = self._start_maps(modes, whole)
                spaces = [self._space(start, k, read_factors) for start, k in zip(starts, self.ks)]
            whole = whole or spaces
            yield fold, spaces, modes

    def _start_maps(self, modes: Factor | None, whole: Sequence[Space]) -> list[Labels]:
        """Return the atlas, or maps from a fold's modes. A half's take their numbers, and no more, from the whole's."""
        if self.atlas is not None:
            return [self.atlas]
        assert modes is not None
        starts = [start_from_modes(modes, k, self.seed) for k in self.ks]
        return [match(start + 1, space.start + 1, space.k) - 1 for start, space in zip(starts, whole)] or starts

    def _space(self, start: Labels, k: int, read_factors: Factors) -> Space:
        """Give each element the parcels within reach as its rivals, or without geometry those that fit it best."""
        geometry = self.geometry
        if geometry and self.reach_mm:
            return Space(geometry.rivals(start, k, self.reach_mm), geometry.neighbours, geometry, self.reach_mm)
        return Space(rivals_by_fit(read_factors, start, k), None, geometry, None)


def _read_factors(people: Sequence[ReadScan], fold: Fold, rows: Indices | slice = slice(None)) -> Iterator[Factor]:
    return (read_scan().folds[fold].among(rows).factor() for read_scan in people)


def modes_serve(k: int) -> bool:
    """Tell whether the cohort's modes are enough to give the group's fits to k parcels."""
    return MODES_A_PARCEL * k <= MODES


def mixed(subjects: Sequence[Subject]) -> list[Subject]:
    """Put a large cohort in a fixed random order, so that its first subjects are not all of one site or group."""
    if len(subjects) <= MOST_SEARCHED:
        return list(subjects)
    return [subjects[index] for index in np.random.default_rng(0).permutation(len(subjects))]


def group_modes(factors: RowsOfFactors, size: int, count: int = MODES) -> Factor:
    """Find the leading modes of the subjects' mean correlation matrix, without ever forming it.

    They are the leading components of everyone's series side by side. Subspace iteration finds an orthonormal basis Q
    for them. With C for the mean correlations, Nyström's formula then gives G = C Q (Qᵀ C Q)^(−1/2).

    In a very large ROI, Q is 0 outside a fixed sample of the elements. That spares most of the work, and one more sweep
    makes up for the loss. Only the last product C Q is taken for all elements.

    A subject's row is 0 where they have no signal. That would weaken the element, so its row of G is scaled back up.

    Parameters
    ----------
    factors
        All sweeps but the last take only the first subjects, so these should come `mixed`.
    size
        The number of elements.
    count
        The most modes that are wanted.

    Returns
    -------
    modes : (n_elements, n_modes)
        G, such that G Gᵀ is near C. The strongest mode comes first.
    """
    random = np.random.default_rng(0)
    sample: Indices | slice = slice(None)
    n_searched = size
    sweeps = SWEEPS
    if size > MOST_UNSAMPLED:
        n_searched = size // ONE_SAMPLED_IN
        sample = np.sort(random.choice(size, n_searched, replace=False))
        sweeps += 1
    image = random.standard_normal((n_searched, min(count, n_searched)), np.float32)
    for _ in range(sweeps - 1):
        image = _times_mean_correlations(islice(factors(sample), MOST_SEARCHED), n_searched, image)[0]
    image, in_basis, shares = _times_mean_correlations(factors(slice(None)), size, image, sample)
    nystroem = _inverse_root(in_basis).astype(np.float64)
    _, weakest_first = np.linalg.eigh(nystroem.T @ _column_products(image) @ nystroem)
    modes = image @ (nystroem @ weakest_first[:, ::-1]).astype(np.float32)
    modes /= np.sqrt(np.where(shares > 0, shares, 1))[:, None]
    return np.asarray(modes)


def _times_mean_correlations(
    factors: Iterable[Factor], size: int, image: Array, rows: Indices | slice = slice(None)
) -> tuple[Array, Array, Array]:
    """Return C Q and Qᵀ C Q; and the share of the subjects with signal in each of the factors' ``size`` elements.

    Q is an orthonormal basis of ``image`` in the elements ``rows``, and else 0. C Q is the subjects' mean of Z (Zᵀ Q).
    """
    to_basis = _inverse_root(_column_products(image))
    summed = np.zeros((size, to_basis.shape[1]), np.float32)
    in_basis = np.zeros((to_basis.shape[1], to_basis.shape[1]))
    having_signal = np.zeros(size, np.float32)
    subjects = 0
    for factor in factors:
        courses = (factor[rows].T @ image) @ to_basis
        summed += factor @ courses
        in_basis += _column_products(courses)
        having_signal += with_signal(factor)
        subjects += 1
    summed /= subjects
    return summed, in_basis / subjects, having_signal / subjects


def _column_products(matrix: Array) -> Array:
    """Return AᵀA, summed in float64."""
    products = np.zeros((matrix.shape[1], matrix.shape[1]))
    for first in range(0, len(matrix), ELEMENTS_AT_ONCE):
        rows = matrix[first : first + ELEMENTS_AT_ONCE].astype(np.float64)
        products += rows.T @ rows
    return products


def _inverse_root(matrix: Array) -> Array:
    """Return W, such that Wᵀ A W = I for a symmetric matrix A. Directions that are mere rounding error are dropped."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > ROUNDING_ERROR * values.max()
    return np.asarray(vectors[:, kept] / np.sqrt(values[kept]), np.float32)


def start_from_modes(modes: Factor, k: int, seed: int) -> Labels:
    """Make a start map from the cohort's own (n_elements, n_modes) modes, for a study with no atlas.

    It is k-means on the k leading modes, followed by passes on the fits to all of them. No parcel is empty.
    """
    labels = _cluster(modes[:, :k], k, seed)
    rivals = rivals_by_fit(lambda: [modes], labels, k)
    labels = passes(Fitter(modes, rivals), rivals, START_PASSES).copy()
    kmeans.fill_empty(labels, np.zeros(len(labels)), k)
    return kmeans.in_order_of_appearance(labels)


def _cluster(coordinates: Array, k: int, seed: int) -> Labels:
    """Divide the rows into k clusters by k-means, in mini-batches if they are many."""
    if len(coordinates) * k <= FULL_KMEANS_LIMIT:
        return np.asarray(kmeans.kmeans(coordinates[None], k, seed)[0])
    from sklearn.cluster import MiniBatchKMeans

    model = MiniBatchKMeans(k, batch_size=MINI_BATCH, random_state=seed % 2**32)
    labels: Labels = model.fit_predict(coordinates).astype(np.int16)
    kmeans.fill_empty(labels, np.zeros(len(labels)), k)
    return labels


def rivals_by_fit(factors: Factors, start: Labels, k: int) -> Rivals:
    """Choose each element's rivals where there is no geometry.

    Of few parcels, all are rivals. Of many, an element has its start parcel and those that it fits best on average
    over the subjects. A rough fit serves for that, in which no element is left out of the means.
    """
    if k <= ALL_RIVALS:
        return Rivals.all(start, k)
    blocks = [slice(first, first + ELEMENTS_AT_ONCE) for first in range(0, len(start), ELEMENTS_AT_ONCE)]
    summed_fits = np.zeros((len(start), k), np.float32)
    for factor in factors():
        has_signal = np.asarray(factor.any(axis=1))
        sizes = np.maximum(np.bincount(start[has_signal], minlength=k), 1)
        parcel_means = (parcel_sums(factor, start, k) / sizes[:, None]).astype(np.float32)
        mean_among = np.square(parcel_means).sum(axis=1)
        for block in blocks:
            summed_fits[block] += (2 * factor[block] @ parcel_means.T - mean_among) * has_signal[block, None]
    summed_fits[np.arange(len(start)), start] = np.inf
    shortlists = [np.argpartition(summed_fits[block], -SHORTLIST)[:, -SHORTLIST:].astype(np.int16) for block in blocks]
    return Rivals(start, np.sort(np.vstack(shortlists)), k)
