"""The start map's borders, where `guided` weighs what a scan says.

A *margin* is an element's fit to another parcel less its fit to its start parcel. Smooth noise has margins too, which
follow from the parcels' shapes. This module works those out, once for a whole cohort.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, Labels, Mask, Points
from shrinkparc.stats.refinement.reach import Reach, within_reach
from shrinkparc.stats.signal.similarity import sample_of
from shrinkparc.stats.spatial.averaging import smoothing_steps
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.stats.spatial.rivals import Rivals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MOST_SAMPLED = 10_000  # claims
AMONG_SAMPLED = 500  # members of a parcel, at most
KERNEL_ROUNDS = (1, 2, 4, 8, 16, 32)  # smoothing kernels, whose mixtures stand for any smoothness of the noise
FOLD_KERNELS_MM = (2.5, 4, 6, 9)  # likewise, the standard deviations of Gaussians in the volume


@dataclass(frozen=True)
class Borders:
    """A sample of the elements that touch another parcel, each with the nearest such parcel.

    Without geometry, it is a sample of all claims but those of the start parcels. Most of their noise is then
    shared by a whole parcel, as its signal happens to resemble another's, so each pair of parcels is a group.
    """

    elements: Indices  # (n_sampled,)
    parcels: Labels  # (n_sampled,)
    groups: Indices  # (n_sampled,): margins are compared only within these
    shape_margins: Array  # (n_sampled, n_kinds): the margins that the parcels' sizes and mere smoothness give

    @classmethod
    def of(cls, reach: Reach, neighbours: Neighbours | None, points: Points | None) -> "Borders":
        """Find the borders of a start map. ``points`` are the elements' places in mm, where they are known."""
        rivals = reach.rivals
        is_other = rivals.valid & ~rivals.of(rivals.start)
        if neighbours is None:
            elements, columns = np.nonzero(is_other)
        else:
            around = neighbours.around(rivals.start)
            touches_other = ((around >= 0) & (around != rivals.start[:, None])).any(axis=1)
            elements = np.flatnonzero(touches_other & is_other.any(axis=1))
            columns = np.where(is_other, reach.distances, np.inf)[elements].argmin(axis=1)
        sample = sample_of(len(elements), MOST_SAMPLED)
        parcels = rivals.parcels[elements[sample], columns[sample]]
        elements = elements[sample]

        inverse_sizes = 1 / np.maximum(np.bincount(rivals.start, minlength=rivals.k), 1)
        margins = [inverse_sizes[parcels] - inverse_sizes[rivals.start[elements]]]
        for smoothing_step in smoothing_steps(neighbours, points) if neighbours else []:
            margins.append(_smooth_margins(rivals, smoothing_step, elements, parcels))
        if neighbours and points is not None and neighbours.on_mesh.any():
            margins.append(_margins_across_folds(rivals, points, elements, parcels))
        pairs = rivals.start[elements].astype(int) * rivals.k + parcels
        groups = np.unique(pairs * (neighbours is None), return_inverse=True)[1]
        return cls(elements, parcels, groups, np.column_stack(margins).astype(np.float32))


def _smooth_margins(rivals: Rivals, smoothing_step: "csr_array", elements: Indices, parcels: Labels) -> Array:
    """Work out the margins of these elements for these parcels, as if correlations followed a kernel and no parcel."""
    margins = np.zeros((len(elements), len(KERNEL_ROUNDS)), np.float32)
    start_parcels = rivals.start[elements]
    for parcel, reached, _, local_step in within_reach(rivals, smoothing_step):
        fits = _smooth_fits(local_step, rivals.start[reached] == parcel)
        for fitted_parcels, sign in ((parcels, 1), (start_parcels, -1)):
            sampled = np.flatnonzero(fitted_parcels == parcel)
            margins[sampled] += sign * fits[np.searchsorted(reached, elements[sampled])]
    return margins


def _smooth_fits(smoothing_step: "csr_array", is_member: Mask) -> Array:
    """Return the (n_elements, n_kernels) fits to one parcel, with each kernel in the place of the correlations."""
    with_members = (is_member / is_member.sum()).astype(np.float32)
    fits = []
    for done in range(1, max(KERNEL_ROUNDS) + 1):
        with_members = smoothing_step @ with_members
        if done in KERNEL_ROUNDS:
            fits.append(2 * with_members - with_members[is_member].mean())
    return np.column_stack(fits)


def _margins_across_folds(rivals: Rivals, points: Points, elements: Indices, parcels: Labels) -> Array:
    """Work out the margins that smoothing in the volume gives, which joins the two banks of a sulcus."""
    margins = np.zeros((len(elements), len(FOLD_KERNELS_MM)))
    start_parcels = rivals.start[elements]
    for parcel in np.unique(rivals.start):
        members = points[rivals.start == parcel]
        among = _mean_kernels(members[:: len(members) // AMONG_SAMPLED + 1], members).mean(axis=0)
        for fitted_parcels, sign in ((parcels, 1), (start_parcels, -1)):
            sampled = np.flatnonzero(fitted_parcels == parcel)
            margins[sampled] += sign * (2 * _mean_kernels(points[elements[sampled]], members) - among)
    return margins


def _mean_kernels(points: Points, members: Points) -> Array:
    """Return each point's mean of each Gaussian over a parcel's other members, as (n_points, n_kernels)."""
    from scipy.spatial import KDTree

    near = KDTree(points).sparse_distance_matrix(KDTree(members), 3 * max(FOLD_KERNELS_MM), output_type="ndarray")
    is_itself = near["v"] == 0
    others = np.maximum(len(members) - np.bincount(near["i"], is_itself, len(points)), 1)
    near = near[~is_itself]
    sums = [np.bincount(near["i"], np.exp(-np.square(near["v"] / mm) / 2), len(points)) for mm in FOLD_KERNELS_MM]
    return np.asarray(np.column_stack(sums) / others[:, None])
