"""Extends one subject's guided maps to the voxels of `findings.extend`, and publishes them with the ROI's.

Those voxels' series are extracted here, in memory, so that no earlier job depends on them.
"""

from functools import partial
from pathlib import Path

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from shrinkparc import records
from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.readers.images.grids import VolumeGrid, positions
from shrinkparc.stats.arrays import Array, ElementIds
from shrinkparc.stats.refinement.extension import UNLABELLED, Cortex, Extension, extend
from shrinkparc.stats.refinement.map import Map
from shrinkparc.steps.file_sets import FitPriorFiles, StartFiles
from shrinkparc.steps.series import correlate, extract
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.bundles import InMemory
from shrinkparc.store.factors import Factors
from shrinkparc.store.geometry import read_geometry
from shrinkparc.store.labels import GroupLabels, SubjectLabels
from shrinkparc.store.prior import Prior
from shrinkparc.store.results import ExtendedSize
from shrinkparc.store.runs import Parts
from shrinkparc.store.series import Series
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.extension import locate_extension
from shrinkparc.study.geometry import geometry_of
from shrinkparc.study.plan import Plan
from shrinkparc.study.scans.scan import Scan
from shrinkparc.study.sizes import MB

METHOD = "guided"


class Inputs(Struct, frozen=True):
    """The subject's data and maps in the ROI, and the group's files."""

    hooked: list[Path]
    series: Path
    parts: Path
    factors: Path
    labels: Path
    starts: StartFiles
    prior: FitPriorFiles


class Outputs(Struct, frozen=True):
    """The networks' sizes in each structure."""

    extended: Path


class Settings(Struct, frozen=True):
    """What to extend to, how to extract it, and how to name the maps."""

    entries: tuple[str, ...]
    state: str  # of their masks
    roi: str  # its name
    scans: list[Scan]
    preprocessing: Preprocessing
    box: VolumeGrid | None
    entities: dict[str, str]


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(
        entries=plan.settings.findings.extend,
        state=plan.state(plan.settings.findings.masks),
        roi=plan.study.rois[wildcards.roi].name,
        scans=plan.study.subjects[wildcards.subject],
        preprocessing=plan.settings.preprocessing,
        box=plan.boxes.get(wildcards.subject),
        entities=plan.study.entities(wildcards.roi, wildcards.subject),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for reading the scans again, for the voxels' series, and for their fits at every shift."""
    sizes = plan.sizes
    reading = extract.estimate_needs(plan, wildcards)
    k = max(plan.ks(wildcards.roi))
    series_mb = 4 * sizes.extended_elements * sizes.volumes / MB
    fits_mb = 170 * sizes.extended_elements * k / MB
    maps_mb = 12 * (sizes.of(wildcards.roi) + sizes.extended_elements) * k / MB
    return Needs(
        memory=reading.memory + 2 * sizes.estimate_mb(wildcards.roi) + 4 * series_mb + 3 * fits_mb + maps_mb,
        seconds=reading.seconds + series_mb / 30 + fits_mb / 20,
        disk=sizes.subjects * maps_mb / 3,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the subject's sizes, and return the maps that are published. One who is left out has none."""
    from scipy.sparse import csr_array, vstack

    subject = Factors(inputs.factors)
    if subject.excluded:
        write_json(outputs.extended, [])
        return []
    maps = SubjectLabels(inputs.labels)
    subject.silenced = maps["silenced"]
    roi_ids = Prior(inputs.prior.description).ids
    group = GroupLabels(inputs.starts.group_labels)
    roi_geometry = read_geometry(inputs.starts.geometry)
    parts = locate_extension(settings.entries, subject.layout, settings.scans[0].bold, settings.roi, subject["ids"])
    ids, structures = map(np.concatenate, zip(*parts))
    voxels = _extracted(inputs, settings, ids)
    geometry = geometry_of(subject.layout.grid, ids, {})
    assert geometry and roi_geometry, "checking the study has made sure of them"
    scan = subject.scan(roi_ids)

    published = []
    rows: list[ExtendedSize] = []
    for k in group.meta.k:
        own = maps.read(METHOD, k, "whole", group.of(k) - 1)
        assert own.probabilities is not None
        cortex = Cortex.of(scan, own.labels, k, roi_geometry.points)
        by_entry = [
            extend(cortex, voxels.factor("estimate", part), geometry.among(positions(part, ids))) for part, _ in parts
        ]
        labels = np.concatenate([extension.labels for extension in by_entry])
        probabilities = np.vstack([extension.probabilities for extension in by_entry])
        joins = labels != UNLABELLED
        all_labels = np.append(own.labels, labels[joins])
        all_probabilities = vstack([own.probabilities, csr_array(probabilities[joins])], format="csr")
        all_ids = np.append(roi_ids, ids[joins])
        writer = MapWriter(subject.layout, all_ids, settings.entities, group.meta.atlas, refined=True, extended=True)
        written = writer.parcels(METHOD, k, all_labels + 1)
        published += written + writer.probabilities(METHOD, k, Map(all_labels, np.zeros(0), None, all_probabilities))

        of_map = partial(ExtendedSize, subject.subject, settings.roi, METHOD, k, written[0].as_posix())
        for structure in dict.fromkeys(structures.tolist()):
            sizes = geometry.sizes * (structures == structure)
            for parcel, numbers in zip(writer.named(k), _measure(Extension(labels, probabilities), sizes)):
                rows.append(of_map(structure, parcel.number, parcel.name, *numbers))
    write_json(outputs.extended, rows)
    return published


def _extracted(inputs: Inputs, settings: Settings, ids: ElementIds) -> Factors:
    """Make the factor of the voxels ``ids``, with the volumes and the denoising of the ROI's."""
    series = InMemory()
    recordings = extract.open_scans(settings.scans, settings.box, hooked=inputs.hooked)
    extract.write_series_like(series, recordings, {"voxels": ids}, settings.preprocessing, Series(inputs.series))
    division = records.read(inputs.parts, Parts)
    division = replace(division, parts={"estimate": division.parts["estimate"]})
    factors = InMemory()
    wanted = correlate.Settings(with_sessions=False, with_replicates=False, refines=True)
    correlate.write_factors(factors, Series(series), "voxels", division, wanted)
    return Factors(factors)


def _measure(extension: Extension, sizes: Array) -> list[tuple[float, float | None, float | None, float]]:
    """Return the numbers of each network's `ExtendedSize`. ``sizes`` are 0 outside the structure."""
    k = extension.probabilities.shape[1]
    joins = extension.labels != UNLABELLED
    by_network = np.bincount(extension.labels[joins], sizes[joins], k)
    total = float(by_network.sum())
    if not total:
        return [(0.0, None, None, 0.0)] * k
    labelled = 100 * total / float(sizes.sum())
    pairs = zip(by_network.tolist(), (sizes @ extension.probabilities).tolist())
    return [(size, 100 * size / total, 100 * expected / total, labelled) for size, expected in pairs]


STEP = Step("extend", Inputs, Outputs, pick_settings, estimate_needs, run)
