"""What every kind of scan has in common: volumes, CIFTI, GIFTI and tables of regions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from shrinkparc.readers.images.grids import Grid, Layout, is_among, positions
from shrinkparc.stats.arrays import Array, ElementIds, TimeSeries


class Recording(ABC):
    """One run's scan. Opening it reads no more than its header, where the format allows."""

    path: Path
    layout: Layout
    volumes: int
    tr: float | None = None  # in seconds, as the header has it

    def __init__(self, path: Path) -> None:
        self.path = path
        self.warnings: list[str] = []  # each follows the file's name in a message
        self.offsets: dict[str, Array] = {}  # see `read`

    @abstractmethod
    def read(self, wanted: Mapping[str, tuple[ElementIds, float]]) -> dict[str, tuple[TimeSeries, TimeSeries]]:
        """Read the series of several sets of elements, going through the file once.

        Parameters
        ----------
        wanted
            For each name, such as an ROI's, the elements' ids and the FWHM to smooth them by, in mm.

        Returns
        -------
        dict
            For each name, the raw and the smoothed series, both (n_elements, n_volumes). Each element's may be off by
            a constant, which ``offsets`` then has under the same name.
        """

    def take_box_of(self, grid: Grid) -> bool:
        """Read this scan as if it had the grid's bounding box, if only that differs. Tell whether it is now read so."""
        return False

    def count_outside(self, ids: ElementIds) -> int:
        """Count those of these elements that the scan lacks because it has taken another's box."""
        return 0

    def verify(self) -> None:  # noqa: B027
        """Raise a `StudyError` if the file is shorter than its header promises."""


class MatrixRecording(Recording):
    """A scan that is a matrix with a row for each element. It has no geometry to smooth in."""

    @abstractmethod
    def all_series(self) -> TimeSeries:
        """Return the file's (n_elements, n_volumes) matrix, with its rows in the order of ``layout.stored``."""

    def read(self, wanted: Mapping[str, tuple[ElementIds, float]]) -> dict[str, tuple[TimeSeries, TimeSeries]]:
        """Pick the wanted rows, which serve as both the raw and the smoothed series.

        An element that this scan lacks, and another has, is all zeros.
        """
        matrix = self.all_series()
        series = {}
        for name, (ids, _) in wanted.items():
            held = is_among(ids, self.layout.stored)
            places = np.zeros(len(ids), np.intp)
            places[held] = positions(ids[held], self.layout.stored)
            rows = np.asarray(matrix)[places]
            rows[~held] = 0
            series[name] = (rows, rows)
        return series
