"""Scores and findings, as the steps hand them on to the tables and the report.

derivatives/columns.py describes the fields that become columns. stats/evaluation/__init__.py says how to add a score.
"""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from shrinkparc.errors import About
from shrinkparc.stats.evaluation.halves import Split
from shrinkparc.stats.shrinkage.theta import Line
from shrinkparc.store.runs import Exclusion, RunRecord

DIGITS = 6  # of a difference between scores; beyond them, equal maps differ by rounding
ScoreName = Literal["shrinkage", "mse", "dice", "chance", "ari", "homogeneity", "individuality", "identified", "dcbc"]


class Scores(Struct, frozen=True, kw_only=True):
    """The scores of one method's map of k parcels. All but ``shrinkage`` need held-out data, or halves in its place.

    Each is also listed in `ScoreName`, and described in derivatives/columns.py.
    """

    method: str
    k: int
    shrinkage: float | None = None
    mse: float | None = None
    dice: float | None = None
    chance: float | None = None
    ari: float | None = None
    homogeneity: float | None = None
    individuality: float | None = None
    identified: float | None = None
    dcbc: float | None = None

    def value(self, name: ScoreName) -> float | None:
        """Return the score of this name, or None if it could not be computed."""
        score: float | None = getattr(self, name)
        return score


class Metric(Scores, frozen=True, kw_only=True):
    """A row of metrics.tsv: the scores of one subject's map."""

    subject: str
    roi: str
    scored_on: Literal["held-out", "halves"] | None = None


class Validation(Struct, frozen=True, kw_only=True):
    """How one subject's maps from the halves of their data did. derivatives/columns.py describes the scores."""

    method: str
    k: int
    gain: float
    retest: float
    control: float | None
    beyond_control: float
    low: float
    halves: Split
    degrees_of_freedom: int | None = None  # which the summaries of earlier releases lack


class SubjectValidation(Validation, frozen=True, kw_only=True):
    """A row of validation.tsv: a validation, with its subject and ROI."""

    subject: str
    roi: str


class Validated(Struct, frozen=True):
    """One subject's validation, and their scores on the halves, which stand in where nobody has held-out data."""

    rows: list[Validation]
    scores: list[Scores]
    warnings: list[str] = []  # about this subject
    silenced: int = 0  # elements that were found to hold no brain signal


class Average(Scores, frozen=True, kw_only=True):
    """A row of reliability.tsv: the median or the mean of each score over subjects, and all their means."""

    roi: str
    subjects: int
    means: dict[ScoreName, float] = {}  # of the scores that anyone has; unlike medians, they differ by the gains
    mse_change: float | None = None  # of the mean, from raw's, in percent


class Comparison(Struct, frozen=True):
    """One subject's map against everyone's held-out maps."""

    subject: str
    method: str
    k: int
    individuality: float
    identified: float


class Gain(Struct, frozen=True):
    """A row of gains.tsv: by how much one method's score exceeds another's, with its 95% interval."""

    roi: str
    method: str
    k: int
    versus: str
    score: ScoreName
    difference: float
    low: float | None
    high: float | None
    subjects: int
    higher: int = 0  # subjects whose score is higher


class ParcelRow(Struct, frozen=True, array_like=True):
    """A row of parcels.tsv, but for the ROI: one parcel of one subject's map."""

    subject: str
    method: str
    k: int
    label: int
    name: str
    elements: int
    size: float | None
    overlap: float | None
    pieces: int | None
    area: float | None
    volume: float | None
    gained: int
    lost: int


class SizeReliability(Struct, frozen=True):
    """What the report takes from a row of topography_reliability.tsv."""

    roi: str
    method: str
    k: int
    structure: str
    name: str
    icc: float | None
    between: Literal["sessions", "halves"]
    low: float | None = None
    high: float | None = None
    patches: float | None = None
    shift: float | None = None


class SessionChange(Struct, frozen=True):
    """A row of changes.tsv."""

    subject: str
    roi: str
    method: str
    k: int
    first: str
    second: str
    changed: float | None
    expected: float | None
    p: float | None


class Measured(Struct, frozen=True):
    """What was read off the refined maps, as far as the report shows it."""

    sizes: list[SizeReliability] = []
    changes: list[SessionChange] = []


class ThetaFit(Struct, frozen=True):
    """The line of θ against ln(minutes), fitted on the subjects who have two sessions."""

    line: Line
    subjects: int
    theta: float | None = None  # at the cohort's length


class Mismatch(Struct, frozen=True):
    """A sign in the series that the scans, the mesh and the atlas do not belong together."""

    cause: str  # a clause, for the headline
    account: str  # the figures, the files and the remedy
    subjects: list[str] = []  # whose scans show it


class Coverage(Struct, frozen=True):
    """How much of an ROI its cohort has."""

    size: int  # the ROI's elements
    used: int  # those that are mapped
    lacking: dict[str, int]  # those that have none, by subject
    warnings: list[str]
    fit: ThetaFit | None = None  # only with `theta: fit`
    mismatches: list[Mismatch] = []  # only under refinement, on the cortex
    about: About = {}  # whom the warnings concern


def alarm(mismatches: Sequence[Mismatch]) -> str:
    """Say what stands in place of any verdict on an ROI's maps, where there are mismatches."""
    return f"Do not trust these maps: {', and '.join(mismatch.cause for mismatch in mismatches)}."


class Summary(Struct, frozen=True):
    """All that the report says in words and numbers."""

    subjects: dict[str, str]  # names by label, as for the ROIs; without those left out
    rois: dict[str, str]
    metrics: list[Metric]
    averages: list[Average]
    gains: list[Gain]
    runs: list[RunRecord]
    exclusions: list[Exclusion]
    cohorts: dict[str, Coverage]  # by ROI's label
    one_session: int  # subjects whose estimate and held-out data share a session
    warnings: list[str]
    validation: list[SubjectValidation] = []
    about: About = {}  # whom the warnings concern
    measured: Measured = Measured()
    of_maps: list[str] = []  # the warnings that sum up those which subjects' labels hold, by method
    silenced: list[str] = []  # the subjects in whom patches without brain signal were found

    @property
    def scored_on_halves(self) -> bool:
        """Whether the scores come from halves, as nobody has held-out data."""
        return any(row.scored_on == "halves" for row in self.metrics)

    def concerns_everyone(self, subjects: Sequence[str]) -> bool:
        """Tell whether what is said of these subjects is the study's: they are none, or all of several."""
        return not subjects or (len(self.subjects) > 1 and set(subjects) >= set(self.subjects.values()))

    def ks(self, roi: str) -> list[int]:
        """List an ROI's numbers of parcels, in the study's order."""
        return list(dict.fromkeys(row.k for row in self.averages if row.roi == roi))

    def averages_of(self, roi: str, k: int) -> dict[str, Average]:
        """Return the cohort's scores for one ROI and k, by method."""
        return {row.method: row for row in self.averages if (row.roi, row.k) == (roi, k)}

    def rows(self, roi: str, k: int) -> list[Metric]:
        """Return every subject's and method's scores for one ROI and k."""
        return [row for row in self.metrics if (row.roi, row.k) == (roi, k)]


class ExtendedSize(Struct, frozen=True):
    """One network in one structure to which a subject's map was extended. Its size is in mm³."""

    subject: str
    roi: str
    method: str
    k: int
    path: str  # of the map
    structure: str
    label: int
    name: str
    size: float
    percent: float | None  # of the structure's labelled voxels, if it has any
    expected_percent: float | None
    labelled: float  # those voxels' percent of the structure


class PersonPage(Struct, frozen=True):
    """One person's page, and why they need a look, for the report's table of people."""

    address: str  # from the output folder; it opens their first doubtful map, if there is one
    faults: list[str]  # of their own scans, which put everyone's maps in doubt
    flags: list[str]  # how their data stand out from the cohort
    doubts: list[str]  # about their maps of the study's first method and k
    has_warning: bool


class Reported(Struct, frozen=True):
    """What a run ends by saying."""

    version: str  # of the plan that the report is about
    warnings: list[str]
    lines: list[str]
