"""Estimates the prior: the group's mean, total variance and noise variance for each pair of elements.

One job does it all; or for a large ROI, `group_block` jobs each take a range of tiles and this one joins them. It
then pools over pairs what the methods need as one number, such as the noise variance of `global`.
"""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import asdict, replace

from shrinkparc import layout, records
from shrinkparc.errors import StudyError
from shrinkparc.stats.shrinkage import designs, large_rois
from shrinkparc.stats.shrinkage.theta import from_curve
from shrinkparc.stats.tiled_matrices import pair_count, walk
from shrinkparc.steps.members import Members
from shrinkparc.steps.shrinkage import group_block
from shrinkparc.steps.shrinkage.group_block import TileSums
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.matrices import StoredMatrix, matrix_writer
from shrinkparc.store.prior import MATRICES, About, NoiseSource, describe_prior
from shrinkparc.store.results import ThetaFit
from shrinkparc.store.runs import Provenance
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import matrix_mb


class Inputs(Struct, frozen=True):
    """Everyone's factors, and what other jobs have prepared."""

    factors: list[Path]
    blocks: list[Path]  # none where this job works out the tiles itself
    fitted_theta: Path | None  # with `theta: fit`


class Outputs(Struct, frozen=True):
    """The prior, but for the group's parcels; and how much of the ROI each subject has."""

    prior: Path
    prior_matrices: list[Path]  # in the order of MATRICES
    elements: Path
    element_table: Path
    cohort: Path


class Settings(Struct, frozen=True):
    """What the tiles depend on, where the global noise comes from, and what the prior says of its origin."""

    tiles: group_block.Settings
    global_noise: Literal["split", "retest"] | float
    theta: Literal["paper", "fit"] | float
    provenance: Provenance


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study. θ is 1 where the replicates are as long as the estimate."""
    shrinkage = plan.settings.shrinkage
    return Settings(
        tiles=group_block.pick_settings(plan, wildcards),
        global_noise=shrinkage.global_noise,
        theta=shrinkage.theta if shrinkage.halved else 1.0,
        provenance=plan.study.provenance(),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for a block of all the tiles."""
    return replace(group_block.estimate_needs(plan, wildcards), disk=3 * matrix_mb(plan.sizes.of(wildcards.roi)))


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the prior's matrices, and then the description with its pooled numbers."""
    members = Members(inputs.factors, settings.tiles.roi_name)
    members.require_cohort()
    size = len(members.ids)
    if inputs.blocks:
        sums = _join_blocks(inputs.blocks, outputs.prior_matrices, size)
    else:
        all_tiles = range(len(walk(size)))
        sums = group_block.write_tiles(members, outputs.prior_matrices, all_tiles, settings.tiles, job.threads)
    pooled = {name: math.fsum(tile[name] for tile in sums) / pair_count(size) for name in sums[0]}

    origin = members.origin(settings.provenance, settings.tiles.design)
    theta_fit = records.read(inputs.fitted_theta, ThetaFit) if inputs.fitted_theta else None
    global_noise, noise_source, theta = _global_noise(pooled, settings, origin.minutes, theta_fit)
    # The trends are always fitted, so that adding `moderated` to a study needs no group stage.
    matrices = [StoredMatrix(path) for path in outputs.prior_matrices]
    trends = large_rois.fit_trends(matrices, pooled, origin.subjects, origin.design in designs.FULL_LENGTH, job.threads)
    about = About(
        **asdict(origin),
        scale=settings.tiles.scale,
        mean=pooled["mean"],
        mean_square=pooled["mean_square"],
        common_noise=pooled["common_noise"],
        square_difference=pooled["square_difference"],
        retest_noise=pooled.get("retest_noise"),
        covariance_with_second=pooled.get("covariance_with_second"),
        covariance_with_later=pooled.get("covariance_with_later"),
        global_noise=global_noise,
        global_noise_source=noise_source,
        theta=theta,
        trends=trends,
        lasting=large_rois.lasting_share(pooled) if noise_source == "split" else 1.0,
    )
    describe_prior(outputs.prior.parent, about, members.layout, members.ids, members.whole)
    write_json(outputs.cohort, members.coverage(replace(theta_fit, theta=theta) if theta_fit else None))


def _join_blocks(blocks: Sequence[Path], paths: Sequence[Path], size: int) -> TileSums:
    """Copy the blocks' tiles into the prior's matrices, and return their sums."""
    spans = walk(size)
    for name, path in zip(MATRICES, paths):
        with matrix_writer(path, size) as store_tile:
            for block in blocks:
                matrix = StoredMatrix(layout.matrix_in(block, name))
                for index in matrix.held:
                    rows, cols = spans[index]
                    store_tile(rows, cols, matrix.tile(rows, cols))
    sums: TileSums = []
    for block in blocks:
        sums += records.read(block / group_block.SUMS_FILE, TileSums)
    return sums


def _global_noise(
    pooled: large_rois.Pooled, settings: Settings, minutes: float | None, theta_fit: ThetaFit | None
) -> tuple[float | None, NoiseSource, float | None]:
    """Return the noise variance of `global`, its source, and θ.

    From a split scan it is θ × the mean over pairs of the common noise variance (Mejia et al. 2015). Without a TR
    there are no ``minutes``, and so neither θ nor the noise is known. The methods that need neither still work.
    """
    source = settings.global_noise
    if source == "retest":
        if "retest_noise" not in pooled:
            raise StudyError("`global_noise: retest` needs 2 subjects with a second session. Add some, or use split.")
        return pooled["retest_noise"], source, 1.0
    if source != "split":
        return source, "given", 1.0
    if not isinstance(settings.theta, str):
        theta = settings.theta
    elif not minutes:
        return None, source, None
    elif theta_fit:
        theta = from_curve(minutes, theta_fit.line.intercept, theta_fit.line.slope)
    else:
        theta = from_curve(minutes)
    return theta * pooled["common_noise"], source, theta


STEP = Step("group_variance", Inputs, Outputs, pick_settings, estimate_needs, run)
