"""What both estimators have: their parameters, the fit to a cohort, and the mapping of one more person."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from msgspec.structs import replace
from nilearn.surface import PolyMesh
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from shrinkparc.api import outputs
from shrinkparc.api.inputs import Atlas, File, Image, Inputs, Mesh, absolute
from shrinkparc.api.mapping import Fitted, Mapped, Mapper, start_map_of
from shrinkparc.api.people import Entry, Nested, People, Runs, Tr, is_by_person
from shrinkparc.api.reading import ROI, Person, Reader
from shrinkparc.derivatives.colours import named_parcels
from shrinkparc.derivatives.maps import lookup_rows, numbers_of
from shrinkparc.errors import Findings, StudyError, suggestion
from shrinkparc.readers.choices import Sides
from shrinkparc.readers.held import with_arguments
from shrinkparc.records import Json
from shrinkparc.stats.arrays import Array, Mask
from shrinkparc.stats.evaluation.validation import few_degrees_of_freedom
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.steps.results.timeseries import parcel_means
from shrinkparc.store.refined import FitPrior
from shrinkparc.store.results import SubjectValidation
from shrinkparc.study.config.settings import Settings
from shrinkparc.study.config.studyfile import merge
from shrinkparc.study.priors import find_priors, parcellation_for

QUIET_SECONDS = 3  # work that takes no longer shows no progress bar
# The messages speak of a study file. Where one names an option, the reader is told the estimator's word for it.
PARAMETERS = {"`tr`": "t_r", "band_pass": "high_pass and low_pass", "`image`": "atlas"}
PARAMETERS |= {"drop_volumes": "sample_mask", "censor_fd": "sample_mask"}


@dataclass(frozen=True)
class OwnMap:
    """One person's map, of which only the ``covered`` elements are theirs."""

    fitted: Fitted[Any, Any]
    person: Person
    mesh: PolyMesh | None
    map: Map
    covered: Mask | slice

    def image(self, values: Array, *, by_parcel: bool = False) -> Image:
        """Return values over the mapped elements as an image. Labels, and columns ``by_parcel``, get their names."""
        fitted = self.fitted
        parcels = fitted.parcels if by_parcel or values.dtype.kind == "i" else ()
        layout = self.person.layout
        return outputs.image_of(layout, self.mesh, fitted.ids[self.covered], values[self.covered], parcels)

    def labels(self) -> Image:
        """Return the map as an image, in the atlas's numbers."""
        return self.image(numbers_of(self.fitted.parcels)[self.map.labels])

    def signals(self) -> Array:
        """Return the (n_kept_volumes, n_parcels) mean series of the parcels, with the runs in order."""
        assert self.person.series, "only a fit lets go of them"
        has_signal = self.person.has_signal(self.fitted.ids)
        labels = self.map.labels[has_signal] + 1
        maps = {("own", len(self.fitted.parcels)): labels}
        (by_run,) = parcel_means(self.person.series, ROI, self.fitted.ids[has_signal], maps).values()
        return np.hstack(by_run).T


class Individual(BaseEstimator):  # type: ignore[misc]
    """The base of both estimators. `IndividualParcellation` describes the parameters and the attributes."""

    def __init__(
        self,
        atlas: Atlas | None = None,
        mesh: Mesh | None = None,
        t_r: Tr = None,
        prior: File | None = None,
        *,
        method: str = "guided",
        space: str | None = None,
        sides: Sides = "auto",
        detrend: bool = False,
        high_pass: float | None = None,
        low_pass: float | None = None,
        smoothing_fwhm: float | None = None,
        verbose: int = 1,
        n_jobs: int | None = None,
    ) -> None:
        self.atlas = atlas
        self.mesh = mesh
        self.t_r = t_r
        self.prior = prior
        self.method = method
        self.space = space
        self.sides = sides
        self.detrend = detrend
        self.high_pass = high_pass
        self.low_pass = low_pass
        self.smoothing_fwhm = smoothing_fwhm
        self.verbose = verbose
        self.n_jobs = n_jobs

    @property
    def lut_(self) -> pd.DataFrame:
        """Each parcel's "index" in the maps, its "name" and its "color"."""
        if self.prior is not None and not self.__sklearn_is_fitted__():
            prior = FitPrior(find_priors(Path(absolute(self.prior)))[0])
            return pd.DataFrame(lookup_rows(named_parcels(*start_map_of(prior))))
        check_is_fitted(self)
        return pd.DataFrame(lookup_rows(self._fitted.parcels))

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_fitted")

    def _fit(self, imgs: Runs | Iterable[Runs], confounds: Nested, sample_mask: Nested) -> None:
        """Map each person, score their maps on the halves of their data, and set the attributes."""
        with reported() as findings, threadpool_limits(1):  # as in the workflow's jobs, whose sums then round alike
            people = People(imgs, confounds, sample_mask, self.t_r)
            arguments = Inputs()
            settings = self._settings(arguments, people.first_mesh, has_confounds=people.has_confounds)
            mapper = Mapper(METHODS[self.method], settings, findings, self.n_jobs)
            steps = None if people.count is None else 3 * people.count
            with tqdm(desc="Mapping", total=steps, unit="step", delay=QUIET_SECONDS, disable=not self.verbose) as bar:
                fitted, everyone = mapper.fit(people, bar.update)
            self._keep(fitted, everyone, findings)

    def _keep(self, fitted: Fitted[Any, Any], everyone: Sequence[Mapped[Any]], findings: Findings) -> None:
        mesh = everyone[0].person.mesh or outputs.mesh_of(fitted.study, fitted.source.layout)
        self.labels_imgs_: list[Image | None] = [None] * len(everyone)
        self.confidence_imgs_: list[Image | None] = [None] * len(everyone)
        self.probability_imgs_: list[Image | None] = [None] * len(everyone)
        rows = []
        for place, mapped in enumerate(everyone):
            if not mapped.map:
                continue
            own = OwnMap(fitted, mapped.person, mapped.person.mesh or mesh, mapped.map, slice(None))
            self.labels_imgs_[place] = own.labels()
            self.confidence_imgs_[place] = own.image(own.map.confidence.astype(np.float32))
            if own.map.probability is not None:
                self.probability_imgs_[place] = own.image(own.map.probability)
            if mapped.verdict:
                figures = {name: value for name, value in vars(mapped.verdict).items() if name != "homogeneity"}
                subject = mapped.person.subject
                k = len(fitted.parcels)
                rows.append(SubjectValidation(subject=subject, roi=ROI, method=self.method, k=k, **figures))
        mismatches = fitted.mismatches(everyone)
        self.validation_ = outputs.validation_table(rows)
        start = "the atlas" if fitted.atlas.parcels else "the group's map"
        subjects = [mapped.person.subject for mapped in everyone if mapped.map]
        self.verdict_ = with_arguments(outputs.verdict(rows, mismatches, start, subjects))
        if mismatches:  # nobody should have to ask for that
            findings.warn(self.verdict_)
        self._person_of_run = {
            digest: place for place, mapped in enumerate(everyone) for digest in mapped.person.digests
        }
        self._mesh = mesh
        self._fitted = fitted

    def _map(self, entry: Entry, findings: Findings, *, has_confounds: bool) -> OwnMap:
        """Map one person: with the ``prior`` if there is one, and else with the fitted cohort."""
        if self.prior is None:
            fitted = self._fitted
            reader = Reader(_with_confounds(fitted.settings, findings, has_confounds), findings, fitted.source)
            person = _read_one(reader, entry)
            covered: Mask | slice = fitted.admit(person, findings)
            mesh = entry.mesh or self._mesh
        else:
            arguments = Inputs()
            settings = self._settings(
                arguments, getattr(self, "_mesh", None) or entry.mesh, has_confounds=has_confounds
            )
            mapper = Mapper(METHODS[self.method], settings, findings)
            person = _read_one(mapper.reader, entry)
            fitted = mapper.settle([person])
            covered = slice(None)
            mesh = entry.mesh or outputs.mesh_of(fitted.study, fitted.source.layout)

        person_of_run = getattr(self, "_person_of_run", {})
        members = {person_of_run[digest] for digest in person.digests if digest in person_of_run}
        if len(members) > 1:
            raise StudyError(
                f"A list stands for one person's runs here, but these are of {len(members)} different people of the "
                "fit. Their maps are in labels_imgs_. For several people's time series, as in a pipeline, use "
                "IndividualMasker."
            )
        scan = fitted.brain_scan(person, findings, is_newcomer=not members)
        findings.warn(*few_degrees_of_freedom(scan, f"Subject {person.subject}"))
        if mismatches := fitted.mismatches([Mapped(person, fitted.finder.inspect(scan))]):
            findings.warn(outputs.verdict([], mismatches, ""))
        return OwnMap(fitted, person, mesh, fitted.refinement.fit(scan), covered)

    def _require_prior(self) -> None:
        """Raise unless there is a prior to map with: the user's, or the fitted cohort."""
        if self.prior is None:
            check_is_fitted(self)

    def _settings(self, arguments: Inputs, scans_mesh: PolyMesh | None, *, has_confounds: bool) -> Settings:
        """State the parameters as a study's settings. ``arguments`` keeps those readable that are in memory."""
        if self.atlas is None and self.prior is None:
            raise StudyError("There is no atlas to fit. Give atlas, such as 'yeo17', or a study's prior.")
        if self.method not in METHODS:
            raise StudyError(
                f"There is no method '{self.method}'.{suggestion(self.method, METHODS)} Use {', '.join(METHODS)}."
            )
        prior = None if self.prior is None else absolute(self.prior)
        parcellation: dict[str, Json] = {"algorithm": "refine", "k": "atlas"}
        options: dict[str, Json] = {
            "scans": "/imgs",
            "tr": None if is_by_person(self.t_r) else _plain(self.t_r),
            "space": self.space,
            "preprocessing": {
                "confounds": "all" if has_confounds else None,
                "detrend": _plain(self.detrend),
                "band_pass": [_plain(self.high_pass), _plain(self.low_pass)],
                "filter_padding": "even",
                "smoothing_fwhm": _plain(self.smoothing_fwhm),
            },
            "shrinkage": {"methods": [self.method], "design": "all-data", "prior": prior},
            "parcellation": parcellation | (parcellation_for(Path(prior)) if prior else {}),
        }
        if self.atlas is not None:
            options["rois"] = {ROI: arguments.atlas(self.atlas) | {"sides": self.sides}}
        if self.mesh is not None:
            options["mesh"] = arguments.meshes(self.mesh, "mesh")
        elif scans_mesh is not None:
            options["mesh"] = arguments.meshes(scans_mesh, "the scans' mesh")
        return merge([(options, Path.cwd())], Path(type(self).__name__))


@contextmanager
def reported() -> Iterator[Findings]:
    """Gather the findings of a call, and give them as Python's warnings. They and any error name the arguments."""
    findings = Findings()
    try:
        yield findings
    except StudyError as error:
        raise StudyError(*map(_for_caller, error.problems)) from None
    findings.warn_of_remarks()
    for message in findings.warnings:
        warnings.warn(_for_caller(message), stacklevel=5)  # the caller of the estimator's method


def _for_caller(message: str) -> str:
    """Reword a message for someone who wrote no study file and no scans table."""
    hints = [f" Here, {option} is set by {names}." for option, names in PARAMETERS.items() if option in message]
    return with_arguments(message).replace("by the study file", "by t_r") + "".join(hints)


def _with_confounds(settings: Settings, findings: Findings, has_confounds: bool) -> Settings:
    """Return the fitted cohort's settings for a newcomer, who may have confounds where it had none, or the reverse."""
    if has_confounds != bool(settings.preprocessing.confounds):
        findings.warn("The cohort was fitted with other preprocessing: only it or only the newcomer has confounds.")
    return replace(settings, preprocessing=replace(settings.preprocessing, confounds="all" if has_confounds else None))


def _read_one(reader: Reader, entry: Entry) -> Person:
    person = reader.read(entry)
    reader.check(cohort=False)
    if person.excluded:
        raise StudyError(f"Subject {person.subject} cannot be mapped: {person.excluded}. Give more of their data.")
    return person


def _plain(value: Any) -> Any:
    """Turn NumPy's scalar, such as a header's TR, into Python's."""
    return value.item() if hasattr(value, "item") else value
