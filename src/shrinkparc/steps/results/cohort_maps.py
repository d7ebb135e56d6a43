"""Works out what takes all subjects' maps of an ROI at once.

That is how individual the maps are, how each subject's parcels compare with the group's, and two kinds of published
map: the share of subjects who have each parcel at each element, and the mean of their weights or confidence.
"""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from shrinkparc import records
from shrinkparc.derivatives.colours import Named
from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.stats.arrays import Array, Labels
from shrinkparc.stats.evaluation.agreement import individuality
from shrinkparc.stats.refinement.scan import HALVES, OTHER_HALF, Fold
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.tiled_matrices import mean
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json, writing
from shrinkparc.store.bundles import Bare, Bundle
from shrinkparc.store.geometry import read_geometry
from shrinkparc.store.labels import GroupLabels, SubjectLabels
from shrinkparc.store.prior import Prior
from shrinkparc.store.results import Comparison, ParcelRow
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import MB


class Inputs(Struct, frozen=True):
    """Everyone's maps and weights, and the group's files. `Prior` takes ``prior``, and opens ``elements`` too."""

    labels: list[Path]
    weights: list[Path]
    prior: Path
    elements: Path
    group_labels: Path
    geometry: Path


class Outputs(Struct, frozen=True):
    """Each subject's individuality, and the ROI's rows of parcels.tsv."""

    comparisons: Path
    parcel_rows: Path


class Settings(Struct, frozen=True):
    """Which maps to compare, and how to name those that are published."""

    methods: tuple[str, ...]
    entities: dict[str, str]  # of BIDS, for the names of published files


class _Pairing(NamedTuple):
    """One fold's maps, and the reference maps that they are compared with."""

    fold: Fold
    reference_method: str
    reference_fold: Fold


WITH_HELD_OUT = [_Pairing("whole", "held_out", "whole")]
WITH_OTHER_HALF = [_Pairing(fold, "raw", OTHER_HALF[fold]) for fold in HALVES]
MOST_COMPARED = 100  # subjects whose halves are compared with each other, as the work goes with their square


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(methods=plan.settings.shrinkage.methods, entities=plan.study.entities(wildcards.roi))


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for the share of each parcel at each element, and for comparing subjects' maps with each other's."""
    sizes = plan.sizes
    size = sizes.of(wildcards.roi)
    ks = plan.ks(wildcards.roi)
    maps = len(plan.settings.shrinkage.methods) + 1
    on_halves = plan.settings.parcellation.refines and plan.settings.shrinkage.design == "all-data"
    compared = min(sizes.subjects, MOST_COMPARED) if on_halves else sizes.subjects
    shares_mb = 4 * max(ks) * (size + min(sizes.grid, 3 * size)) / MB
    is_compressed = plan.study.first_scan().kind in ("volume", "gifti")
    stored_values = size / 10 if is_compressed else sizes.grid
    pair_s = sum(size + k**2 for k in ks) / 2e8
    return Needs(
        memory=200 + sizes.images_mb + shares_mb + 12 * compared * size / MB,
        seconds=0.1 + maps * sum(ks) * sizes.grid / 3e8 + maps * sizes.subjects * (0.005 + (compared + 30) * pair_s),
        disk=maps * sum(ks) * (4 * stored_values + 160 * sizes.subjects) / MB,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the comparisons and the parcels' rows, and return the maps that are published."""
    prior = Prior(inputs.prior)
    group = GroupLabels(inputs.group_labels)
    geometry = read_geometry(inputs.geometry)
    writer = MapWriter(prior.layout, prior.ids, settings.entities, group.meta.atlas)
    # The files of a subject who is left out are empty.
    subjects = [labels for labels in map(SubjectLabels, inputs.labels) if labels.meta.maps]
    weights = [Bundle(path, Bare) for path in inputs.weights]
    weights = [bundle for bundle in weights if bundle.names]

    published = []
    for name in weights[0].names:
        published += writer.support(name, mean(bundle[name] for bundle in weights))
    # Where a subject has no signal, all their maps are the start map, which would pass for individuality.
    everyone_has = np.ones(len(prior.ids), bool)
    for subject in subjects:
        if "has_signal" in subject:
            everyone_has &= subject["has_signal"]
    compared = [SubjectLabels(subject.path, among=everyone_has) for subject in subjects if everyone_has.sum() > 1]
    comparisons: list[Comparison] = []
    with writing(outputs.parcel_rows) as partial, partial.open("w", encoding="utf-8") as rows_file:
        for k in group.meta.k:
            parcels = writer.named(k)
            group_map = group.of(k)
            for method in ("raw", *settings.methods):
                counts = np.zeros((k, len(prior.ids)), np.float32)
                for subject in subjects:
                    labels = subject.of(method, k) - 1
                    counts[labels, np.arange(len(labels))] += 1
                    rows = _parcel_rows(subject.meta.subject, method, labels, group_map - 1, parcels, geometry)
                    print(records.encode(list(rows)), file=rows_file)
                published += _publish_shares(writer, method, counts, len(subjects))
            comparisons += _comparisons(compared, group_map[everyone_has], k, ("raw", "group", *settings.methods))
    write_json(outputs.comparisons, comparisons)
    return published


def _publish_shares(writer: MapWriter, method: str, counts: Array, subjects: int) -> list[Path]:
    """Write the share of subjects with each parcel at each element. The (k, n_elements) ``counts`` are overwritten."""
    k = len(counts)
    parcels = writer.named(k)
    about = {
        "Description": f"The share of {subjects} subjects whose {method} map has each parcel here",
        "LabelMap": [parcel.name for parcel in parcels],
        **writer.about_method(method),
    }
    shares = np.divide(counts, subjects, out=counts)
    return writer.values(writer.stem("probseg", method, k), shares.T, about, parcels)


def _comparisons(
    subjects: list[SubjectLabels], group_map: Labels, k: int, methods: Sequence[str]
) -> Iterator[Comparison]:
    """Compare everyone's maps with everyone's held-out maps; or if nobody has one, with the other half's raw maps."""
    with_held_out = [subject for subject in subjects if subject.has("held_out", k)]
    for method in methods:
        if with_held_out:
            yield from _compare(with_held_out, WITH_HELD_OUT, group_map, k, method)
            continue
        with_halves = [subject for subject in subjects if subject.has(method, k, "half1")]
        n_sets = math.ceil(len(with_halves) / MOST_COMPARED)
        for first in range(n_sets):
            yield from _compare(with_halves[first::n_sets], WITH_OTHER_HALF, group_map, k, method)


def _compare(
    subjects: list[SubjectLabels], pairings: Sequence[_Pairing], group_map: Labels, k: int, method: str
) -> Iterator[Comparison]:
    """Compare each of these subjects' maps by one method with all their reference maps."""
    if len(subjects) < 2:
        return
    results = []
    for fold, reference_method, reference_fold in pairings:
        if method == "group" and fold == "whole":
            maps = [group_map for _ in subjects]
        else:
            maps = [subject.of(method, k, fold) for subject in subjects]
        references = [subject.of(reference_method, k, reference_fold) for subject in subjects]
        results.append(individuality(np.array(maps) - 1, np.array(references) - 1, k))
    individualities, identified = np.mean(results, axis=0)
    for index, subject in enumerate(subjects):
        yield Comparison(subject.meta.subject, method, k, float(individualities[index]), float(identified[index]))


def _parcel_rows(
    subject: str, method: str, labels: Labels, group_labels: Labels, parcels: list[Named], geometry: Geometry | None
) -> Iterator[ParcelRow]:
    """Describe each parcel of one map: its extent, its Dice with the group's, and its pieces. Labels count from 0."""
    k = len(parcels)
    counts = np.bincount(labels, minlength=k).tolist()
    group_counts = np.bincount(group_labels, minlength=k).tolist()
    shared_counts = np.bincount(labels[labels == group_labels], minlength=k).tolist()
    areas = volumes = [0.0] * k
    if geometry:
        areas = np.bincount(labels, geometry.sizes * geometry.neighbours.on_mesh, k).tolist()
        volumes = np.bincount(labels, geometry.sizes * ~geometry.neighbours.on_mesh, k).tolist()
    pieces = geometry.neighbours.pieces(labels, k).tolist() if geometry else [None] * k
    for index, parcel in enumerate(parcels):
        both_counts = counts[index] + group_counts[index]
        has_two_units = areas[index] and volumes[index]
        yield ParcelRow(
            subject=subject,
            method=method,
            k=k,
            label=parcel.number,
            name=parcel.name,
            elements=counts[index],
            size=(areas[index] or volumes[index]) if geometry and not has_two_units else None,
            overlap=2 * shared_counts[index] / both_counts if both_counts else None,
            pieces=pieces[index],
            area=areas[index] if geometry else None,
            volume=volumes[index] if geometry else None,
            gained=counts[index] - shared_counts[index],
            lost=group_counts[index] - shared_counts[index],
        )


STEP = Step("cohort_maps", Inputs, Outputs, pick_settings, estimate_needs, run)
