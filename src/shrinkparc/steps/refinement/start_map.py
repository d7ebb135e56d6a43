"""Makes an ROI's start maps, from its atlas or from the cohort's estimates, and finds each element's rivals.

An element's *rivals* are the parcels that it may join: those within reach, or without geometry those that fit it best.
"""

from functools import partial
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.refinement import starts
from shrinkparc.stats.refinement.scan import FOLDS
from shrinkparc.stats.refinement.space import Space
from shrinkparc.steps.members import Members
from shrinkparc.steps.refinement.mismatches import Sources, find_mismatches
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.bundles import Bare, bundle_writer, write_bundle
from shrinkparc.store.geometry import write_geometry
from shrinkparc.store.labels import GroupMeta
from shrinkparc.store.refined import StartMeta, write_fold_starts, write_start
from shrinkparc.study.checks.limits import require_elements
from shrinkparc.study.config.methods import keeps_dropout, pools_halves, uses_reach
from shrinkparc.study.geometry import geometry_of
from shrinkparc.study.inputs import roi_inputs
from shrinkparc.study.model import Region
from shrinkparc.study.plan import Plan, Surface
from shrinkparc.study.sizes import MB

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
    keeps_dropout: bool
    uses_reach: bool
    pools_halves: bool  # for `global` or `moderated`, and so they need modes too
    first_runs: dict[str, list[str]]  # the files of each subject's, by name, for messages

    @property
    def sources(self) -> Sources:
        """The user's files, which a mismatch between them names."""
        return Sources(self.region.roi, self.surface.meshes, self.first_runs)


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
        keeps_dropout=keeps_dropout(plan.settings.shrinkage),
        uses_reach=uses_reach(plan.settings.shrinkage),
        pools_halves=pools_halves(plan.settings.shrinkage),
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
    with_halves = clusters or pools_halves(plan.settings.shrinkage)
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
    members = Members(inputs.factors, settings.region.name, settings.region, keeps_dropout=settings.keeps_dropout)
    ids = members.ids
    parcels = None
    atlas = None
    if settings.k == "atlas":
        parcels, atlas = members.start_map(settings.region)
        ks: tuple[int, ...] = (len(parcels),)
    else:
        require_elements(settings.region, len(ids), settings.k, "refine")
        ks = settings.k
    geometry = geometry_of(members.layout.grid, ids, settings.surface.meshes)
    reach = settings.reach_mm if geometry else None
    starter = starts.Starter(len(ids), ks, atlas, geometry, reach, settings.seed)
    people = [partial(subject.scan, ids) for subject in sorted(members.factors, key=lambda subject: subject.subject)]
    spaces = {}
    with bundle_writer(outputs.modes) as modes_writer:
        for fold, of_fold, modes in starter.each_fold(people, FOLDS if settings.pools_halves else ["whole"]):
            spaces[fold] = of_fold
            if modes is not None:
                modes_writer.add(fold, modes)
        modes_writer.describe(Bare())

    write_start(outputs.start, StartMeta(ks, reach), ids, spaces["whole"], with_reach=settings.uses_reach)
    write_fold_starts(outputs.fold_starts, spaces, with_reach=settings.uses_reach)
    write_geometry(outputs.geometry, geometry)
    meta = GroupMeta("refine", ks, settings.seed, [], parcels)
    published = publish_as_group(outputs.group_labels, members, ids, meta, spaces["whole"], settings.entities)
    mismatches = find_mismatches(members, ids, atlas, geometry, settings.sources)
    write_json(outputs.cohort, replace(members.coverage(), mismatches=mismatches))
    return published


def fits_mb(plan: Plan, roi: str) -> float:
    """Estimate one array of elements × rivals. Only a reach in mm can give an element more than a few dozen rivals."""
    rivals = max(plan.ks(roi))
    if not isinstance(plan.settings.parcellation.reach_mm, float):
        rivals = min(rivals, RIVALS_IN_VOLUME if plan.study.first_scan().kind == "volume" else USUAL_RIVALS)
    return 4 * plan.sizes.of(roi) * rivals / MB


def publish_as_group(
    path: Path, members: Members, ids: ElementIds, meta: GroupMeta, spaces: list[Space], entities: dict[str, str]
) -> list[Path]:
    """Write the start maps to ``path`` as the group's labels, and return the maps that are published.

    ``members`` gets a warning of any parcels that have no element left.
    """
    writer = MapWriter(members.layout, ids, entities, meta.atlas, refined=True)
    published = []
    for space in spaces:
        published += writer.parcels("group", space.k, space.start + 1)
        members.report_lost_parcels(space.start, [parcel.name for parcel in writer.named(space.k)])
    write_bundle(path, meta, {f"k{space.k}": space.start + 1 for space in spaces})
    return published


STEP = Step("start_map", Inputs, Outputs, pick_settings, estimate_needs, run)
