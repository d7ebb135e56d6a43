"""Measures everyone's parcels and patches, and how reliable each size is. measures.py makes the rows."""

import shutil
from collections.abc import Iterable, Iterator
from itertools import chain, product
from pathlib import Path

from msgspec import Struct
from msgspec.structs import asdict

from shrinkparc import layout, records
from shrinkparc.derivatives.colours import named_parcels
from shrinkparc.derivatives.columns import write_described
from shrinkparc.readers.images.grids import cortex_of
from shrinkparc.stats.refinement.scan import HALVES
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.steps.findings.measures import Person, Roi, Row, Tally, extended_size_rows
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json, writing
from shrinkparc.store.geometry import read_geometry
from shrinkparc.store.labels import GroupLabels, SubjectLabels, session_fold
from shrinkparc.store.prior import Prior
from shrinkparc.store.results import ExtendedSize, Measured
from shrinkparc.study.geometry import geometry_of
from shrinkparc.study.inputs import surface_inputs
from shrinkparc.study.plan import Plan


class Inputs(Struct, frozen=True):
    """Everyone's maps, and the group's files, by ROI. `Prior` takes ``prior``, and opens ``elements`` too."""

    labels: dict[str, dict[str, Path]]
    session_labels: dict[str, dict[str, Path]]  # empty, unless the study maps its sessions
    extended: list[Path]
    prior: dict[str, Path]
    group_labels: dict[str, Path]
    geometry: dict[str, Path]


class Outputs(Struct, frozen=True):
    """Each size's reliability, and the changes between sessions, for the report. The tables are published."""

    findings: Path
    copies: list[Path]  # of the tables that the people's pages show, each under its table's name


class Settings(Struct, frozen=True):
    """Which maps to measure, and on which surfaces."""

    methods: tuple[str, ...]
    rois: dict[str, str]  # names by label
    surfaces: dict[str, dict[str, tuple[str, ...]]]  # by subject and side
    state: str  # of their files


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(
        methods=plan.settings.shrinkage.methods,
        rois={label: region.name for label, region in plan.study.rois.items()},
        surfaces=plan.study.surfaces,
        state=plan.state(surface_inputs(plan.study)),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for one person's maps at a time, and for everyone's sizes."""
    sizes = plan.sizes
    maps = sizes.subjects * len(plan.settings.shrinkage.methods)
    elements = sum(len(plan.ks(roi)) * sizes.of(roi) for roi in plan.study.rois)
    rows = maps * sum(sum(plan.ks(roi)) for roi in plan.study.rois)
    return Needs(
        memory=200 + elements / 1000 + rows / 5000,
        seconds=0.05 + maps * (0.005 + elements / 1e6) + rows / 2e4 + len(plan.study.surfaces) * elements / 3e5,
        disk=rows / 1000,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the tables, and return them with their sidecars."""
    tallies: list[Tally] = []
    published = _publish(layout.patches, _measure_everyone(inputs, settings, tallies))
    extended = [size for path in inputs.extended for size in records.read(path, list[ExtendedSize])]
    size_rows = chain(*(tally.size_rows() for tally in tallies), extended_size_rows(extended))
    published += _publish(layout.topography, size_rows)
    if extended:
        by_structure = {(size.path, size.structure): asdict(size) for size in extended}
        published += _publish(layout.extended_maps, by_structure.values())
    reliability = [row for tally in tallies for row in tally.reliability_rows()]
    published += _publish(layout.topography_reliability, reliability)
    changes: list[Row] = []
    if inputs.session_labels:
        by_roi = inputs.session_labels.items()
        metas = [(settings.rois[roi], SubjectLabels(path).meta) for roi, paths in by_roi for path in paths.values()]
        maps = [{"subject": meta.subject, "roi": roi, **asdict(row)} for roi, meta in metas for row in meta.maps]
        changes = [{"subject": meta.subject, "roi": roi, **asdict(row)} for roi, meta in metas for row in meta.changes]
        published += _publish(layout.session_maps, maps) + _publish(layout.changes, changes)
    for copy in outputs.copies:
        with writing(copy) as partial:
            shutil.copyfile(copy.name, partial)
    write_json(outputs.findings, records.convert({"sizes": reliability, "changes": changes}, Measured))
    return published


def _publish(table: str, rows: Iterable[Row]) -> list[Path]:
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
        for subject, path in inputs.labels[label].items():
            labels = SubjectLabels(path)
            if not labels.meta.maps:  # the subject is left out
                continue
            sessions = SubjectLabels(inputs.session_labels[label][subject]) if inputs.session_labels else None
            geometry = roi.geometry
            if subject in settings.surfaces and cortex_of(roi.grid, roi.ids):
                geometry = geometry_of(roi.grid, roi.ids, settings.surfaces[subject])
            for tally in of_roi:
                person = _read_person(labels, sessions, tally, geometry)
                tally.add(person)
                yield from tally.patch_rows(person)


def _read_person(
    labels: SubjectLabels, sessions: SubjectLabels | None, tally: Tally, geometry: Geometry | None
) -> Person:
    """Read a person's maps. Their pair is the first two sessions' if those are mapped, and else the halves'."""
    method = tally.method
    k = len(tally.parcels)
    pair = [labels.read(method, k, half, tally.start) for half in HALVES if labels.has(method, k, "half1")]
    between = "sessions" if labels.meta.halves == "sessions" else "halves"
    by_session = {}
    if sessions:
        for place, name in enumerate(sessions.meta.sessions):
            by_session[name] = sessions.read(method, k, session_fold(place), tally.start)
    if len(by_session) > 1:
        pair = list(by_session.values())[:2]
        between = "sessions"
    return Person(
        labels.meta.subject, geometry, labels.read(method, k, "whole", tally.start), by_session, pair, between
    )


STEP = Step("topography", Inputs, Outputs, pick_settings, estimate_needs, run)
