"""Finds, from the series themselves, whether the scans, the mesh and the atlas of a cortical ROI belong together.

Names and headers can be missing or wrong, and refinement improves even on an atlas that is laid on the wrong vertices.
So a mismatch takes the place of the report's verdict. stats/spatial/alignment.py has the measures.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean

import numpy as np

from shrinkparc.errors import StudyError, first_few
from shrinkparc.readers.atlases.rois import read_roi
from shrinkparc.readers.choices import Roi
from shrinkparc.readers.images.grids import (
    FSAVERAGE4_VERTICES,
    GIFTI_SIDES,
    GiftiGrid,
    Grid,
    Hemisphere,
    Layout,
    cortex_of,
)
from shrinkparc.stats.arrays import ElementIds, Factor, Indices, Labels, Mask
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.signal.similarity import with_signal
from shrinkparc.stats.spatial.alignment import Likeness, SideFit, likeness, side_fit, stranded_share
from shrinkparc.stats.spatial.geometry import Geometry, edges_of
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.steps.members import Members
from shrinkparc.store.results import Mismatch
from shrinkparc.study.geometry import Meshes

MOST_VOLUMES = 240  # that are sampled, evenly over a subject's estimate
MOST_STRANDED = 0.1  # a share of an atlas's vertices; published atlases have under 1%
FSAVERAGE_VERTICES = (642, 2562, 10242, 40962, 163842)
# The share of homogeneity that a swap must gain. On fsaverage, a vertex's number says nothing of its place on the other
# side. On a mesh whose sides correspond, such as fsLR, a person may well fit the other side's atlas a little better.
LEAST_GAIN_ON_FSAVERAGE = 0.015
LEAST_GAIN_ELSEWHERE = 0.05
ALIKE_COUNTS = 0.1  # of two sides' parcels; beyond this share, the finer side would fit any lone hemisphere better
MOST_NAMED = 30  # subjects
Scans = Mapping[str, Sequence[str]]  # the files of each subject's first run, by the subject's name


@dataclass(frozen=True)
class Sources:
    """The user's files, which a mismatch names."""

    roi: Roi
    meshes: Meshes
    scans: Scans = field(default_factory=dict)


@dataclass(frozen=True)
class _Swap:
    """The elements that have a label on either side, with the label that they have and the one that they would get."""

    places: Indices  # among the ROI's elements
    given: Labels
    swapped: Labels
    least_gain: float


@dataclass(frozen=True)
class Signs:
    """What one subject's series show."""

    unlike: dict[str, Likeness]  # by side, where neighbours on the mesh are none in the scan
    side_fit: SideFit | None


class MismatchFinder:
    """Looks for vertices in another order, and for swapped sides: `inspect` each subject, and ask for `mismatches`.

    Parameters
    ----------
    ids : (n_elements,)
        The ROI's elements, in the order of ``atlas`` and ``geometry``.
    atlas : (n_elements,)
        Each element's parcel, from 0; or None if the start map comes from the data.
    """

    def __init__(
        self, grid: Grid, ids: ElementIds, atlas: Labels | None, geometry: Geometry | None, sources: Sources
    ) -> None:
        self._sources = sources
        self._sides = sides = cortex_of(grid, ids)
        self._tables = {side: geometry.neighbours.among(sides[side].places).table for side in sides} if geometry else {}
        self._other_orders = {side: _known_orders(sides[side]) for side in self._tables}
        self._scattered = {}
        for side, table in self._tables.items():
            if atlas is not None and (share := stranded_share(atlas[sides[side].places], table)) > MOST_STRANDED:
                self._scattered[side] = share
        self._swap = None if atlas is None or self._scattered or not sides else _plan_swap(sides, atlas, sources.roi)

    def inspect(self, scan: Scan, read_columns: Callable[[slice], Factor] | None = None) -> Signs:
        """Look at a sample of one subject's volumes. With ``read_columns``, the others need not be read."""
        if not (self._tables or self._swap):
            return Signs({}, None)
        n_columns = sum(len(stretch.columns) for stretch in scan.stretches)
        sample = slice(None, None, math.ceil(n_columns / MOST_VOLUMES))
        series = read_columns(sample) if read_columns else scan.factor()[:, sample]
        has_signal = with_signal(series)
        unlike = {}
        for side, table in self._tables.items():
            places = self._sides[side].places
            keep = has_signal[places]
            orders = [_among(order, keep) for order in self._other_orders[side]]
            measured = likeness(series[places[keep]], _among(table, keep), orders)
            if measured and measured.mesh_is_wrong:
                unlike[side] = measured
        swap = self._swap
        if unlike or not swap:
            return Signs(unlike, None)
        keep = has_signal[swap.places]
        return Signs({}, side_fit(series[swap.places[keep]], swap.given[keep], swap.swapped[keep]))

    def mismatches(self, signs: Mapping[str, Signs], scans: Scans) -> list[Mismatch]:
        """Word what everyone's signs come to. They are by the subject's name."""
        sources = replace(self._sources, scans=scans)
        unlike = {subject: own.unlike for subject, own in signs.items() if own.unlike}
        side_fits = {subject: own.side_fit for subject, own in signs.items() if own.side_fit}
        mismatches = []
        if unlike:
            mismatches.append(_unlike_neighbours(unlike, len(signs), sources))
        if self._scattered:
            mismatches.append(_scattered_atlas(self._scattered, sources))
        if self._swap and (swapped := _who_is_swapped(side_fits, self._swap.least_gain)):
            mismatches.append(_swapped_sides(swapped, len(signs), sources))
        return mismatches


def find_mismatches(
    members: Members, ids: ElementIds, atlas: Labels | None, geometry: Geometry | None, sources: Sources
) -> list[Mismatch]:
    """Let a `MismatchFinder` inspect all the members of a cohort."""
    finder = MismatchFinder(members.layout.grid, ids, atlas, geometry, sources)
    signs = {}
    for subject in members.factors:
        signs[subject.subject] = finder.inspect(subject.scan(ids), partial(subject.factor, "estimate", ids))
    return finder.mismatches(signs, sources.scans)


def _among(table: Indices, keep: Mask) -> Indices:
    """Cut a table of neighbours on a mesh down to the vertices that ``keep`` flags."""
    return Neighbours(table, np.ones(len(table), bool)).among(np.flatnonzero(keep)).table


def _known_orders(hemisphere: Hemisphere) -> list[Indices]:
    """Return the neighbours in each order that fsaverage4 is published in: FreeSurfer's, and fsaverage5's."""
    if hemisphere.count != FSAVERAGE4_VERTICES:
        return []
    from shrinkparc.readers.images.fsaverage import fsaverage4

    coarse = fsaverage4()
    return [
        Neighbours.of_edges(edges_of(triangles), hemisphere.count).among(hemisphere.vertices).table
        for triangles in (coarse.triangles, coarse.in_fsaverage5[coarse.triangles])
    ]


def _plan_swap(sides: Mapping[str, Hemisphere], atlas: Labels, roi: Roi) -> _Swap | None:
    """Give each vertex the label that the vertex of its number has on the other side, if the atlas has that side."""
    side, hemisphere = next(iter(sides.items()))
    least_gain = LEAST_GAIN_ON_FSAVERAGE if hemisphere.count in FSAVERAGE_VERTICES else LEAST_GAIN_ELSEWHERE
    if len(sides) == 2:
        left = sides["left"]
        right = sides["right"]
        if left.count != right.count:
            return None
        _, in_left, in_right = np.intersect1d(left.vertices, right.vertices, return_indices=True)
        places = np.concatenate([left.places[in_left], right.places[in_right]])
        opposite = np.concatenate([right.places[in_right], left.places[in_left]])
        return _Swap(places, atlas[places], atlas[opposite], least_gain)

    if len(roi.images) != 2:
        return None
    other_grid = GiftiGrid(hemisphere.count, GIFTI_SIDES["right" if side == "left" else "left"])
    try:
        other = read_roi(roi, Layout(other_grid, np.arange(hemisphere.count)), "the other side")
    except StudyError:  # the ROI chooses labels that only this side has, or the sides differ in their meshes
        return None
    _, in_this, in_other = np.intersect1d(hemisphere.vertices, other.ids, return_indices=True)
    places = hemisphere.places[in_this]
    given_parcels = np.unique(atlas[places])
    other_parcels, swapped = np.unique(other.numbers[in_other], return_inverse=True)
    if abs(len(other_parcels) - len(given_parcels)) > ALIKE_COUNTS * len(given_parcels):
        return None
    # One side's parcels may be the more compact. In a pair of hemispheres that cancels, and here it does not.
    return _Swap(places, atlas[places], swapped, 2 * least_gain)


def _who_is_swapped(fits: Mapping[str, SideFit], least_gain: float) -> dict[str, SideFit]:
    """Pick those whose own scans show a swap; or if the cohort as a whole shows one, all who lean that way."""
    if fits and SideFit.pooled(list(fits.values())).favours_swap(least_gain):
        return {subject: fit for subject, fit in fits.items() if fit.swapped > fit.given}
    return {subject: fit for subject, fit in fits.items() if fit.favours_swap(least_gain)}


def _unlike_neighbours(unlike: Mapping[str, Mapping[str, Likeness]], cohort_size: int, sources: Sources) -> Mismatch:
    measures = [measured for by_side in unlike.values() for measured in by_side.values()]
    sides = sorted({side for by_side in unlike.values() for side in by_side})
    neighbours = fmean(measured.neighbours for measured in measures)
    partners = fmean(measured.partners for measured in measures)
    if len(unlike) == cohort_size:
        remedy = "Give `mesh`, and any atlas, as files in the scans' own order."
    else:
        remedy = "Resample these subjects' scans as the others' were, or list them under `exclude`."
    return Mismatch(
        cause=f"neighbours on the mesh are not neighbours in the scans{_of_whom(list(unlike), cohort_size)}",
        account=(
            f"Neighbours on the mesh correlate at {neighbours:.2f}, against {partners:.2f} for each vertex's best "
            f"matches, which lie elsewhere. So the mesh ({_mesh_files(sides, sources)}) has its vertices in another "
            f"order than the scans, such as {_scan_files(list(unlike), sources)}. {remedy}"
        ),
        subjects=list(unlike),
    )


def _scattered_atlas(shares: Mapping[str, float], sources: Sources) -> Mismatch:
    return Mismatch(
        cause="the atlas is scattered over the mesh",
        account=(
            f"In {sources.roi.source or 'the prior'}, {fmean(shares.values()):.0%} of the vertices touch no other "
            f"vertex of their parcel on the mesh ({_mesh_files(list(shares), sources)}). So the two have their "
            "vertices in different orders. Give both as files in the scans' own order."
        ),
    )


def _swapped_sides(fits: Mapping[str, SideFit], cohort_size: int, sources: Sources) -> Mismatch:
    pooled = SideFit.pooled(list(fits.values()))
    if len(fits) == cohort_size:
        remedy = "Check which side each file of the scans and of the atlas holds, and correct their names or `hemi`."
    else:
        remedy = "Exchange these subjects' left and right data, or list them under `exclude`."
    return Mismatch(
        cause=f"the atlas fits better with the sides swapped in the scans{_of_whom(list(fits), cohort_size)}",
        account=(
            f"The homogeneity of {sources.roi.source or 'the atlas of the prior'} is {pooled.given:.3f} as given, "
            f"against {pooled.swapped:.3f} with left and right swapped, in scans such as "
            f"{_scan_files(list(fits), sources)}. {remedy}"
        ),
        subjects=list(fits),
    )


def _of_whom(subjects: Sequence[str], cohort_size: int) -> str:
    """Name the subjects after 'the scans', unless they are everyone."""
    if len(subjects) == cohort_size:
        return ""
    return f" of subject{'s' if len(subjects) > 1 else ''} {first_few(subjects, MOST_NAMED)}"


def _mesh_files(sides: Sequence[str], sources: Sources) -> str:
    return first_few(path for side in sides for path in sources.meshes[side])


def _scan_files(subjects: Sequence[str], sources: Sources) -> str:
    return " and ".join(sources.scans[subjects[0]])
