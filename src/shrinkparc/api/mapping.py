"""Maps an estimator's people by the core, and judges their maps.

People are taken one by one, and few of their series are in memory at a time. Those whose series were released are
denoised again when they are needed. That is impossible for a generator's images, which are not kept. So from the
sixth on, such a person is observed and validated at once: over the elements of the first six, and without a cohort.
"""

import hashlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np
from sklearn.utils.parallel import Parallel, delayed

from shrinkparc.api.people import People
from shrinkparc.api.reading import ROI, Person, Reader, Source
from shrinkparc.derivatives.colours import Named, named_parcels
from shrinkparc.errors import Findings
from shrinkparc.readers.atlases.parcels import Atlas, Parcel
from shrinkparc.readers.images.grids import is_among
from shrinkparc.stats.arrays import ElementIds, Mask
from shrinkparc.stats.evaluation.validation import Verdict, few_degrees_of_freedom
from shrinkparc.stats.quality.patches import patch_warnings
from shrinkparc.stats.refinement.cohort import Refinement
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods.method import Method, Prior, Summary
from shrinkparc.stats.refinement.scan import FOLDS, Fold, Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.refinement.starts import Starter
from shrinkparc.steps.members import Members
from shrinkparc.steps.refinement.mismatches import MismatchFinder, Signs, Sources
from shrinkparc.steps.refinement.refine_raw import without_patches
from shrinkparc.steps.series.copies import warn_of_shared_runs
from shrinkparc.store.refined import FitPrior
from shrinkparc.store.results import Mismatch
from shrinkparc.study.config.settings import Settings
from shrinkparc.study.geometry import geometry_of
from shrinkparc.study.model import Study
from shrinkparc.study.priors import warn_of_marked_people

ALWAYS_HELD = 5  # people, whose series are never released
HELD_MB = 500  # of the series of a list's people, before they are released
Result = TypeVar("Result")

_last_space: dict[bytes, Space] = {}


@dataclass
class Mapped(Generic[Summary]):
    """One person, and what is known of their map so far."""

    person: Person
    signs: Signs | None = None
    summaries: dict[Fold, Summary] = field(default_factory=dict)
    map: Map | None = None
    verdict: Verdict | None = None
    warnings: list[str] | None = None  # of the verdict; None until the map is judged


@dataclass
class Fitted(Generic[Summary, Prior]):
    """An atlas with what a method takes from a cohort or a prior. It holds nothing of any one person's scans."""

    settings: Settings
    study: Study
    source: Source
    atlas: Atlas  # the start map, over the elements that are mapped
    parcels: list[Named]
    refinement: Refinement[Summary, Prior]
    finder: MismatchFinder
    is_adopted: bool  # from an earlier study's prior

    @property
    def ids(self) -> ElementIds:
        """The elements that are mapped."""
        return self.atlas.ids

    def scan(self, person: Person, *, is_newcomer: bool = False) -> Scan:
        """Return a person's scan over those elements."""
        return person.scan(self.ids, is_newcomer=is_newcomer or self.is_adopted)

    def brain_scan(self, person: Person, findings: Findings, *, is_newcomer: bool = False) -> Scan:
        """Return `scan`, after silencing any patches that hold no brain signal, and warning of them."""
        space = self.refinement.spaces["whole"]
        read_scan = partial(self.scan, person, is_newcomer=is_newcomer)
        scan = without_patches(person, read_scan, self.ids, space.geometry, space.start)
        if space.geometry:
            names = [parcel.name for parcel in self.parcels]
            is_flagged = is_among(self.ids, person.silenced)
            warnings = patch_warnings(
                f"Subject {person.subject}", is_flagged, space.geometry.points, space.start, names
            )
            findings.warn(*warnings, about=person.subject)
        return scan

    def admit(self, person: Person, findings: Findings) -> Mask:
        """Warn of what a person lacks who had no say in the elements, and flag those that their map covers."""
        keeps_dropout = self.refinement.method.keeps_dropout
        members = Members([person], ROI, self.atlas, keeps_dropout=keeps_dropout, expected=self.ids)
        findings.warn(*members.findings.warnings)
        return is_among(self.ids, members.ids)

    def mismatches(self, people: Sequence[Mapped[Summary]]) -> list[Mismatch]:
        """Tell of vertices in another order, and of swapped sides."""
        signs = {mapped.person.subject: mapped.signs for mapped in people if mapped.signs}
        files = {mapped.person.subject: mapped.person.files for mapped in people}
        return self.finder.mismatches(signs, files)


class Mapper(Generic[Summary, Prior]):
    """Fits one method to the people of one call. Warnings go to ``findings``."""

    def __init__(
        self, method: Method[Summary, Prior], settings: Settings, findings: Findings, n_jobs: int | None = None
    ) -> None:
        self._method = method
        self._settings = settings
        self._findings = findings
        self._n_jobs = n_jobs
        self.reader = Reader(settings, findings)

    def fit(
        self, people: People, progress: Callable[[], object]
    ) -> tuple[Fitted[Summary, Prior], list[Mapped[Summary]]]:
        """Map everyone, and judge their maps. ``progress`` is called thrice for each person."""
        fitted, everyone = self._read(people, progress)
        self.reader.check(cohort=True)
        warn_of_shared_runs([mapped.person.division for mapped in everyone], self._findings)
        fitted = fitted or self.settle([mapped.person for mapped in everyone])
        included = [mapped for mapped in everyone if not mapped.person.excluded]
        for description in self.reader.study.priors.values():
            prior = FitPrior(Path(description))
            warn_of_marked_people(prior, [mapped.person for mapped in included], self._findings)
        unseen = [mapped for mapped in included if not mapped.summaries]
        in_threads(partial(self._observe, fitted), unseen, self._n_jobs, progress)
        if not fitted.is_adopted:
            fitted.refinement.pool([mapped.summaries for mapped in included])
        in_threads(partial(self._finish, fitted), included, self._n_jobs, progress)
        self._findings.warn(*(warning for mapped in included for warning in mapped.warnings or ()))
        return fitted, everyone

    def _read(
        self, people: People, progress: Callable[[], object]
    ) -> tuple[Fitted[Summary, Prior] | None, list[Mapped[Summary]]]:
        """Read everyone. If any had to be observed at once, also return what that has settled."""
        fitted = None
        everyone: list[Mapped[Summary]] = []
        n_included = 0
        held_mb = 0.0
        for entry in people:
            is_last_chance = people.is_generator and entry.inputs.has_images
            person = self.reader.read(entry)
            del entry  # before a generator loads the next
            person.series = None
            if is_last_chance:
                person.forget_images()
            everyone.append(Mapped(person))
            progress()
            if person.excluded:
                continue
            n_included += 1
            held_mb += person.megabytes
            if fitted:
                fitted.admit(person, self._findings)
            if n_included <= ALWAYS_HELD or (not people.is_generator and held_mb <= HELD_MB):
                continue
            if is_last_chance:
                if not self._can_finish_at_once():
                    continue
                fitted = fitted or self.settle([mapped.person for mapped in everyone])
                self._observe(fitted, everyone[-1])
                self._finish(fitted, everyone[-1])
            person.release()
        return fitted, everyone

    def _can_finish_at_once(self) -> bool:
        """Tell whether a person's map can do without their series once the cohort is pooled."""
        return bool(self._method.fits_from_summary or not self._method.pools or self.reader.study.priors)

    def _observe(self, fitted: Fitted[Summary, Prior], mapped: Mapped[Summary]) -> None:
        scan = fitted.brain_scan(mapped.person, self._findings)
        mapped.summaries = fitted.refinement.observe(scan)
        mapped.signs = fitted.finder.inspect(scan)

    def _finish(self, fitted: Fitted[Summary, Prior], mapped: Mapped[Summary]) -> None:
        """Make a person's map and judge it. One that was made at once is made again if it can now hear the cohort."""
        scan = fitted.scan(mapped.person)
        if not mapped.map or self._method.fits_from_summary:
            mapped.map = fitted.refinement.fit(scan, mapped.summaries)
        if mapped.warnings is None:
            mapped.verdict = fitted.refinement.validate(scan, mapped.summaries, mapped.map)
            whose = f"Subject {mapped.person.subject}"
            mapped.warnings = few_degrees_of_freedom(scan, whose)
            if not (mapped.verdict or mapped.warnings):
                mapped.warnings = [f"{whose} has no verdict: that takes three scans that are long enough to halve."]

    def settle(self, people: Sequence[Person]) -> Fitted[Summary, Prior]:
        """Decide from these people which elements are mapped, and make the start map's space or take the prior's."""
        study = self.reader.study
        source = self.reader.source
        ((label, region),) = study.rois.items()
        prior = FitPrior(Path(study.priors[label])) if study.priors else None
        members = Members(people, region.name, region, keeps_dropout=self._method.keeps_dropout, prior=prior)
        parcels: list[Parcel] | None
        if prior:
            rows = members.rows_in(prior)
            ids = prior.ids[rows]
            k, parcels = start_map_of(prior)
            geometry = geometry_of(source.layout.grid, ids, study.meshes)
            spaces = dict.fromkeys(FOLDS, _last_if_equal(prior.space(k, rows, geometry)))
            refinement = Refinement(self._method, spaces, dict.fromkeys(FOLDS, prior.of(self._method, k, rows)))
        else:
            ids = members.ids
            parcels, start = members.start_map(region)
            k = len(parcels)
            geometry = geometry_of(source.layout.grid, ids, study.meshes)
            scans = [partial(person.scan, ids) for person in members.factors]
            refinement = Refinement.start(self._method, Starter(len(ids), [k], start, geometry), scans)

        start = refinement.spaces["whole"].start
        named = named_parcels(k, parcels)
        members.report_lost_parcels(start, [parcel.name for parcel in named])
        self._findings.warn(*members.findings.warnings)
        atlas = Atlas(ids, np.array([parcel.number for parcel in named])[start], parcels or [])
        sources = Sources(region.roi, study.meshes)
        finder = MismatchFinder(source.layout.grid, ids, start if parcels else None, geometry, sources)
        return Fitted(self._settings, study, source, atlas, named, refinement, finder, is_adopted=bool(prior))


def _last_if_equal(space: Space) -> Space:
    """Return the last space of a prior in the place of an equal one. Its borders take as long as a map does."""
    arrays = [space.start, space.rivals.parcels, space.reach.distances, space.reach.parcels]
    arrays += [space.neighbours.table] if space.neighbours else []
    arrays += [space.geometry.points] if space.geometry else []
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).digest()
    space = _last_space.get(digest, space)
    _last_space.clear()
    _last_space[digest] = space
    return space


def start_map_of(prior: FitPrior) -> tuple[int, list[Parcel] | None]:
    """Return the number of parcels in a prior's first start map, and what they are if they come from an atlas."""
    meta = prior.group_labels().meta
    return meta.k[0], meta.atlas


def in_threads(
    function: Callable[..., Result], items: Iterable[object], n_jobs: int | None, progress: Callable[[], object] = bool
) -> list[Result]:
    """Call a function on each item, in ``n_jobs`` threads, and ``progress`` after each."""
    results = []
    for result in Parallel(n_jobs, backend="threading", return_as="generator")(map(delayed(function), items)):
        results.append(result)
        progress()
    return results
