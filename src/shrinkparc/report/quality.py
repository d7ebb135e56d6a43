"""Quality control: one row for each subject, with flags for what stands out from the cohort."""

from collections.abc import Callable
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from shrinkparc.report.verdict import scores_of
from shrinkparc.store.results import Metric, Summary
from shrinkparc.store.runs import RunRecord

OUTLYING = 3.5  # robust standard deviations (Iglewicz and Hoaglin)
SD_PER_MAD = 1.4826  # a normal distribution's standard deviation, over its median absolute deviation
FEWEST_SUBJECTS = 5  # for any of them to stand out


@dataclass(frozen=True)
class Row:
    """One subject's row in the table."""

    subject: str
    runs: int
    volumes: int
    retained: int  # volumes that were used
    fd: float | None  # mean framewise displacement, in mm
    coverage: float  # the share of the ROIs' elements that have data
    mse: float | None  # of the raw similarities, against the held-out data's
    homogeneity: float | None  # of the group's map, on their held-out data or their halves
    flags: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Flag:
    """One way in which a subject can stand out."""

    text: str
    measure: Callable[[Row], float | None]  # high where the flag applies
    least_spread: float  # so that in a uniform cohort, trifles are not flagged


FLAGS = (
    Flag("few volumes retained", lambda row: -row.retained / row.volumes, least_spread=0.05),
    Flag("much motion", lambda row: row.fd, least_spread=0.02),
    Flag("low coverage", lambda row: -row.coverage, least_spread=0.02),
    Flag("low homogeneity", lambda row: None if row.homogeneity is None else -row.homogeneity, least_spread=0.03),
    Flag("unlike their held-out data", lambda row: row.mse, least_spread=0.002),
)


def subject_rows(summary: Summary) -> list[Row]:
    """Return a row for each subject, in the study's order."""
    runs_of: dict[str, list[RunRecord]] = {subject: [] for subject in summary.subjects.values()}
    for run in summary.runs:
        if run.subject in runs_of:
            runs_of[run.subject].append(run)
    metrics_of: dict[str, list[Metric]] = {subject: [] for subject in runs_of}
    for metric in summary.metrics:
        metrics_of[metric.subject].append(metric)
    rows = [_row(summary, subject, runs, metrics_of[subject]) for subject, runs in runs_of.items()]
    for flag in FLAGS:
        for row in _outliers(rows, flag):
            row.flags.append(flag.text)
    return rows


def _row(summary: Summary, subject: str, runs: list[RunRecord], metrics: list[Metric]) -> Row:
    errors = scores_of(metrics, "raw", "mse")
    homogeneities = scores_of(metrics, "group", "homogeneity")
    motion = [run.mean_fd for run in runs if run.mean_fd is not None]
    n_lacking = sum(cohort.lacking[subject] for cohort in summary.cohorts.values())
    n_elements = sum(cohort.size for cohort in summary.cohorts.values())
    return Row(
        subject=subject,
        runs=len(runs),
        volumes=sum(run.volumes for run in runs),
        retained=sum(run.retained for run in runs if not run.excluded),
        fd=fmean(motion) if motion else None,
        coverage=1 - n_lacking / n_elements,
        mse=fmean(errors) if len(errors) else None,
        homogeneity=fmean(homogeneities) if len(homogeneities) else None,
    )


def _outliers(rows: list[Row], flag: Flag) -> list[Row]:
    """Return the rows whose measure lies far above the median."""
    measured = [row for row in rows if flag.measure(row) is not None]
    if len(measured) < FEWEST_SUBJECTS:
        return []
    values = np.array([flag.measure(row) for row in measured])
    departures = values - np.median(values)
    spread = max(SD_PER_MAD * float(np.median(np.abs(departures))), flag.least_spread)
    return [row for row, departure in zip(measured, departures) if departure > OUTLYING * spread]
