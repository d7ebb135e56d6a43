"""Looks at one subject's data alone, in each fold: their raw maps, their noise, and what the group stage needs.

For `guided` it also conditions their scan, and weighs what that says against the start map.
"""

from pathlib import Path
from typing import Literal

import numpy as np
from msgspec import Struct

from shrinkparc import layout
from shrinkparc.stats.arrays import Array, ElementIds, Factor
from shrinkparc.stats.refinement.conditioning import LONGEST_STRETCH
from shrinkparc.stats.refinement.dropout import Covered
from shrinkparc.stats.refinement.fits import Fitter, fitters_of_halves
from shrinkparc.stats.refinement.guided import ConditionedScan
from shrinkparc.stats.shrinkage.theta import for_length
from shrinkparc.steps.file_sets import StartFiles
from shrinkparc.steps.refinement.start_map import fits_mb
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import Bare, bundle_writer
from shrinkparc.store.factors import Factors
from shrinkparc.store.folds import FoldData, read_folds
from shrinkparc.store.refined import FitsMeta, FoldStarts, fold_key
from shrinkparc.store.runs import SESSIONS
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import MB

MOST_EXACT_VALUES = 2**22  # a larger conditioned scan is stored in 8 bits, which adds under 0.1% of noise variance


class Inputs(Struct, frozen=True):
    """The subject's data, and the start maps."""

    factors: Path
    starts: StartFiles


class Outputs(Struct, frozen=True):
    """The raw maps with the fits under them, and for `guided` the conditioned scans."""

    fits: Path
    conditioned: Path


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
    """Allow for a few copies of the factor and of the fits. `guided` adds the conditioned scans."""
    sizes = plan.sizes
    size = sizes.of(wildcards.roi)
    factor_mb = sizes.estimate_mb(wildcards.roi)
    fit_mb = fits_mb(plan, wildcards.roi)
    maps = len(plan.ks(wildcards.roi))
    memory = 150 + 3.5 * factor_mb + 16 * fit_mb + size / 1000
    seconds = 0.05 + maps * (factor_mb / 90 + fit_mb / 8)
    disk = (5 if plan.settings.shrinkage.pools_halves else 2) * maps * fit_mb
    if plan.settings.shrinkage.guides:
        columns = sizes.estimate_columns()
        stretch = min(columns, LONGEST_STRETCH)
        memory += 2 * factor_mb + 50 * stretch**2 / MB
        seconds += factor_mb / 120 + (5e-11 * size + 5e-10 * stretch) * stretch * columns
        disk += 2 * factor_mb / (4 if size * columns > MOST_EXACT_VALUES else 1)
    return Needs(memory=memory, seconds=seconds, disk=disk * sizes.subjects)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the subject's fits and their conditioned scans. For one who is left out, both files are empty."""
    subject = Factors(inputs.factors)
    starts = FoldStarts(inputs.starts.start, inputs.starts.fold_starts)
    meta = FitsMeta(noise={}, evidence={})
    known: dict[tuple[int, int], tuple[Factor, int]] = {}  # the conditioned halves, which may serve the whole too
    with bundle_writer(outputs.fits) as fits, bundle_writer(outputs.conditioned) as conditioned:
        for fold, data in read_folds(subject, starts.ids):
            for k in starts.ks:
                covered = Covered(starts.refiner(fold, k), subject.has_signal(starts.ids))
                if fold == "whole":
                    arrays, noise = _fit_whole(subject, data, starts.ids, covered, settings)
                else:
                    arrays, noise = _fit(data, covered, settings.half_theta, with_fits=settings.pools_halves)
                meta.noise[fold_key(fold, k)] = noise
                for name, array in arrays.items():
                    fits.add(f"{fold_key(fold, k)}/{name}", array)
            if settings.guided:
                scan = ConditionedScan.of(data.factor, data.ties, starts.neighbours, known if fold == "whole" else {})
                known[data.span.start, data.span.stop] = (scan.whole, scan.rounds)
                conditioned.add(fold, scan.whole, np.int8 if scan.whole.size > MOST_EXACT_VALUES else None)
                for k in starts.ks:
                    evidence, margins = starts.guide(fold, k).evidence(scan)
                    meta.evidence[fold_key(fold, k)] = evidence
                    fits.add(f"{fold_key(fold, k)}/margins", margins)
                del scan  # before the next fold's is made
        fits.describe(meta)
        conditioned.describe(Bare())


def _fit(
    data: FoldData,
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
    factor = data.factor[covered.rows]
    whole = Fitter(factor, refiner.rivals)
    if second_replicate is None:
        first, second = fitters_of_halves(factor, refiner.rivals)
    else:
        first = whole
        second = Fitter(second_replicate[covered.rows], refiner.rivals)
    # Without a TR, the halves' own noise is an upper bound. `check` lets no λ and no anchor rest on that.
    raw, noise = refiner.raw(whole, first, second, for_length(theta, data.length.minutes) or 1.0)
    raw_map = covered.whole_map(raw)
    arrays = {"raw": raw_map.labels, "confidence": raw_map.confidence}
    if with_fits:
        arrays["estimate"] = covered.whole_fits(whole(raw.labels))
        arrays["difference"] = covered.whole_fits(second(raw.labels) - first(raw.labels))
    return arrays, noise


def _fit_whole(
    subject: Factors, data: FoldData, ids: ElementIds, covered: Covered, settings: Settings
) -> tuple[dict[str, Array], float]:
    """Fit the whole data with the design's replicates, and add what a retest and held-out data give."""
    # Replicates are stored only where they are not the estimate's halves.
    arrays, noise = _fit(data, covered, settings.theta, subject.factor("second", ids) if subject.has("first") else None)
    refiner = covered.refiner
    covered_ids = ids[covered.rows]
    if settings.retest and subject.has("retest"):
        raw_labels = arrays["raw"][covered.rows]
        test, retest = (Fitter(subject.factor(part, covered_ids), refiner.rivals)(raw_labels) for part in SESSIONS)
        arrays["retest_difference"] = covered.whole_fits(retest - test)
    if subject.has("held_out"):
        held_out = subject.factor("held_out", covered_ids)
        held_out_noise = noise * (data.factor.shape[1] / held_out.shape[1]) ** 0.5
        held_out_map = refiner.refine(Fitter(held_out, refiner.rivals), held_out_noise)
        arrays["held_out"] = covered.whole_labels(held_out_map.labels)
    return arrays, noise


STEP = Step("refine_raw", Outputs, name_inputs, pick_settings, estimate_needs, run)
