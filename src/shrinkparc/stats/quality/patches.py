"""Finds patches that vary, but hold no brain signal: a lesion's cavity, a void, or a place that left the field of view.

Nearly every place in a brain shares signal with some distant place. Noise does not, and nor does a fluid, though that
may be very much alike within itself. So elements are averaged in small cubes, the *cells*, and each cell's series is
compared with those of distant cells. A patch is where that likeness falls to next to nothing, beside the person's own.
"""

from collections.abc import Sequence

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Labels, Mask, Points
from shrinkparc.stats.refinement.fits import parcel_sums
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.signal.similarity import scale_to_unit_length

CELL_MM = 12
DISTANT_MM = 60  # within a hemisphere; all of the other one counts as distant
AROUND_MM = 20  # the radius that likeness is averaged over, and so about that of the smallest patch
FEWEST_CELLS = 100  # on each side of the midline
MOST_TIME_COURSES = 240
BEST_MATCHES = 5
WHITE_SHARE = 0.15  # of a covariance that is estimated from few cells
LEAST_EXCESS = 2.0  # standard errors, by which a typical cell's best matches must beat chance for anything to show
CORE = 0.2  # of the typical likeness; the weakest places of sound scans have 0.3 or more
CORE_IN_HALF = 0.1  # in half of a scan, where they have 0.2 or more
RIM = 0.6  # the same, for single cells around a core
MOST_NAMED = 3  # parcels
LIKE_A_PARCEL = 0.6  # Dice of a patch with a parcel, which may just have a signal of its own


def without_brain_signal(scan: Scan, points: Points, start: Labels) -> Mask:
    """Flag the elements whose series have nothing in common with the rest of the brain, in a scan or in half of it.

    Nothing is flagged where that cannot be told: in an ROI that does not span both hemispheres, in a scan with too
    little shared signal, or where the patch is a parcel of the ``start`` map.
    """
    from scipy.spatial.distance import cdist

    is_flagged = np.zeros(len(points), bool)
    kept = np.flatnonzero(scan.has_signal)
    corners = np.floor(points[kept] / CELL_MM).astype(int)
    corners -= corners.min(axis=0)
    _, cells, sizes = np.unique(
        np.ravel_multi_index(tuple(corners.T), corners.max(axis=0) + 1), return_inverse=True, return_counts=True
    )
    centres = parcel_sums(points[kept], cells, len(sizes)) / sizes[:, None]
    is_left = centres[:, 0] < 0
    if min(is_left.sum(), (~is_left).sum()) < FEWEST_CELLS:
        return is_flagged

    distances = cdist(centres, centres)
    is_distant = (distances > DISTANT_MM) | (is_left[:, None] != is_left)
    around = ((distances < AROUND_MM) * sizes).astype(np.float32)
    is_well_surrounded = around.sum(axis=1) > np.median(around.sum(axis=1)) / 2
    around /= around.sum(axis=1, keepdims=True)
    all_cells = np.zeros(len(points), int)  # a row with no signal is 0, and so adds nothing to the first cell
    all_cells[kept] = cells
    of_cells = parcel_sums(scan.factor(), all_cells, len(sizes)).astype(np.float32)
    for fold in Scan(lambda: of_cells, scan.stretches, scan.length).folds.values():
        likeness = _likeness(fold.time_courses(), is_distant, is_left, sizes)
        if likeness is None:
            continue
        is_core = is_well_surrounded & (around @ likeness < (CORE_IN_HALF if fold.is_half else CORE))
        for core in _clusters(is_core, distances):
            is_in_patch = (distances[core].min(axis=0) < AROUND_MM + CELL_MM) & (likeness < RIM)
            is_in_patch[core] = True
            patch = kept[is_in_patch[cells]]
            overlaps = np.bincount(start[patch], minlength=start.max() + 1)
            if (2 * overlaps / (len(patch) + np.bincount(start))).max() < LIKE_A_PARCEL:
                is_flagged[patch] = True
    return is_flagged


def patch_warnings(whose: str, is_flagged: Mask, points: Points, start: Labels, names: Sequence[str]) -> list[str]:
    """Say where a person has no brain signal, if anywhere. ``names`` are those of the ``start`` map's parcels."""
    if not is_flagged.any():
        return []
    counts = np.bincount(start[is_flagged])
    parcels = ", ".join(f"'{names[parcel]}'" for parcel in np.argsort(-counts)[:MOST_NAMED] if counts[parcel])
    flagged = points[is_flagged]
    x, y, z = flagged[np.linalg.norm(flagged - np.median(flagged, axis=0), axis=1).argmin()]
    return [
        f"{whose} has no brain signal in {len(flagged):,} elements, for all of their scan or half of it. They lie "
        f"around ({x:.0f}, {y:.0f}, {z:.0f}) mm, mostly in {parcels}, and share nothing with the rest of the brain, as "
        "in a lesion or an artefact. There the maps keep the start map's labels with a low probability, and scores "
        "and time series leave it out. Look at the scan, and give a known lesion as brain_mask."
    ]


def _likeness(time_courses: Factor, is_distant: Mask, is_left: Mask, sizes: Array) -> Array | None:
    """Return how like the distant brain each cell is, from 0 for noise to 1 for a typical cell; or None if none is.

    It is the mean of two measures that are weak in different places: the best matches where the signal is faint, and
    the other hemisphere's covariance in the visual cortex.
    """
    series = time_courses[:, :: -(-time_courses.shape[1] // MOST_TIME_COURSES)].copy()
    scale_to_unit_length(series)
    n_columns = series.shape[1]
    by_chance = np.median(_best_matches(np.roll(series[::4], n_columns // 2, axis=1), series, is_distant[::4]))
    excess = _best_matches(series, series, is_distant) - by_chance
    if np.median(excess) < LEAST_EXCESS:
        return None
    log_ratios = np.empty(len(series))  # per column: of the likelihood under that covariance to that of white noise
    for side in (is_left, ~is_left):
        weighted = series[~side].T * sizes[~side] / sizes[~side].sum()
        variances, axes = np.linalg.eigh(n_columns * weighted @ series[~side])
        variances = (1 - WHITE_SHARE) * variances + WHITE_SHARE
        distances = np.square(series[side] @ axes) @ (1 / variances)
        log_ratios[side] = -(np.log(variances).mean() + np.log(distances.clip(1e-9))) / 2
    if np.median(log_ratios) <= 0:
        return None
    return np.asarray((excess / np.median(excess) + log_ratios / np.median(log_ratios)) / 2)


def _best_matches(series: Factor, others: Factor, is_distant: Mask) -> Array:
    """Return each row's mean r with its best distant matches, as Fisher's z in standard errors."""
    correlations = (series @ others.T) * is_distant
    best = np.partition(correlations, -BEST_MATCHES, axis=1)[:, -BEST_MATCHES:].mean(axis=1)
    return np.asarray(np.arctanh(best.clip(max=0.999)) * series.shape[1] ** 0.5)


def _clusters(flags: Mask, distances: Array) -> list[Array]:
    """List the flagged cells in groups that lie apart."""
    from scipy.sparse.csgraph import connected_components

    cells = np.flatnonzero(flags)
    count, groups = connected_components(distances[np.ix_(cells, cells)] < 2 * CELL_MM)
    return [cells[groups == group] for group in range(count)]
