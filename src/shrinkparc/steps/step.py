"""What a step is: the Python side of one rule of the workflow.

A step's module has the same few parts, in the same order. series/split.py is the shortest example.

``Inputs``, ``Outputs``
    Records of the files that a job reads and writes, under the names that its rule gives them. An output is also
    named as its pattern is in layout.py, and that is how it gets its path.
``Settings``
    A record of all else that its result depends on. A job runs again when they change.
``name_inputs``, ``pick_settings``, ``estimate_needs``
    Functions of the plan and a job's wildcards. They open no file, since they are called while the DAG is built.
``run``
    The work. It gets the three records, and nothing else of the plan.

Inputs are named twice, in the rule and in the step: the rule shows the DAG, and the step must also run without
Snakemake (in_process.py). tests/steps/test_declared_files.py holds that both name the same files, and that a job
opens no other file in the output folder, with these exceptions:

- *Published* files, such as a subject's maps. Which of them exist depends on the data, so no rule can name them.
  ``run`` returns them, and the job's receipt lists them (flow/receipts.py). No step reads them.
- The frozen plan, the logs and the locks, which are the machinery's.
- dataset_description.json, which users add to. Snakemake would delete an output before its job starts.

Users' own files are no inputs either. Their fingerprints are among the settings.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Generic, TypeAlias, TypeVar

from msgspec import Struct
from msgspec.structs import asdict, astuple, replace

from shrinkparc import layout, records
from shrinkparc.home import code_version
from shrinkparc.records import Json

P = TypeVar("P")  # the plan of a study, or of a simulation
Inputs = TypeVar("Inputs", bound=Struct)
Outputs = TypeVar("Outputs", bound=Struct)
Settings = TypeVar("Settings", bound=Struct)
Published = Iterable[Path] | None  # the files that a job wrote beside its outputs
Files: TypeAlias = "Path | list[Path] | FileSet | dict[str, Files] | None"  # one field of Inputs or Outputs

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
    def match(cls, pattern: str, path: str) -> "Wildcards | None":
        """Read the wildcards off a path, or return None if it does not fit the pattern."""
        expression = re.sub(r"\\\{(\w+)\\\}", r"(?P<\1>[^/]+)", re.escape(pattern))  # each {name} becomes a group
        matched = re.fullmatch(expression, path)
        return cls(**matched.groupdict()) if matched else None

    def path(self, pattern: str) -> Path:
        """Fill in one of layout.py's patterns."""
        return Path(pattern.format_map(asdict(self)))

    def paths(self, patterns: Iterable[str]) -> list[Path]:
        """Fill in several patterns."""
        return [self.path(pattern) for pattern in patterns]

    def as_dict(self) -> dict[str, str]:
        """Return the wildcards that are not empty."""
        return {name: value for name, value in asdict(self).items() if value}


class FileSet(Struct, frozen=True):
    """Files that one job of the cohort writes together, and that a subject's rule names by the first alone.

    Snakemake searches all of a job's inputs each time that another job names one of its outputs. A job of the cohort
    has inputs from every subject, so each of its files that a subject's rule names costs time in the square of their
    number. Naming one is enough to order the jobs and to run them again, and `rule all` asks for the others, so that
    a deleted one is made again. file_sets.py has the sets.
    """


class Job(Struct, frozen=True):
    """Which job is running, and what it may use."""

    wildcards: Wildcards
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
        Its files stay when their subject leaves the study.

    Attributes
    ----------
    outputs
        The patterns of all its outputs, in the order of its rule.
    """

    def __init__(
        self,
        name: str,
        output_record: type[Outputs],
        name_inputs: Callable[[P, Wildcards], Inputs],
        pick_settings: Callable[[P, Wildcards], Settings],
        estimate_needs: Callable[[P, Wildcards], Needs],
        run: Callable[[Inputs, Outputs, Settings, Job], Published],
        *,
        tracks_code: bool = True,
        outlasts_subject: bool = False,
    ) -> None:
        self.name = name
        self.module = run.__module__
        self.needs = estimate_needs
        self.outlasts_subject = outlasts_subject
        self._tracks_code = tracks_code
        self._name_inputs: Callable[[P, Wildcards], Struct] = name_inputs
        self._pick_settings: Callable[[P, Wildcards], Struct] = pick_settings
        self._patterns: dict[str, str | list[str]] = {
            field: getattr(layout, field) for field in output_record.__struct_fields__
        }
        self.outputs: list[str] = []
        for patterns in self._patterns.values():
            self.outputs += [patterns] if isinstance(patterns, str) else patterns

        def run_on_records(plan: P, job: Job) -> Published:
            outputs = output_record(**self._name_outputs(job.wildcards))
            return run(name_inputs(plan, job.wildcards), outputs, pick_settings(plan, job.wildcards), job)

        self._run: Callable[[P, Job], Published] = run_on_records

    def run(self, plan: P, job: Job) -> Published:
        """Do one job in the working folder. If it has less memory than it needs, its cache of tiles gives way."""
        needs = self.needs(plan, job.wildcards)
        shortfall = max(needs.memory - job.mem_mb, 0)
        return self._run(plan, replace(job, cache_mb=max(needs.cache - shortfall, 0)))

    def input_files(self, plan: P, wildcards: Wildcards, *, whole_sets: bool = False) -> dict[str, list[Path]]:
        """List a job's inputs by name, as its rule does; with ``whole_sets``, every file of each `FileSet`."""
        inputs = asdict(self._name_inputs(plan, wildcards))
        return {name: list(_each_path(files, whole_sets)) for name, files in inputs.items()}

    def output_files(self, wildcards: Wildcards) -> dict[str, list[Path]]:
        """List a job's outputs by name, as its rule does."""
        return {name: list(_each_path(files)) for name, files in self._name_outputs(wildcards).items()}

    def tracked(self, plan: P, wildcards: Wildcards) -> dict[str, Json]:
        """Return all that a job's result depends on beside its inputs, as plain values that Snakemake can compare."""
        settings: dict[str, Json] = records.plain(self._pick_settings(plan, wildcards))
        if self._tracks_code:
            return settings | {"code": code_version(self.module), "step": self.name}
        return settings

    def _name_outputs(self, wildcards: Wildcards) -> dict[str, Path | list[Path]]:
        return {
            name: wildcards.path(patterns) if isinstance(patterns, str) else wildcards.paths(patterns)
            for name, patterns in self._patterns.items()
        }


def _each_path(files: Files, whole_sets: bool = False) -> Iterator[Path]:
    """Flatten one field of a record."""
    members: Iterable[Files] = ()
    if isinstance(files, Path):
        yield files
    elif isinstance(files, FileSet):
        members = astuple(files) if whole_sets else astuple(files)[:1]
    elif isinstance(files, dict):
        members = files.values()
    elif files:
        members = files
    for member in members:
        yield from _each_path(member, whole_sets)
