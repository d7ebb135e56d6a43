"""One person's denoised series, as refinement takes them: with their degrees of freedom, and with halves.

A scan's halves share no time course, however its runs were denoised. They are scans too, with halves of their own.

Refinement runs three times: on the whole of each person's scan, and on each half of it alone. Each is a *fold*.
The whole gives the maps that users get. A half gives maps that are scored on the other half, and so nothing in its fold
reads the other half: not the start map, the noise, the weights or the cohort's prior.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Literal, Self, TypeVar, cast

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Indices, Mask, TimeSeries
from shrinkparc.stats.evaluation.halves import Split, split_in_halves
from shrinkparc.stats.shrinkage.designs import MIN_VOLUMES
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.stats.shrinkage.theta import Theta
from shrinkparc.stats.signal.similarity import factorise, scale_to_unit_length, with_signal
from shrinkparc.stats.signal.time_courses import free_time_courses

Fold = Literal["whole", "half1", "half2"]
HALVES: tuple[Fold, Fold] = ("half1", "half2")
FOLDS: tuple[Fold, ...] = ("whole", *HALVES)
OTHER_HALF: dict[Fold, Fold] = {"half1": "half2", "half2": "half1"}
ReadFactor = Callable[[], Factor]  # gives an (n_elements, n_columns) factor, with zeros where there is no signal
Result = TypeVar("Result")


@dataclass(frozen=True)
class Replicates:
    """How a scan's noise is measured in the paper's way. By default the replicates are its two ends."""

    theta: Theta = "paper"  # the scan's noise variance over a replicate's
    half_theta: Theta = "paper"  # the same for a half of the scan, whose replicates are quarters
    second: ReadFactor | None = None  # other data of the same length; the scan itself is then the first replicate
    sessions: Sequence[ReadFactor] | None = None  # if a cohort's noise is taken between two: those, or else none


@dataclass(frozen=True)
class Stretch:
    """One run's time courses, or those of a part of it."""

    columns: range  # of the person's factor
    basis: Array | None  # (n_columns, n_time_courses), from `free_time_courses`; without one, the columns themselves
    volumes: float  # that it stands for
    session: int = 0
    is_whole_run: bool = True

    def __len__(self) -> int:
        return len(self.columns) if self.basis is None else self.basis.shape[1]

    @property
    def degrees_of_freedom(self) -> int:
        """The number of independent time courses. Plain columns lose one to their mean."""
        return len(self) - (self.basis is None)

    def part(self, span: slice) -> Self:
        """Return some of the time courses, which are in order of time."""
        volumes = self.volumes * len(range(len(self))[span]) / len(self)
        if self.basis is None:
            return replace(self, columns=self.columns[span], volumes=volumes, is_whole_run=False)
        return replace(self, basis=self.basis[:, span], volumes=volumes, is_whole_run=False)

    def read(self, factor: Factor, *, plain: bool = False) -> TimeSeries:
        """Return each element's coordinates in the time courses; or if ``plain``, the centred columns."""
        columns = factor[:, self.columns.start : self.columns.stop]
        if plain or self.basis is None:
            return np.asarray(columns - columns.mean(axis=1, keepdims=True))
        return np.asarray(columns @ self.basis)


class Scan:
    """One person's series over an ROI's elements, or a half of them. `Scan.of` makes one from arrays.

    Parameters
    ----------
    read_factor
        Returns the factor of all the person's runs. It is called only if the series are needed.
    stretches
        The time courses that this scan has of them, in order.
    length
        Its volumes and minutes.
    is_newcomer
        Whether the prior that it is fitted with was pooled from other people.
    is_half
        Whether they are only a part of the person's.
    """

    def __init__(
        self,
        read_factor: ReadFactor,
        stretches: Sequence[Stretch],
        length: Length,
        replicates: Replicates | None = None,
        *,
        is_newcomer: bool = False,
        is_half: bool = False,
    ) -> None:
        self._read_factor = cache(read_factor)
        self.stretches = stretches
        self.length = length
        self.replicates = replicates or Replicates()
        self.is_newcomer = is_newcomer
        self.is_half = is_half
        self._remembered: dict[Hashable, object] = {}

    @classmethod
    def of(cls, runs: Sequence[TimeSeries], sessions: Sequence[int] | None = None, tr: float | None = None) -> "Scan":
        """Make a scan from a person's (n_elements, n_volumes) runs, the session of each, and the TR in seconds."""
        factors = [factorise(run) * np.float32(run.shape[1] ** 0.5) for run in runs]
        stretches = []
        first = 0
        for run, session in zip(factors, sessions or [0] * len(runs), strict=True):
            volumes = run.shape[1]
            stretches.append(Stretch(range(first, first + volumes), free_time_courses(run), volumes, session))
            first += volumes
        factor = _joined(factors)
        return cls(lambda: factor, stretches, Length(first, tr and first * tr / 60))

    def __len__(self) -> int:
        return sum(map(len, self.stretches))

    @property
    def degrees_of_freedom(self) -> int:
        """The number of independent time courses that denoising has left."""
        return sum(stretch.degrees_of_freedom for stretch in self.stretches)

    @cached_property
    def has_signal(self) -> Mask:
        """Flags for the elements that have signal."""
        return with_signal(self._read_factor())

    def factor(self) -> Factor:
        """Return (n_elements, n_columns) rows of unit length, whose products are the scan's correlations."""
        source = self._read_factor()
        if not self.is_half:
            return source
        return _joined([stretch.read(source, plain=stretch.is_whole_run) for stretch in self.stretches])

    def time_courses(self) -> Factor:
        """Return a factor like `factor`, but with a column for each time course and for nothing else."""
        return _joined([stretch.read(self._read_factor()) for stretch in self.stretches])

    @cached_property
    def _split(self) -> tuple[Split, int] | None:
        volumes = [stretch.volumes for stretch in self.stretches]
        return split_in_halves(volumes, [stretch.session for stretch in self.stretches])

    @property
    def split(self) -> Split | None:
        """What the halves are; or None if they are too short for maps of their own."""
        return self._split[0] if self._split and min(map(len, self.halves)) >= MIN_VOLUMES else None

    @cached_property
    def halves(self) -> tuple["Scan", "Scan"]:
        """The early and the late half: whole sessions or runs where those are even enough."""
        _, runs = self._split or ("ends", 0)
        if runs:
            early = self.stretches[:runs]
            late = self.stretches[runs:]
        else:
            early = self._between(0, len(self) // 2)
            late = self._between(len(self) // 2, len(self))
        return self._half(early), self._half(late)

    @property
    def folds(self) -> dict[Fold, "Scan"]:
        """The halves, unless they are too short, and then the whole."""
        return {**(dict(zip(HALVES, self.halves)) if self.split else {}), "whole": self}

    def _half(self, stretches: Sequence[Stretch]) -> "Scan":
        volumes = sum(stretch.volumes for stretch in stretches)
        minutes = self.length.minutes and self.length.minutes * volumes / self.length.volumes
        half_theta = self.replicates.half_theta
        # Without a TR, a half takes the noise of its quarters, which is an upper bound.
        replicates = Replicates(1.0 if half_theta == "paper" and not minutes else half_theta, half_theta)
        length = Length(volumes, minutes)
        return Scan(self._read_factor, stretches, length, replicates, is_newcomer=self.is_newcomer, is_half=True)

    def among(self, rows: Indices | slice) -> "Scan":
        """Return the scan of only some elements, for its `factor`."""
        return Scan(lambda: self._read_factor()[rows], self.stretches, self.length, is_half=self.is_half)

    def _between(self, start: int, stop: int) -> list[Stretch]:
        """Return a range of the scan's time courses."""
        stretches = []
        for stretch in self.stretches:
            if start <= 0 and stop >= len(stretch):
                stretches.append(stretch)
            elif max(start, 0) < min(stop, len(stretch)):
                stretches.append(stretch.part(slice(max(start, 0), stop)))
            start -= len(stretch)
            stop -= len(stretch)
        return stretches

    def remembered(self, key: Hashable, work_out: Callable[[], Result]) -> Result:
        """Work something out once for this scan, so that the maps of a whole and of its halves can share it."""
        if key not in self._remembered:
            self._remembered[key] = work_out()
        return cast(Result, self._remembered[key])


def _joined(stretches: Sequence[TimeSeries]) -> Factor:
    """Put stretches side by side, and give each row length 1."""
    factor = np.hstack(stretches)
    scale_to_unit_length(factor)
    return factor
