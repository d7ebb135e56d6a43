"""Refinement runs three times: on the whole of each person's data, and on each half of it alone.

Each of these is a *fold*. The whole gives the maps that users get. A half gives maps that are scored on the other
half, and so nothing in its fold reads the other half: not the start map, the noise, the weights or the group's fit.
"""

from collections.abc import Iterator
from typing import Literal

from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.store.factors import Factors

Fold = Literal["whole", "half1", "half2"]
HALVES: tuple[Fold, Fold] = ("half1", "half2")
FOLDS: tuple[Fold, ...] = ("whole", *HALVES)
OTHER_HALF: dict[Fold, Fold] = {"half1": "half2", "half2": "half1"}


def folds_of(subject: Factors) -> tuple[Fold, ...]:
    """List a subject's folds: none if they are left out, and only the whole if their data are too short to halve."""
    if subject.excluded:
        return ()
    return FOLDS if subject.meta.scan and subject.meta.scan.split else FOLDS[:1]


def length_of(subject: Factors, fold: Fold) -> Length:
    """Return how many volumes and minutes a fold has."""
    whole = subject.meta.length
    if fold == "whole" or not subject.meta.scan:
        return whole
    volumes = subject.meta.scan.volumes_of_halves[HALVES.index(fold)]
    minutes = None if whole.minutes is None else whole.minutes * volumes / whole.volumes
    return Length(volumes, minutes)


def fold_of(scan: Scan, fold: Fold) -> Scan:
    """Return a scan itself, or one of its halves."""
    return scan if fold == "whole" else scan.halves[HALVES.index(fold)]


def read_folds(subject: Factors, ids: ElementIds) -> Iterator[tuple[Fold, Scan]]:
    """Yield each of a subject's folds, over the elements ``ids``. The whole comes last, after its halves."""
    folds = folds_of(subject)
    scan = subject.scan(ids)
    for fold in (*folds[1:], *folds[:1]):
        yield fold, fold_of(scan, fold)
