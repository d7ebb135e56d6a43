"""Measures everyone's parcels and patches, and how reliable each size is. measures.py makes the rows."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

from msgspec import Struct

from shrinkparc import layout, records
from shrinkparc.derivatives.colours import named_parcels
from shrinkparc.derivatives.columns import write_described
from shrinkparc.stats.refinement.scan import HALVES
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.steps.findings.measures import Person, Roi, Row, Tally
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.geometry import read_geometry
from shrinkparc.store.labels import GroupLabels, SubjectLabels
from shrinkparc.store.prior import Prior
from shrinkparc.store.results import SizeReliability
from shrinkparc.study.plan import Plan


class Inputs(Struct, frozen=True):
    """Everyone's maps, and the group's files, by ROI. `Prior` takes ``prior``, and opens ``elements`` too."""

    labels: dict[str, dict[str, Path]]
    prior: dict[str, Path]
    group_labels: dict[str, Path]
    geometry: dict[str, Path]


class Outputs(Struct, frozen=True):
    """Each size's reliability, for the report. The tables are published."""

    size_reliability: Path


class Settings(Struct, frozen=True):
    """Which maps to measure."""

    methods: tuple[str, ...]
    rois: dict[str, str]  # names by label


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(
        methods=plan.settings.shrinkage.methods,
        rois={label: region.name for label, region in plan.study.rois.items()},
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for one person's maps at a time, and for everyone's sizes."""
    sizes = plan.sizes
    maps = sizes.subjects * len(plan.settings.shrinkage.methods)
    elements = sum(len(plan.ks(roi)) * sizes.of(roi) for roi in plan.study.rois)
    rows = maps * sum(sum(plan.ks(roi)) for roi in plan.study.rois)
    return Needs(
        memory=200 + elements / 1000 + rows / 5000,
        seconds=0.05 + maps * (0.005 + elements / 1e6) + rows / 2e4,
        disk=rows / 2000,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the tables, and return them with their sidecars."""
    tallies: list[Tally] = []
    published = _publish(layout.patches, _measure_everyone(inputs, settings, tallies))
    published += _publish(layout.topography, (row for tally in tallies for row in tally.size_rows()))
    reliability = [row for tally in tallies for row in tally.reliability_rows()]
    published += _publish(layout.topography_reliability, iter(reliability))
    write_json(outputs.size_reliability, records.convert(reliability, list[SizeReliability]))
    return published


def _publish(table: str, rows: Iterator[Row]) -> list[Path]:
    return [Path(table), write_described(Path(table), rows)]


def _measure_everyone(inputs: Inputs, settings: Settings, tallies: list[Tally]) -> Iterator[Row]:
    """Go through the people once. Yield their patches, and add their sizes to new ``tallies``."""
    for label, name in settings.rois.items():
        prior = Prior(inputs.prior[label])
        roi = Roi(name, prior.layout.grid, prior.ids, read_geometry(inputs.geometry[label]))
        group = GroupLabels(inputs.group_labels[label])
        of_roi = [
            Tally(roi, method, group.of(k) - 1, named_parcels(k, group.meta.atlas))
            for k, method in product(group.meta.k, settings.methods)
        ]
        tallies += of_roi
        for path in inputs.labels[label].values():
            labels = SubjectLabels(path)
            if not labels.meta.maps:  # the subject is left out
                continue
            for tally in of_roi:
                person = _read_person(labels, tally, roi.geometry)
                tally.add(person)
                yield from tally.patch_rows(person)


def _read_person(labels: SubjectLabels, tally: Tally, geometry: Geometry | None) -> Person:
    method = tally.method
    k = len(tally.parcels)
    pair = [labels.read(method, k, half, tally.start) for half in HALVES if labels.has(method, k, "half1")]
    between = "sessions" if labels.meta.halves == "sessions" else "halves"
    return Person(labels.meta.subject, geometry, labels.read(method, k, "whole", tally.start), {}, pair, between)


STEP = Step("topography", Inputs, Outputs, pick_settings, estimate_needs, run)
