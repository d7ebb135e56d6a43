"""The public functions that read findings off arrays: `parcel_sizes`, `icc` and `session_change`."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from shrinkparc.api import arguments
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.signal.denoise import usable
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.topography.change import Change, Session, change_between
from shrinkparc.stats.topography.sizes import Icc, intraclass_correlation, percents


def parcel_sizes(labels: ArrayLike, start: ArrayLike, areas: ArrayLike | None = None) -> Array:
    """Return each parcel's percent of each subject's map, as subjects × parcels in the order of their numbers.

    Parameters
    ----------
    labels : array of int, subjects × elements
        The maps, as `refine` gives them. 0 counts in no size.
    start : array of int, elements
        The start map, whose parcels are the columns.
    areas : array, elements, optional
        Each element's size. By default all are equal.
    """
    maps = np.atleast_2d(labels)
    start = np.asarray(start)
    arguments.require_start_map(start)
    sizes = np.ones(len(start)) if areas is None else np.asarray(areas, float)
    numbers = np.unique(start[start > 0])
    if maps.shape[1:] != start.shape or sizes.shape != start.shape or not np.isin(maps, [0, *numbers]).all():
        raise ValueError("labels and areas must have the elements of start, and labels only its numbers or 0")
    places = np.searchsorted(numbers, maps)
    return np.array([percents(row, len(numbers), sizes * counts) for row, counts in zip(places, maps > 0)])


def icc(first: ArrayLike, second: ArrayLike) -> Icc:
    """Work out each parcel's ICC(3,1) with its 95% interval, between two sessions' sizes of subjects × parcels.

    A subject with NaN is left out of that parcel. With fewer than 3 subjects, or none who differ, the ICC is NaN.
    """
    first = np.asarray(first, float)
    second = np.asarray(second, float)
    if first.ndim != 2 or first.shape != second.shape:
        raise ValueError(f"first and second must both be subjects × parcels, but are {first.shape} and {second.shape}")
    return intraclass_correlation(first, second)


def session_change(
    first: ArrayLike, second: ArrayLike, start: ArrayLike, mesh: tuple[ArrayLike, ArrayLike] | None = None
) -> Change:
    """Map two sessions of one subject by ``guided``, and test whether they differ beyond the noise within each.

    Parameters
    ----------
    first, second : array, volumes × elements
        Denoised series. Their lengths may differ.
    start : array of int, elements
        Each element's parcel. 0 leaves it out, and so does a series that is flat or not finite in either session.
    mesh : (coordinates, faces), optional
        The midthickness surface whose vertices are the elements.

    Returns
    -------
    Change
        The percents of the elements that ``changed`` and that were ``expected`` to, the test's ``p``, and ``where``
        the change is beyond the noise, in standard deviations.
    """
    sessions = [np.asarray(first), np.asarray(second)]
    start = np.asarray(start)
    arguments.require_start_map(start)
    arguments.require_series(sessions, n_elements=len(start))
    used = np.flatnonzero((start > 0) & usable(sessions[0].T) & usable(sessions[1].T))
    numbers, start_from_0 = np.unique(start[used], return_inverse=True)
    arguments.require_parcel_count(len(numbers))
    geometry = None
    if mesh is not None:
        points, faces = map(np.asarray, mesh)
        if len(points) != len(start):
            raise ValueError(f"mesh has {len(points)} vertices, and start {len(start)}. Give the series' own mesh")
        geometry = Geometry.of_mesh(points, faces).among(used)
    space = Space.of(start_from_0, geometry)
    fit = partial(METHODS["guided"].fit, space)
    early, late = (Session.of(Scan.of([series[:, used].T]), fit) for series in sessions)
    change = change_between(early, late, space)
    where = np.zeros(len(start), np.float32)
    where[used] = change.where
    return change._replace(where=where)
