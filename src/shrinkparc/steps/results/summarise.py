"""Gathers the cohort's results in tables, which hold exactly the current study, and in a summary for the report.

Subjects and ROIs have a *label* in file names, and in the tables the *name* that the user gave them.
"""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import asdict, replace

from shrinkparc import layout, records
from shrinkparc.derivatives.columns import write_described
from shrinkparc.derivatives.dataset import describe_dataset
from shrinkparc.errors import About, Findings, first_few
from shrinkparc.steps.results.averages import average_scores, paired_gains, reliability_rows, validation_summary_rows
from shrinkparc.steps.series.copies import warn_of_shared_runs
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.labels import GroupLabels, SubjectLabels
from shrinkparc.store.prior import read_origin
from shrinkparc.store.results import (
    Comparison,
    Coverage,
    Measured,
    Metric,
    ParcelRow,
    Scores,
    SubjectValidation,
    Summary,
    Validated,
)
from shrinkparc.store.runs import Exclusion, Parts
from shrinkparc.store.tsv import Cell
from shrinkparc.study.plan import Plan

# The tables that only some studies have. They are published, so that the receipt clears them away when a study changes.
VALIDATION = Path(layout.validation)
VALIDATION_SUMMARY = Path(layout.validation_summary)
THETA_FIT = Path(layout.theta_fit)
THETA_CURVE = Path(layout.theta_curve)
DESCRIPTION = Path(layout.description)  # no output, since what the user has added to it must stay

Names = Mapping[str, str]  # by label
Row = dict[str, Cell]


class Inputs(Struct, frozen=True):
    """Every subject's and every ROI's results."""

    parts: dict[str, Path]  # by subject: the first ROI's, which stand for all
    findings: Path | None  # only under refinement
    # By ROI, and then by subject:
    labels: dict[str, dict[str, Path]]
    scores: dict[str, dict[str, Path]]
    validated: dict[str, dict[str, Path]]  # empty, but under refinement
    # By ROI:
    cohort: dict[str, Path]
    prior: dict[str, Path]
    group_labels: dict[str, Path]
    comparisons: dict[str, Path]
    parcel_rows: dict[str, Path]


class Outputs(Struct, frozen=True):
    """The summary, and the tables that every study has. Their sidecars are published."""

    summary: Path
    metrics: Path
    parcellations: Path
    exclusions: Path
    quality: Path
    reliability: Path
    gains: Path
    parcels: Path


class Settings(Struct, frozen=True):
    """Who and what is in the study."""

    subjects: dict[str, str]  # names by label
    rois: dict[str, str]  # names by label
    excluded: list[Exclusion]  # before any scan was read


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    study = plan.study
    return Settings(
        subjects={label: scans[0].subject for label, scans in study.subjects.items()},
        rois={label: region.name for label, region in study.rois.items()},
        excluded=study.excluded,
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for everyone's scores, and for going through their parcels."""
    subjects = plan.sizes.subjects
    parcels = (len(plan.settings.shrinkage.methods) + 1) * sum(sum(plan.ks(roi)) for roi in plan.study.rois)
    return Needs(memory=200 + subjects / 10, seconds=0.05 + subjects * (0.005 + parcels / 1e5), disk=subjects / 100)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the tables and the summary, and return the sidecars and the tables that only some studies have."""
    summary, map_rows = _gather(inputs, settings)
    published = [
        write_described(outputs.metrics, summary.metrics),
        write_described(outputs.reliability, reliability_rows(summary.averages)),
        write_described(outputs.gains, summary.gains),
        write_described(outputs.parcels, _parcel_rows(inputs, settings.rois)),
        write_described(outputs.parcellations, map_rows),
        write_described(outputs.exclusions, summary.exclusions),
        write_described(outputs.quality, summary.runs),
        *_publish_theta(summary),
    ]
    kind = read_origin(next(iter(inputs.prior.values()))).kind
    published.append(describe_dataset(DESCRIPTION, surface=kind in ("cifti", "gifti")))
    if inputs.validated:
        published += [VALIDATION, write_described(VALIDATION, summary.validation)]
        cohort_rows = validation_summary_rows(summary.validation)
        published += [VALIDATION_SUMMARY, write_described(VALIDATION_SUMMARY, cohort_rows)]
    if inputs.findings:
        summary = replace(summary, measured=records.read(inputs.findings, Measured))
    write_json(outputs.summary, summary)
    return published


def _gather(inputs: Inputs, settings: Settings) -> tuple[Summary, list[Row]]:
    """Read everyone's results. Return the summary, and the rows of parcellations.tsv."""
    divisions = {subject: records.read(path, Parts) for subject, path in inputs.parts.items()}
    kept = {subject: name for subject, name in settings.subjects.items() if not divisions[subject].excluded}
    cohorts = {roi: records.read(path, Coverage) for roi, path in inputs.cohort.items()}
    anyone_has_held_out = any("held_out" in divisions[subject].parts for subject in kept)

    metrics: list[Metric] = []
    validation: list[SubjectValidation] = []
    map_rows: list[Row] = []
    findings = Findings()
    of_maps: list[str] = []
    silenced: set[str] = set()
    for roi, roi_name in settings.rois.items():
        validated = {}
        if inputs.validated:
            validated = {subject: records.read(inputs.validated[roi][subject], Validated) for subject in kept}
        for subject, results in validated.items():
            validation += [
                SubjectValidation(subject=kept[subject], roi=roi_name, **asdict(row)) for row in results.rows
            ]
            findings.warn(*results.warnings, about=kept[subject])
            cohorts[roi].lacking[kept[subject]] += results.silenced
            if results.silenced:
                silenced.add(kept[subject])
        metrics += _metrics(inputs, roi, roi_name, kept, {} if anyone_has_held_out else validated)
        findings.adopt(cohorts[roi].warnings, cohorts[roi].about)
        roi_rows, about_maps = _list_maps(inputs, roi, roi_name, kept)
        map_rows += roi_rows
        findings.adopt(about_maps, about_maps)
        of_maps += [warning for warning, subjects in about_maps.items() if subjects]
    runs = [run for division in divisions.values() for run in division.runs]
    for run in runs:
        findings.warn(*run.warnings, about=run.subject)
    warn_of_shared_runs(divisions.values(), findings)

    summary = Summary(
        subjects=kept,
        rois=settings.rois,
        metrics=metrics,
        averages=average_scores(metrics),
        gains=paired_gains(metrics),
        runs=runs,
        exclusions=[*settings.excluded, *_exclusions(list(divisions.values()))],
        cohorts=cohorts,
        one_session=sum(_shares_a_session(divisions[subject]) for subject in kept),
        warnings=findings.warnings,
        validation=validation,
        about=findings.about,
        of_maps=of_maps,
        silenced=sorted(silenced),
    )
    return summary, map_rows


def _metrics(
    inputs: Inputs, roi: str, roi_name: str, subjects: Names, validated: Mapping[str, Validated]
) -> list[Metric]:
    """Return an ROI's rows of metrics.tsv. The scores of the subjects in ``validated`` come from their halves."""
    comparisons = records.read(inputs.comparisons[roi], list[Comparison])
    comparison_of = {(row.subject, row.method, row.k): row for row in comparisons}
    rows = []
    for subject, name in subjects.items():
        on_halves = {(row.method, row.k): row for row in validated[subject].scores} if validated else {}
        for scores in records.read(inputs.scores[roi][subject], list[Scores]):
            scored_on: Literal["held-out", "halves"] | None = None if scores.dice is None else "held-out"
            if (scores.method, scores.k) in on_halves:
                scores = replace(on_halves[scores.method, scores.k], shrinkage=scores.shrinkage)
                scored_on = "halves"
            comparison = comparison_of.get((name, scores.method, scores.k))
            if comparison:
                scores = replace(scores, individuality=comparison.individuality, identified=comparison.identified)
            rows.append(Metric(subject=name, roi=roi_name, scored_on=scored_on, **asdict(scores)))
    return rows


def _list_maps(inputs: Inputs, roi: str, roi_name: str, subjects: Names) -> tuple[list[Row], About]:
    """Return an ROI's rows of parcellations.tsv, and each warning about its maps once, with whom it concerns."""
    rows: list[Row] = []
    maps_of: dict[str, list[tuple[str, str]]] = {}  # by warning: each map's subject and method
    for subject, name in subjects.items():
        meta = SubjectLabels(inputs.labels[roi][subject]).meta
        rows += [{"subject": name, "roi": roi_name, **asdict(map_file)} for map_file in meta.maps]
        for method, warnings in meta.warnings.items():
            for warning in warnings:
                maps_of.setdefault(warning, []).append((name, method))
    of_group = GroupLabels(inputs.group_labels[roi]).meta.warnings
    about: About = {f"ROI '{roi_name}', the group: {warning}.": [] for warning in of_group}
    for warning, maps in maps_of.items():
        whose = first_few((f"{name} ({method})" for name, method in maps), 3)
        about[f"ROI '{roi_name}', {whose}: {warning}."] = [name for name, _ in maps]
    return rows, about


def _exclusions(divisions: list[Parts]) -> list[Exclusion]:
    """List the subjects whom their data leave out, and then the other subjects' runs that are left out."""
    subjects = []
    runs = []
    for division in divisions:
        if division.excluded:
            subjects.append(Exclusion(division.subject, division.excluded))
        else:
            runs += [
                Exclusion(run.subject, run.excluded, run.session, run.run) for run in division.runs if run.excluded
            ]
    return subjects + runs


def _shares_a_session(division: Parts) -> bool:
    """Tell whether a subject's estimate and held-out data have a session in common."""

    def sessions_of(part: str) -> set[int]:
        return {division.runs[run].position for run, _, _ in division.parts.get(part, [])}

    return bool(sessions_of("estimate") & sessions_of("held_out"))


def _parcel_rows(inputs: Inputs, rois: Names) -> Iterator[Row]:
    for roi, roi_name in rois.items():
        for rows_of_map in records.read_lines(inputs.parcel_rows[roi], list[ParcelRow]):
            yield from ({"roi": roi_name, **asdict(row)} for row in rows_of_map)


def _publish_theta(summary: Summary) -> list[Path]:
    """Write the fitted lines of θ and their points, if the study has any, and return the files."""
    lines = []
    points = []
    for roi, cohort in summary.cohorts.items():
        if cohort.fit:
            lines.append({"roi": summary.rois[roi], **asdict(cohort.fit), **vars(cohort.fit.line)})
            points += [{"roi": summary.rois[roi], **vars(point)} for point in cohort.fit.line.curve]
    if not lines:
        return []
    return [THETA_FIT, write_described(THETA_FIT, lines), THETA_CURVE, write_described(THETA_CURVE, points)]


STEP = Step("summarise", Inputs, Outputs, pick_settings, estimate_needs, run)
