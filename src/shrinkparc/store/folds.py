"""Refinement runs three times: on the whole of each person's data, and on each half of it alone.

Each of these is a *fold*. The whole gives the maps that users get. A half gives maps that are scored on the other
half, and so nothing in its fold reads the other half: not the start map, the noise, the weights or the group's fit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import Literal

from shrinkparc.stats.arrays import ElementIds, Factor
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.stats.signal.ties import Ties
from shrinkparc.store.factors import Factors, Length

Fold = Literal["whole", "half1", "half2"]
HALVES: tuple[Fold, Fold] = ("half1", "half2")
FOLDS: tuple[Fold, ...] = ("whole", *HALVES)
OTHER_HALF: dict[Fold, Fold] = {"half1": "half2", "half2": "half1"}


@dataclass(frozen=True)
class FoldData:
    """The volumes of one person that a fold fits its maps on."""

    read_factor: Callable[[], Factor]
    length: Length
    ties: Ties
    span: slice  # of its columns, among the estimate's

    @cached_property
    def factor(self) -> Factor:
        """The (n_elements, n_columns) factor. It is read when it is first used, as `guided` has its own."""
        return self.read_factor()


def folds_of(subject: Factors) -> tuple[Fold, ...]:
    """List a subject's folds: none if they are left out, and only the whole if their data are too short to halve."""
    if subject.excluded:
        return ()
    return FOLDS if subject.meta.halves else FOLDS[:1]


def length_of(subject: Factors, fold: Fold) -> Length:
    """Return how many volumes and minutes a fold has."""
    whole = subject.meta.length
    if fold == "whole":
        return whole
    span = _volumes(subject, fold)
    volumes = span.stop - span.start
    minutes = None if whole.minutes is None else whole.minutes * volumes / whole.volumes
    return Length(volumes, minutes)


def fold_factor(subject: Factors, fold: Fold, ids: ElementIds) -> Factor:
    """Read one fold's factor over the elements ``ids``."""
    if fold == "whole":
        return subject.factor("estimate", ids)
    return unit_rows(subject.factor("estimate", ids, span_of(subject, fold)))


def read_folds(subject: Factors, ids: ElementIds) -> Iterator[tuple[Fold, FoldData]]:
    """Yield each of a subject's folds, over the elements ``ids``. The whole comes last, after its halves."""
    read_estimate = cache(partial(subject.factor, "estimate", ids))

    def read_fold(fold: Fold) -> Factor:
        estimate = read_estimate()
        return estimate if fold == "whole" else unit_rows(estimate[:, span_of(subject, fold)])

    folds = folds_of(subject)
    ties = subject.ties()
    for fold in (*folds[1:], *folds[:1]):
        span = span_of(subject, fold)
        yield fold, FoldData(partial(read_fold, fold), length_of(subject, fold), ties.within(span), span)


def scoring_halves(subject: Factors, ids: ElementIds) -> Iterator[tuple[Fold, Factor]]:
    """Yield each half, and the factor that its maps are scored on: the other half, less what denoising ties to it."""
    estimate = subject.factor("estimate", ids)
    ties = subject.ties()
    if not ties.runs and subject.meta.halves and subject.meta.halves.split == "ends":
        ties = Ties.shown_by(estimate)
    for fold in HALVES:
        other_half, _ = ties.untied(estimate, span_of(subject, OTHER_HALF[fold]), span_of(subject, fold))
        yield fold, unit_rows(other_half)


def span_of(subject: Factors, fold: Fold) -> slice:
    """Return which of the estimate's columns a fold has."""
    return subject.columns(_volumes(subject, fold))


def _volumes(subject: Factors, fold: Fold) -> slice:
    """Return which of the estimate's volumes a fold has."""
    halves = subject.meta.halves
    if fold == "whole" or not halves:
        return slice(0, int(subject.meta.length.volumes))
    return slice(*(halves.first if fold == "half1" else halves.second))
