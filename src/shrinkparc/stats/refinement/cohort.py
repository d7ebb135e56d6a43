"""Refinement of a cohort by one method, all in one process: for the estimators, and for `shrinkparc.refine`.

The workflow takes the same steps, one job at a time, in steps/refinement/.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, Self

from shrinkparc.stats.arrays import Factor
from shrinkparc.stats.evaluation.validation import Verdict, validate
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods.method import Method, Prior, Summary
from shrinkparc.stats.refinement.scan import FOLDS, HALVES, Fold, Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.refinement.starts import ReadScan, Starter


@dataclass
class Refinement(Generic[Summary, Prior]):
    """A method with what it takes from a cohort, in each fold. Until `pool` is called, it has no prior."""

    method: Method[Summary, Prior]
    spaces: Mapping[Fold, Space]
    priors: dict[Fold, Prior | None] = field(default_factory=dict)
    modes: dict[Fold, Factor | None] = field(default_factory=dict)  # until they are pooled

    @classmethod
    def start(
        cls,
        method: Method[Summary, Prior],
        starter: Starter,
        people: Sequence[ReadScan],
        folds: Collection[Fold] = FOLDS,
    ) -> Self:
        """Make the spaces of these ``folds``, from a starter of one k."""
        spaces = {}
        modes = {}
        for fold, (space,), of_fold in starter.each_fold(people, folds if method.needs_cohort else ()):
            spaces[fold] = space
            modes[fold] = of_fold
            if len(spaces) == len(folds):
                break
        return cls(method, spaces, modes=modes)

    def observe(self, scan: Scan) -> dict[Fold, Summary]:
        """Sum up each fold of a person's scan."""
        folds = {fold: part for fold, part in scan.folds.items() if fold in self.spaces}
        return {fold: self.method.observe(self.spaces[fold], part) for fold, part in folds.items()}

    def pool(self, people: Sequence[Mapping[Fold, Summary]]) -> None:
        """Make each fold's prior from everyone's summaries."""
        for fold, space in self.spaces.items():
            summaries = [person[fold] for person in people if fold in person]
            self.priors[fold] = self.method.pool(space, summaries, self.modes.pop(fold, None))

    def fit(self, scan: Scan, summaries: Mapping[Fold, Summary] | None = None) -> Map:
        """Return a person's map."""
        summary = summaries["whole"] if summaries else None
        return self.method.fit(self.spaces["whole"], scan, self.priors.get("whole"), summary)

    def validate(self, scan: Scan, summaries: Mapping[Fold, Summary], delivered: Map) -> Verdict | None:
        """Judge a person's map by those of their halves."""
        return validate(
            self.method,
            self.spaces["whole"],
            scan,
            [self.priors.get(half) for half in HALVES],
            delivered=delivered,
            spaces_of_halves=[self.spaces[half] for half in HALVES],
            summaries_of_halves=[summaries.get(half) for half in HALVES],
        )
