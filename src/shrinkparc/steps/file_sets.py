"""The cohort's files that each subject's jobs read, in sets that a rule names by their first file.

`FileSet` says why. All the files of a set must be outputs of one job.
"""

from pathlib import Path

from shrinkparc import layout
from shrinkparc.steps.step import FileSet


class PairPriorFiles(FileSet, frozen=True):
    """The paper's prior, from `group_variance` or `adopt_prior`. `PairPrior` takes the first, and opens them all."""

    description: Path = Path(layout.prior)
    elements: Path = Path(layout.elements)
    mean: Path = Path(layout.prior_matrices[0])
    total: Path = Path(layout.prior_matrices[1])
    common: Path = Path(layout.prior_matrices[2])


class StartFiles(FileSet, frozen=True):
    """Refinement's start maps and the ROI's geometry, from `start_map` or `adopt_start`."""

    start: Path = Path(layout.start)
    fold_starts: Path = Path(layout.fold_starts)
    group_labels: Path = Path(layout.group_labels)
    geometry: Path = Path(layout.geometry)


class FitPriorFiles(FileSet, frozen=True):
    """Refinement's group stage in every fold, from `refine_group` or `adopt_start`.

    `FitPrior` takes the first, and opens the elements, the group's fits, and the start maps of `StartFiles`.
    """

    description: Path = Path(layout.prior)
    elements: Path = Path(layout.elements)
    group_fits: Path = Path(layout.group_fits)
    half_groups: Path = Path(layout.half_groups)
