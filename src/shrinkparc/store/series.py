"""One subject's denoised series, as `extract` stores them."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from shrinkparc.readers.images.grids import Layout, positions
from shrinkparc.stats.arrays import Array, ElementIds, Indices, Mask, TimeSeries
from shrinkparc.stats.choices import SimilarityKind
from shrinkparc.stats.signal.resampling import Resampling
from shrinkparc.store.bundles import Bundle, BundleWriter, Place
from shrinkparc.store.layouts import StoredGrid, pack
from shrinkparc.store.runs import Piece

TARGET = "-target"  # η²'s target is stored like an ROI, under this label; no ROI's label has a dash
SHARED = "-shared"  # the source of several ROIs
WORTH_SHARING = 0.75  # ROIs share a source if it has under this share of their elements, counted ROI by ROI


class Target(Struct, frozen=True):
    """Enough to tell whether two studies' η² have the same target."""

    elements: int
    checksum: int

    @classmethod
    def of(cls, ids: ElementIds) -> "Target":
        """Sum up the target that has these elements, in whatever order."""
        listed = repr(sorted(ids.tolist()))
        return cls(len(ids), zlib.crc32(listed.encode()))


class SeriesMeta(Struct, frozen=True):
    """The description of a subject's series."""

    kept: list[int]  # the runs that are not excluded, by their places among the subject's
    layout: StoredGrid
    target: Target | None  # only for η²
    sources: dict[str, str]  # the name of each ROI's `Source`


@dataclass(frozen=True)
class Source:
    """Elements whose series are stored together: one ROI's, or those of several that overlap, once for all."""

    name: str
    ids: ElementIds
    rows: dict[str, Indices]  # of each ROI's elements, among ``ids``


class SeriesWriter:
    """Fills the bundle that `Series` reads. Only with ``share`` may ROIs have a source in common."""

    def __init__(self, bundle: BundleWriter, scans: Layout, ids: Mapping[str, ElementIds], *, share: bool) -> None:
        self._bundle = bundle
        self._grid = scans.grid
        self._target = Target.of(ids[TARGET]) if TARGET in ids else None
        self._is_resampled: dict[int, bool] = {}  # by kept run
        all_ids = np.unique(np.concatenate(list(ids.values())))
        if share and len(all_ids) < WORTH_SHARING * sum(map(len, ids.values())):
            self.sources = [Source(SHARED, all_ids, {roi: positions(ids[roi], all_ids) for roi in ids})]
            bundle.add(f"{SHARED}/ids", all_ids)
        else:
            self.sources = [Source(roi, ids[roi], {roi: np.arange(len(ids[roi]))}) for roi in ids]
        bundle.add("stored", scans.stored)
        for roi, roi_ids in ids.items():
            bundle.add(f"{roi}/ids", roi_ids)

    def add_run(
        self, run: int, retained: Indices, joins: Indices, ties: Array | None, resampling: Resampling | None
    ) -> None:
        """Store what is known of a kept run's volumes."""
        self._is_resampled[run] = resampling is not None
        self._bundle.add(f"retained/{run}", retained)
        self._bundle.add(f"joins/{run}", joins)
        if ties is not None:
            self._bundle.add(f"ties/{run}", ties)
        if resampling:
            self._bundle.add(f"basis/{run}", resampling.basis)
            self._bundle.add(f"centres/{run}", resampling.centres)

    def add_series(self, run: int, source: Source, series: TimeSeries, usable: Mapping[str, Mask]) -> None:
        """Store a source's series in a run that `add_run` has had, and which elements of its ROIs have signal."""
        self._bundle.add(f"{source.name}/{run}/series", series, np.int16 if self._is_resampled[run] else None)
        for roi, flags in usable.items():
            self._bundle.add(f"{roi}/{run}/usable", flags)

    def finish(self) -> None:
        """Write the description."""
        sources = {roi: source.name for source in self.sources for roi in source.rows}
        self._bundle.describe(SeriesMeta(list(self._is_resampled), pack(self._grid), self._target, sources))


class Series(Bundle[SeriesMeta]):
    """One subject's denoised and standardised runs.

    A run's *columns* are its retained volumes, or the fewer samples of its `Resampling`. The arrays are:

    - ``<roi>/ids``: the ROI's elements; and likewise a source's.
    - ``<source>/<run>/series``: the series, of (n_elements, n_columns).
    - ``<roi>/<run>/usable``: which elements have signal in the run.
    - ``retained/<run>``: the volumes that are left after dropping and censoring.
    - ``joins/<run>``: the places among those at which another stretch begins.
    - ``basis/<run>`` and ``centres/<run>``: the run's resampling, if it has one.
    - ``ties/<run>``: the covariance between columns that denoising gives to white noise, if there was any denoising.
    - ``stored``: the elements that the scans' files hold, in their order.
    """

    def __init__(self, path: Place) -> None:
        super().__init__(path, SeriesMeta)

    @property
    def similarity(self) -> SimilarityKind:
        """The similarity that the series were extracted for: η² if they have a target."""
        return "eta2" if self.meta.target else "correlation"

    def usable(self, roi: str) -> Mask:
        """Flag the ROI's elements that have signal in all the subject's runs."""
        by_run = np.array([self[f"{roi}/{run}/usable"] for run in self.meta.kept])
        return np.asarray(by_run.min(axis=0))

    @property
    def is_resampled(self) -> bool:
        """Whether all kept runs are. Only then may factors keep the columns, since halves are cut by their number."""
        return all(f"basis/{run}" in self for run in self.meta.kept)

    def resampling(self, run: int) -> Resampling | None:
        """Return how a run's columns stand for its volumes, or None if they are its volumes."""
        return Resampling(self[f"basis/{run}"], self[f"centres/{run}"]) if f"basis/{run}" in self else None

    def factor_centres(self, run: int) -> Array:
        """Return the middle of each column that a run gives to a factor for refinement, in retained volumes."""
        return self[f"centres/{run}"] if self.is_resampled else np.arange(len(self[f"retained/{run}"])) + 0.5

    def factor_ties(self, run: int) -> Array | None:
        """Return the covariance that denoising gave to those columns, if there was any denoising."""
        if f"ties/{run}" not in self:
            return None
        ties = self[f"ties/{run}"]
        resampling = None if self.is_resampled else self.resampling(run)
        return resampling.basis @ ties @ resampling.basis.T if resampling else ties

    def columns(self, roi: str, run: int, rows: Indices | slice = slice(None)) -> TimeSeries:
        """Read an ROI's (n_elements, n_columns) series in one run, or some ``rows``. A silent element's is 0."""
        source = self.meta.sources[roi]
        values = self.take(f"{source}/{run}/series", positions(self[f"{roi}/ids"][rows], self[f"{source}/ids"]))
        values[~self[f"{roi}/{run}/usable"][rows]] = 0
        return values

    def volumes(self, roi: str, run: int) -> TimeSeries:
        """Read an ROI's (n_elements, n_retained) series in one run."""
        resampling = self.resampling(run)
        values = self.columns(roi, run)
        return resampling.volumes(values) if resampling else values

    def joined(self, roi: str, pieces: Sequence[Piece], *, demean: bool = False) -> TimeSeries:
        """Join pieces of an ROI's runs, as (n_elements, n_volumes). With ``demean``, each piece is centred first."""
        return join([self.volumes(roi, run)[:, start:stop] for run, start, stop in pieces], demean=demean)

    def target(self, pieces: Sequence[Piece], *, demean: bool = False) -> TimeSeries | None:
        """Join pieces of the runs for the usable elements of η²'s target, if there is one."""
        if not self.meta.target:
            return None
        return np.asarray(self.joined(TARGET, pieces, demean=demean)[self.usable(TARGET)])


def join(stretches: Sequence[TimeSeries], *, demean: bool) -> TimeSeries:
    """Put stretches of the same elements' series one after another. With ``demean``, each is centred first."""
    if demean:
        stretches = [stretch - stretch.mean(axis=1, keepdims=True) for stretch in stretches if stretch.size]
    return np.hstack(stretches)
