"""Who is in an ROI's cohort, and which of its elements are mapped. Every step of the group stage starts here."""

from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np

from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.readers.atlases.parcels import Atlas, Parcel
from shrinkparc.readers.images.grids import is_among, positions
from shrinkparc.stats.arrays import ElementIds, Indices, Labels, Mask
from shrinkparc.stats.choices import Design
from shrinkparc.stats.shrinkage.lengths import harmonic_length, median_minutes
from shrinkparc.store.factors import Factors
from shrinkparc.store.prior import OF_PAIRS, Origin, Prior
from shrinkparc.store.results import Coverage, ThetaFit
from shrinkparc.store.runs import Provenance
from shrinkparc.study.checks.limits import require_parcels, require_subjects
from shrinkparc.study.model import Region
from shrinkparc.study.priors import require_geometry
from shrinkparc.study.regions import locate

COSTLY = 0.1  # a subject is named who lacks this share of the ROI more than the best-covered subject does
FAIR_SHARE = 0.5  # of the subjects: where so many have signal, another's lack of it is that person's dropout
MUCH_OF_A_PARCEL = 0.25  # a parcel is named that loses this share
A_FEW = 8  # elements, by which brains' edges differ anyway: so few count only if they are half of the parcel
MOST_NAMED = 10  # parcels in one warning


class Members:
    """The subjects who are not left out, and the elements that are mapped: as a rule, those with signal in everyone.

    Parameters
    ----------
    subjects
        Everyone's factors, or their paths.
    roi
        The ROI's name, for messages.
    region
        If given, its ``atlas`` is read, unless it is one already, and only the atlas's elements count.
    keeps_dropout
        Whether an element stays though some subjects lack it, as it does in a study with `guided`. It then needs
        signal in a fair share of them, or a place in the ``prior``.
    prior
        The earlier study's prior that refinement adopts, if there is one.
    expected
        The elements that are mapped, where an earlier cohort has settled that without a ``prior``.

    Attributes
    ----------
    factors
        Those of each subject who is not left out.
    excluded
        Why each of the others is.
    whole : (n_in_roi,)
        All of the ROI's elements.
    ids : (n_elements,)
        The elements that are mapped.
    lacking
        How many of the ROI's elements each subject lacks.
    """

    def __init__(
        self,
        subjects: Sequence[Path] | Sequence[Factors],
        roi: str,
        region: Region | Atlas | None = None,
        *,
        keeps_dropout: bool = False,
        prior: Prior | None = None,
        expected: ElementIds | None = None,
    ) -> None:
        everyone = [Factors(subject) if isinstance(subject, Path) else subject for subject in subjects]
        expected = prior.ids if prior else expected
        self.roi = roi
        self.findings = Findings()
        self.factors = [factors for factors in everyone if not factors.excluded]
        self.excluded = {factors.subject: factors.excluded for factors in everyone if factors.excluded}
        if not self.factors:
            reasons = first_few((f"{subject}: {reason}" for subject, reason in self.excluded.items()), 3)
            raise StudyError(f"Every subject is left out ({reasons}). Loosen the censoring, or add subjects.")

        first = self.factors[0]
        self.layout = first.layout
        self.whole: ElementIds = first["ids"]
        self.atlas = (
            locate(region, self.layout, f"subject {first.subject}'s scan") if isinstance(region, Region) else region
        )
        if self.atlas:
            self.whole = self.whole[is_among(self.whole, self.atlas.ids)]
        self.size = len(self.whole)
        self._keeps_dropout = keeps_dropout

        self._has_signal: dict[str, Mask] = {}  # over ``whole``, by subject
        for factors in self.factors:
            used = [self.whole, factors["ids"]] if factors.layout.grid != self.layout.grid else []
            factors.layout.require_same(f"Subject {factors.subject}", self.layout, f"subject {first.subject}", used)
            self._has_signal[factors.subject] = factors.has_signal(self.whole)
        self.lacking = {subject: int((~has_signal).sum()) for subject, has_signal in self._has_signal.items()}
        shares = sum(self._has_signal.values(), np.zeros(self.size)) / len(self.factors)
        self._expected = shares >= FAIR_SHARE if expected is None else is_among(self.whole, expected)
        self._is_mapped = self._expected if keeps_dropout else shares == 1
        self.ids: ElementIds = self.whole[self._is_mapped]
        if prior:
            require_geometry(prior, self.layout, self.whole, roi)
        self._require_signal()
        self._parcels = _parcel_names(self.whole, self.atlas, prior)
        self._report_lost_elements(adopted=bool(prior))
        self._report_dropouts()

    def _require_signal(self) -> None:
        """Raise if anyone would be left with next to no elements."""
        if all((has_signal & self._is_mapped).sum() >= 2 for has_signal in self._has_signal.values()):
            return
        worst_first = sorted(self.lacking.items(), key=lambda item: -item[1])
        culprits = first_few(f"subject {subject} lacks {count}" for subject, count in worst_first if count)
        raise StudyError(
            f"ROI '{self.roi}' has no signal that all subjects share. Of its {self.size} elements, {culprits}. "
            "List the worst under `exclude`, or check that the ROI lies in the brain."
        )

    def _report_lost_elements(self, *, adopted: bool) -> None:
        """Warn of the elements that are in nobody's map."""
        lost = self.size - len(self.ids)
        if not lost:
            return
        whose = "some scan"
        if self._keeps_dropout and adopted:
            whose = "the prior's cohort"
        elif self._keeps_dropout and len(self.factors) > 1:
            whose = "most subjects"
        warning = (
            f"ROI '{self.roi}': {lost} of {self.size} elements are flat, missing or outside the brain mask in {whose}, "
            "and have label 0."
        )
        if losses := self._parcel_losses(~self._is_mapped):
            warning += f" That takes much of {losses}."
        self.findings.warn(warning)

    def _report_dropouts(self) -> None:
        """Warn once of each subject who lacks much of the ROI, or of a parcel, that others have."""
        fewest = min(self.lacking.values())
        for subject, count in sorted(self.lacking.items(), key=lambda item: -item[1]):
            dropout = self._expected & ~self._has_signal[subject]
            losses = self._parcel_losses(dropout)
            share = (dropout.sum() if self._keeps_dropout else count - fewest) / self.size
            if not losses and share < COSTLY:
                continue
            if self._keeps_dropout:
                where = f"much of {losses}" if losses else f"{dropout.sum()} of {self.size} elements"
                warning = (
                    f"Subject {subject} has no signal in {where}, in ROI '{self.roi}'. There their maps keep "
                    "the start map's labels, with confidence 0, and their scores and time series leave it out."
                )
            elif losses:
                warning = (
                    f"Subject {subject} has no signal in much of {losses}, in ROI '{self.roi}', and everyone loses "
                    "those elements. Add `guided` to the methods, or consider listing them under `exclude`."
                )
            else:
                warning = (
                    f"Subject {subject} costs everyone {share:.0%} of ROI '{self.roi}', where their scans "
                    "have no signal. Consider listing them under `exclude`."
                )
            self.findings.warn(warning, about=subject)

    def _parcel_losses(self, is_lost: Mask) -> str:
        """List the parcels that lose a real share with these of the ROI's elements, the worst first, with counts."""
        if self._parcels is None:
            return ""
        places, names = self._parcels
        sizes = np.bincount(places[places >= 0], minlength=len(names))
        counts = np.bincount(places[(places >= 0) & is_lost], minlength=len(names))
        shares = counts / np.maximum(sizes, 1)
        is_real = (shares >= MUCH_OF_A_PARCEL) & ((counts > A_FEW) | (shares >= 0.5))
        worst_first = [place for place in np.argsort(-shares, kind="stable") if is_real[place]]
        losses = [f"'{names[place]}' ({counts[place]} of {sizes[place]} elements)" for place in worst_first]
        return first_few(losses, MOST_NAMED) if losses else ""

    def start_map(self, region: Region) -> tuple[list[Parcel], Labels]:
        """Return the parcels of the region's atlas, and each mapped element's place among them, from 0."""
        atlas = self.atlas
        if not atlas:
            raise StudyError(f"ROI '{region.name}' has no atlas. Give one, or numbers for k.")
        require_parcels(region, atlas)
        numbers = atlas.numbers[positions(self.ids, atlas.ids)]
        return atlas.parcels, np.searchsorted([parcel.number for parcel in atlas.parcels], numbers).astype(np.int16)

    def report_lost_parcels(self, start: Labels, names: Sequence[str]) -> None:
        """Warn of any parcels that have no element left in a start map, whose labels run from 0."""
        sizes = np.bincount(start, minlength=len(names))
        if lost := [name for name, size in zip(names, sizes) if not size]:
            self.findings.warn(
                f"ROI '{self.roi}' has lost {len(lost)} of its {len(names)} parcels, for lack of signal: "
                f"{first_few(lost)}."
            )

    def require_cohort(self) -> None:
        """Raise unless there are enough subjects for the group's variances, and warn if there are few."""
        require_subjects(len(self.factors), self.excluded, self.findings)

    def rows_in(self, prior: Prior) -> Indices:
        """Return the rows of an earlier study's prior whose elements are mapped here."""
        require_geometry(prior, self.layout, self.whole, self.roi)
        rows = np.flatnonzero(is_among(prior.ids, self.ids))
        if len(rows) < 2:
            raise StudyError(f"The scans have no signal where the prior {prior.folder} has. Check their space.")
        return rows

    def origin(self, provenance: Provenance, design: Design, format_version: int = OF_PAIRS) -> Origin:
        """Describe the cohort for its prior.json."""
        first = self.factors[0].meta
        lengths = [factors.meta.length for factors in self.factors]
        return Origin(
            format_version=format_version,
            algorithm=None if format_version == OF_PAIRS else "refine",
            roi=self.roi,
            kind=self.layout.kind,
            elements=len(self.ids),
            subjects=len(self.factors),
            similarity=first.similarity,
            target=first.target,
            preprocessing=provenance.preprocessing,
            entities=provenance.entities,
            design=design,
            volumes=median(length.volumes for length in lengths),
            minutes=median_minutes(lengths),
            harmonic_length=harmonic_length(lengths),
            marks=sorted(mark for factors in self.factors for mark in factors.meta.marks),
        )

    def coverage(self, theta_fit: ThetaFit | None = None) -> Coverage:
        """Say how much of the ROI the cohort has, with the warnings so far, for the report."""
        return Coverage(
            self.size, len(self.ids), self.lacking, self.findings.warnings, theta_fit, about=self.findings.about
        )


def _parcel_names(whole: ElementIds, atlas: Atlas | None, prior: Prior | None) -> tuple[Indices, list[str]] | None:
    """Return each element's place among the parcels, or -1, and the parcels' names. A mere mask has none."""
    if atlas and len(atlas.parcels) > 1:
        numbers = atlas.numbers[positions(whole, atlas.ids)]
        places = np.searchsorted([parcel.number for parcel in atlas.parcels], numbers)
        return places, [parcel.name for parcel in atlas.parcels]
    group = prior.group_labels() if prior else None
    if not (prior and group and group.meta.atlas):
        return None
    in_prior = is_among(whole, prior.ids)
    places = np.full(len(whole), -1)
    places[in_prior] = group.of(len(group.meta.atlas))[positions(whole[in_prior], prior.ids)] - 1
    return places, [parcel.name for parcel in group.meta.atlas]
