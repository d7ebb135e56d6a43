"""Pools the cohort's summaries, in each fold, into each method's prior.

The whole data's priors are what a later study can adopt. Each half has its own, for validation.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path

from msgspec import Struct
from msgspec.structs import asdict

from shrinkparc.errors import StudyError
from shrinkparc.stats.choices import Design
from shrinkparc.stats.refinement.methods import FAMILIES
from shrinkparc.stats.refinement.methods.method import AnyMethod
from shrinkparc.stats.refinement.scan import FOLDS, Fold
from shrinkparc.stats.refinement.starts import MODES_A_PARCEL, modes_serve
from shrinkparc.stats.shrinkage.theta import Theta, for_length
from shrinkparc.steps.members import Members
from shrinkparc.steps.refinement.start_map import fits_mb
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import Bare, Bundle, bundle_writer, write_bundle
from shrinkparc.store.packing import pack
from shrinkparc.store.prior import OF_FITS, OF_GUIDED, describe_prior
from shrinkparc.store.refined import AboutFits, FoldStarts, PriorParts, Records, RecordsMeta, family_key
from shrinkparc.store.runs import Provenance
from shrinkparc.study.config.methods import families, keeps_dropout, uses_reach
from shrinkparc.study.model import Region
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import MB, MIN_SUBJECTS


class Inputs(Struct, frozen=True):
    """Everyone's files, each list in the same order, and those of `start_map`."""

    factors: list[Path]
    fits: list[Path]
    start: Path
    fold_starts: Path
    modes: Path


class Outputs(Struct, frozen=True):
    """The prior, but for its start maps; and the group stage of each half."""

    prior: Path
    elements: Path
    element_table: Path
    group_fits: Path
    half_groups: Path


class Settings(Struct, frozen=True):
    """Which families of methods pool, and what the prior says of its origin."""

    region: Region
    families: tuple[str, ...]
    families_in_halves: tuple[str, ...]
    keeps_dropout: bool
    uses_reach: bool
    design: Design
    theta: Theta
    retest: bool  # the whole data's noise comes from the first two sessions
    provenance: Provenance


@dataclass(frozen=True)
class _Summaries:
    """Everyone's summaries of one kind. They are read one by one, each time that they are gone through."""

    subjects: Sequence[Records]
    method: AnyMethod
    k: int
    fold: Fold

    def __iter__(self) -> Iterator[object]:
        for subject in self.subjects:
            if subject.has(self.method.family, self.k, self.fold):
                yield subject.summary(self.method, self.k, self.fold)


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study. A retest is as long as the estimate, and so its θ is 1."""
    shrinkage = plan.settings.shrinkage
    retest = shrinkage.global_noise == "retest"
    return Settings(
        region=plan.study.rois[wildcards.roi],
        families=families(shrinkage, in_halves=False),
        families_in_halves=families(shrinkage, in_halves=True),
        keeps_dropout=keeps_dropout(shrinkage),
        uses_reach=uses_reach(shrinkage),
        design=shrinkage.design,
        theta=1.0 if retest else shrinkage.fixed_theta,
        retest=retest,
        provenance=plan.study.provenance(),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for one subject at a time, and for the modes."""
    sizes = plan.sizes
    size = sizes.of(wildcards.roi)
    fit_mb = fits_mb(plan, wildcards.roi)
    ks = plan.ks(wildcards.roi)
    modes_mb = 4 * size * MODES_A_PARCEL * max(filter(modes_serve, ks), default=0) / MB
    guided_mb = len(ks) * fit_mb if uses_reach(plan.settings.shrinkage) else 0
    flags_mb = size * sizes.subjects / MB  # of where each subject has signal
    return Needs(
        memory=150 + (10 + len(ks)) * fit_mb + 4 * modes_mb + 6 * guided_mb + flags_mb + sizes.images_mb,
        seconds=size / 1e5 + sizes.subjects * len(ks) * (0.02 + fit_mb / 50) + sizes.subjects * guided_mb / 50,
        disk=3 * (modes_mb + guided_mb + len(ks) * fit_mb),
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the priors of every fold. With too few subjects they hold nothing about anyone."""
    members = Members(inputs.factors, settings.region.name, settings.region, keeps_dropout=settings.keeps_dropout)
    with_retest = [subject for subject in members.factors if subject.has("retest")]
    if settings.retest and len(members.factors) >= MIN_SUBJECTS and len(with_retest) < 2:
        raise StudyError("`global_noise: retest` needs 2 subjects with a second session. Add some, or use split.")
    starts = FoldStarts(inputs.start, inputs.fold_starts)
    modes = Bundle(inputs.modes, Bare)
    subjects = [Records(path) for path in sorted(inputs.fits)]  # so that no sum depends on the study's order

    whole = PriorParts()
    halves = RecordsMeta({})
    with bundle_writer(outputs.half_groups) as writer:
        for fold, k in product(FOLDS, sorted(starts.ks)):
            for family in settings.families if fold == "whole" else settings.families_in_halves:
                method = FAMILIES[family]
                prior = method.pool(starts.space(fold, k), _Summaries(subjects, method, k, fold), modes.get(fold))
                key = family_key(family, k, fold)
                if prior and fold == "whole":
                    whole.add(method, k, prior)
                elif prior:
                    halves.records[key] = pack(prior, key, writer.add)
        writer.describe(halves)

    write_bundle(outputs.group_fits, Bare(), whole.arrays)
    version = OF_GUIDED if settings.uses_reach or whole.cohorts else OF_FITS
    origin = members.origin(settings.provenance, settings.design, version)
    about = AboutFits(
        **asdict(origin),
        global_noise_source="retest" if settings.retest else "split",
        theta=for_length(settings.theta, origin.minutes),
        variances=whole.variances,
        cohorts=whole.cohorts,
    )
    describe_prior(outputs.prior.parent, about, members.layout, members.ids, members.whole)


STEP = Step("refine_group", Inputs, Outputs, pick_settings, estimate_needs, run)
