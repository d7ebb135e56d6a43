"""The part of a CIFTI-2 header that lists each row's vertex or voxel, read and written as XML.

nibabel does the rest of the header. It makes Python objects for each of the rows, which for the HCP's 91,282 takes
longer than reading the scan does.
"""

from functools import lru_cache
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from shrinkparc.readers.images.grids import STRIDE, STRUCTURES, CiftiGrid, Layout, Voxels
from shrinkparc.stats.arrays import Array, ElementIds

PREFIX = "CIFTI_STRUCTURE_"
SURFACE = "CIFTI_MODEL_TYPE_SURFACE"
VOXELS = "CIFTI_MODEL_TYPE_VOXELS"
OF_ROWS = {"AppliesToMatrixDimension": "1", "IndicesMapToDataType": "CIFTI_INDEX_TYPE_BRAIN_MODELS"}
AFFINE = "TransformationMatrixVoxelIndicesIJKtoXYZ"


def find_brain_models(matrix: Element) -> Element | None:
    """Return the child of a header's <Matrix> that lists the rows, if those are vertices and voxels."""
    return next((child for child in matrix if OF_ROWS.items() <= child.attrib.items()), None)


def layout_of(brain_models: Element) -> Layout:
    """Turn the XML into our grid, and each row's id on it."""
    vertices = {}
    voxels = None
    ids = [np.zeros(0, np.int64)]
    for model in sorted(brain_models.iter("BrainModel"), key=lambda model: int(model.attrib["IndexOffset"])):
        structure = model.attrib["BrainStructure"].removeprefix(PREFIX)
        if model.attrib["ModelType"] == SURFACE:
            vertices[structure] = int(model.attrib["SurfaceNumberOfVertices"])
            indices = _numbers(model, "VertexIndices", np.int64)
        else:
            voxels = voxels or _voxels_of(brain_models)
            voxel_indices = _numbers(model, "VoxelIndicesIJK", np.int64).reshape(-1, 3)
            indices = np.asarray(np.ravel_multi_index(tuple(voxel_indices.T), voxels.shape))
        stated_rows = (int(model.attrib["IndexOffset"]), int(model.attrib["IndexCount"]))
        if stated_rows != (sum(map(len, ids)), len(indices)):
            raise ValueError(f"its header lists other rows for {structure} than it counts")
        ids.append(STRUCTURES.index(structure) * STRIDE + indices)
    return Layout(CiftiGrid(vertices, voxels), np.concatenate(ids))


def _voxels_of(brain_models: Element) -> Voxels:
    volume = brain_models.find("Volume")
    if volume is None:
        raise ValueError("its header has voxels, but no volume")
    shape = [int(length) for length in volume.attrib["VolumeDimensions"].split(",")]
    return Voxels.of(shape, _numbers(volume, AFFINE, np.float64).reshape(4, 4))


def _numbers(parent: Element, tag: str, dtype: type) -> Array:
    return np.array(parent.findtext(tag, "").split(), dtype)


def brain_models_of(grid: CiftiGrid, stored: ElementIds) -> Element:
    """Write the XML for rows that have the ids ``stored``."""
    brain_models = Element("MatrixIndicesMap", OF_ROWS)
    if grid.voxels:
        volume = SubElement(brain_models, "Volume", VolumeDimensions=",".join(map(str, grid.voxels.shape)))
        affine = SubElement(volume, AFFINE, MeterExponent="-3")
        affine.text = "\n".join(" ".join(f"{value:.10f}" for value in row) for row in grid.voxels.affine)
    first_rows = np.flatnonzero(np.diff(stored // STRIDE, prepend=-1))  # of each structure
    for first_row, ids in zip(first_rows, np.split(stored, first_rows[1:])):
        structure = STRUCTURES[ids[0] // STRIDE]
        model = SubElement(brain_models, "BrainModel", IndexOffset=str(first_row), IndexCount=str(len(ids)))
        model.set("ModelType", SURFACE if structure in grid.vertices else VOXELS)
        model.set("BrainStructure", PREFIX + structure)
        places = tuple((ids % STRIDE).tolist())
        if structure in grid.vertices:
            model.set("SurfaceNumberOfVertices", str(grid.vertices[structure]))
            SubElement(model, "VertexIndices").text = _vertices_as_text(places)
        elif grid.voxels:
            SubElement(model, "VoxelIndicesIJK").text = _voxels_as_text(places, tuple(grid.voxels.shape))
    return brain_models


@lru_cache(maxsize=len(STRUCTURES))  # a job writes several maps over the same rows
def _vertices_as_text(vertices: tuple[int, ...]) -> str:
    return " ".join(map(str, vertices))


@lru_cache(maxsize=len(STRUCTURES))
def _voxels_as_text(flat_indices: tuple[int, ...], shape: tuple[int, ...]) -> str:
    axes = [axis.tolist() for axis in np.unravel_index(flat_indices, shape)]
    return "\n".join(map("{} {} {}".format, *axes))
