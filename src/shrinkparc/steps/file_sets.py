"""The cohort's files that each subject's jobs read, in sets that a rule names by their first file.

`FileSet` says why. All the files of a set must be outputs of one job.
"""

from pathlib import Path
from typing import Self

from shrinkparc import layout
from shrinkparc.steps.step import FileSet, Wildcards


class PairPriorFiles(FileSet, frozen=True):
    """The paper's prior, from `group_variance` or `adopt_prior`. `PairPrior` takes the first, and opens them all."""

    description: Path
    elements: Path
    matrices: list[Path]

    @classmethod
    def of(cls, wildcards: Wildcards) -> Self:
        """Name the files of a job's ROI."""
        return cls(
            description=wildcards.path(layout.prior),
            elements=wildcards.path(layout.elements),
            matrices=wildcards.paths(layout.prior_matrices),
        )


class StartFiles(FileSet, frozen=True):
    """Refinement's start maps and the ROI's geometry, from `start_map` or `adopt_start`."""

    start: Path
    fold_starts: Path
    group_labels: Path
    geometry: Path

    @classmethod
    def of(cls, wildcards: Wildcards) -> Self:
        """Name the files of a job's ROI."""
        return cls(
            start=wildcards.path(layout.start),
            fold_starts=wildcards.path(layout.fold_starts),
            group_labels=wildcards.path(layout.group_labels),
            geometry=wildcards.path(layout.geometry),
        )


class FitPriorFiles(FileSet, frozen=True):
    """Refinement's group stage in every fold, from `refine_group` or `adopt_start`.

    `FitPrior` takes the first, and opens the elements, the group's fits, and the start maps of `StartFiles`.
    """

    description: Path
    elements: Path
    group_fits: Path
    half_groups: Path

    @classmethod
    def of(cls, wildcards: Wildcards) -> Self:
        """Name the files of a job's ROI."""
        return cls(
            description=wildcards.path(layout.prior),
            elements=wildcards.path(layout.elements),
            group_fits=wildcards.path(layout.group_fits),
            half_groups=wildcards.path(layout.half_groups),
        )
