"""Takes an earlier study's prior in place of the group stage, less any elements that the new subjects lack."""

from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from shrinkparc.stats.arrays import Indices
from shrinkparc.stats.tiled_matrices import walk
from shrinkparc.steps.members import Members
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.matrices import StoredMatrix, matrix_writer
from shrinkparc.store.prior import MATRICES, PairPrior, describe_prior
from shrinkparc.study.plan import Plan
from shrinkparc.study.priors import require_similarity, warn_of_marked_people
from shrinkparc.study.sizes import MB, matrix_mb


class Inputs(Struct, frozen=True):
    """Everyone's factors, which say what elements they have. The earlier prior is the user's file."""

    factors: list[Path]


class Outputs(Struct, frozen=True):
    """The same files as `group_variance` writes."""

    prior: Path
    prior_matrices: list[Path]  # in the order of MATRICES
    elements: Path
    element_table: Path
    cohort: Path


class Settings(Struct, frozen=True):
    """Which prior is adopted."""

    roi_name: str
    source: str  # its prior.json
    state: str  # of its files


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Find the ROI's prior, and the state of its files."""
    source = plan.study.priors[wildcards.roi]
    return Settings(roi_name=plan.study.rois[wildcards.roi].name, source=source, state=plan.prior_state(source))


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for copying three matrices."""
    sizes = plan.sizes
    return Needs(
        memory=250 + sizes.images_mb + sizes.of(wildcards.roi) * (sizes.subjects + 1000) / MB,
        seconds=9 * sizes.stored_s(wildcards.roi) + sizes.subjects / 100,
        disk=3 * matrix_mb(sizes.of(wildcards.roi)),
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Copy the prior, over the elements that everyone here has."""
    members = Members(inputs.factors, settings.roi_name)
    adopted = PairPrior(Path(settings.source))
    first_subject = members.factors[0].meta
    require_similarity(adopted, first_subject.similarity, first_subject.target)
    kept = members.rows_in(adopted)
    warn_of_marked_people(adopted, members.factors, members.findings)
    for name, path in zip(MATRICES, outputs.prior_matrices):
        _copy_matrix(adopted.matrix(name), kept, path)
    about = replace(adopted.about, elements=len(kept))
    describe_prior(outputs.prior.parent, about, adopted.layout, adopted.ids[kept], adopted.whole)
    write_json(outputs.cohort, replace(members.coverage(), used=len(kept)))


def _copy_matrix(matrix: StoredMatrix, kept: Indices, path: Path) -> None:
    """Write the rows and columns ``kept`` of a matrix, a tile at a time."""
    keeps_all = len(kept) == matrix.size
    with matrix_writer(path, len(kept)) as store_tile:
        for rows, cols in walk(len(kept)):
            tile = matrix.tile(rows, cols) if keeps_all else matrix.take(kept[rows], kept[cols])
            store_tile(rows, cols, tile)


STEP = Step("adopt_prior", Inputs, Outputs, pick_settings, estimate_needs, run)
