"""All that refinement knows of an ROI before it sees anyone's scan. Labels run from 0 to k − 1."""

from functools import cached_property
from typing import TYPE_CHECKING, Literal

import numpy as np

from shrinkparc.stats.arrays import Labels, Mask
from shrinkparc.stats.refinement.borders import Borders
from shrinkparc.stats.refinement.reach import Reach
from shrinkparc.stats.spatial.averaging import averaging_matrix
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.stats.spatial.rivals import Rivals

if TYPE_CHECKING:
    from scipy.sparse import csr_array

NETWORK_WIDENING = 2  # of the automatic reach, under `guided`: a person's network may have a piece far from the atlas's


class Space:
    """A start map, the parcels that each element may take, and which elements touch. `Space.of` makes one.

    What only some methods need is worked out when it is first used. Whoever has it already may set it instead.

    Parameters
    ----------
    rivals
        The start map, with the parcels that each element may take.
    neighbours
        None for a table's regions, and where a study turns geometry off.
    geometry
        The elements' places and sizes, where they are known.
    reach_mm
        How far a parcel may grow, as `Geometry.rivals` takes it.
    """

    def __init__(
        self,
        rivals: Rivals,
        neighbours: Neighbours | None = None,
        geometry: Geometry | None = None,
        reach_mm: Literal["auto"] | float | None = "auto",
    ) -> None:
        self.rivals = rivals
        self.start = rivals.start
        self.k = rivals.k
        self.neighbours = neighbours
        self.geometry = geometry
        self._reach_mm = reach_mm
        self._points = geometry.points if geometry else None

    @classmethod
    def of(cls, atlas: Labels, geometry: Geometry | None = None) -> "Space":
        """Make the space of an (n_elements,) atlas. Without geometry, an element may take any parcel."""
        start = atlas.astype(np.int16)
        k = int(start.max()) + 1
        if geometry is None:
            return cls(Rivals.all(start, k))
        return cls(geometry.rivals(start, k, "auto"), geometry.neighbours, geometry)

    @cached_property
    def is_area(self) -> Mask:
        """Flags for the parcels that the start map has in one piece. The others are networks."""
        return self.neighbours.areas(self.start, self.k) if self.neighbours else np.zeros(self.k, bool)

    @cached_property
    def reach(self) -> Reach:
        """The parcels that can reach each element under `guided`, with their distances."""
        rivals = self.rivals
        if self.geometry and self.neighbours and self._reach_mm == "auto" and not self.is_area.all():
            rivals = self.geometry.rivals(self.start, self.k, "auto", np.where(self.is_area, 1, NETWORK_WIDENING))
        return Reach.of(rivals, self.neighbours, self._points)

    @cached_property
    def borders(self) -> Borders:
        """A sample of the start map's borders."""
        return Borders.of(self.reach, self.neighbours, self._points)

    @cached_property
    def averaging(self) -> "csr_array | None":
        """The matrix that gives each element the mean of its neighbours, if there are neighbours."""
        return averaging_matrix(self.neighbours) if self.neighbours else None

    @cached_property
    def claim_averaging(self) -> "csr_array | None":
        """The matrix that averages each parcel's claims over an element's neighbours, if there are neighbours."""
        return self.reach.averaging(self.neighbours) if self.neighbours else None
