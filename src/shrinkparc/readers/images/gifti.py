"""Files of one hemisphere: GIFTI, and FreeSurfer's meshes, annotations and surfaces stored as MGH or NIfTI."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from nibabel import freesurfer, gifti

from shrinkparc.errors import StudyError
from shrinkparc.readers import formats
from shrinkparc.readers.atlases.parcels import Table, coloured_table
from shrinkparc.readers.held import held_at
from shrinkparc.readers.images import headers
from shrinkparc.readers.images.annotations import read_annotation
from shrinkparc.readers.images.grids import GIFTI_SIDES, Voxels
from shrinkparc.readers.names import formal_side_of, side_of, side_of_word
from shrinkparc.readers.text import reading
from shrinkparc.stats.arrays import Array, Indices, Points, Triangles

STRUCTURE = "AnatomicalStructurePrimary"  # GIFTI's key for the hemisphere
NO_STRUCTURE = ("", "invalid", "unknown", "none", "other", "all", "cortex", "cortexrightandleft")  # in lower case
SHAPE = 2005  # the intent of an array of any measure
# The intents of arrays that are no maps.
POINTSET = 1008
TRIANGLE = 1009
NODE_INDEX = 2002  # the vertices that a sparse file has values for
FREESURFER_MESH = b"\xff\xff\xfe"  # how a file such as lh.white begins
STANDARD_MESH_SIZES = (642, 2562, 10242, 32492, 40962, 59292, 163842)  # of fsaverage and fsLR


@dataclass(frozen=True)
class Surface:
    """What a file holds for the vertices of one hemisphere: a time series, labels or other maps."""

    values: Array  # (n_vertices, n_maps)
    side: str | None  # as GIFTI names it: CortexLeft
    tr: float | None  # in seconds
    table: Table  # empty, unless it is a label file
    warnings: list[str] = field(default_factory=list)
    has_both_sides: bool = False  # the left hemisphere's vertices come first, and then as many of the right's


def read_surface(path: Path) -> Surface:
    """Read all of one hemisphere's file, whether GIFTI, an annotation, MGH or NIfTI."""
    side_by_name = GIFTI_SIDES.get(side_of(path) or "")
    if (held := held_at(path)) and formats.kind_of(path) == "gifti":
        return Surface(held.load(), side_by_name, None, {})
    extension = formats.ending(path)
    if extension == ".annot":
        numbers, table, warnings = read_annotation(path)
        return Surface(numbers[:, None], side_by_name, None, table, warnings)
    if extension in formats.ENDINGS["volume"]:
        return _read_folded(path, side_by_name)
    return _read_gifti(path, side_by_name)


def _read_folded(path: Path, side: str | None) -> Surface:
    """Read a surface that is stored as a volume, with its vertices in the order of the file's bytes."""
    image = headers.load(path)
    require_surface(path, Voxels.of(image.shape, image.affine))
    with reading(path, "an image"):
        values = np.asarray(image.dataobj).reshape(np.prod(image.shape[:3]), -1, order="F")
    return Surface(values.astype(np.float32), side, headers.repetition_time(image), {})


def _read_gifti(path: Path, side_by_name: str | None) -> Surface:
    with reading(path, "GIFTI"):
        image = gifti.GiftiImage.from_filename(path)
        maps = [array for array in image.darrays if array.intent not in (NODE_INDEX, POINTSET, TRIANGLE)]
        values = np.column_stack([array.data for array in maps])
        time_in_rows = len(maps) == 1 and _has_time_in_rows(values, maps[0].intent)
        if time_in_rows:
            values = values.T
        for array in image.darrays:
            if array.intent == NODE_INDEX:
                values = _on_whole_mesh(values, array.data.ravel().astype(int))
        tr = headers.guess_seconds(float(maps[0].meta.get("TimeStep") or image.meta.get("TimeStep") or 0))
    side = _structure(image.meta.get(STRUCTURE, "")) or _structure(maps[0].meta.get(STRUCTURE, ""))
    if side in GIFTI_SIDES.values() and formal_side_of(path) and side != side_by_name:
        raise StudyError(
            f"{path} is named as {side_by_name}, but says inside that it is {side}. Correct the one that is wrong."
        )
    side = side or side_by_name
    table = coloured_table({label.key: (getattr(label, "label", ""), label.rgba) for label in image.labeltable.labels})
    n_vertices = len(values)
    is_two_meshes = n_vertices / 2 in STANDARD_MESH_SIZES
    may_be_two_meshes = n_vertices % 2 == 0 and n_vertices not in STANDARD_MESH_SIZES
    has_both_sides = not side and (is_two_meshes or (time_in_rows and may_be_two_meshes))
    return Surface(values, side, tr if tr > 0 else None, table, has_both_sides=has_both_sides)


def _structure(spelling: str) -> str | None:
    """Spell a header's structure as GIFTI does. Workbench writes Invalid where it knows none."""
    if side := side_of_word(spelling.strip()):
        return GIFTI_SIDES[side]
    return None if spelling.strip().lower() in NO_STRUCTURE else spelling


def _has_time_in_rows(values: Array, intent: int) -> bool:
    """Tell whether a file's one array is volumes × vertices, as micapipe writes it, and not the other way round."""
    n_rows, n_columns = map(int, values.shape)
    mesh_sizes = [n_sides * size for size in STANDARD_MESH_SIZES for n_sides in (1, 2)]
    if n_rows in mesh_sizes and n_columns in mesh_sizes:
        return n_columns > n_rows
    if n_rows in mesh_sizes or n_columns in mesh_sizes:
        return n_columns in mesh_sizes
    return intent == SHAPE and n_columns > n_rows


def _on_whole_mesh(values: Array, vertices: Indices) -> Array:
    """Spread the rows of a file that lists only some vertices over the whole mesh, with 0 for the others.

    The file does not tell the mesh's size. Take that of a standard mesh in whose upper half the last vertex lies.
    """
    last_vertex = vertices.max()
    mesh_size = next((size for size in STANDARD_MESH_SIZES if size / 2 < last_vertex < size), last_vertex + 1)
    spread = np.zeros((mesh_size, values.shape[1]), values.dtype)
    spread[vertices] = values
    return spread


def require_surface(path: Path, voxels: Voxels) -> None:
    """Refuse a true volume where a hemisphere's vertices are expected."""
    if not voxels.may_be_surface:
        remedy = "Take lh or rh out of its name" if side_of(path) else "List it as one file, with no hemisphere"
        shape = "×".join(map(str, voxels.shape))
        raise StudyError(f"{path} is named like a surface, but is a volume of {shape} voxels. {remedy}.")


def read_mesh(path: Path) -> tuple[Points, Triangles]:
    """Read a mesh's points and triangles, from GIFTI or from a file of FreeSurfer's such as lh.white."""
    with reading(path, "a GIFTI or FreeSurfer surface"):
        if held := held_at(path):
            points, triangles = held.load()
            return points, triangles
        with path.open("rb") as file:
            is_freesurfers = file.read(len(FREESURFER_MESH)) == FREESURFER_MESH
        if is_freesurfers:
            points, triangles = freesurfer.read_geometry(path)
            return points.astype(np.float32), triangles.astype(np.int32)
        points, triangles = gifti.GiftiImage.from_filename(path).agg_data(("pointset", "triangle"))
        if not (len(points) and len(triangles)):
            raise StudyError(f"{path} holds no mesh. Give a .surf.gii file, or one of FreeSurfer's such as lh.white.")
        return points, triangles
