"""Scores one subject's refined maps, and publishes the parcels' time series.

The whole data's maps are scored against any held-out data, and each half's on the other half (validation.py). Beside
the study's methods it always scores `raw`, and `group`, which is the start map. Only the elements in which the subject
has signal count, in scores and time series alike.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from shrinkparc import records
from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.readers.images.grids import is_among
from shrinkparc.stats.arrays import Factor
from shrinkparc.stats.evaluation.dcbc import Pairs
from shrinkparc.stats.evaluation.homogeneity import homogeneity
from shrinkparc.stats.quality.patches import patch_warnings
from shrinkparc.steps.file_sets import FitPriorFiles, StartFiles
from shrinkparc.steps.refinement.validation import validate
from shrinkparc.steps.results.scoring import Maps, agreement_scores, read_maps, with_dcbc
from shrinkparc.steps.results.timeseries import timeseries_mb, write_timeseries
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.factors import Factors
from shrinkparc.store.geometry import read_geometry, read_pairs
from shrinkparc.store.labels import GroupLabels, SubjectLabels, map_key
from shrinkparc.store.prior import Prior
from shrinkparc.store.results import Scores, Validated
from shrinkparc.store.runs import Parts
from shrinkparc.store.series import Series
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import MB


class Inputs(Struct, frozen=True):
    """The subject's data and maps, the start maps with the geometry, and the prior, which lists the elements."""

    series: Path
    parts: Path
    factors: Path
    labels: Path
    starts: StartFiles
    prior: FitPriorFiles


class Outputs(Struct, frozen=True):
    """The scores against held-out data, and those on the halves."""

    scores: Path
    validated: Path


class Settings(Struct, frozen=True):
    """Which maps to score, and how to name the time series."""

    methods: tuple[str, ...]
    entities: dict[str, str]  # of BIDS, for the names of published files


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(
        methods=plan.settings.shrinkage.methods, entities=plan.study.entities(wildcards.roi, wildcards.subject)
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for a few copies of the factor, and for the tables of each map's time series and correlations."""
    sizes = plan.sizes
    size = sizes.of(wildcards.roi)
    factor_mb = 4 * size * sizes.columns / MB
    tables_mb = timeseries_mb(plan, wildcards.roi)
    return Needs(
        memory=200 + 2.5 * factor_mb + tables_mb + size / 500,
        seconds=0.05 + size / 1e5 + factor_mb / 150 + tables_mb / 70,
        disk=sizes.subjects * tables_mb,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the subject's scores and validation, and return the time series."""
    subject = Factors(inputs.factors)
    if subject.excluded:
        write_json(outputs.scores, [])
        write_json(outputs.validated, Validated(rows=[], scores=[]))
        return []
    prior = Prior(inputs.prior.description)
    subject.silenced = SubjectLabels(inputs.labels)["silenced"]
    has_signal = subject.has_signal(prior.ids)
    ids = prior.ids[has_signal]
    start_maps = GroupLabels(inputs.starts.group_labels)
    whole_maps = read_maps(SubjectLabels(inputs.labels), start_maps, settings.methods)
    maps = {name: labels[has_signal] for name, labels in whole_maps.items()}
    subject_labels = SubjectLabels(inputs.labels, among=has_signal)
    pairs = read_pairs(inputs.starts.geometry)
    geometry = read_geometry(inputs.starts.geometry)
    writer = MapWriter(prior.layout, ids, settings.entities, start_maps.meta.atlas)
    warnings = []
    if geometry:
        k = start_maps.meta.k[0]
        names = [parcel.name for parcel in writer.named(k)]
        is_flagged = is_among(prior.ids, subject.silenced)
        warnings = patch_warnings(
            f"Subject {subject.subject}", is_flagged, geometry.points, start_maps.of(k) - 1, names
        )
    if not has_signal.all():
        pairs = [block.among(has_signal) for block in pairs]
        geometry = geometry.among(np.flatnonzero(has_signal)) if geometry else None

    if subject.has("held_out"):
        rows = _held_out_scores(subject.factor("held_out", ids), maps, subject_labels, pairs)
    else:
        rows = [Scores(method=method, k=k) for method, k in maps]
    write_json(outputs.scores, [replace(row, shrinkage=_shrinkage(row, subject_labels)) for row in rows])

    half_pairs = [] if subject.has("held_out") else pairs  # the halves' borders are scored only in its place
    validated = validate(subject, ids, subject_labels, maps, geometry, half_pairs)
    validated.warnings.extend(warnings)
    write_json(outputs.validated, replace(validated, silenced=len(subject.silenced)))
    return write_timeseries(Series(inputs.series), records.read(inputs.parts, Parts).runs, maps, writer)


def _held_out_scores(
    held_out: Factor, maps: Maps, subject_labels: SubjectLabels, pairs: Sequence[Pairs]
) -> list[Scores]:
    """Score each map against the held-out data, and against the map that was fitted to them."""
    rows = []
    for (method, k), labels in maps.items():
        row = agreement_scores(method, k, labels, subject_labels.of("held_out", k))
        rows.append(replace(row, homogeneity=homogeneity(held_out, labels - 1, k)))
    return with_dcbc(rows, maps, held_out, pairs) if pairs else rows


def _shrinkage(row: Scores, subject_labels: SubjectLabels) -> float | None:
    """Return the λ of a row's map, if its method has one."""
    return 1.0 if row.method == "group" else subject_labels.meta.weights.get(map_key(row.method, row.k))


STEP = Step("refine_evaluate", Inputs, Outputs, pick_settings, estimate_needs, run)
