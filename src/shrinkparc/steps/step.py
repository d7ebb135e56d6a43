"""What a step is: the Python side of one rule of the workflow.

A step's module has the same few parts, in the same order. series/split.py is the shortest example.

``Inputs``, ``Outputs``
    The arguments that receive a job's files. Only the rule says which files those are: each field gets what the rule
    has under the same name. A field is a path or a list of paths, as the rule has them. It may also be a `FileSet`, or
    a dict by subject, by ROI, or by ROI and then subject; that and the first output are named as in layout.py.
``Settings``
    A record of all else that its result depends on. A job runs again when they change.
``pick_settings``, ``estimate_needs``
    Functions of the plan and a job's wildcards. They open no file, since they are called while the DAG is built.
``run``
    The work. It gets the three records, and nothing else of the plan.

tests/steps/test_declared_files.py holds that a job opens no file in the output folder that its rule does not name, with
these exceptions:

- *Published* files, such as a subject's maps. Which of them exist depends on the data, so no rule can name them.
  ``run`` returns them, and the job's receipt lists them (flow/receipts.py). No step reads them.
- The frozen plan, the logs and the locks, which are the machinery's.
- dataset_description.json, which users add to. Snakemake would delete an output before its job starts.

Users' own files are no inputs either. Their fingerprints are among the settings.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Generic, Self, TypeVar, get_origin

from msgspec import Struct
from msgspec.structs import asdict, astuple, fields, replace

from shrinkparc import layout, records
from shrinkparc.home import code_version
from shrinkparc.records import Json

P = TypeVar("P")  # the plan of a study, or of a simulation
Inputs = TypeVar("Inputs", bound=Struct)
Outputs = TypeVar("Outputs", bound=Struct)
Settings = TypeVar("Settings", bound=Struct)
Published = Iterable[Path] | None  # the files that a job wrote beside its outputs
Files = Mapping[str, list[Path]]  # a job's inputs or outputs, by the names that its rule gives them

SPARE_MINUTES = 5  # added to every job's time limit
SLOWDOWN = 15  # that a time limit allows for, as on an old core with a busy network disk


class Wildcards(Struct, frozen=True):
    """What tells one of a step's jobs from the others. The wildcards that the step lacks are empty."""

    subject: str = ""
    roi: str = ""
    batch: str = ""  # the ROIs that are extracted together
    scan: str = ""  # one file that the hook runs on
    block: str = ""  # a range of the group stage's tiles, counted from 0
    blocks: str = ""  # the number of those ranges
    design: str = ""  # of a simulation
    start: str = ""  # the first of a range of simulated data sets
    stop: str = ""  # one past its last

    @classmethod
    def of(cls, pattern: str, path: Path) -> Self:
        """Read the wildcards off a path. Raise ValueError if it does not fit the pattern."""
        expression = re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>[^/]+)", re.escape(pattern))  # each {name} becomes a group
        matched = re.fullmatch(expression, str(path))
        if not matched:
            raise ValueError(f"{path} does not fit {pattern}")
        return cls(**matched.groupdict())

    def path(self, pattern: str) -> Path:
        """Fill in one of layout.py's patterns."""
        return Path(pattern.format_map(asdict(self)))

    def as_dict(self) -> dict[str, str]:
        """Return the wildcards that are not empty."""
        return {name: value for name, value in asdict(self).items() if value}


class FileSet(Struct, frozen=True):
    """Files that one job of the cohort writes together, and that a subject's rule names by the first alone.

    Snakemake searches all of a job's inputs each time that another job names one of its outputs. A job of the cohort
    has inputs from every subject, so each of its files that a subject's rule names costs time in the square of their
    number. Naming one is enough to order the jobs and to run them again, and `rule all` asks for the others, so that
    a deleted one is made again. file_sets.py has the sets, with each file's pattern as its default.
    """

    @classmethod
    def of(cls, wildcards: Wildcards) -> Self:
        """Name the files of a job's ROI."""
        return cls(*(wildcards.path(str(pattern)) for pattern in astuple(cls())))


class Job(Struct, frozen=True):
    """Which job is running, its files, and what it may use."""

    wildcards: Wildcards
    inputs: Files
    outputs: Files
    threads: int
    mem_mb: int
    cache_mb: float = 0  # for tiles; never more than the step asked for, so that a retry adds headroom


class Needs(Struct, frozen=True):
    """What a step is expected to take. `shrinkparc check` adds these up, and a cluster's jobs ask for them.

    The numbers in each step's ``estimate_needs`` are fitted to the benchmarks, and are not derived.
    """

    memory: float  # MB, of one job; an upper bound
    seconds: float  # of one job, on a core like those of docs/performance.md
    disk: float = 0  # MB, of all the step's jobs for one ROI
    cache: float = 0  # MB of the memory that hold tiles
    known: bool = True  # or else a mere allowance, which is no forecast and no reason to refuse a study

    @property
    def mem_mb(self) -> int:
        """The memory to ask for, rounded up to 10 MB."""
        return math.ceil(self.memory / 10) * 10

    @property
    def minutes(self) -> int:
        """The time limit to ask for."""
        return SPARE_MINUTES + math.ceil(self.seconds * (SLOWDOWN if self.known else 1) / 60)


class Step(Generic[P]):
    """The parts of a step's module, put together under the name of its rule.

    Parameters
    ----------
    tracks_code
        Its jobs run again when the code that its module imports changes.
    outlasts_subject
        Its files stay when the BIDS App runs other participants than their subject.

    Attributes
    ----------
    pattern
        Of its first output. That has all the wildcards of its jobs.
    """

    def __init__(
        self,
        name: str,
        inputs: type[Inputs],
        outputs: type[Outputs],
        pick_settings: Callable[[P, Wildcards], Settings],
        estimate_needs: Callable[[P, Wildcards], Needs],
        run: Callable[[Inputs, Outputs, Settings, Job], Published],
        *,
        tracks_code: bool = True,
        outlasts_subject: bool = False,
    ) -> None:
        self.name = name
        self.module = run.__module__
        self.inputs: type[Struct] = inputs
        self.outputs: type[Struct] = outputs
        self.pattern: str = getattr(layout, outputs.__struct_fields__[0])
        self.needs = estimate_needs
        self.outlasts_subject = outlasts_subject
        self._tracks_code = tracks_code
        self._pick_settings: Callable[[P, Wildcards], Struct] = pick_settings
        self._run: Callable[..., Published] = run

    def run(self, plan: P, job: Job) -> Published:
        """Do one job in the working folder. If it has less memory than it needs, its cache of tiles gives way."""
        needs = self.needs(plan, job.wildcards)
        shortfall = max(needs.memory - job.mem_mb, 0)
        return self._run(
            as_record(self.inputs, job.inputs, job.wildcards),
            as_record(self.outputs, job.outputs, job.wildcards),
            self._pick_settings(plan, job.wildcards),
            replace(job, cache_mb=max(needs.cache - shortfall, 0)),
        )

    def tracked(self, plan: P, wildcards: Wildcards) -> dict[str, Json]:
        """Return all that a job's result depends on beside its inputs, as plain values that Snakemake can compare."""
        settings: dict[str, Json] = records.plain(self._pick_settings(plan, wildcards))
        if self._tracks_code:
            return settings | {"code": code_version(self.module), "step": self.name}
        return settings


def as_record(record: type[Struct], files: Files, wildcards: Wildcards) -> Struct:
    """Give each field of a step's ``Inputs`` or ``Outputs`` the rule's files of its name, in the form of its type."""
    values: list[Path | list[Path] | FileSet | Mapping[str, Path | dict[str, Path]] | None] = []
    for field in fields(record):
        paths = files[field.name]
        if field.type == list[Path]:
            values.append(paths)
        elif field.type in (Path, Path | None):
            values.append(paths[0] if paths else None)
        elif get_origin(field.type) is dict:
            owners = [Wildcards.of(getattr(layout, field.name), path) for path in paths]
            if field.type == dict[str, Path]:
                values.append({owner.subject or owner.roi: path for owner, path in zip(owners, paths)})
                continue
            by_roi: dict[str, dict[str, Path]] = {}
            for owner, path in zip(owners, paths):
                by_roi.setdefault(owner.roi, {})[owner.subject] = path
            values.append(by_roi)
        else:
            values.append(field.type.of(wildcards))
    return record(*values)
