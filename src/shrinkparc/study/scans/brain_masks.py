"""Finds and reads a run's brain mask. Outside it a scan holds noise, which no test of flatness tells from signal."""

from pathlib import Path

import numpy as np

from shrinkparc.errors import StudyError
from shrinkparc.readers.formats import kind_of
from shrinkparc.readers.images.grids import (
    GIFTI_SIDES,
    STRIDE,
    STRUCTURES,
    CiftiGrid,
    GiftiGrid,
    Grid,
    TableGrid,
    VolumeGrid,
    is_among,
    nearest_voxels,
)
from shrinkparc.readers.names import parse, side_of
from shrinkparc.stats.arrays import Array, ElementIds, Mask
from shrinkparc.study.pipelines.recognition import find_file
from shrinkparc.study.scans.scan import Scan, hemisphere

ENDINGS = (".nii.gz", ".nii")
# What a mask's name may lack of its scan's. One mask serves all versions, echoes and parts of a run.
DROPPED_ENTITIES = ({"desc"}, {"desc", "echo"}, {"desc", "part"}, {"desc", "echo", "part"})


def find_brain_mask(scan: Scan) -> str | None:
    """Return the `desc-brain_mask` that lies beside a volume with a BIDS name, and has its other entities.

    A placeholder, which is a broken link or a file of no bytes, counts as no mask.
    """
    bold = Path(scan.bold)
    name = parse(bold)
    if scan.kind != "volume" or name.suffix != "bold" or "sub" not in name.entities:
        return None
    stems = [f"{name.stem(name.entities.keys() - dropped)}_desc-brain_mask" for dropped in DROPPED_ENTITIES]
    if "_preproc." in bold.name:  # fMRIPrep before 1.2
        stems.append(bold.name.rpartition("_preproc.")[0] + "_brainmask")
    mask = find_file(bold.parent, *dict.fromkeys(stem + ending for stem in stems for ending in ENDINGS))
    return mask if mask and Path(mask).stat().st_size else None


def in_brain(scan: Scan, grid: Grid, ids: ElementIds) -> Mask:
    """Flag those of the elements ``ids`` that lie in a scan's brain mask. Without a mask, they all do.

    A mask's inside is what exceeds half of its largest value. That of a volume may be on another grid.
    """
    is_inside = np.ones(len(ids), bool)
    if isinstance(grid, VolumeGrid) and not grid.voxels.is_surface:
        return _in_volume(scan.brain_mask, scan, grid, ids) if scan.brain_mask else is_inside
    own_side = "left" if scan.right else hemisphere(scan)
    for mask, side in ((scan.brain_mask, own_side), (scan.right_brain_mask, "right")):
        if mask:
            is_inside &= ~is_among(ids, _outside_on_surface(mask, side, scan, grid))
    return is_inside


def _outside_on_surface(mask: str, side: str | None, scan: Scan, grid: Grid) -> ElementIds:
    """Return the elements that a CIFTI file or one hemisphere's file marks as outside. ``side`` is that of its row."""
    from shrinkparc.readers.images.cifti import read_labels
    from shrinkparc.readers.images.gifti import read_surface

    path = Path(mask)
    unfit = f"{mask} does not have the vertices of {scan.bold}, and so cannot mask it."
    if isinstance(grid, TableGrid):
        raise StudyError(f"{scan.bold} is a table, so {mask} cannot mask it. Empty its brain_mask.")
    if kind_of(path) == "cifti":
        layout, values, _ = read_labels(path, None)
        assert isinstance(layout.grid, CiftiGrid)
        voxels = layout.grid.voxels
        has_meshes = isinstance(grid, CiftiGrid) and all(
            layout.grid.vertices.get(structure, count) == count for structure, count in grid.vertices.items()
        )
        if not has_meshes or (
            voxels and isinstance(grid, CiftiGrid) and grid.voxels and not grid.voxels.matches(voxels)
        ):
            raise StudyError(f"{unfit} Give a mask on the scan's own grid.")
        return np.asarray(layout.stored[~_is_inside(values, mask, scan)])

    if kind_of(path) == "volume" and not side_of(path):
        raise StudyError(f"{unfit} Give a GIFTI file for its hemisphere, or a CIFTI file.")
    surface = read_surface(path)
    told = next((name for name, structure in GIFTI_SIDES.items() if structure == surface.side), side)
    if side and told != side:
        raise StudyError(f"{mask} is of the {told} hemisphere, but is listed for the {side}. Move it to its own row.")
    if isinstance(grid, CiftiGrid):
        if not told:
            raise StudyError(f"{mask} does not tell its hemisphere. Put hemi-L or hemi-R in its name.")
        code = STRUCTURES.index(f"CORTEX_{told.upper()}")
        count = grid.vertices.get(STRUCTURES[code])
    else:
        code = 0
        count = grid.vertices if isinstance(grid, GiftiGrid) else None
    if surface.values.shape != (count, 1):
        raise StudyError(f"{unfit} Give one map on the scan's own mesh.")
    return np.asarray(code * STRIDE + np.flatnonzero(~_is_inside(surface.values[:, 0], mask, scan)))


def _is_inside(values: Array, mask: str, scan: Scan) -> Mask:
    values = np.nan_to_num(values)
    if values.max() <= 0:
        raise StudyError(f"{mask}, the brain mask of {scan.bold}, is empty. Replace or remove it.")
    return np.asarray(values > values.max() / 2)


def _in_volume(mask: str, scan: Scan, grid: VolumeGrid, ids: ElementIds) -> Mask:
    from shrinkparc.readers.images.headers import load_map

    values, affine = load_map(Path(mask))
    voxels = np.array(np.unravel_index(ids, grid.voxels.shape))
    nearest = nearest_voxels(voxels, grid.voxels.matrix, values.shape, affine)
    return np.asarray((nearest >= 0) & _is_inside(values, mask, scan).ravel()[nearest])
