"""An ROI on scans of one hemisphere, of a pair of them, or in CIFTI. Its image must be on the scans' own mesh."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from shrinkparc.errors import Named, StudyError, first_few, suggestion
from shrinkparc.readers import formats
from shrinkparc.readers.atlases.cortex import CortexAtlas, read_cifti_atlas, read_hemispheres
from shrinkparc.readers.atlases.parcels import MOST_UNCOVERED, Atlas, parcels_in
from shrinkparc.readers.choices import Roi
from shrinkparc.readers.images.grids import (
    GIFTI_SIDES,
    STRIDE,
    STRUCTURES,
    TOLERANCE_MM,
    CiftiGrid,
    GiftiGrid,
    Layout,
    is_among,
    nearest_voxels,
)
from shrinkparc.stats.arrays import ElementIds

LEFT = GIFTI_SIDES["left"]
RIGHT = GIFTI_SIDES["right"]
MOST_SHIFT_MM = 100 * TOLERANCE_MM  # between a CIFTI atlas's voxel and the scans' that it is taken for


def roi_on_hemisphere(roi: Roi, grid: GiftiGrid, scan: Named) -> Atlas:
    """Lay a label file over scans of one hemisphere. Of a pair of files, only the scans' side is used."""
    vertex_counts, atlas = read_hemispheres(roi, grid.vertices)
    if len(vertex_counts) == 2 and grid.structure in vertex_counts:
        n_left = vertex_counts[LEFT]
        atlas.values = atlas.values[:n_left] if grid.structure == LEFT else atlas.values[n_left:]
        atlas.warnings.append(f"The scans are of {grid.structure} alone, so half of {roi.source} is not used.")
        vertex_counts = {grid.structure: len(atlas.values)}
    side, *other_sides = vertex_counts
    wrong_side = side and grid.structure and side != grid.structure
    if other_sides or wrong_side or len(atlas.values) != grid.vertices:
        sides = " and ".join(side or "an unnamed side" for side in vertex_counts)
        raise StudyError(
            f"{roi.source} has {len(atlas.values)} vertices of {sides}, but {scan} has "
            f"{grid.vertices} vertices of {grid.structure or 'an unnamed side'}. Give one map on the scans' mesh."
        )
    if not side and grid.structure:
        atlas.notes.append(f"{Path(roi.source).name} tells no side, and is taken for the scans', {grid.structure}")
    selection = atlas.select()
    ids = np.flatnonzero(selection.numbers)
    return Atlas(ids, selection.numbers[ids], selection.parcels, warnings=atlas.warnings, notes=atlas.notes)


def roi_on_cifti(
    roi: Roi, grid: CiftiGrid, stored: ElementIds, scan: Named, meshes: Mapping[str, Sequence[str]]
) -> Atlas:
    """Lay an ROI over CIFTI scans, or a pair of hemispheres, which hold the elements ``stored``.

    The ROI is some structures, an image, or the part of an image that lies in some structures.
    """
    codes = [_structure_code(structure, stored, scan) for structure in roi.structure or ()]
    if not roi.images:
        return Atlas.plain(np.sort(stored[np.isin(stored // STRIDE, codes)]))
    atlas_layout, atlas = _read_as_cifti(roi, grid)
    in_structures = np.isin(atlas_layout.stored // STRIDE, codes) if codes else np.ones(len(atlas.values), bool)
    atlas.settle_sides(atlas_layout, in_structures, meshes)
    selection = atlas.select()
    in_roi = (selection.numbers != 0) & in_structures
    ids = _ids_on_grid(atlas_layout, grid, roi.source, scan)[in_roi]
    numbers = selection.numbers[in_roi]

    held = is_among(ids, stored)
    if lost := selection.missing_from(numbers[held]):
        raise StudyError(f"{roi.source}: {first_few(lost)} has no vertex or voxel in {scan}. Leave it out.")
    covered = held.mean()
    if covered < 1 - MOST_UNCOVERED:
        atlas.warnings.append(
            f"{scan} lacks {1 - covered:.0%} of the vertices and voxels of {roi.source}, which are left out."
        )
    order = np.argsort(ids[held])
    parcels = parcels_in(numbers, selection.table)
    return Atlas(ids[held][order], numbers[held][order], parcels, covered, atlas.warnings, atlas.notes)


def _structure_code(structure: str, stored: ElementIds, scan: Named) -> int:
    """Find a structure among the scans', whether it is spelled CIFTI_STRUCTURE_CORTEX_LEFT or CortexLeft."""
    present = {STRUCTURES[code].lower(): int(code) for code in np.unique(stored // STRIDE)}
    wanted = structure.lower().removeprefix("cifti_structure_").replace("_", "")
    for name, code in present.items():
        if name.replace("_", "") == wanted:
            return code
    raise StudyError(
        f"{scan} has no structure '{structure}'.{suggestion(structure, present)} Choose among {first_few(present, 40)}."
    )


def _read_as_cifti(roi: Roi, grid: CiftiGrid) -> tuple[Layout, CortexAtlas]:
    """Read a CIFTI atlas, or label files as if they were one."""
    if formats.kind_of(Path(roi.images[0])) == "cifti":
        if len(roi.images) > 1:
            raise StudyError(f"{roi.source} are two CIFTI files. Give one, or a pair of .label.gii files.")
        return read_cifti_atlas(roi)
    vertex_counts, atlas = read_hemispheres(roi, max(grid.vertices.values(), default=None))
    n_left = grid.vertices.get("CORTEX_LEFT", 0)
    n_right = grid.vertices.get("CORTEX_RIGHT", 0)
    if n_left and n_right and vertex_counts == {None: n_left + n_right}:
        vertex_counts = {LEFT: n_left, RIGHT: n_right}
        atlas.notes.append(f"{Path(roi.source).name} has both hemispheres, and the left is taken to come first")
    if not vertex_counts.keys() <= {LEFT, RIGHT}:
        raise StudyError(f"{roi.source} does not say which hemisphere it is. Put hemi-L or hemi-R in its name.")
    meshes = {}
    ids = []
    for side, count in vertex_counts.items():
        structure = "CORTEX_LEFT" if side == LEFT else "CORTEX_RIGHT"
        meshes[structure] = count
        ids.append(STRUCTURES.index(structure) * STRIDE + np.arange(count))
    return Layout(CiftiGrid(meshes), np.concatenate(ids)), atlas


def _ids_on_grid(atlas: Layout, grid: CiftiGrid, name: Named, scan: Named) -> ElementIds:
    """Return the ids that an atlas's elements have on the scans' grid, with -1 for a voxel outside it.

    A vertex keeps its id. Voxels are matched by where they are, so the two volumes may be cropped or turned
    differently, but must have their voxels at the same places.
    """
    assert isinstance(atlas.grid, CiftiGrid)
    for structure, count in atlas.grid.vertices.items():
        if grid.vertices.get(structure, count) != count:
            raise StudyError(
                f"{name} is on another grid than {scan}: {count} vertices of {structure}, against "
                f"{grid.vertices[structure]}. Bring them to one template and resolution."
            )

    ids = atlas.stored.copy()
    atlas_voxels = atlas.grid.voxels
    scan_voxels = grid.voxels
    if not (atlas_voxels and scan_voxels):
        return ids
    surface_codes = [STRUCTURES.index(structure) for structure in atlas.grid.vertices]
    is_voxel = ~np.isin(ids // STRIDE, surface_codes)
    flat_in_atlas = ids[is_voxel] % STRIDE
    indices = np.array(np.unravel_index(flat_in_atlas, atlas_voxels.shape))
    flat_in_scans = nearest_voxels(indices, atlas_voxels.matrix, scan_voxels.shape, scan_voxels.matrix)
    inside = flat_in_scans >= 0
    shifts = scan_voxels.centres(flat_in_scans[inside]) - atlas_voxels.centres(flat_in_atlas[inside])
    same_size = np.allclose(np.sort(atlas_voxels.sizes), np.sort(scan_voxels.sizes), atol=TOLERANCE_MM)
    if np.abs(shifts).max(initial=0) > MOST_SHIFT_MM or not same_size:
        atlas.require_same(name, Layout(grid), scan)  # raises, and describes both grids
    ids[is_voxel] = np.where(inside, ids[is_voxel] - flat_in_atlas + flat_in_scans, -1)
    return ids
