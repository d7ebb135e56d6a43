"""Extends a person's cortical networks to a structure that has no atlas, such as the cerebellum.

The model is the mixture of `guided`. An element's series is one network's signal plus noise, and neighbours tend to
share a network. Three things differ. The signals come from the cortex, and stay as they are. An element may belong to
no network. And its series also holds *nuisance*: what bleeds in from the cortex nearby, and what all networks share.

The nuisance is regressed out of the element and of the networks' signals alike. So an element may still join the
network that lies beside it, by the part of that signal which the nearby cortex lacks, and nothing is anticorrelated
by construction. Chance is what the same signals give once they are shifted in time. Labels run from 0 to k − 1.
"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Labels, Points
from shrinkparc.stats.refinement.fits import parcel_sums
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.signal.similarity import scale_to_unit_length, with_signal
from shrinkparc.stats.spatial.averaging import averaging_matrix
from shrinkparc.stats.spatial.geometry import Geometry

if TYPE_CHECKING:
    from scipy.sparse import csr_array

UNLABELLED = -1
FEWEST_TIME_COURSES = 25  # fewer leave too little beside the nuisance
ELEMENTS_AT_ONCE = 64
TINY = 1e-4

# All that was chosen by its results, on the simulations of benchmarks/extension.py.
JOLT = 3  # times the cortex's usual loudness; such a moment is left out
PATCH_MM = 6  # the cortex is cut into patches of this width, each of one network
NEAREST_PATCHES = 32  # that may bleed into an element
MOST_BLEED = 4  # the prior's standard deviation for a patch at no distance, relative to the element's noise
BLEED_MM = 3.5  # over which that falls to 1/e
SHIFTS = np.linspace(0.1, 0.9, 40)  # as shares of each run
STANDARD_ERRORS = 3.5  # by which a structure's fits must exceed chance
CLEAR_FIT = 3  # in σ; smoothing stops once a quarter of the elements have it
MOST_ROUNDS = 6  # of smoothing
AMPLITUDES = 1.5 ** np.arange(1, 10, dtype=np.float32)  # in σ, that an element's signal may have
COUPLING = 8  # between neighbours, as to which network they have
COUPLING_OF_NONE = 5  # and as to whether they have any
PASSES = 40
TEMPERATURE = 2.5  # of the probabilities, where the elements' own fits are sure


@dataclass(frozen=True)
class Cortex:
    """A person's mapped elements, as `extend` needs them. `Cortex.of` makes one."""

    scan: Scan
    weights: Array  # (n_columns,): a moment at which everything is loud, as in a jolt, would else pass for agreement
    signals: Array  # (1 + n_shifts, k, n_time_courses): each network's, and then the same shifted in time
    patches: Factor  # (n_patches, n_time_courses)
    centres: Points  # of the patches

    @classmethod
    def of(cls, scan: Scan, labels: Labels, k: int, points: Points) -> "Cortex":
        """Sum up a scan under its map. ``points`` are its elements' places in mm."""
        has_signal = scan.has_signal
        factor = scan.factor()
        loudness = np.sqrt(np.einsum("vt,vt->t", factor, factor))
        weights = (loudness < JOLT * np.median(loudness)) / np.maximum(loudness, np.median(loudness))
        cells = np.column_stack([points // PATCH_MM, labels])[has_signal]
        _, patch_of, sizes = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
        centres = parcel_sums(points[has_signal], patch_of, len(sizes)) / sizes[:, None]
        patches = _time_courses(scan, weights * parcel_sums(factor[has_signal], patch_of, len(sizes)))
        sums = weights * parcel_sums(factor, labels, k)
        signals = [_time_courses(scan, sums, shift) for shift in (0, *SHIFTS)]
        return cls(scan, weights, np.array(signals), patches, centres)


@dataclass(frozen=True)
class Extension:
    """The networks that a structure's elements join."""

    labels: Labels  # UNLABELLED where there is no evidence
    probabilities: Array  # (n_elements, k): the chance that another such scan gives each network; 0 if unlabelled


def extend(cortex: Cortex, factor: Factor, geometry: Geometry) -> Extension:
    """Give a structure's elements the cortex's networks, as far as the scan has evidence.

    Parameters
    ----------
    factor : (n_elements, n_columns)
        The structure's series, with the columns of the cortex's scan. An element with no signal has zeros.
    """
    from scipy.special import logsumexp, softmax

    labels = np.full(len(factor), UNLABELLED, np.int16)
    probabilities = np.zeros((len(factor), cortex.signals.shape[1]), np.float32)
    rows = np.flatnonzero(with_signal(factor))
    if not len(rows) or len(cortex.scan) < FEWEST_TIME_COURSES:
        return Extension(labels, probabilities)
    series = _time_courses(cortex.scan, cortex.weights * factor[rows])
    averaging = averaging_matrix(geometry.neighbours.among(rows).across_faces())
    of_networks, of_none = _log_odds(cortex, series, geometry.points[rows], averaging)

    # Whether there is a network is settled apart from which, since neighbours agree on that even in smooth noise.
    of_any = logsumexp(of_networks, axis=1, b=1 / of_networks.shape[1])
    whether = _with_neighbours(np.column_stack([of_any, np.full(len(rows), of_none)]), averaging, COUPLING_OF_NONE)
    joins = whether[:, 0] > whether[:, 1]
    if joins.any():
        odds = _with_neighbours(of_networks, averaging, COUPLING)[joins]
        labels[rows[joins]] = odds.argmax(axis=1)
        # The weaker the elements' own evidence, the more their neighbours only repeat their noise.
        sureness = softmax(of_networks[joins], axis=1).max(axis=1).mean()
        probabilities[rows[joins]] = softmax(odds * sureness / TEMPERATURE, axis=1)
    return Extension(labels, probabilities)


def _with_neighbours(own_odds: Array, averaging: "csr_array", coupling: float) -> Array:
    """Run the mean field on (n_elements, n_classes) log odds, and return them with the neighbours' support."""
    from scipy.special import softmax

    probabilities = np.zeros_like(own_odds)
    for _ in range(PASSES):
        odds = own_odds + coupling * (averaging @ probabilities)
        probabilities = (probabilities + softmax(odds, axis=1)) / 2  # half steps, or neighbours may swap for ever
    return np.asarray(odds)


def _log_odds(cortex: Cortex, series: Factor, points: Points, averaging: "csr_array") -> tuple[Array, float]:
    """Return the (n_elements, k) log odds of each network by the elements' own fits, and the log odds of none."""
    fits, lengths = _fits(cortex, series, points)
    is_present = with_signal(cortex.signals[0])
    for rounds in range(MOST_ROUNDS + 1):
        noise = np.sqrt(np.einsum("vsk,vsk->v", fits[:, 1:], fits[:, 1:]) / (len(SHIFTS) * is_present.sum())) + TINY
        if rounds == MOST_ROUNDS or np.quantile(fits[:, 0].max(axis=1) / noise, 0.75) > CLEAR_FIT:
            break
        fits += (averaging @ fits.reshape(len(fits), -1)).reshape(fits.shape)
        lengths = (lengths + averaging @ lengths) / 2
    fits /= noise[:, None, None]

    of_networks, of_none = _own_odds(fits[:, 0], lengths)
    powers = np.log(np.einsum("vsk,vsk->s", fits, fits) + TINY)
    exceeds_chance = powers[0] > powers[1:].mean() + STANDARD_ERRORS * powers[1:].std(ddof=1)
    return np.where(is_present & exceeds_chance, of_networks, -np.inf), of_none


def _fits(cortex: Cortex, series: Factor, points: Points) -> tuple[Array, Array]:
    """Correlate each element with each network, once its nuisance is regressed out of both.

    The regression is a ridge: the farther a patch of cortex, the less of it is expected, and the less is taken out.

    Returns
    -------
    fits : (n_elements, 1 + n_shifts, k)
        With the networks' signals, and then with those signals shifted in time.
    lengths : (n_elements, k)
        How much of each signal the regression leaves, from 0 to 1.
    """
    from scipy.spatial import KDTree

    _, k, n_columns = cortex.signals.shape
    signals = cortex.signals.reshape(-1, n_columns)

    # Each element's regressors are its nearest patches, and last what all networks share.
    regressors = _unit(np.vstack([cortex.patches, cortex.signals[0].mean(axis=0)]))
    distances, nearest = KDTree(cortex.centres).query(points, range(1, min(NEAREST_PATCHES, len(cortex.centres)) + 1))
    chosen = np.column_stack([nearest, np.full(len(points), -1)])
    expected_bleed = MOST_BLEED * np.exp(-distances / BLEED_MM) + TINY
    ridges = np.pad(1 / (n_columns * expected_bleed**2), ((0, 0), (0, 1))).astype(np.float32) + TINY
    with_signals = regressors @ signals.T

    fits = np.empty((len(series), len(signals)), np.float32)
    lengths = np.empty((len(series), k), np.float32)
    for rows in np.array_split(np.arange(len(series)), len(series) // ELEMENTS_AT_ONCE + 1):
        nuisance = regressors[chosen[rows]]
        penalties = ridges[rows, :, None] * np.eye(chosen.shape[1], dtype=np.float32)
        inverse = np.linalg.inv(nuisance @ nuisance.mT + penalties)
        rest = _unit(series[rows] - (series[rows, None] @ nuisance.mT @ inverse @ nuisance)[:, 0])
        overlaps = with_signals[chosen[rows]]
        slopes = inverse @ overlaps
        explained = np.einsum("vns,vns->vs", slopes, overlaps + ridges[rows, :, None] * slopes)
        left = np.sqrt(np.maximum(1 - explained, TINY))
        fits[rows] = rest @ signals.T / left
        lengths[rows] = left[:, :k]
    return fits.reshape(len(series), -1, k), lengths


def _own_odds(fits: Array, lengths: Array) -> tuple[Array, float]:
    """Turn (n_elements, k) fits, in σ, into log odds of each network and of none, before the neighbours are heard.

    The shares of the elements that have each amplitude, or no signal, are estimated by expectation and maximisation.
    """
    from scipy.special import logsumexp, softmax

    expected = AMPLITUDES[:, None, None] * lengths / np.median(lengths)
    log_ratios = expected * fits - np.square(expected) / 2
    by_amplitude = np.column_stack([logsumexp(log_ratios, axis=2, b=1 / fits.shape[1]).T, np.zeros(len(fits))])
    log_shares = np.append(np.zeros(len(AMPLITUDES)), np.log(len(AMPLITUDES)))  # at first, half have no signal
    for _ in range(PASSES):
        log_shares = np.log(softmax(by_amplitude + log_shares, axis=1).mean(axis=0) + TINY)
    of_networks = logsumexp(log_ratios + log_shares[:-1, None, None], axis=0)
    return of_networks, float(log_shares[-1])


def _time_courses(scan: Scan, factor: Factor, shift: float = 0) -> Factor:
    """Restate rows that have a scan's columns in its time courses, after shifting each run by a share of its length.

    So a shifted signal keeps its spectrum, and still lacks all that denoising took out.
    """
    runs = []
    for stretch in scan.stretches:
        columns = factor[:, stretch.columns.start : stretch.columns.stop]
        shifted = np.roll(columns, round(shift * columns.shape[1]), axis=1)
        runs.append(replace(stretch, columns=range(columns.shape[1])).read(shifted))
    return _unit(np.hstack(runs))


def _unit(rows: Array) -> Factor:
    """Return float32 rows of length 1."""
    scaled = rows.astype(np.float32)
    scale_to_unit_length(scaled)
    return scaled
