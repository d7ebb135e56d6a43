"""Chooses how to show an ROI: on slices through a volume, which are cut here, on the cortex, or as a matrix."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from shrinkparc.readers import formats
from shrinkparc.readers.images.bundled import nilearn_file
from shrinkparc.readers.images.grids import STRIDE, CiftiGrid, Grid, VolumeGrid, Voxels, cortex_of, nearest_voxels
from shrinkparc.report.figures import cortex
from shrinkparc.report.figures.views import BLACK, NO_ELEMENT, WHITE, Panel, View, ordered_matrix
from shrinkparc.stats.arrays import Array, ElementIds, Indices, Labels
from shrinkparc.study.config.settings import Report
from shrinkparc.study.geometry import Meshes, read_cortex
from shrinkparc.study.model import Study

MOST_SLICES = 4
SLICE_PIXELS = 150  # along the ROI's longest side, with its margins
MARGIN_MM = 14
BRIGHT_QUANTILE = 0.99  # of the anatomy's values in a slice...
BRIGHT_GREY = 225  # ...and the grey level that it gets
MNI_CODE = 4  # of a NIfTI header's sform
TEMPLATE = "mni_icbm152_t1_tal_nlin_sym_09a_converted.nii.gz"
FSAVERAGE5_VERTICES = 10242  # they are the first of every finer fsaverage mesh
Plane = tuple[int, int]  # a slice: the axis that it cuts, and its index along that


class Canvas(NamedTuple):
    """What a study knows of the anatomy behind its maps."""

    options: Report  # the user's own anatomy or meshes, which come before any other
    space: str  # the scans' BIDS space; empty if unknown
    scan: str  # one of the study's, as the background where there is no other
    meshes: Meshes  # the files of the surfaces that the scans are on, by side

    @classmethod
    def of(cls, study: Study) -> Self:
        """Gather what a study knows."""
        return cls(study.settings.report, study.entities("").get("space", ""), study.first_scan().bold, study.meshes)


def choose_view(grid: Grid, ids: ElementIds, labels: Labels, canvas: Canvas, magnification: int = 1) -> View:
    """Choose the most anatomical view of an ROI, the elements ``ids`` of a grid, that the study allows.

    ``labels`` are the group's parcels, (n_elements,). They decide where slices are cut, or how a matrix is ordered.
    """
    if isinstance(grid, VolumeGrid) and not grid.voxels.is_surface:
        return _slices(grid.voxels, ids, labels, *anatomy_to_draw(grid, canvas), magnification)
    hemispheres = cortex_of(grid, ids)
    if isinstance(grid, CiftiGrid) and grid.voxels and not hemispheres:
        return _slices(grid.voxels, ids % STRIDE, labels, *anatomy_to_draw(grid, canvas), magnification)
    drawn_meshes = {}
    for side, hemisphere in hemispheres.items():
        if mesh := mesh_to_draw(side, hemisphere.count, canvas):
            drawn_meshes[side] = mesh
    return cortex.view(hemispheres, drawn_meshes, magnification) if drawn_meshes else ordered_matrix(labels)


def subcortex_view(grid: Grid, ids: ElementIds, labels: Labels, canvas: Canvas) -> View | None:
    """Cut slices through the voxels of a CIFTI ROI that has cortex too, which `choose_view` shows alone."""
    hemispheres = cortex_of(grid, ids)
    if not (isinstance(grid, CiftiGrid) and grid.voxels and hemispheres):
        return None
    on_cortex = np.concatenate([hemisphere.places for hemisphere in hemispheres.values()])
    places = np.setdiff1d(np.arange(len(ids)), on_cortex)
    if not len(places):
        return None
    view = choose_view(grid, ids[places], labels[places], canvas)
    return replace(view, index=np.where(view.index == NO_ELEMENT, NO_ELEMENT, places[view.index]))


def anatomy_to_draw(grid: Grid, canvas: Canvas) -> tuple[Path | None, str]:
    """Take the user's anatomy, or else the template in MNI space, or else a scan. Return it, and what to call it."""
    if canvas.options.anatomy:
        return Path(canvas.options.anatomy), "the given anatomy"
    template = nilearn_file(TEMPLATE)
    if not isinstance(grid, VolumeGrid):  # CIFTI's voxels are in MNI space
        return template, "MNI152" if template else "no anatomy"
    in_mni = canvas.space.startswith("MNI152") or (not canvas.space and grid.code == MNI_CODE)
    if in_mni and template:
        return template, "MNI152"
    if not Path(canvas.scan).name or not Path(canvas.scan).parent.exists():  # the results are away from their scans
        return None, "no anatomy"
    return formats.source_files(Path(canvas.scan))[0], "the first scan"


def mesh_to_draw(side: str, n_vertices: int, canvas: Canvas) -> cortex.Mesh | None:
    """Take the user's mesh for the report, or else fsaverage's inflated one, or else inflate the study's."""
    from shrinkparc.readers.images.fsaverage import is_bundled

    if side in canvas.options.meshes:
        return read_cortex([canvas.options.meshes[side]])
    study_mesh = canvas.meshes.get(side)
    inflated_fsaverage = nilearn_file("fsaverage5", f"infl_{side}.gii.gz")
    if inflated_fsaverage and canvas.space.startswith("fsaverage") and n_vertices >= FSAVERAGE5_VERTICES:
        return read_cortex([str(inflated_fsaverage)])
    if inflated_fsaverage and study_mesh and is_bundled(study_mesh[0]):
        return read_cortex([str(inflated_fsaverage)], n_vertices)
    if study_mesh:
        return cortex.inflated(*read_cortex(study_mesh))
    return None


def _slices(
    grid: Voxels, ids: ElementIds, labels: Labels, anatomy_file: Path | None, anatomy_name: str, magnification: int
) -> View:
    """Cut a few slices through an ROI, over an anatomy that may be on another grid."""
    from shrinkparc.readers.images.headers import load_map

    blank = (np.zeros((1, 1, 1)), np.eye(4))
    anatomy, anatomy_affine = load_map(anatomy_file, first_volume=True) if anatomy_file else blank
    grid, ids = _toward_right_front_and_top(grid, ids)
    affine = grid.matrix
    voxels = np.array(np.unravel_index(ids, grid.shape))
    element_of_voxel = np.full(np.prod(grid.shape) + 1, NO_ELEMENT)  # the last is for -1, outside the grid
    element_of_voxel[ids] = np.arange(len(ids))
    pixel_lines = _pixel_lines(voxels, grid.sizes, magnification * SLICE_PIXELS)
    panels = []
    to_show = labels > 0 if labels.any() else labels == 0
    for axis, index in _most_informative_planes(voxels[:, to_show], labels[to_show]):
        pixels = _pixels_of_plane(pixel_lines, axis, index)
        size = pixels.shape[1:]
        pixels = pixels.reshape(3, -1)
        elements = element_of_voxel[nearest_voxels(pixels, affine, grid.shape, affine)]
        intensities = _intensities(anatomy, nearest_voxels(pixels, affine, anatomy.shape, anatomy_affine))
        centre_mm = affine @ [*pixels.mean(axis=1), 1]
        position = f"{'xyz'[axis]} = {centre_mm[axis]:.0f}"
        panels.append(Panel(elements.reshape(size), intensities.reshape(size), position))
    caption = f"Slices at {', '.join(panel.title for panel in panels)} mm, on {anatomy_name}. Left is left."
    return View.of_panels(_in_grey_levels(panels), caption, BLACK)


def _toward_right_front_and_top(grid: Voxels, ids: ElementIds) -> tuple[Voxels, ElementIds]:
    """Renumber voxels so that their axes run as in RAS. CIFTI's are kept as stored, which is mostly from the right."""
    from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

    orientation = io_orientation(grid.matrix)
    old_ids = apply_orientation(np.arange(grid.count).reshape(grid.shape), orientation)
    turned = Voxels.of(old_ids.shape, grid.matrix @ inv_ornt_aff(orientation, grid.shape))
    return turned, np.argsort(old_ids.ravel())[ids]


def _most_informative_planes(voxels: Indices, labels: Labels) -> list[Plane]:
    """Pick slices that between them show much of every parcel. ``voxels`` is (3, n_elements).

    Each next slice is the one that most raises the sum, over parcels, of the square root of the voxels shown. The root
    favours parcels of which little is shown so far. Voxels in a neighbouring slice count as seen.
    """
    planes: list[Plane] = []
    unseen = np.ones(len(labels), bool)
    shown = np.zeros(labels.max() + 1)  # voxels of each parcel
    while unseen.any() and len(planes) < MOST_SLICES:
        added = {}
        for axis in range(3):
            for index in np.unique(voxels[axis][unseen]).tolist():
                added[axis, index] = np.bincount(labels[unseen & (voxels[axis] == index)], minlength=len(shown))
        axis, index = max(added, key=lambda plane: np.sqrt(shown + added[plane]).sum())
        planes.append((axis, index))
        shown += added[axis, index]
        unseen &= np.abs(voxels[axis] - index) > 1
    return sorted(planes)


def _pixel_lines(voxels: Indices, sizes_mm: Array, n_pixels: int) -> list[Array]:
    """Return where square pixels lie along each axis, in voxels, so that they cover the ROI and a margin."""
    low = voxels.min(axis=1) - MARGIN_MM / sizes_mm
    high = voxels.max(axis=1) + MARGIN_MM / sizes_mm
    pixel_mm = ((high - low) * sizes_mm).max() / n_pixels
    return [np.arange(low[axis], high[axis], pixel_mm / sizes_mm[axis]) for axis in range(3)]


def _pixels_of_plane(pixel_lines: list[Array], axis: int, index: int) -> Array:
    """Return the (3, height, width) voxel coordinates of a slice's pixels.

    Of the two axes in the slice, the first runs to the right, and the second upward.
    """
    lines = list(pixel_lines)
    lines[axis] = np.array([index])
    coordinates = np.array(np.meshgrid(*lines, indexing="ij")).squeeze(axis + 1)
    return coordinates.swapaxes(1, 2)[:, ::-1]


def _intensities(anatomy: Array, flat_voxels: Indices) -> Array:
    """Look up voxels of a volume by their flat index. Those outside it (-1) and NaNs give 0."""
    values = anatomy[np.unravel_index(np.maximum(flat_voxels, 0), anatomy.shape)]
    return np.where(flat_voxels < 0, 0, np.nan_to_num(values)).astype(np.float64)


def _in_grey_levels(panels: list[Panel]) -> list[Panel]:
    """Scale the anatomy's values to grey levels, alike in all panels."""
    bright = max(np.quantile(panel.background, BRIGHT_QUANTILE) for panel in panels) or 1
    return [
        panel._replace(background=np.clip(BRIGHT_GREY * panel.background / bright, BLACK, WHITE)) for panel in panels
    ]
