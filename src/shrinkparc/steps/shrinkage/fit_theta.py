"""Fits the line of θ against the logarithm of scan length, from the subjects who have two sessions.

θ turns the noise variance of half a scan into that of a whole one. This step runs only with `theta: fit`, in place of
the paper's line. stats/shrinkage/theta.py has the fit.
"""

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from shrinkparc import records
from shrinkparc.readers.images.grids import positions
from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.choices import Scale
from shrinkparc.stats.shrinkage.theta import MOST_ELEMENTS, NoiseCurve, Session, sample
from shrinkparc.steps.members import Members
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.results import ThetaFit
from shrinkparc.store.runs import SESSIONS, Parts
from shrinkparc.store.series import Series
from shrinkparc.study.checks.limits import require_retests
from shrinkparc.study.plan import Plan
from shrinkparc.study.scans.parts import retest_lengths


class Inputs(Struct, frozen=True):
    """Everyone's series and parts, and their factors, which say what elements they have."""

    factors: list[Path]
    series: list[Path]
    parts: list[Path]


class Outputs(Struct, frozen=True):
    """The line, and the points that it was fitted to."""

    fitted_theta: Path


class Settings(Struct, frozen=True):
    """The scale on which similarities are shrunk, and so on which their noise is measured."""

    roi_name: str
    scale: Scale


class _Retested(NamedTuple):
    """A subject with two sessions."""

    series: Path
    division: Parts
    volumes: list[int]  # of each session
    tr: float  # seconds


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(roi_name=plan.study.rois[wildcards.roi].name, scale=plan.settings.shrinkage.scale)


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for one subject at a time. With η², each window takes a decomposition of volumes × volumes."""
    sizes = plan.sizes
    eta2_seconds = sizes.volumes**3 / 1.5e7 if sizes.target_elements else 0
    return Needs(
        memory=250 + 4 * sizes.series_mb(wildcards.roi) + sizes.target_mb,
        seconds=sizes.subjects * (0.1 + sizes.series_mb(wildcards.roi) / 10 + eta2_seconds),
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Measure the noise between sessions in windows of several lengths, and write the line through it."""
    ids = sample(np.sort(Members(inputs.factors, settings.roi_name).ids), MOST_ELEMENTS)
    subjects = _find_retested(inputs)
    require_retests(len(subjects))
    minutes = [min(subject.volumes) * subject.tr / 60 for subject in subjects]
    curve = NoiseCurve(minutes, settings.scale)
    for subject in subjects:
        seed = zlib.crc32(subject.division.subject.encode())
        curve.add(_read_sessions(subject, job.wildcards.roi, ids), subject.tr, seed)
    write_json(outputs.fitted_theta, ThetaFit(curve.fit(), len(subjects)))


def _find_retested(inputs: Inputs) -> list[_Retested]:
    subjects = []
    for series, parts in zip(inputs.series, inputs.parts):
        division = records.read(parts, Parts)
        lengths = retest_lengths(division)
        if lengths:
            subjects.append(_Retested(series, division, *lengths))
    return subjects


def _read_sessions(subject: _Retested, roi: str, ids: ElementIds) -> list[Session]:
    """Read a subject's two sessions, over the elements ``ids``."""
    series = Series(subject.series)
    rows = positions(ids, series[f"{roi}/ids"])
    sessions = []
    for name in SESSIONS:
        pieces = subject.division.parts[name]
        sessions.append(Session(series.joined(roi, pieces)[rows], series.target(pieces)))
    return sessions


STEP = Step("fit_theta", Inputs, Outputs, pick_settings, estimate_needs, run)
