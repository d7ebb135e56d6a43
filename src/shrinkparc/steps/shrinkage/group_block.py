"""Works out one range of the prior's tiles.

For a large ROI, several of these jobs each take a range, and `group_variance` joins them. For any other, that step
calls `write_tiles` itself.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from msgspec import Struct

from shrinkparc import layout
from shrinkparc.stats.choices import Design, Scale
from shrinkparc.stats.shrinkage import designs, large_rois
from shrinkparc.stats.tiled_matrices import map_tiles, walk
from shrinkparc.steps.members import Members
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json, writing
from shrinkparc.store.matrices import matrix_writer
from shrinkparc.store.prior import MATRICES
from shrinkparc.study.checks.limits import require_elements
from shrinkparc.study.model import Region
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import GFLOPS, MB, matrix_mb

JOB_GFLOP = 20_000  # a few minutes of one core
MOST_BLOCKS = 200
SUMS_FILE = "sums.json"  # in a block's folder, beside its matrices

# The sums over pairs of each quantity that is pooled. There is an entry a tile, so that the totals do not depend on
# how the work was divided.
TileSums = list[dict[str, float]]


class Inputs(Struct, frozen=True):
    """Everyone's factors."""

    factors: list[Path]


class Outputs(Struct, frozen=True):
    """A folder with the range's tiles of each matrix, and their sums."""

    block: Path


class Settings(Struct, frozen=True):
    """What the tiles depend on."""

    roi_name: str
    design: Design
    scale: Scale
    retest: bool  # also sum the noise between the first two sessions


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    shrinkage = plan.settings.shrinkage
    return Settings(
        roi_name=plan.study.rois[wildcards.roi].name,
        design=shrinkage.design,
        scale=shrinkage.scale,
        retest=shrinkage.global_noise == "retest",
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for a few tiles on each thread, and for the block's share of everyone's products."""
    sizes = plan.sizes
    roi = wildcards.roi
    tiles_mb = 20 * plan.settings.compute.group_threads
    ids_mb = 8 * sizes.subjects * sizes.of(roi) / MB
    products_s = 2 * sizes.product_s(roi) * sizes.subjects / int(wildcards.blocks or 1)
    return Needs(
        memory=180 + 2 * sizes.series_mb(roi) + tiles_mb + ids_mb,
        seconds=products_s + 3 * sizes.stored_s(roi) + sizes.subjects / 100,
        disk=3 * matrix_mb(sizes.of(roi)) if _count_blocks(plan, roi) > 1 else 0,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the job's share of the tiles."""
    members = Members(inputs.factors, settings.roi_name)
    members.require_cohort()
    block = int(job.wildcards.block)
    blocks = int(job.wildcards.blocks)
    tile_count = len(walk(len(members.ids)))
    tiles = range(tile_count * block // blocks, tile_count * (block + 1) // blocks)
    with writing(outputs.block) as folder:
        paths = [layout.matrix_in(folder, name) for name in MATRICES]
        write_json(folder / SUMS_FILE, write_tiles(members, paths, tiles, settings, job.threads))


def block_folders(plan: Plan, roi: str, pattern: str) -> list[Path]:
    """Fill in ``pattern`` for each block of an ROI. There are none where one job does the whole group stage."""
    blocks = _count_blocks(plan, roi)
    if blocks == 1:
        return []
    return [layout.fill(pattern, roi=roi, block=str(block), blocks=str(blocks)) for block in range(blocks)]


def _count_blocks(plan: Plan, roi: str) -> int:
    """Decide among how many jobs the group stage is divided.

    The DAG must be known before any image is open, so only a study that was checked beforehand splits by itself.
    """
    if plan.settings.compute.group_jobs:
        return plan.settings.compute.group_jobs
    if not plan.splits:
        return 1
    gflop = 2 * plan.sizes.subjects * plan.sizes.product_s(roi) * GFLOPS
    return max(min(math.ceil(gflop / JOB_GFLOP), MOST_BLOCKS), 1)


def write_tiles(members: Members, paths: Sequence[Path], tiles: range, settings: Settings, threads: int) -> TileSums:
    """Write a range of tiles of the group's mean, total variance and common noise variance, and return their sums.

    ``paths`` are in the order of MATRICES.
    """
    parts = ["estimate", "first", "second", "later"]
    if settings.retest:
        parts += ["test", "retest"]
    with ThreadPoolExecutor(threads) as pool:
        subjects = list(pool.map(lambda factors: factors.matrices(members.ids, parts), members.factors))
    size = len(members.ids)
    require_elements(Region(members.roi), size, [2])  # enough for the fewest parcels that there can be
    total_from_replicates = settings.design in designs.FULL_LENGTH

    with ExitStack() as stack:
        sinks = {name: stack.enter_context(matrix_writer(path, size, tiles)) for name, path in zip(MATRICES, paths)}

        def write_tile(rows: slice, cols: slice) -> dict[str, float]:
            group, sums = large_rois.group_tile(
                subjects, rows, cols, scale=settings.scale, total_from_replicates=total_from_replicates
            )
            for name, store_tile in sinks.items():
                store_tile(rows, cols, getattr(group, name))
            return sums

        return map_tiles(write_tile, walk(size)[tiles.start : tiles.stop], threads)


STEP = Step("group_block", Inputs, Outputs, pick_settings, estimate_needs, run)
