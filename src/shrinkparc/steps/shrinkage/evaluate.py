"""Scores one subject's matrices and maps against their held-out data, and publishes the parcels' time series.

Beside the study's methods it always scores `raw`, with no shrinkage, and `group`, the group mean alone. The scores
become the rows of metrics.tsv, whose columns derivatives/columns.py describes.
"""

from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from shrinkparc import records
from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.readers.images.grids import positions
from shrinkparc.stats.arrays import ElementIds, Factor
from shrinkparc.stats.shrinkage.large_rois import held_out_scores
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.steps.file_sets import PairPriorFiles
from shrinkparc.steps.results.scoring import agreement_scores, read_maps, with_dcbc
from shrinkparc.steps.results.timeseries import write_timeseries
from shrinkparc.steps.shrinkage.parcellate import open_matrices
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.bundles import Bare, Bundle
from shrinkparc.store.factors import Factors
from shrinkparc.store.geometry import read_pairs
from shrinkparc.store.labels import GroupLabels, SubjectLabels
from shrinkparc.store.prior import PairPrior
from shrinkparc.store.results import Scores
from shrinkparc.store.runs import Parts
from shrinkparc.store.series import Series
from shrinkparc.study.plan import Plan


class Inputs(Struct, frozen=True):
    """All that the earlier steps have made of the subject, and the group's files."""

    series: Path
    parts: Path
    factors: Path
    matrices: Path
    weights: Path
    labels: Path
    prior: PairPriorFiles
    group_labels: Path
    geometry: Path


class Outputs(Struct, frozen=True):
    """A row of scores for each method and k."""

    scores: Path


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
    """Allow for a few copies of the series, and for going through every matrix once."""
    sizes = plan.sizes
    roi = wildcards.roi
    matrices = len(plan.settings.shrinkage.methods) + 2
    return Needs(
        memory=200 + 6 * sizes.series_mb(roi), seconds=0.05 + sizes.product_s(roi) + matrices * sizes.stored_s(roi)
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the subject's scores, and return the time series. With nothing held out, the only score is the mean λ."""
    subject = Factors(inputs.factors)
    if subject.excluded:
        write_json(outputs.scores, [])
        return []
    prior = PairPrior(inputs.prior.description)
    subject_labels = SubjectLabels(inputs.labels)
    maps = read_maps(subject_labels, GroupLabels(inputs.group_labels), settings.methods)
    series = Series(inputs.series)
    division = records.read(inputs.parts, Parts)

    if subject.has("held_out"):
        estimates = open_matrices(subject, prior.ids, inputs.matrices, settings.methods)
        estimates["group"] = prior.group_similarity()
        held_out = estimates.pop("held_out")
        errors, homogeneities = held_out_scores(held_out, estimates, [labels - 1 for labels in maps.values()])
        rows = []
        for ((method, k), labels), homogeneity in zip(maps.items(), homogeneities):
            row = agreement_scores(method, k, labels, subject_labels.of("held_out", k))
            rows.append(replace(row, mse=errors[method], homogeneity=homogeneity))
        pairs = read_pairs(inputs.geometry)
        if pairs:
            rows = with_dcbc(rows, maps, _held_out_factor(series, division, job.wildcards.roi, prior.ids), pairs)
    else:
        rows = [Scores(method=method, k=k) for method, k in maps]

    weights = Bundle(inputs.weights, Bare)
    shrinkage = {"raw": 0.0, "group": 1.0} | {method: float(weights[method].mean()) for method in settings.methods}
    write_json(outputs.scores, [replace(row, shrinkage=shrinkage[row.method]) for row in rows])
    return write_timeseries(series, division.runs, maps, MapWriter(prior.layout, prior.ids, settings.entities))


def _held_out_factor(series: Series, division: Parts, roi: str, ids: ElementIds) -> Factor:
    """Return the factor of the held-out correlations, which DCBC takes even where the study's similarity is η²."""
    held_out = series.joined(roi, division.parts["held_out"], demean=division.design == "three-part")
    return unit_rows(held_out[positions(ids, series[f"{roi}/ids"])])


STEP = Step("evaluate", Inputs, Outputs, pick_settings, estimate_needs, run)
