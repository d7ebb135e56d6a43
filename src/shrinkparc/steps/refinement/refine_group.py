"""Pools the cohort, in each fold: the group's fits and modes, and the total and noise variance that give λ.

The whole data's group stage is refinement's prior. Each half has one of its own, for validation.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from msgspec import Struct
from msgspec.structs import asdict

from shrinkparc import layout
from shrinkparc.errors import StudyError
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.choices import Design
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.refiner import MODES_A_PARCEL, Spread, Variances
from shrinkparc.stats.refinement.starts import modes_serve
from shrinkparc.stats.shrinkage import designs
from shrinkparc.stats.shrinkage.lengths import Length, harmonic_length, median_minutes
from shrinkparc.stats.shrinkage.theta import for_length
from shrinkparc.steps.members import Members
from shrinkparc.steps.refinement.start_map import fits_mb
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import Bare, Bundle, write_bundle
from shrinkparc.store.folds import HALVES, Fold, folds_of, length_of
from shrinkparc.store.prior import OF_FITS, OF_GUIDED, Provenance, describe_prior
from shrinkparc.store.refined import AboutFits, CohortNumbers, FoldStarts, GroupNumbers, SubjectFits, write_half_group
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
    half_groups: list[Path]  # in the order of HALVES


class Settings(Struct, frozen=True):
    """How the variances are measured, and what the prior says of its origin."""

    region: Region
    design: Design
    theta: Literal["paper"] | float
    half_theta: Literal["paper"] | float  # θ within a half, whose replicates are quarters
    retest: bool  # the whole data's noise comes from the first two sessions
    guided: bool
    pools_halves: bool  # for `global` and `moderated`
    provenance: Provenance


@dataclass(frozen=True)
class _Member:
    """One subject's share of a fold."""

    fits: SubjectFits
    length: Length


def name_inputs(plan: Plan, wildcards: Wildcards) -> Inputs:
    """Name everyone's factors and fits, and the start maps."""
    return Inputs(
        factors=plan.everyone(layout.factors, wildcards.roi),
        fits=plan.everyone(layout.fits, wildcards.roi),
        start=wildcards.path(layout.start),
        fold_starts=wildcards.path(layout.fold_starts),
        modes=wildcards.path(layout.modes),
    )


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study. A retest is as long as the estimate, and so its θ is 1."""
    shrinkage = plan.settings.shrinkage
    retest = shrinkage.global_noise == "retest"
    return Settings(
        region=plan.study.rois[wildcards.roi],
        design=shrinkage.design,
        theta=1.0 if retest else shrinkage.fixed_theta,
        half_theta=shrinkage.half_theta,
        retest=retest,
        guided=shrinkage.guides,
        pools_halves=shrinkage.pools_halves,
        provenance=plan.study.provenance(),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for one subject at a time, and for the modes."""
    sizes = plan.sizes
    size = sizes.of(wildcards.roi)
    fit_mb = fits_mb(plan, wildcards.roi)
    ks = plan.ks(wildcards.roi)
    modes_mb = 4 * size * MODES_A_PARCEL * max(filter(modes_serve, ks), default=0) / MB
    guided_mb = len(ks) * fit_mb if plan.settings.shrinkage.guides else 0
    flags_mb = size * sizes.subjects / MB  # of where each subject has signal
    return Needs(
        memory=150 + (10 + len(ks)) * fit_mb + 4 * modes_mb + 6 * guided_mb + flags_mb + sizes.images_mb,
        seconds=size / 1e5 + sizes.subjects * len(ks) * (0.02 + fit_mb / 50) + sizes.subjects * guided_mb / 50,
        disk=3 * (modes_mb + guided_mb + len(ks) * fit_mb),
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the prior, and each half's group stage. With too few subjects they hold nothing about anyone."""
    members = Members(inputs.factors, settings.region.name, settings.region, keeps_dropout=settings.guided)
    starts = FoldStarts(inputs.start, inputs.fold_starts)
    modes = Bundle(inputs.modes, Bare)

    numbers, arrays = _pool("whole", _members_of("whole", members, inputs), starts, modes, settings)
    write_bundle(outputs.group_fits, Bare(), arrays)
    origin = members.origin(settings.provenance, settings.design, OF_GUIDED if settings.guided else OF_FITS)
    about = AboutFits(
        **asdict(origin),
        global_noise_source="retest" if settings.retest else "split",
        theta=for_length(settings.theta, origin.minutes),
        variances=numbers.variances,
        guided_cohorts=numbers.guided_cohorts,
    )
    describe_prior(outputs.prior.parent, about, members.layout, members.ids, members.whole)
    for fold, path in zip(HALVES, outputs.half_groups):
        write_half_group(path, *_pool(fold, _members_of(fold, members, inputs), starts, modes, settings))


def _members_of(fold: Fold, members: Members, inputs: Inputs) -> list[_Member]:
    """List the subjects who have a fold. They are sorted, so that no sum depends on the study's order."""
    subjects = {factors.path: factors for factors in members.factors}
    in_fold = []
    for fits, factors in sorted(zip(inputs.fits, inputs.factors)):
        if factors in subjects and fold in folds_of(subjects[factors]):
            in_fold.append(_Member(SubjectFits(fits), length_of(subjects[factors], fold)))
    return in_fold


def _pool(
    fold: Fold, members: Sequence[_Member], starts: FoldStarts, modes: Bundle[Bare], settings: Settings
) -> tuple[GroupNumbers, dict[str, Array]]:
    """Work out one fold's group stage: its variances, and the arrays that `GroupStage` describes."""
    lengths = [member.length for member in members]
    numbers = GroupNumbers(len(members), harmonic_length(lengths), variances={}, guided_cohorts={})
    arrays: dict[str, Array] = {}
    if len(members) < MIN_SUBJECTS:
        return numbers, arrays
    everyones_fits = [member.fits for member in members]
    if fold == "whole":
        theta = for_length(settings.theta, median_minutes(lengths))
    else:
        theta = for_length(settings.half_theta, median_minutes(lengths)) or 1.0

    is_pooled = fold == "whole" or settings.pools_halves
    if is_pooled and theta is not None:  # without a TR, `global` and `moderated` have no λ
        for k in starts.ks:
            raw_maps = ((fits.of("raw", k, fold), fits.of("estimate", k, fold)) for fits in everyones_fits)
            spread = Spread(starts.space(fold, k).rivals, raw_maps)
            total, noise = _variances(spread, everyones_fits, fold, k, settings)
            arrays[f"k{k}"] = spread.mean
            numbers.variances[str(k)] = Variances(total, theta * noise)
        ks_with_modes = [k for k in starts.ks if modes_serve(k)]
        if ks_with_modes:
            arrays["modes"] = modes[fold][:, : MODES_A_PARCEL * max(ks_with_modes)]

    for k in starts.ks if settings.guided else ():
        observations = (fits.observation(k, fold) for fits in everyones_fits)
        if cohort := METHODS["guided"].pool(starts.space(fold, k), observations):
            arrays[f"k{k}/guided"] = cohort.margins
            numbers.guided_cohorts[str(k)] = CohortNumbers(cohort.between, cohort.share)
    return numbers, arrays


def _variances(
    spread: Spread, subjects: Sequence[SubjectFits], fold: Fold, k: int, settings: Settings
) -> tuple[float, float]:
    """Return the fits' total variance over subjects, and the noise variance of a replicate.

    The noise is half the variance of the replicates' difference. A half's replicates are its own halves.
    """
    total = spread.variance(fits.of("estimate", k, fold) for fits in subjects)
    if fold == "whole" and settings.design in designs.FULL_LENGTH:  # the estimate is then the first replicate
        of_second = spread.variance(fits.of("estimate", k) + fits.of("difference", k) for fits in subjects)
        total = (total + of_second) / 2
    difference = "retest_difference" if fold == "whole" and settings.retest else "difference"
    replicated = [fits for fits in subjects if fits.has(difference, k, fold)]
    if len(replicated) < 2:
        raise StudyError("`global_noise: retest` needs 2 subjects with a second session. Add some, or use split.")
    return total, spread.variance(fits.of(difference, k, fold) for fits in replicated) / 2


STEP = Step("refine_group", Outputs, name_inputs, pick_settings, estimate_needs, run)
