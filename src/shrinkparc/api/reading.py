"""Checks and denoises an estimator's people one by one, in memory, by the workflow's own functions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from msgspec.structs import replace
from nilearn.surface import PolyMesh

from shrinkparc.api.people import Entry
from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.readers.images.grids import Layout, VolumeGrid
from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.refinement import scan as refinement
from shrinkparc.steps.series import correlate, extract, surface_kernel
from shrinkparc.store.bundles import InMemory
from shrinkparc.store.factors import Factors, Noise
from shrinkparc.store.runs import Parts
from shrinkparc.store.series import Series
from shrinkparc.study.build import build_study
from shrinkparc.study.checks.check import check_rois, check_together, divide_subject
from shrinkparc.study.checks.header_checks import HeaderSurvey
from shrinkparc.study.config.settings import Preprocessing, Settings
from shrinkparc.study.model import Study
from shrinkparc.study.scans.parts import plan_parts
from shrinkparc.study.scans.scan import Scan
from shrinkparc.study.templates.resolution import resolve

ROI = "atlas"  # the name of an estimator's one ROI
FACTORS = correlate.Settings(with_sessions=False, with_replicates=False, refines=True)


@dataclass(frozen=True)
class Source:
    """What the first person's scans settle for everyone: the grid, the atlas's elements on it, and the smoothing."""

    layout: Layout
    ids: ElementIds
    kernel: InMemory | None  # for smoothing along a mesh


class Person(Factors):
    """One person's denoised series. They can be released, and are then denoised again whenever they are needed.

    Attributes
    ----------
    digests
        One for each run that is not left out, by which its data are recognised.
    """

    def __init__(self, entry: Entry, scans: list[Scan], denoise: Callable[[], "Denoised"]) -> None:
        denoised = denoise()
        super().__init__(denoised.factors)
        self.mesh: PolyMesh | None = entry.mesh
        self.files = scans[0].files
        self.digests = denoised.digests
        self.division = denoised.division
        self.warnings = [warning for run in denoised.division.runs for warning in run.warnings]
        self.series: Series | None = Series(denoised.series)
        self._arrays = denoised.factors.arrays
        self._entry: Entry | None = entry  # which keeps the inputs readable
        self._denoise = denoise

    @property
    def megabytes(self) -> float:
        """The memory that the person's series take."""
        return sum(array.nbytes for array in self._arrays.values()) / 1e6

    def forget_images(self) -> None:
        """Let go of the person's images, which cannot be read again after that."""
        self._entry = None

    def release(self) -> None:
        """Free the memory of the series."""
        for name in self._arrays.keys() - {"ids", "usable", "stored"}:
            del self._arrays[name]

    def scan(self, ids: ElementIds, noise: Noise | None = None, *, is_newcomer: bool = False) -> refinement.Scan:
        """Return the scan as `Factors` does, denoised again if need be. With no images left, it has no series."""
        if "estimate" in self._arrays or not self._entry:
            return super().scan(ids, noise, is_newcomer=is_newcomer)
        again = Factors(self._denoise().factors)
        again.silenced = self.silenced
        return again.scan(ids, noise, is_newcomer=is_newcomer)


@dataclass
class Denoised:
    """What the workflow's first steps would store for one person."""

    series: InMemory
    factors: InMemory
    division: Parts
    digests: list[str]


class Reader:
    """Reads the people of one call. Problems are raised, and warnings go to ``findings``.

    Parameters
    ----------
    source
        That of a fitted cohort, which newcomers are held to. Without it, the first person settles it.

    Attributes
    ----------
    study
        That of the first person, with files in place of an atlas's name, and with the standard mesh if it needs one.
    """

    study: Study
    source: Source
    _survey: HeaderSurvey

    def __init__(self, settings: Settings, findings: Findings, source: Source | None = None) -> None:
        self._settings = settings
        self._findings = findings
        self._fitted_source = source
        self._subjects: dict[str, list[Scan]] = {}
        self._divisions: list[Parts] = []

    def read(self, entry: Entry) -> Person:
        """Check a person's scans, and denoise them."""
        study = build_study(self._settings, self._findings, entry.scans)
        is_first = not self._subjects
        if is_first:
            self._begin(study)
        self._subjects |= study.subjects
        if division := divide_subject(study.scans, self._survey, self._findings):
            self._divisions.append(division)
        if is_first:
            check_rois(self._survey, self._findings)
            self._findings.raise_problems()
            self.source = self._fitted_source or self._first_source()
        self._findings.raise_problems()
        person = Person(entry, study.scans, partial(_denoised, study.scans, self._settings.preprocessing, self.source))
        self._findings.warn(*person.warnings)
        if person.excluded and not (division and division.excluded):  # then only the series have shown it
            self._findings.warn(f"Subject {person.subject} is left out: {person.excluded}.")
        return person

    def check(self, *, cohort: bool) -> None:
        """Check all the people so far together. With ``cohort``, they must be enough for the method."""
        study = replace(self.study, subjects=self._subjects)
        check_together(study, self._survey, self._divisions, self._findings, cohort=cohort)
        self._findings.raise_problems()

    def _begin(self, study: Study) -> None:
        if self._fitted_source:  # then neither the atlas nor the mesh is read again
            self.study = replace(study, priors={}, meshes={})
            self._survey = HeaderSurvey(self.study, self._findings)
            self._survey.hold_to(Path("the fitted cohort"), self._fitted_source.layout, self._fitted_source.ids)
            return
        if len(study.rois) > 1:
            raise StudyError(
                f"The prior {self._settings.shrinkage.prior} has several ROIs: {first_few(study.rois)}. "
                "Give the folder of one, which lies in it."
            )
        self.study = resolve(study, self._findings, fetch=True)
        self._findings.raise_problems()
        self._survey = HeaderSurvey(self.study, self._findings)

    def _first_source(self) -> Source:
        (atlas,) = self._survey.atlases.values()
        layout = self._survey.layout
        assert layout, "a scan that did not open has been raised"
        kernel = None
        if (fwhm := self._settings.preprocessing.smoothing_fwhm) and self.study.meshes:
            kernel = InMemory()
            surface_kernel.write_kernel(kernel, self.study.meshes, self.study.mesh_vertices, fwhm)
        return Source(layout, atlas.ids, kernel)


def _denoised(scans: list[Scan], preprocessing: Preprocessing, source: Source) -> Denoised:
    grid = source.layout.grid
    recordings = extract.open_scans(scans, box=grid if isinstance(grid, VolumeGrid) else None)
    series = InMemory()
    runs, signatures, digests = extract.write_series(
        series, recordings, lambda _: {ROI: source.ids}, preprocessing, source.kernel
    )
    division = replace(plan_parts(runs, "all-data"), signatures=signatures)
    factors = InMemory()
    correlate.write_factors(factors, Series(series), ROI, division, FACTORS)
    return Denoised(series, factors, division, digests)
