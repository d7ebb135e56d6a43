"""Smooths a CIFTI or GIFTI scan as `extract` reads it: the cortex along its mesh, and each other structure by itself.

Volumes are smoothed by their reader.
"""

import numpy as np

from shrinkparc.readers.images.grids import STRIDE, STRUCTURES, CiftiGrid, Layout, cortex_of, positions
from shrinkparc.readers.scans.recording import Recording
from shrinkparc.stats.arrays import ElementIds, TimeSeries
from shrinkparc.stats.signal.denoise import usable
from shrinkparc.steps.series.surface_kernel import SPARSE_ARRAYS
from shrinkparc.store.bundles import Bare, Bundle, Place


def read_smoothed(
    recording: Recording, ids: ElementIds, fwhm: float, kernel: Place | None
) -> tuple[TimeSeries, TimeSeries]:
    """Return an ROI's raw and smoothed series, each (n_elements, n_volumes). Only elements with signal contribute.

    ``fwhm`` is in mm. ``kernel`` is the output of `surface_kernel`, which an ROI with no cortex can do without.
    """
    from scipy.sparse import csr_array

    from shrinkparc.stats.spatial import surface_smoothing

    grid = recording.layout.grid
    raw, source_ids, sources = _read_sources(recording, ids)
    smoothed = np.zeros(raw.shape, np.float32)

    source_sides = cortex_of(grid, source_ids)
    for side, roi_side in cortex_of(grid, ids).items():
        if side not in source_sides:
            continue
        assert kernel, "a study that smooths the cortex has meshes"
        stored = Bundle(kernel, Bare)
        sparse_arrays = tuple(stored[f"{side}/{name}"] for name in SPARSE_ARRAYS)
        weights = csr_array(sparse_arrays, shape=(roi_side.count, roi_side.count))
        weights = weights[roi_side.vertices][:, source_sides[side].vertices]
        smoothed[roi_side.places] = surface_smoothing.smooth_vertices(weights, sources[source_sides[side].places])

    if isinstance(grid, CiftiGrid) and grid.voxels:
        sigma_in_voxels = surface_smoothing.sigma_of(fwhm) / grid.voxels.sizes
        structures = source_ids // STRIDE
        for structure in np.unique(structures):
            if STRUCTURES[structure] in grid.vertices:
                continue
            inside = structures == structure
            voxels = np.column_stack(np.unravel_index(source_ids[inside] % STRIDE, grid.voxels.shape))
            whole_structure = surface_smoothing.smooth_voxels(voxels, sources[inside], sigma_in_voxels)
            _, in_roi, in_structure = np.intersect1d(ids, source_ids[inside], return_indices=True)
            smoothed[in_roi] = whole_structure[in_structure]
    return raw, smoothed


def _read_sources(recording: Recording, ids: ElementIds) -> tuple[TimeSeries, ElementIds, TimeSeries]:
    """Return the ROI's raw series, and the ids and series of the elements with signal that are smoothed into it."""
    source_ids = _possible_sources(recording.layout, ids)
    values, _ = recording.read({"": (source_ids, 0.0)})[""]
    present = np.isfinite(values).any(axis=0)  # a censored volume may be NaN
    has_signal = usable(values if present.all() else values[:, present])
    raw = values[positions(ids, source_ids)]
    sources = values[has_signal].astype(np.float32, copy=False)
    sources -= sources[:, present.argmax(), None].copy()  # or a large baseline would take up float32's digits
    return raw, source_ids[has_signal], sources


def _possible_sources(scan: Layout, ids: ElementIds) -> ElementIds:
    """Return the elements that may be smoothed into an ROI.

    CIFTI leaves out the medial wall, so all elements of the ROI's structures may. Where a file has the wall too,
    only the ROI's own do.
    """
    has_medial_wall = any(len(side.vertices) == side.count for side in cortex_of(scan.grid, scan.stored).values())
    if has_medial_wall:
        return ids
    in_same_structures = np.isin(scan.stored // STRIDE, np.unique(ids // STRIDE))
    return np.union1d(ids, scan.stored[in_same_structures])
