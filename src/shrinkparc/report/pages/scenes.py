"""Works out what the viewer draws an ROI on: meshes of the cortex, or a box of voxels over an anatomy.

Either says which of the ROI's elements each of its points shows. To draw a map, or to name what is under the pointer,
is then one lookup.
"""

from pathlib import Path

import numpy as np
from msgspec import Struct
from nibabel.orientations import apply_orientation
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from shrinkparc.readers.images.grids import STRIDE, CiftiGrid, Grid, VolumeGrid, Voxels
from shrinkparc.readers.images.headers import load_map, to_ras
from shrinkparc.report.figures.brains import BRIGHT_GREY, BRIGHT_QUANTILE
from shrinkparc.report.figures.views import NO_ELEMENT
from shrinkparc.report.pages.packing import Packed, pack
from shrinkparc.stats.arrays import Affine, Array, ElementIds, Indices, Points, Triangles

SIDES = [[0, 1], [1, 2], [2, 0]]  # of a triangle, by its corners
FEWEST_VERTICES = 20_000  # a coarser mesh is divided, or its parcels' colours would run into each other
MARGIN_MM = 24  # of anatomy around an ROI
FINEST_MM = 1.0  # voxels are divided down to this size, to show the anatomy's detail...
MOST_VOXELS = 3_000_000  # ...as long as the box has no more than these


class Mesh(Struct, frozen=True):
    """One hemisphere, as it is drawn. All ROIs share it."""

    points: Packed  # (n_points, 3)
    triangles: Packed  # (n_triangles, 3), anticlockwise as seen from outside
    vertices: Packed  # (n_points,): the scans' vertex that each point shows


class Box(Struct, frozen=True):
    """The voxels in and around an ROI, in RAS order. In its arrays x runs fastest, as in a NIfTI file."""

    shape: list[int]
    parts: int  # along each edge, into which a voxel of the scans is divided
    affine: list[float]  # row by row
    greys: Packed  # of the anatomy
    elements: Packed  # NO_ELEMENT outside the ROI
    anatomy: str  # what to call it


def drawn_mesh(points: Points, triangles: Triangles) -> Mesh:
    """Make a mesh fine enough for sharp borders, with its faces turned outward, since the viewer draws no others."""
    points = points - points.mean(axis=0)
    triangles = _wound_alike(triangles)
    if np.linalg.det(points[triangles]).sum() < 0:  # six times the volume that the faces enclose
        triangles = triangles[:, ::-1]
    weights = sparse.eye_array(len(points), format="csr")  # (n_points, n_vertices): each point as a mix of vertices
    while weights.shape[0] < FEWEST_VERTICES and len(triangles):
        weights, triangles = _divide(weights, triangles)
    nearest_vertices = _heaviest(weights)
    return Mesh(pack(weights @ points, "float32"), pack(triangles, "uint32"), pack(nearest_vertices, "uint32"))


def _heaviest(weights: sparse.csr_array) -> Indices:
    """Return the column of each row's largest weight; of equal ones, the first. SciPy's argmax loops over the rows."""
    entries = weights.tocoo()
    in_order = np.lexsort((entries.col, -entries.data, entries.row))
    return np.asarray(entries.col[in_order[weights.indptr[:-1]]])


def _wound_alike(triangles: Triangles) -> Triangles:
    """Reverse some triangles, so that any two neighbours run along their common edge in opposite directions.

    A graph has two nodes for each triangle, as it is and reversed, and links those that suit each other. It falls into
    one part for each way to wind the whole mesh.
    """
    count = len(triangles)
    sides = triangles[:, SIDES].reshape(-1, 2)
    ends = np.sort(sides, axis=1)
    order = np.lexsort(ends.T)
    is_common = (ends[order[:-1]] == ends[order[1:]]).all(axis=1)
    first = order[:-1][is_common]
    second = order[1:][is_common]
    clash = sides[first, 0] == sides[second, 0]
    nodes = np.concatenate([first // 3, first // 3 + count])
    suited = np.concatenate([second // 3 + count * clash, second // 3 + count * ~clash])
    graph = sparse.coo_array((np.ones(len(nodes)), (nodes, suited)), shape=(2 * count, 2 * count))
    _, parts = connected_components(graph, directed=False)
    return np.where((parts[:count] < parts[count:])[:, None], triangles, triangles[:, ::-1])


def _divide(weights: sparse.csr_array, triangles: Triangles) -> tuple[sparse.csr_array, Triangles]:
    """Divide each triangle in four, by a new point in the middle of each edge."""
    n_points = weights.shape[0]
    ends = np.sort(triangles[:, SIDES].astype(np.int64), axis=-1)
    edges, edge_of_side = np.unique(ends[..., 0] * n_points + ends[..., 1], return_inverse=True)
    midpoints = (weights[edges // n_points] + weights[edges % n_points]) / 2
    a, b, c = triangles.T
    ab, bc, ca = n_points + edge_of_side.reshape(-1, 3).T
    quarters = np.hstack([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).T
    return sparse.vstack([weights, midpoints], format="csr"), quarters


def voxel_places(grid: Grid, ids: ElementIds) -> Indices:
    """Return the places, among an ROI's elements, of those that are voxels."""
    if isinstance(grid, VolumeGrid) and not grid.voxels.is_surface:
        return np.arange(len(ids))
    if isinstance(grid, CiftiGrid) and grid.voxels:
        return np.flatnonzero(~np.isin(grid.name(ids)["structure"], list(grid.vertices)))
    return np.zeros(0, int)


def drawn_box(grid: Voxels, ids: ElementIds, places: Indices, anatomy_file: Path | None, anatomy_name: str) -> Box:
    """Cut a box around the voxels at ``places`` among an ROI's ``ids``, and resample an anatomy onto it."""
    voxels = np.array(np.unravel_index(ids[places] % STRIDE, grid.shape))
    margin = np.ceil(MARGIN_MM / grid.sizes).astype(int)
    corner = voxels.min(axis=1) - margin
    elements = np.full(voxels.max(axis=1) + margin + 1 - corner, NO_ELEMENT, np.int32)
    elements[tuple(voxels - corner[:, None])] = places

    parts = max(int(min(grid.sizes.min() / FINEST_MM, np.cbrt(MOST_VOXELS / elements.size))), 1)  # of a voxel's edge
    for axis in range(3):
        elements = elements.repeat(parts, axis)
    box_to_grid = np.diag([1 / parts, 1 / parts, 1 / parts, 1])
    box_to_grid[:3, 3] = corner - (1 - 1 / parts) / 2
    orientation, _, affine = to_ras(elements.shape, grid.matrix @ box_to_grid)
    elements = apply_orientation(elements, orientation)

    greys = _resampled_greys(anatomy_file, elements.shape, affine) if anatomy_file else np.zeros(elements.shape)
    return Box(
        shape=list(elements.shape),
        parts=parts,
        affine=affine.ravel().tolist(),
        greys=pack(greys.T, "uint8"),
        elements=pack(elements.T, "int32"),
        anatomy=anatomy_name,
    )


def _resampled_greys(anatomy_file: Path, shape: tuple[int, ...], affine: Affine) -> Array:
    """Read an anatomy onto another grid, as grey levels from 0 to 255."""
    anatomy, anatomy_affine = load_map(anatomy_file, first_volume=True)
    anatomy = np.nan_to_num(anatomy.astype(np.float32), posinf=0, neginf=0)
    values = ndimage.affine_transform(anatomy, np.linalg.inv(anatomy_affine) @ affine, output_shape=shape, order=1)
    positive = values[values > 0]
    bright = np.quantile(positive, BRIGHT_QUANTILE) if len(positive) else 1
    return np.asarray(np.clip(BRIGHT_GREY * values / bright, 0, 255))
