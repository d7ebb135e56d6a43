"""What is known of a subject's runs, and how the design divides them into parts."""

from msgspec import Struct

from shrinkparc.stats.choices import Design

Piece = tuple[int, int, int]  # a run's place among the subject's, and a start and a stop among its retained volumes
SESSIONS = ("test", "retest")  # the parts that are a subject's first two sessions
Option = bool | int | float | str | list[str | float | None] | None


class Provenance(Struct, frozen=True):
    """How a study's series were made."""

    preprocessing: dict[str, Option]  # of a path or a command, only that there was one
    entities: dict[str, str]  # BIDS's, such as the scans' space


class Upstream(Struct, frozen=True):
    """What the scans' names and headers tell of the time before shrinkparc."""

    pipelines: list[str] = []  # empty unless every scan's is recognised
    denoising: list[str] = []  # the steps that they have taken in every scan
    has_doubtful_tr: bool = False  # some scan's is 1 s by its header alone


class RunRecord(Struct, frozen=True):
    """What denoising found and did in one run."""

    subject: str
    session: str | None
    run: str | None
    position: int  # of its session among the subject's, from 0
    tr: float | None  # in seconds
    mean_fd: float | None  # framewise displacement before censoring, in mm
    excluded: str | None  # the reason, if the run is left out
    volumes: int  # in the scan
    retained: int  # after dropping and censoring
    censored_upstream: int = 0  # volumes that were censored before shrinkparc
    warnings: list[str] = []  # that only its data could give; they are about its subject
    marks: dict[str, str] = {}  # by ROI's label: a hash by which a prior recognises the run
    spoilt: int = 0  # volumes that were censored as spikes or an unsteady start
    joins: int = 0  # steps in baseline or gain


class Runs(Struct, frozen=True):
    """What `extract` found in one subject's runs."""

    rois: dict[str, str]  # the version of each ROI's series
    runs: list[RunRecord]
    signatures: list[bytes] = []  # one a run, by which a copy in another subject is found; empty for one left out


class Parts(Struct, frozen=True):
    """Which of a subject's volumes make each of the design's parts; or why the subject is left out."""

    subject: str
    runs: list[RunRecord]
    design: Design
    excluded: str | None = None  # the reason
    too_short: bool = False  # the reason is that a part would have too few volumes
    parts: dict[str, list[Piece]] = {}  # by the names that `designs.split` gives
    volumes: int = 0  # of the estimate
    minutes: float | None = None  # of the estimate; unknown without a TR
    signatures: list[bytes] = []  # as in `Runs`


class Exclusion(Struct, frozen=True):
    """A subject who is left out, or only one of their runs."""

    subject: str
    reason: str
    session: str | None = None
    run: str | None = None
