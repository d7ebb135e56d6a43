"""Takes the start maps and the group stage from an earlier study's prior.

Without `guided`, it leaves out the elements that any new subject lacks.

It has the inputs and the needs of `start_map`, and writes what that step and `refine_group` would.
"""

from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from shrinkparc.steps.members import Members
from shrinkparc.steps.refinement import start_map
from shrinkparc.steps.refinement.mismatches import find_mismatches
from shrinkparc.steps.step import Job, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.bundles import Bare, write_bundle
from shrinkparc.store.geometry import write_geometry
from shrinkparc.store.prior import describe_prior
from shrinkparc.store.refined import FitPrior, RecordsMeta, write_fold_starts, write_start
from shrinkparc.study.geometry import geometry_of
from shrinkparc.study.plan import Plan
from shrinkparc.study.priors import chosen_ks, warn_of_marked_people


class Outputs(Struct, frozen=True):
    """The files of `start_map` but for its modes, and then those of `refine_group`."""

    start: Path
    group_labels: Path
    cohort: Path
    geometry: Path
    fold_starts: Path
    prior: Path
    elements: Path
    element_table: Path
    group_fits: Path
    half_groups: Path


class Settings(Struct, frozen=True):
    """The settings of `start_map`, and which prior is adopted."""

    start: start_map.Settings
    source: str  # the prior's prior.json
    state: str  # of its files


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Find the ROI's prior, and the state of its files."""
    source = plan.study.priors[wildcards.roi]
    return Settings(start=start_map.pick_settings(plan, wildcards), source=source, state=plan.prior_state(source))


def run(inputs: start_map.Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Copy the prior over the elements that are mapped here, and publish its start maps as the group's."""
    region = settings.start.region
    adopted = FitPrior(Path(settings.source))
    members = Members(inputs.factors, region.name, region, keeps_dropout=settings.start.keeps_dropout, prior=adopted)
    group_meta = adopted.group_labels().meta
    kept = members.rows_in(adopted)
    warn_of_marked_people(adopted, members.factors, members.findings)
    ks = chosen_ks(adopted, settings.start.k)
    ids = adopted.ids[kept]

    geometry = geometry_of(adopted.layout.grid, ids, settings.start.surface.meshes)
    spaces = [adopted.space(k, kept, geometry) for k in ks]
    has_reach = settings.start.uses_reach or bool(adopted.start.reach(ks[0]))
    write_start(outputs.start, replace(adopted.start.meta, k=ks), ids, spaces, with_reach=has_reach)
    write_geometry(outputs.geometry, geometry)
    write_fold_starts(outputs.fold_starts, {"whole": spaces}, with_reach=settings.start.uses_reach)

    write_bundle(outputs.group_fits, Bare(), {name: adopted.fits.take(name, kept) for name in adopted.fits.names})
    write_bundle(outputs.half_groups, RecordsMeta({}), {})  # the prior serves both halves of a newcomer
    about = replace(adopted.about, elements=len(kept))
    describe_prior(outputs.prior.parent, about, adopted.layout, ids, adopted.whole)

    published = start_map.publish_as_group(
        outputs.group_labels, members, ids, replace(group_meta, k=ks), spaces, settings.start.entities
    )
    atlas = spaces[0].start if group_meta.atlas else None
    mismatches = find_mismatches(members, ids, atlas, geometry, settings.start.sources)
    write_json(outputs.cohort, replace(members.coverage(), used=len(ids), mismatches=mismatches))
    return published


STEP = Step("adopt_start", start_map.Inputs, Outputs, pick_settings, start_map.estimate_needs, run)
