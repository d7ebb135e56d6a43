"""Makes an ROI's start maps, from its atlas or from the cohort's estimates, and finds each element's rivals.

An element's *rivals* are the parcels that it may join: those within reach, or without geometry those that fit it best.
Whatever follows from the data is made for each fold apart, so that a half's maps owe nothing to the other half.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from shrinkparc import layout
from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.errors import StudyError, first_few
from shrinkparc.readers.atlases.parcels import Parcel
from shrinkparc.readers.images.grids import positions
from shrinkparc.stats.arrays import Array, ElementIds, Factor, Indices, Labels
from shrinkparc.stats.evaluation.agreement import match
from shrinkparc.stats.refinement import starts
from shrinkparc.stats.refinement.fits import Rivals
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.steps.members import Members
from shrinkparc.steps.refinement.mismatches import Sources, find_mismatches
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.bundles import Bare, BundleWriter, bundle_writer, write_bundle
from shrinkparc.store.factors import Factors
from shrinkparc.store.folds import FOLDS, Fold, fold_of, folds_of
from shrinkparc.store.geometry import write_geometry
from shrinkparc.store.labels import GroupMeta
from shrinkparc.store.refined import StartMeta, write_fold_starts, write_start
from shrinkparc.study.checks.limits import require_elements, require_parcels
from shrinkparc.study.geometry import geometry_of
from shrinkparc.study.inputs import roi_inputs
from shrinkparc.study.model import Region
from shrinkparc.study.plan import Plan, Surface
from shrinkparc.study.sizes import MB, MIN_SUBJECTS

USUAL_RIVALS = 18  # of an element, unless the reach is given in mm
RIVALS_IN_VOLUME = 48


class Inputs(Struct, frozen=True):
    """Everyone's factors. An atlas is the user's file."""

    factors: list[Path]


class Outputs(Struct, frozen=True):
    """The start maps, and what else is known of the ROI before anyone's map is refined."""

    start: Path
    group_labels: Path  # the whole data's start maps again, as the results stage reads the group's
    cohort: Path
    geometry: Path
    fold_starts: Path
    modes: Path


class Settings(Struct, frozen=True):
    """Where the start maps come from, and how far a parcel may grow."""

    region: Region
    state: str  # of the region's files
    k: Literal["atlas"] | tuple[int, ...]
    seed: int
    reach_mm: Literal["auto"] | float | None
    surface: Surface
    entities: dict[str, str]  # of BIDS, for the names of published files
    guided: bool
    pools_halves: bool  # and so they need modes too
    first_runs: dict[str, list[str]]  # the files of each subject's, by name, for messages

    @property
    def sources(self) -> Sources:
        """The user's files, which a mismatch between them names."""
        return Sources(self.region.roi, self.surface.meshes, self.first_runs)


def name_inputs(plan: Plan, wildcards: Wildcards) -> Inputs:
    """Name every subject's factors of the ROI."""
    return Inputs(factors=plan.everyone(layout.factors, wildcards.roi))


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    region = plan.study.rois[wildcards.roi]
    parcellation = plan.settings.parcellation
    return Settings(
        region=region,
        state=plan.state(roi_inputs(region)),
        k=parcellation.k,
        seed=parcellation.seed,
        reach_mm=parcellation.reach_mm,
        surface=plan.surface(),
        entities=plan.study.entities(wildcards.roi),
        guided=plan.settings.shrinkage.guides,
        pools_halves=plan.settings.shrinkage.pools_halves,
        first_runs={scans[0].subject: scans[0].files for scans in plan.study.subjects.values()},
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for one subject's factor, the cohort's modes, and k-means where there is no atlas."""
    sizes = plan.sizes
    size = sizes.of(wildcards.roi)
    k = max(plan.ks(wildcards.roi))
    clusters = plan.settings.parcellation.k != "atlas"
    factor_mb = sizes.estimate_mb(wildcards.roi)
    all_fits_mb = 4 * size * k / MB  # of every element to every parcel
    modes_mb = 4 * size * starts.MODES / MB if clusters or starts.modes_serve(k) else 0
    sweeps = min(starts.SWEEPS * sizes.subjects, (starts.SWEEPS - 1) * starts.MOST_SEARCHED + sizes.subjects)
    with_halves = clusters or plan.settings.shrinkage.pools_halves
    modes_s = (2 if with_halves else 1) * sweeps * factor_mb / 600 if modes_mb else 0
    clustering_mb = min(100 * all_fits_mb, 2000) if clusters else 0
    flags_mb = size * sizes.subjects / MB  # of where each subject has signal
    return Needs(
        memory=250 + 2.5 * factor_mb + 5 * modes_mb + all_fits_mb + clustering_mb + flags_mb + sizes.images_mb,
        seconds=0.1 + size / 25_000 + sizes.subjects * (0.01 + factor_mb / 400) + modes_s + clustering_mb / 50,
        disk=(3 if with_halves else 1) * modes_mb + size / 2500,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write each fold's start maps and modes, and publish the whole data's start maps as the group's."""
    members = Members(inputs.factors, settings.region.name, settings.region, keeps_dropout=settings.guided)
    ids = members.ids
    parcels = None
    atlas_maps = {}
    if settings.k == "atlas":
        parcels, atlas_labels = _read_atlas(members, settings.region)
        atlas_maps[len(parcels)] = atlas_labels
    else:
        require_elements(settings.region, len(ids), settings.k, "refine")
    geometry = geometry_of(members.layout.grid, ids, settings.surface.meshes)
    with bundle_writer(outputs.modes) as modes_writer:
        rivals = _start_each_fold(members, atlas_maps, geometry, settings, modes_writer)
        modes_writer.describe(Bare())

    ks = tuple(start.k for start in rivals["whole"])
    reach = settings.reach_mm if geometry else None
    neighbours = geometry.neighbours if geometry and reach else None
    spaces = {fold: [Space(start, neighbours, geometry, reach) for start in rivals[fold]] for fold in rivals}
    write_start(outputs.start, StartMeta(ks, reach), ids, spaces["whole"], guided=settings.guided)
    write_fold_starts(outputs.fold_starts, spaces, guided=settings.guided)
    write_geometry(outputs.geometry, geometry)
    meta = GroupMeta("refine", ks, settings.seed, [], parcels)
    published = publish_as_group(outputs.group_labels, members, ids, meta, rivals["whole"], settings.entities)
    mismatches = find_mismatches(members, ids, atlas_maps.get(ks[0]), geometry, settings.sources)
    write_json(outputs.cohort, replace(members.coverage(), mismatches=mismatches))
    return published


def fits_mb(plan: Plan, roi: str) -> float:
    """Estimate one array of elements × rivals. Only a reach in mm can give an element more than a few dozen rivals."""
    rivals = max(plan.ks(roi))
    if not isinstance(plan.settings.parcellation.reach_mm, float):
        rivals = min(rivals, RIVALS_IN_VOLUME if plan.study.first_scan().kind == "volume" else USUAL_RIVALS)
    return 4 * plan.sizes.of(roi) * rivals / MB


def publish_as_group(
    path: Path, members: Members, ids: ElementIds, meta: GroupMeta, rivals: list[Rivals], entities: dict[str, str]
) -> list[Path]:
    """Write the start maps to ``path`` as the group's labels, and return the maps that are published.

    ``members`` gets a warning of any parcels that have no element left.
    """
    writer = MapWriter(members.layout, ids, entities, meta.atlas, refined=True)
    maps = {start.k: start.start + 1 for start in rivals}
    published = []
    for k, labels in maps.items():
        published += writer.parcels("group", k, labels)
        sizes = np.bincount(labels - 1, minlength=k)
        lost = [parcel.name for parcel, size in zip(writer.named(k), sizes) if not size]
        if lost:
            members.findings.warn(
                f"ROI '{members.roi}' has lost {len(lost)} of its {k} parcels, for lack of signal: {first_few(lost)}."
            )
    write_bundle(path, meta, {f"k{k}": labels for k, labels in maps.items()})
    return published


def _read_atlas(members: Members, region: Region) -> tuple[list[Parcel], Labels]:
    """Return the atlas's parcels, and each element's place among them, from 0."""
    atlas = members.atlas
    if not atlas:
        raise StudyError(f"ROI '{region.name}' has no atlas. Give one, or numbers for k.")
    require_parcels(region, atlas)
    numbers = atlas.numbers[positions(members.ids, atlas.ids)]
    return atlas.parcels, np.searchsorted([parcel.number for parcel in atlas.parcels], numbers).astype(np.int16)


def _start_each_fold(
    members: Members,
    atlas_maps: dict[int, Labels],
    geometry: Geometry | None,
    settings: Settings,
    modes_writer: BundleWriter,
) -> dict[Fold, list[Rivals]]:
    """Return each fold's start maps with their rivals, one for each k, and store the fold's modes if they serve.

    ``atlas_maps`` has the atlas under its k, or is empty. The halves are left out where neither the start map nor
    the rivals follow from the data: they then share the whole's.
    """
    atlas_k = next(iter(atlas_maps), 0)
    reach = settings.reach_mm if geometry else None
    follows_from_data = not atlas_k or (not reach and atlas_k > starts.ALL_RIVALS)
    everyone = sorted(members.factors, key=lambda subject: subject.subject)
    rivals: dict[Fold, list[Rivals]] = {}
    for fold in FOLDS:
        subjects = [subject for subject in everyone if fold in folds_of(subject)]
        read_factors = partial(_read_factors, starts.mixed(subjects), fold, members.ids)
        maps = atlas_maps
        serves_group_stage = atlas_k and starts.modes_serve(atlas_k) and len(subjects) >= MIN_SUBJECTS
        is_wanted = fold == "whole" or settings.pools_halves
        if subjects and (not atlas_k or (serves_group_stage and is_wanted)):
            modes = starts.group_modes(read_factors, len(members.ids))
            modes_writer.add(fold, modes)
            if settings.k != "atlas":
                maps = _cluster_modes(modes, settings.k, settings.seed, rivals.get("whole", []))
        if fold != "whole" and not (subjects and follows_from_data):
            continue
        if geometry and reach:
            rivals[fold] = [geometry.rivals(labels, k, reach) for k, labels in maps.items()]
        else:
            rivals[fold] = [starts.rivals_by_fit(read_factors, labels, k) for k, labels in maps.items()]
    return rivals


def _read_factors(
    subjects: Sequence[Factors], fold: Fold, ids: ElementIds, rows: Indices | slice = slice(None)
) -> Iterator[Factor]:
    return (fold_of(subject.scan(ids[rows]), fold).factor() for subject in subjects)


def _cluster_modes(modes: Array, ks: Sequence[int], seed: int, whole: Sequence[Rivals]) -> dict[int, Labels]:
    """Make start maps from a fold's (n_elements, n_modes) modes.

    A half's parcels take their numbers, and nothing else, from the ``whole`` data's.
    """
    maps = {k: starts.start_from_modes(modes, k, seed) for k in ks}
    for rivals in whole:
        maps[rivals.k] = match(maps[rivals.k] + 1, rivals.start + 1, rivals.k) - 1
    return maps


STEP = Step("start_map", Outputs, name_inputs, pick_settings, estimate_needs, run)
