"""Gathers what all of a study's pages share: the meshes, and each ROI's place, parcels and group maps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from shrinkparc.derivatives.colours import named_parcels
from shrinkparc.readers.images.grids import CiftiGrid, TableGrid, VolumeGrid, cortex_of
from shrinkparc.report.figures.brains import Canvas, anatomy_to_draw, mesh_to_draw
from shrinkparc.report.figures.cortex import elements_of_vertices
from shrinkparc.report.figures.views import scale_colours
from shrinkparc.report.pages import scenes
from shrinkparc.report.pages.packing import Packed, pack
from shrinkparc.stats.arrays import Labels
from shrinkparc.store.labels import GroupLabels
from shrinkparc.store.prior import Prior

SCALE_STEPS = 32  # colours for confidence and weights


@dataclass(frozen=True)
class Roi:
    """An ROI, as far as the pages need it."""

    name: str
    prior: Prior
    group: GroupLabels

    @property
    def start(self) -> str:
        """What to call the map that a person's is compared with."""
        return "the atlas" if self.group.meta.atlas else "the group's map"

    @property
    def element_noun(self) -> str:
        """What to call its elements, in the plural."""
        grid = self.prior.layout.grid
        if isinstance(grid, TableGrid):
            return "regions"
        n_voxels = len(scenes.voxel_places(grid, self.prior.ids))
        if n_voxels == len(self.prior.ids):
            return "voxels"
        return "grayordinates" if n_voxels else "vertices"


class GroupMap(Struct, frozen=True):
    """The atlas or the group's map, and what the labels 1 to k stand for in everyone's maps."""

    labels: Packed
    numbers: list[int]  # in the label files and the tables
    names: list[str]
    colours: list[tuple[int, int, int]]


class RoiScene(Struct, frozen=True):
    """Where an ROI's elements are drawn, and its group map for each k."""

    noun: str
    start: str
    hemispheres: dict[str, Packed]  # for each side that has a mesh: the element that each vertex is
    box: scenes.Box | None
    unplaced: Packed  # the elements that are on no mesh and in no box
    regions: list[str]  # the elements' names, if they are a table's
    groups: dict[str, GroupMap]


class Shared(Struct, frozen=True):
    """All that the pages share, but for the viewer itself."""

    meshes: dict[str, scenes.Mesh]
    rois: dict[str, RoiScene]
    scale: list[list[int]]  # RGB, from low values to high


def gather(rois: Mapping[str, Roi], canvas: Canvas) -> Shared:
    """Prepare the ROIs, which are keyed by their labels, for the viewer."""
    vertex_counts = {}
    for roi in rois.values():
        for side, hemisphere in cortex_of(roi.prior.layout.grid, roi.prior.ids).items():
            vertex_counts[side] = hemisphere.count
    meshes = {}
    for side, count in vertex_counts.items():
        if mesh := mesh_to_draw(side, count, canvas):
            meshes[side] = scenes.drawn_mesh(*mesh)
    roi_scenes = {label: _scene(roi, meshes, canvas) for label, roi in rois.items()}
    return Shared(meshes, roi_scenes, scale_colours(SCALE_STEPS).tolist())


def _scene(roi: Roi, meshes: Mapping[str, scenes.Mesh], canvas: Canvas) -> RoiScene:
    grid = roi.prior.layout.grid
    ids = roi.prior.ids
    placed = np.zeros(len(ids), bool)
    hemispheres = {side: hemisphere for side, hemisphere in cortex_of(grid, ids).items() if side in meshes}
    for hemisphere in hemispheres.values():
        placed[hemisphere.places] = True

    box = None
    in_voxels = scenes.voxel_places(grid, ids)
    if len(in_voxels) and isinstance(grid, VolumeGrid | CiftiGrid) and grid.voxels:
        box = scenes.drawn_box(grid.voxels, ids, in_voxels, *anatomy_to_draw(grid, canvas))
        placed[in_voxels] = True

    return RoiScene(
        noun=roi.element_noun,
        start=roi.start,
        hemispheres={side: pack(elements_of_vertices(each), "int32") for side, each in hemispheres.items()},
        box=box,
        unplaced=pack(np.flatnonzero(~placed), "uint32"),
        regions=ids.tolist() if isinstance(grid, TableGrid) else [],
        groups={str(k): _group_map(roi.group, k) for k in roi.group.meta.k},
    )


def _group_map(group: GroupLabels, k: int) -> GroupMap:
    parcels = named_parcels(k, group.meta.atlas)
    return GroupMap(
        labels=pack_labels(group.of(k), k),
        numbers=[parcel.number for parcel in parcels],
        names=[parcel.name for parcel in parcels],
        colours=[parcel.colour for parcel in parcels],
    )


def pack_labels(labels: Labels, k: int) -> Packed:
    """Pack labels from 0 to k in the smallest type that holds them."""
    return pack(labels, np.min_scalar_type(k).name)
