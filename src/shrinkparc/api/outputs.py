"""Turns maps into what an estimator returns: images of the scans' own kind, tables and words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from msgspec.structs import asdict
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage

from shrinkparc.api.inputs import Image
from shrinkparc.derivatives import images
from shrinkparc.derivatives.colours import Named
from shrinkparc.errors import StudyError
from shrinkparc.readers.images.grids import CiftiGrid, GiftiGrid, Layout, PairGrid, VolumeGrid, cortex_of
from shrinkparc.report.validation import TOO_SHORT, validation_verdict
from shrinkparc.stats.arrays import Array, ElementIds
from shrinkparc.store.results import Mismatch, SubjectValidation, Validation, alarm
from shrinkparc.study.geometry import read_cortex
from shrinkparc.study.model import Study


def mesh_of(study: Study, layout: Layout) -> PolyMesh | None:
    """Return the mesh for the maps of hemispheres' files. Those of a volume or a CIFTI file need none."""
    if not isinstance(layout.grid, GiftiGrid | PairGrid):
        return None
    sides = cortex_of(layout.grid, layout.stored)
    if not sides or not sides.keys() <= study.meshes.keys():
        raise StudyError("The maps of hemispheres' files are SurfaceImages, which need the scans' mesh. Give mesh.")
    return PolyMesh(**{side: InMemoryMesh(*read_cortex(study.meshes[side], sides[side].count)) for side in sides})


def image_of(
    layout: Layout, mesh: PolyMesh | None, ids: ElementIds, values: Array, parcels: Sequence[Named] = ()
) -> Image:
    """Return (n_elements,) or (n_elements, n_parcels) values as an image, with 0 outside the elements ``ids``."""
    grid = layout.grid
    if isinstance(grid, VolumeGrid):
        return images.volume_image(grid, ids, values, parcels)
    if isinstance(grid, CiftiGrid) and not isinstance(grid, PairGrid):
        return images.cifti_image(grid, layout.stored, ids, values, parcels)
    on_mesh = cortex_of(grid, ids)
    by_side = {}
    for side, whole in cortex_of(grid, layout.stored).items():
        by_side[side] = np.zeros((whole.count, *values.shape[1:]), np.int32 if values.dtype.kind == "i" else np.float32)
        if side in on_mesh:
            by_side[side][on_mesh[side].vertices] = values[on_mesh[side].places]
    return SurfaceImage(mesh, by_side)


def validation_table(rows: Sequence[SubjectValidation]) -> pd.DataFrame:
    """Return rows of validation.tsv, in which a subject is their place among the arguments."""
    table = pd.DataFrame(map(asdict, rows), columns=["subject", "roi", *Validation.__struct_fields__])
    return table.astype({"subject": int, "control": float})


def verdict(
    rows: Sequence[SubjectValidation], mismatches: Sequence[Mismatch], start: str, subjects: Sequence[str] = ()
) -> str:
    """Say how good the ``subjects``' maps are: the answer, and then a line for each sentence that backs it."""
    answer, sentences = TOO_SHORT
    if mismatches:
        answer = alarm(mismatches)
        sentences = [mismatch.account for mismatch in mismatches]
    elif rows:
        answer, sentences = validation_verdict(rows, rows[0].method, start, subjects)
    return "\n".join([answer, *sentences])
