"""Measures whether a scan, a mesh and an atlas number their vertices alike, and agree on left and right.

Each measure has a yardstick from the data themselves, so that noise, however rough or smooth, shows no mismatch.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, Labels, TimeSeries
from shrinkparc.stats.evaluation.homogeneity import homogeneity_by_block
from shrinkparc.stats.signal.similarity import halves, unit_rows

SEEDS = 128  # vertices whose partners are looked for
PARTNERS = 6  # of each seed: as many as it has neighbours on a regular mesh
FEWEST_VERTICES = 50  # for any of the measures
FEWEST_VOLUMES = 20
STRETCHES = 20  # of a scan, whose scatter gives the noise of a difference in homogeneity
CLEAR = 4  # standard errors
NEIGHBOURS_SHARE = 0.4  # of the partners' lead over strangers; real neighbours have about all of it
LEAST_LEAD = 0.03  # in correlation, of partners over neighbours
LEAST_RISE = 0.003  # in homogeneity
SMALLEST_PARCEL = 5  # vertices; a smaller parcel may be a few specks on a coarse mesh


@dataclass(frozen=True)
class Likeness:
    """The mean correlation of a sample of vertices with three kinds of other vertex."""

    neighbours: float  # on the mesh
    partners: float  # each one's best matches, wherever the mesh has them
    strangers: float  # all vertices
    error: float  # the standard error of partners less neighbours

    @property
    def mesh_is_wrong(self) -> bool:
        """Whether the vertices have good matches, but elsewhere than the mesh says."""
        is_clear = self.partners - self.neighbours > max(CLEAR * self.error, LEAST_LEAD)
        is_large = self.neighbours - self.strangers < NEIGHBOURS_SHARE * (self.partners - self.strangers)
        return is_clear and is_large


@dataclass(frozen=True)
class SideFit:
    """An atlas's homogeneity in a scan, as it is given and with its sides swapped."""

    given: float
    swapped: float
    error: float  # the standard error of their difference

    @classmethod
    def pooled(cls, fits: Sequence["SideFit"]) -> "SideFit":
        """Average the fits of several people."""
        return cls(
            given=float(np.mean([fit.given for fit in fits])),
            swapped=float(np.mean([fit.swapped for fit in fits])),
            error=float(np.linalg.norm([fit.error for fit in fits]) / len(fits)),
        )

    def favours_swap(self, least_gain: float) -> bool:
        """Tell whether swapping gains more than noise could, and more than the share ``least_gain``."""
        return self.swapped - self.given > max(CLEAR * self.error, LEAST_RISE, least_gain * self.given)


def likeness(series: TimeSeries, neighbours: Indices, other_orders: Sequence[Indices] = ()) -> Likeness | None:
    """Compare how alike vertices are to their neighbours, and to their best matches anywhere.

    Matches are chosen in the first half of the scan and measured in the second, so chance gives them no lead.
    There is no result for too few vertices or volumes.

    Parameters
    ----------
    series : (n_vertices, n_volumes)
        One hemisphere's time series.
    neighbours : (n_vertices, most_neighbours)
        Rows of ``series``, with -1 in the places that hold no neighbour.
    other_orders
        The same table for other orders that the vertices may be in. Its neighbours serve as the partners if they are
        more alike, as they are in a scan too noisy for the best matches to be found.
    """
    has_neighbours = np.all([(table >= 0).any(axis=1) for table in (neighbours, *other_orders)], axis=0)
    if has_neighbours.sum() < FEWEST_VERTICES or series.shape[1] < FEWEST_VOLUMES:
        return None
    seeds = np.random.default_rng(0).permutation(np.flatnonzero(has_neighbours))[:SEEDS]
    choosing, measuring = halves(series)

    def correlate_with(others: Indices) -> Array:
        """Return each seed's mean correlation with its row of ``others``."""
        correlations = np.einsum("st,sot->so", measuring[seeds], measuring[others])
        return np.asarray(correlations.mean(axis=1, where=others >= 0))

    with_all = choosing[seeds] @ choosing.T
    with_all[np.arange(len(seeds)), seeds] = -np.inf
    best_matches = np.argpartition(with_all, -PARTNERS, axis=1)[:, -PARTNERS:]
    candidates = [best_matches, *(table[seeds] for table in other_orders)]
    with_partners = max(map(correlate_with, candidates), key=np.mean)
    with_neighbours = correlate_with(neighbours[seeds])
    return Likeness(
        neighbours=float(with_neighbours.mean()),
        partners=float(with_partners.mean()),
        strangers=float(measuring[seeds].mean(axis=0) @ measuring.mean(axis=0)),
        error=_standard_error(with_partners - with_neighbours),
    )


def side_fit(series: TimeSeries, given: Labels, swapped: Labels) -> SideFit | None:
    """Measure how two maps of the same vertices, with labels from 0, fit (n_vertices, n_volumes) series.

    There is no result for too few vertices or volumes.
    """
    if len(series) < FEWEST_VERTICES or series.shape[1] < FEWEST_VOLUMES:
        return None
    if min(np.bincount(given).max(), np.bincount(swapped).max()) < 2:
        return None
    of_given, of_swapped = homogeneity_by_block(unit_rows(series), [given, swapped], STRETCHES)
    return SideFit(float(of_given.mean()), float(of_swapped.mean()), _standard_error(of_swapped - of_given))


def stranded_share(labels: Labels, neighbours: Indices) -> float:
    """Return the share of vertices that touch no other vertex of their parcel, or 0 if too few can be judged.

    ``labels`` count from 0, and ``neighbours`` is as for `likeness`.
    """
    touches_parcel = ((labels[neighbours] == labels[:, None]) & (neighbours >= 0)).any(axis=1)
    judged = np.bincount(labels)[labels] >= SMALLEST_PARCEL
    return float(np.mean(~touches_parcel[judged])) if judged.sum() >= FEWEST_VERTICES else 0.0


def _standard_error(values: Array) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
