"""Tests whether a person's map has changed between two sessions, beyond the noise within each.

Two maps differ even where nothing has changed, and more so if one session is short or noisy. So the test does not count
labels. One half of each session is mapped, and the elements that these two maps dispute are put to the other halves.
Without a change, those side with the same map, or with neither. It takes a change for each to side with its own
session's. A noisy session speaks less clearly, but does not change sides. Labels run from 0 to k − 1.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, Labels, Mask
from shrinkparc.stats.refinement.fits import parcel_sums
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space

if TYPE_CHECKING:
    from scipy.sparse import csr_array

BLOCKS = 12  # of a half's time courses, which are taken as independent
SPREADING_ROUNDS = 8  # through the neighbours, which stand for the reach of smooth noise
SIGNIFICANT = 0.05
BEYOND_NOISE = 2.0  # standard deviations, by which an element's parcel must lead in each of the sessions


@dataclass(frozen=True)
class Session:
    """One session's scan, its map, and the maps of its halves unless those are too short."""

    scan: Scan
    map: Map
    of_halves: list[Labels]

    @classmethod
    def of(cls, scan: Scan, fit: Callable[[Scan], Map]) -> Self:
        """Map a scan and its halves."""
        return cls(scan, fit(scan), [fit(half).labels for half in scan.halves] if scan.split else [])


class Change(NamedTuple):
    """How two sessions' maps differ, among the elements that have signal in both.

    Attributes
    ----------
    changed
        The percent of those elements whose label differs.
    expected
        The percent that the noisier session's noise would give. NaN if a session is too short to halve.
    p
        The chance of such evidence without any change, at most. NaN likewise.
    where : (n_elements,)
        If p < 0.05, the lesser of a changed element's two confidences, where that is at least 2. It is 0 elsewhere.
    """

    changed: float
    expected: float
    p: float
    where: Array


def change_between(first: Session, second: Session, space: Space) -> Change:
    """Compare two sessions of one person, which were mapped in the same way."""
    has_signal = first.scan.has_signal & second.scan.has_signal
    nowhere = np.zeros(len(has_signal), np.float32)

    def percent_apart(labels: Labels, others: Labels) -> float:
        return float(100 * np.sum((labels != others) & has_signal) / max(has_signal.sum(), 1))

    changed = percent_apart(first.map.labels, second.map.labels)
    if not (first.of_halves and second.of_halves):
        return Change(changed, np.nan, np.nan, nowhere)
    within = max(percent_apart(*first.of_halves), percent_apart(*second.of_halves))
    across = np.mean([percent_apart(*pair) for pair in product(first.of_halves, second.of_halves)])
    expected = float(changed * within / across) if across else 0.0  # as the halves' maps are noisier than these

    # Both sessions must take their own side, so the larger p counts, and needs no correction.
    p = max(_p_of_own_side(first, second, space, has_signal), _p_of_own_side(second, first, space, has_signal))
    confidence = np.minimum(first.map.confidence, second.map.confidence)
    is_clear = (first.map.labels != second.map.labels) & has_signal & (confidence >= BEYOND_NOISE)
    return Change(changed, expected, p, np.where(is_clear & (p < SIGNIFICANT), confidence, nowhere))


def _p_of_own_side(session: Session, other: Session, space: Space, has_signal: Mask) -> float:
    """Test by Student's t whether a session's halves support each other's maps over the other session's."""
    from scipy.special import stdtr

    by_block = []
    for half, ours, theirs in zip(reversed(session.scan.halves), session.of_halves, other.of_halves):
        support = _support(half, ours, theirs, space, has_signal) * len(half)
        by_block += [block.mean() for block in np.array_split(support, min(BLOCKS, len(half)))]
    standard_error = np.std(by_block, ddof=1) / np.sqrt(len(by_block))
    return float(stdtr(len(by_block) - 1, -np.mean(by_block) / standard_error)) if standard_error else 1.0


def _support(half: Scan, ours: Labels, theirs: Labels, space: Space, has_signal: Mask) -> Array:
    """Return what each time course adds to the disputed elements' r with our parcels, less that with theirs.

    A parcel's signal is the mean of its core, which is the elements that both maps give it.
    """
    is_core = (ours == theirs) & has_signal
    has_core = np.bincount(ours[is_core], minlength=space.k) > 0
    disputed = np.flatnonzero((ours != theirs) & has_signal & has_core[ours] & has_core[theirs])
    if not len(disputed):
        return np.zeros(len(half))
    if space.averaging is not None:
        nearness = _nearness(ours, is_core, space.k, space.averaging)
        disputed = _without_head_start(
            disputed, nearness[disputed, ours[disputed]] - nearness[disputed, theirs[disputed]]
        )
    factor = half.time_courses()
    signals = parcel_sums(factor[is_core], ours[is_core], space.k)
    signals[has_core] /= np.linalg.norm(signals[has_core], axis=1, keepdims=True)
    return np.asarray(np.sum(factor[disputed] * (signals[ours[disputed]] - signals[theirs[disputed]]), axis=0))


def _nearness(labels: Labels, is_core: Mask, k: int, averaging: "csr_array") -> "csr_array":
    """Return the (n_elements, k) correlations with the parcels' cores that smooth noise alone gives, up to a factor."""
    from scipy.sparse import csr_array

    cores = csr_array((is_core.astype(np.float32), labels, np.arange(len(labels) + 1)), shape=(len(labels), k))
    spread = cores
    for _ in range(SPREADING_ROUNDS):
        spread = spread + averaging @ spread
    variances = (spread * cores).sum(axis=0)
    return csr_array(spread * (1 / np.sqrt(np.where(variances > 0, variances, 1))))


def _without_head_start(disputed: Indices, head_starts: Array) -> Indices:
    """Drop the elements that are nearest to our parcels, until smooth noise would not favour those in sum."""
    order = np.argsort(head_starts)
    return np.asarray(disputed[order][np.cumsum(head_starts[order]) <= 0])
