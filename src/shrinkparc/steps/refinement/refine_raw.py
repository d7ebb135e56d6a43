"""Looks at one subject's data alone, in each fold: their raw maps, their noise, and what the group stage needs.

For `guided` it also weighs what their scan says against the start map.
"""

from pathlib import Path
from typing import Literal

from msgspec import Struct

from shrinkparc import layout
from shrinkparc.stats.arrays import Array, ElementIds, Factor
from shrinkparc.stats.refinement.dropout import Covered
from shrinkparc.stats.refinement.fits import Fitter, fitters_of_halves
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.stats.shrinkage.theta import for_length
from shrinkparc.steps.file_sets import StartFiles
from shrinkparc.steps.refinement.start_map import fits_mb
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import bundle_writer
from shrinkparc.store.factors import Factors
from shrinkparc.store.folds import length_of, read_folds
from shrinkparc.store.refined import FitsMeta, FoldStarts, fold_key
from shrinkparc.store.runs import SESSIONS
from shrinkparc.study.plan import Plan


class Inputs(Struct, frozen=True):
    """The subject's data, and the start maps."""

    factors: Path
    starts: StartFiles


class Outputs(Struct, frozen=True):
    """The raw maps with the fits under them, and what `guided` finds."""

    fits: Path


class Settings(Struct, frozen=True):
    """How the noise is measured, and whether `guided` is among the methods."""

    theta: Literal["paper"] | float
    half_theta: Literal["paper"] | float  # θ within a half, whose replicates are quarters
    retest: bool  # the group stage takes its noise from the first two sessions
    guided: bool
    pools_halves: bool  # and so needs their fits too


def name_inputs(plan: Plan, wildcards: Wildcards) -> Inputs:
    """Name the subject's factors and the ROI's start maps."""
    return Inputs(factors=wildcards.path(layout.factors), starts=StartFiles.of(wildcards))


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    shrinkage = plan.settings.shrinkage
    return Settings(
        theta=shrinkage.fixed_theta,
        half_theta=shrinkage.half_theta,
        retest=shrinkage.global_noise == "retest",
        guided=shrinkage.guides,
        pools_halves=shrinkage.pools_halves,
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for a few copies of the factor and of the fits. `guided` adds the whitened scan, and its own passes."""
    sizes = plan.sizes
    size = sizes.of(wildcards.roi)
    factor_mb = sizes.estimate_mb(wildcards.roi)
    fit_mb = fits_mb(plan, wildcards.roi)
    maps = len(plan.ks(wildcards.roi))
    memory = 150 + 3.5 * factor_mb + 16 * fit_mb + size / 1000
    seconds = 0.05 + maps * (factor_mb / 90 + fit_mb / 8)
    disk = (5 if plan.settings.shrinkage.pools_halves else 2) * maps * fit_mb
    if plan.settings.shrinkage.guides:
        memory += 2 * factor_mb + 20 * fit_mb
        seconds += maps * (factor_mb / 80 + fit_mb / 2)
        disk += 2 * maps * fit_mb
    return Needs(memory=memory, seconds=seconds, disk=disk * sizes.subjects)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the subject's fits. For one who is left out, the file is empty."""
    subject = Factors(inputs.factors)
    starts = FoldStarts(inputs.starts.start, inputs.starts.fold_starts)
    meta = FitsMeta(noise={}, evidence={})
    with bundle_writer(outputs.fits) as fits:
        for fold, scan in read_folds(subject, starts.ids):
            length = length_of(subject, fold)
            for k in starts.ks:
                covered = Covered(starts.refiner(fold, k), subject.has_signal(starts.ids))
                if fold == "whole":
                    arrays, noise = _fit_whole(subject, scan.factor(), starts.ids, covered, settings)
                else:
                    arrays, noise = _fit(
                        scan.factor(), length, covered, settings.half_theta, with_fits=settings.pools_halves
                    )
                meta.noise[fold_key(fold, k)] = noise
                if settings.guided:
                    observation = METHODS["guided"].observe(starts.space(fold, k), scan)
                    meta.evidence[fold_key(fold, k)] = (observation.evidence, observation.strength)
                    arrays["margins"] = observation.margins
                for name, array in arrays.items():
                    fits.add(f"{fold_key(fold, k)}/{name}", array)
        fits.describe(meta)


def _fit(
    factor: Factor,
    length: Length,
    covered: Covered,
    theta: Literal["paper"] | float,
    second_replicate: Factor | None = None,
    *,
    with_fits: bool = True,
) -> tuple[dict[str, Array], float]:
    """Return the raw map with its confidence and the fits under it, by name; and σ, the noise of a margin.

    The replicates are the data's halves; or the data themselves and ``second_replicate``.
    """
    refiner = covered.refiner
    factor = factor[covered.rows]
    whole = Fitter(factor, refiner.rivals)
    if second_replicate is None:
        first, second = fitters_of_halves(factor, refiner.rivals)
    else:
        first = whole
        second = Fitter(second_replicate[covered.rows], refiner.rivals)
    # Without a TR, the halves' own noise is an upper bound. `check` lets no λ and no anchor rest on that.
    raw, noise = refiner.raw(whole, first, second, for_length(theta, length.minutes) or 1.0)
    raw_map = covered.whole_map(raw)
    arrays = {"raw": raw_map.labels, "confidence": raw_map.confidence}
    if with_fits:
        arrays["estimate"] = covered.whole_fits(whole(raw.labels))
        arrays["difference"] = covered.whole_fits(second(raw.labels) - first(raw.labels))
    return arrays, noise


def _fit_whole(
    subject: Factors, factor: Factor, ids: ElementIds, covered: Covered, settings: Settings
) -> tuple[dict[str, Array], float]:
    """Fit the whole data with the design's replicates, and add what a retest and held-out data give."""
    # Replicates are stored only where they are not the estimate's halves.
    second = subject.factor("second", ids) if subject.has("first") else None
    arrays, noise = _fit(factor, subject.meta.length, covered, settings.theta, second)
    refiner = covered.refiner
    covered_ids = ids[covered.rows]
    if settings.retest and subject.has("retest"):
        raw_labels = arrays["raw"][covered.rows]
        test, retest = (Fitter(subject.factor(part, covered_ids), refiner.rivals)(raw_labels) for part in SESSIONS)
        arrays["retest_difference"] = covered.whole_fits(retest - test)
    if subject.has("held_out"):
        held_out = subject.factor("held_out", covered_ids)
        held_out_noise = noise * (factor.shape[1] / held_out.shape[1]) ** 0.5
        held_out_map = refiner.refine(Fitter(held_out, refiner.rivals), held_out_noise)
        arrays["held_out"] = covered.whole_labels(held_out_map.labels)
    return arrays, noise


STEP = Step("refine_raw", Outputs, name_inputs, pick_settings, estimate_needs, run)
