"""Where a scan's elements are: its voxels, vertices or regions.

Each element has an id that means the same place in every scan on the same grid, however the file orders them. There
is a class of grid for each kind of scan, and all have the same three methods: `matches`, `describe` and `name`.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from msgspec import Struct

from shrinkparc.errors import Named, StudyError, first_few
from shrinkparc.readers.choices import Kind
from shrinkparc.stats.arrays import Affine, Array, ElementIds, Indices, Mask, Points

TOLERANCE_MM = 1e-3  # affines that differ by no more are the same
# Added before rounding down. Ties, as between a 1 mm and a 2 mm grid, must not hang on the rounding in a header.
JUST_OVER_HALF = 0.5005
FSAVERAGE4_VERTICES = 2562
FINER_FSAVERAGE_VERTICES = (10242, 40962, 163842)
GIFTI_SIDES = {"left": "CortexLeft", "right": "CortexRight"}
# CIFTI's structures. A structure's place in this list is its *code*, so the left cortex has 0 and the right 1.
# Stored priors hold ids, so the order of this list is part of their format: only ever append to it.
STRUCTURES = (  # noqa: SIM905
    "CORTEX_LEFT CORTEX_RIGHT CORTEX ACCUMBENS_LEFT ACCUMBENS_RIGHT ALL_WHITE_MATTER ALL_GREY_MATTER "
    "AMYGDALA_LEFT AMYGDALA_RIGHT BRAIN_STEM CAUDATE_LEFT CAUDATE_RIGHT CEREBELLAR_WHITE_MATTER_LEFT "
    "CEREBELLAR_WHITE_MATTER_RIGHT CEREBELLUM CEREBELLUM_LEFT CEREBELLUM_RIGHT CEREBRAL_WHITE_MATTER_LEFT "
    "CEREBRAL_WHITE_MATTER_RIGHT DIENCEPHALON_VENTRAL_LEFT DIENCEPHALON_VENTRAL_RIGHT HIPPOCAMPUS_LEFT "
    "HIPPOCAMPUS_RIGHT OTHER OTHER_GREY_MATTER OTHER_WHITE_MATTER PALLIDUM_LEFT PALLIDUM_RIGHT PUTAMEN_LEFT "
    "PUTAMEN_RIGHT THALAMUS_LEFT THALAMUS_RIGHT"
).split()
STRIDE = 2**32  # between the ids of one structure and those of the next

Box = tuple[slice, ...]  # a slice for each axis of a volume


class Voxels(Struct, frozen=True):
    """The shape of a 3D image, and its place in space."""

    shape: tuple[int, ...]
    affine: list[list[float]]  # as lists, so that it can be stored as JSON

    @classmethod
    def of(cls, shape: Sequence[int], affine: Affine) -> "Voxels":
        """Describe the first three axes of an image."""
        return cls(tuple(map(int, shape[:3])), affine.tolist())

    @property
    def matrix(self) -> Affine:
        """The affine as an array."""
        return np.array(self.affine)

    @property
    def sizes(self) -> Array:
        """A voxel's three edges, in mm."""
        return np.asarray(np.sqrt(np.square(self.matrix[:3, :3]).sum(axis=0)))

    @property
    def count(self) -> int:
        """The number of voxels."""
        return int(np.prod(self.shape))

    @property
    def is_surface(self) -> bool:
        """Whether these are a mesh's vertices.

        FreeSurfer stores a surface as a row of voxels, *folded* where one axis cannot hold them all.
        """
        is_one_row = sorted(self.shape)[1] == 1
        return is_one_row or self.count in FINER_FSAVERAGE_VERTICES

    @property
    def may_be_surface(self) -> bool:
        """Whether these could be vertices. fsaverage4's 2,562 are folded too, but as few may be a small volume."""
        return self.is_surface or self.count == FSAVERAGE4_VERTICES

    def centres(self, flat: Indices) -> Points:
        """Return the positions of voxels that are given by their flat index."""
        indices = np.column_stack(np.unravel_index(flat, self.shape))
        return indices @ self.matrix[:3, :3].T + self.matrix[:3, 3]

    def matches(self, other: "Voxels") -> bool:
        """Tell whether two images have the same voxels in the same order."""
        return self.shape == other.shape and np.allclose(self.affine, other.affine, rtol=0, atol=TOLERANCE_MM)

    def overlap(self, other: "Voxels") -> "tuple[Box, Box] | None":
        """Return the voxels that two images share: as slices of this one, and as slices of the other.

        They share none unless they are on one *lattice*: their voxels have the same sizes and axes, and lie a whole
        number of voxels apart. Then only their bounding boxes differ.
        """
        if self.may_be_surface or other.may_be_surface:
            return None
        start = np.round(np.linalg.solve(other.matrix, self.matrix)[:3, 3]).astype(int)  # of this box, in the other
        moved = other.matrix
        moved[:3, 3] += moved[:3, :3] @ start
        first = np.maximum(start, 0)
        stop = np.minimum(start + self.shape, other.shape)
        if not np.allclose(self.matrix, moved, rtol=0, atol=TOLERANCE_MM) or (stop <= first).any():
            return None
        return tuple(map(slice, first - start, stop - start)), tuple(map(slice, first, stop))

    def describe(self) -> str:
        """Put the shape, the voxel size and the two far corners into words, for a message."""
        shape = "×".join(map(str, self.shape))
        sizes = "×".join(f"{size:.4g}" for size in self.sizes)
        first, last = self.centres(np.array([0, self.count - 1])).round(3) + 0.0  # adding 0 turns -0 into 0
        return f"{shape} voxels of {sizes} mm from ({_coordinates(first)}) to ({_coordinates(last)})"


def _coordinates(point: Array) -> str:
    return ", ".join(f"{mm:.6g}" for mm in point)


class VolumeGrid(Struct, frozen=True):
    """The grid of a volume. An id is a flat index into ``voxels``."""

    kind: ClassVar[Kind] = "volume"
    voxels: Voxels  # in RAS order
    native: Voxels  # as one file holds them
    code: int  # NIfTI's code for the space: of the file's sform, or else its qform

    def matches(self, other: "Grid") -> bool:
        """Tell whether an id means the same voxel on both grids, however their files are oriented."""
        return isinstance(other, VolumeGrid) and self.voxels.matches(other.voxels)

    def describe(self, beside: "Grid") -> str:
        """Put the grid into words, for a message that sets it ``beside`` another."""
        return self.voxels.describe()

    def name(self, ids: ElementIds) -> dict[str, Array]:
        """Return the columns by which a table names these elements: x, y and z in mm."""
        return dict(zip("xyz", self.voxels.centres(ids).round(3).T))


class CiftiGrid(Struct, frozen=True):
    """The grid of a CIFTI file. An id is its structure's code × STRIDE, plus its vertex or its voxel's flat index."""

    kind: ClassVar[Kind] = "cifti"
    vertices: dict[str, int]  # the size of each structure's mesh
    voxels: Voxels | None = None

    def matches(self, other: "Grid") -> bool:
        """Tell whether both grids have the same meshes, and the same voxels or none."""
        if not isinstance(other, CiftiGrid) or self.kind != other.kind or self.vertices != other.vertices:
            return False
        if self.voxels and other.voxels:
            return self.voxels.matches(other.voxels)
        return self.voxels is None and other.voxels is None

    def describe(self, beside: "Grid") -> str:
        """Put the grid into words, for a message that sets it ``beside`` another."""
        contents = [f"{count} vertices of {structure}" for structure, count in self.vertices.items()]
        if self.voxels:
            contents.append(self.voxels.describe())
        return f"{self.kind.upper()} with {', '.join(contents)}"

    def name(self, ids: ElementIds) -> dict[str, Array]:
        """Return the columns by which a table names these elements: the structure, and the index within it."""
        return {"structure": np.array(STRUCTURES)[ids // STRIDE], "index": ids % STRIDE}


class PairGrid(CiftiGrid, frozen=True):
    """The grid of both hemispheres, from a file each. The ids are CIFTI's."""

    kind: ClassVar[Kind] = "gifti"


class GiftiGrid(Struct, frozen=True):
    """The grid of one hemisphere. An id is a vertex."""

    kind: ClassVar[Kind] = "gifti"
    vertices: int
    structure: str | None  # as GIFTI names it: CortexLeft

    def matches(self, other: "Grid") -> bool:
        """Tell whether both grids are the same side of a mesh of the same size."""
        return self == other

    def describe(self, beside: "Grid") -> str:
        """Put the grid into words, for a message that sets it ``beside`` another."""
        return f"GIFTI with {self.vertices} vertices of {self.structure or 'an unnamed side'}"

    def name(self, ids: ElementIds) -> dict[str, Array]:
        """Return the one column by which a table names these elements: the vertex."""
        return {"vertex": ids}


class TableGrid(Struct, frozen=True):
    """The regions of a table. An id is a region's name; without names, its number from 1, as text."""

    kind: ClassVar[Kind] = "table"
    regions: list[str]  # sorted

    def matches(self, other: "Grid") -> bool:
        """Tell whether both tables have the same regions, in whatever order."""
        return self == other

    def describe(self, beside: "Grid") -> str:
        """Put the grid into words, with the regions that the one ``beside`` it lacks."""
        their_regions = beside.regions if isinstance(beside, TableGrid) else []
        only_ours = sorted(set(self.regions) - set(their_regions))
        description = f"a table of {len(self.regions)} regions"
        return f"{description}, with {first_few(only_ours)}" if only_ours else description

    def name(self, ids: ElementIds) -> dict[str, Array]:
        """Return the one column by which a table names these elements: the region."""
        return {"region": ids}


Grid = VolumeGrid | CiftiGrid | GiftiGrid | TableGrid


@dataclass(frozen=True)
class Layout:
    """A grid, and the ids that one file holds, in its order. A volume holds all, and lists none."""

    grid: Grid
    stored: ElementIds = field(default_factory=lambda: np.zeros(0, np.int64))

    @property
    def kind(self) -> Kind:
        """The kind of scan that has this layout."""
        return self.grid.kind

    def require_same(self, name: Named, other: "Layout", other_name: Named, used: Collection[ElementIds] = ()) -> None:
        """Raise a `StudyError` that names both files, unless they are on one grid.

        The voxels of two CIFTI files do not count if the ``used`` sets of elements are all vertices.
        """
        ours = self.grid
        theirs = other.grid
        if used and self.kind == other.kind == "cifti" and ours != theirs:
            assert isinstance(ours, CiftiGrid) and isinstance(theirs, CiftiGrid)
            surfaces = [STRUCTURES.index(structure) for structure in ours.vertices]
            if ours.vertices == theirs.vertices and all(np.isin(ids // STRIDE, surfaces).all() for ids in used):
                return
        if not ours.matches(theirs):
            raise StudyError(
                f"{name} is on another grid than {other_name}: {self.grid.describe(other.grid)}, against "
                f"{other.grid.describe(self.grid)}. Bring them to one template and resolution, or one set of regions."
            )


def is_among(ids: ElementIds, among: ElementIds) -> Mask:
    """Flag which of ``ids`` are in ``among``. For ids that lie far apart, `numpy.isin` is many times slower."""
    in_order = np.sort(among)
    return np.asarray(np.searchsorted(in_order, ids, "right") > np.searchsorted(in_order, ids, "left"))


def positions(ids: ElementIds, among: ElementIds) -> Indices:
    """Return where each of ``ids`` stands in ``among``, which must hold them all."""
    order = np.argsort(among)
    return order[np.searchsorted(among, ids, sorter=order)]


def nearest_voxels(voxels: Indices, affine: Affine, shape: Sequence[int], onto: Affine) -> Indices:
    """For voxels of one grid, return the flat index of the nearest on another, or -1 where they lie outside it.

    Parameters
    ----------
    voxels : (3, n_voxels)
        Indices on the first grid.
    affine
        The first grid's affine.
    shape, onto
        The other grid's shape and affine.
    """
    to_other = np.linalg.inv(onto) @ affine
    nearest = np.floor(to_other[:3, :3] @ voxels + to_other[:3, 3:] + JUST_OVER_HALF).astype(np.int64)
    inside = ((nearest >= 0) & (nearest < np.array(shape)[:, None])).all(axis=0)
    return np.where(inside, np.ravel_multi_index(tuple(nearest), shape, mode="clip"), -1)


@dataclass(frozen=True)
class Hemisphere:
    """An ROI's part of one side of the cortex."""

    vertices: Indices  # on the mesh
    places: Indices  # of those vertices among the ROI's elements
    count: int  # of the whole mesh's vertices


def cortex_of(grid: Grid, ids: ElementIds) -> dict[str, Hemisphere]:
    """Divide elements between the sides of the cortex, left and right. A side that has none of them is left out."""
    if isinstance(grid, GiftiGrid):
        side = "right" if grid.structure == GIFTI_SIDES["right"] else "left"
        return {side: Hemisphere(ids, np.arange(len(ids)), grid.vertices)}
    if not isinstance(grid, CiftiGrid):
        return {}
    hemispheres = {}
    for code, side in enumerate(("left", "right")):
        places = np.flatnonzero(ids // STRIDE == code)
        if len(places):
            hemispheres[side] = Hemisphere(ids[places] % STRIDE, places, grid.vertices[STRUCTURES[code]])
    return hemispheres
