"""Runs the estimator's study in a scratch folder, by the workflow's own checks and steps, and reads its results."""

import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from msgspec.structs import asdict
from nilearn.surface import SurfaceImage
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from shrinkparc import layout, records
from shrinkparc.api.staging import Stage
from shrinkparc.derivatives.colours import named_parcels
from shrinkparc.errors import Findings, StudyError
from shrinkparc.records import Json
from shrinkparc.report.verdict import headlines
from shrinkparc.stats.arrays import Array
from shrinkparc.steps import in_process, planning
from shrinkparc.steps.results.timeseries import TIME_COLUMNS
from shrinkparc.store.labels import GroupLabels
from shrinkparc.store.results import Summary, Validation
from shrinkparc.study.plan import Plan

QUIET_SECONDS = 3  # work that takes no longer shows no progress bar
JOB_MB = 1_000_000  # only the paper's steps look at a job's memory, and the estimator runs none of them
# The messages speak of a study file. Where one names an option, the reader is told the estimator's word for it.
PARAMETERS = {"`tr`": "t_r", "band_pass": "high_pass and low_pass", "`image`": "atlas"}

_one_at_a_time = threading.RLock()  # a running step has the process's working folder


@contextmanager
def scratch() -> Iterator[Stage]:
    """Provide a folder for one study, and remove it afterwards. Errors name the arguments, and not their files."""
    with _one_at_a_time, tempfile.TemporaryDirectory(prefix="shrinkparc-") as folder:
        stage = Stage(Path(folder).resolve())
        try:
            yield stage
        except StudyError as error:
            raise StudyError(*(_for_caller(problem, stage) for problem in error.problems)) from None


def run(stage: Stage, settings: Mapping[str, Json], *, verbose: bool) -> "Results":
    """Check and run a study of one ROI with these settings, and pass its warnings on as Python's."""
    study_file = stage.new_file("study.yaml", "IndividualParcellation")
    study_file.write_text("{}")
    findings = Findings()
    plan = planning.make_plan([study_file], {**settings, "output": str(stage.folder / "results")}, findings)
    planning.assess(plan, findings)
    findings.raise_problems()
    _warn(findings.warnings, stage)

    planning.settle(plan)
    jobs = in_process.prepare(plan, [layout.summary])
    with threadpool_limits(1):  # as in the workflow's jobs, whose sums then round alike
        for job in tqdm(jobs, "Mapping", unit="step", delay=QUIET_SECONDS, disable=not verbose):
            in_process.run_job(plan, *job, threads=1, mem_mb=JOB_MB)

    results = Results(plan, stage)
    later_warnings = [warning for warning in results.summary.warnings if warning not in findings.warnings]
    _warn([*later_warnings, *results.exclusions(findings.warnings), *results.alarms()], stage)
    return results


def _warn(messages: list[str], stage: Stage) -> None:
    for message in messages:
        warnings.warn(_for_caller(message, stage), stacklevel=5)  # the caller of the estimator's method


def _for_caller(message: str, stage: Stage) -> str:
    """Reword a message for someone who wrote no study file and no scans table."""
    hints = [f" Here, {option} is set by {names}." for option, names in PARAMETERS.items() if option in message]
    return stage.reworded(message) + "".join(hints)


class Results:
    """A finished study of one ROI and one method. Everything that it returns is in memory, and outlasts the folder."""

    def __init__(self, plan: Plan, stage: Stage) -> None:
        self._plan = plan
        self._stage = stage
        self._output = plan.study.output
        self._method = plan.settings.shrinkage.methods[0]
        (self._roi,) = plan.study.rois
        self.summary = records.read(self._output / layout.summary, Summary)

    def image(self, person: str, suffix: str, mesh: Any) -> Any:
        """Load a person's map with this suffix, as a SurfaceImage if there is a ``mesh``. One left out has None."""
        files = [file for file in self._files(person, f"{suffix}.*") if file.suffix not in (".json", ".tsv")]
        if not files:
            return None
        if mesh is not None:
            by_side = {
                side: np.transpose(nib.load(file).agg_data())
                for side, file in zip(sorted(mesh.parts), files, strict=True)
            }
            return SurfaceImage(mesh, by_side)
        image = nib.load(files[0], mmap=False)
        values = np.asarray(image.dataobj)
        if isinstance(image, nib.Cifti2Image):
            return nib.Cifti2Image(values, image.header, image.nifti_header)
        return nib.Nifti1Image(values, image.affine, image.header)

    def signals(self, person: str) -> Array:
        """Return the (n_kept_volumes, n_parcels) mean series of a person's parcels, with their runs in order."""
        (table,) = [file for file in self._files(person, "timeseries.tsv") if "_stat-" not in file.name]
        return np.asarray(pd.read_csv(table, sep="\t").iloc[:, len(TIME_COLUMNS) :], np.float64)

    def validation(self) -> pd.DataFrame:
        """Return the method's rows of validation.tsv, in which a subject is their place among the arguments."""
        rows = [asdict(row) for row in self.summary.validation if row.method == self._method]
        table = pd.DataFrame(rows, columns=["subject", "roi", *Validation.__struct_fields__])
        return table.astype({"subject": int, "control": float})

    def verdict(self) -> str:
        """Say how good the maps are: the answer, and then a line for each sentence that backs it."""
        (headline,) = headlines(self.summary, self._plan.settings)
        return self._stage.reworded("\n".join([headline.answer, *headline.sentences]))

    def lookup_table(self) -> pd.DataFrame:
        """Return each parcel's number, name and colour, as BIDS and nilearn have them."""
        meta = GroupLabels(self._output / layout.fill(layout.group_labels, roi=self._roi)).meta
        rows = [
            (parcel.number, parcel.name, "#" + bytes(parcel.colour).hex())
            for parcel in named_parcels(meta.k[0], meta.atlas)
        ]
        return pd.DataFrame(rows, columns=["index", "name", "color"])

    def prior(self) -> dict[str, bytes]:
        """Return the files of the study's prior, by name."""
        folder = self._output / layout.fill(layout.prior, roi=self._roi).parent
        return {file.name: file.read_bytes() for file in folder.iterdir()}

    def exclusions(self, known: list[str]) -> list[str]:
        """Say who or which run is left out, unless one of the ``known`` warnings has given that reason."""
        messages = []
        for exclusion in self.summary.exclusions:
            if not any(exclusion.reason in warning for warning in known):
                run = f", run {exclusion.run}," if exclusion.run else ""
                messages.append(f"Subject {exclusion.subject}{run} is left out: {exclusion.reason}.")
        return messages

    def alarms(self) -> list[str]:
        """Return the verdict, if that is not to trust the maps. Nobody should have to ask for it."""
        return [self.verdict()] if self.summary.cohorts[self._roi].mismatches else []

    def _files(self, person: str, ending: str) -> list[Path]:
        return sorted(self._output.glob(f"sub-{person}/func/*_desc-{self._method}_{ending}"))
