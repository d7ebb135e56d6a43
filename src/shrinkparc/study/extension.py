"""Finds the elements that `findings.extend` names, on the scans and beside an ROI."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from shrinkparc.errors import Named, StudyError
from shrinkparc.readers import formats
from shrinkparc.readers.atlases.rois import read_roi
from shrinkparc.readers.choices import Roi
from shrinkparc.readers.images.grids import STRIDE, STRUCTURES, CiftiGrid, Layout, VolumeGrid, is_among
from shrinkparc.stats.arrays import Array, ElementIds

Part = tuple[ElementIds, Array]  # the voxels of one entry, and the name of each one's structure


def locate_extension(entries: Sequence[str], layout: Layout, scan: Named, roi: str, covered: ElementIds) -> list[Part]:
    """Return each entry's voxels, but for those of earlier entries and those ``covered`` by the ROI of that name."""
    grid = layout.grid
    is_volume = isinstance(grid, VolumeGrid) and not grid.voxels.is_surface
    if not is_volume and not (isinstance(grid, CiftiGrid) and grid.voxels):
        raise StudyError(
            f"{scan} has no voxels for findings.extend. Give volumes or CIFTI that has some, or remove it."
        )
    taken = covered
    parts = []
    for entry in entries:
        ids = _voxels_of(entry, layout, scan)
        ids = ids[~is_among(ids, taken)]
        if not len(ids):
            raise StudyError(f"findings.extend: ROI '{roi}' or an earlier entry has all of {entry}. Remove it.")
        if is_volume:
            names = np.full(len(ids), formats.stem(Path(entry)))
            if names[0] == roi:
                raise StudyError(f"findings.extend: {entry} and ROI '{roi}' would have one name in tables. Rename one.")
        else:
            names = np.char.lower(STRUCTURES)[ids // STRIDE]
            if np.isin(ids // STRIDE, covered // STRIDE).any():
                raise StudyError(f"findings.extend: ROI '{roi}' has a part of the structure of {entry}. Remove either.")
        parts.append((ids, names))
        taken = np.append(taken, ids)
    return parts


def _voxels_of(entry: str, layout: Layout, scan: Named) -> ElementIds:
    """Read a mask, or find a structure. One that is named without a side has both."""
    is_mask = Path(entry).is_absolute()
    kind = formats.kind_of(Path(entry)) if is_mask else "cifti"
    if kind != layout.kind:
        remedy = "a NIfTI mask" if layout.kind == "volume" else "a structure, such as cerebellum, or a .dlabel.nii mask"
        raise StudyError(f"findings.extend: {entry} does not suit {scan}. Give {remedy}.")
    present = [STRUCTURES[code] for code in np.unique(layout.stored // STRIDE)]
    name = entry.upper().removeprefix("CIFTI_STRUCTURE_")
    sides = tuple(structure for structure in present if structure in (f"{name}_LEFT", f"{name}_RIGHT"))
    ids = read_roi(Roi(image=entry) if is_mask else Roi(structure=sides or (entry,)), layout, scan).ids
    if (
        isinstance(layout.grid, CiftiGrid)
        and np.isin(layout.grid.name(ids)["structure"], [*layout.grid.vertices]).any()
    ):
        raise StudyError(f"findings.extend: {entry} is on a surface of {scan}. Give voxels, such as the cerebellum's.")
    return ids
