"""Makes one subject's maps by each of the study's methods, in each fold, and publishes those of the whole data."""

from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from msgspec import Struct

from shrinkparc.derivatives.maps import MOST_IN_PROBSEG, MapWriter, map_files
from shrinkparc.stats.arrays import Array, Labels
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods import METHODS, RAW
from shrinkparc.stats.refinement.methods.method import AnyMethod
from shrinkparc.stats.refinement.methods.shrunk import SHRUNK_PASSES
from shrinkparc.stats.refinement.refiner import PASSES
from shrinkparc.stats.refinement.scan import Fold, Scan
from shrinkparc.steps.file_sets import FitPriorFiles, StartFiles
from shrinkparc.steps.refinement.start_map import fits_mb
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import Bare, write_bundle
from shrinkparc.store.factors import Factors
from shrinkparc.store.labels import GroupLabels, SubjectMeta, map_arrays, map_key
from shrinkparc.store.refined import FitPrior, FoldStarts, Records, family_key
from shrinkparc.study.plan import Plan
from shrinkparc.study.priors import require_variances
from shrinkparc.study.sizes import MB


class Inputs(Struct, frozen=True):
    """The subject's data and raw fits, the start maps, and the group stage."""

    factors: Path
    fits: Path
    starts: StartFiles
    prior: FitPriorFiles


class Outputs(Struct, frozen=True):
    """The subject's maps in every fold, and the confidence of the whole data's."""

    labels: Path
    weights: Path


class Settings(Struct, frozen=True):
    """The methods, whether the prior is an earlier study's, and how to name the maps."""

    methods: tuple[str, ...]
    adopted: bool
    entities: dict[str, str]  # of BIDS, for the names of published files


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(
        methods=plan.settings.shrinkage.methods,
        adopted=bool(plan.study.priors),
        entities=plan.study.entities(wildcards.roi, wildcards.subject),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for each method's passes in turn, and for writing images."""
    sizes = plan.sizes
    size = sizes.of(wildcards.roi)
    factor_mb = sizes.estimate_mb(wildcards.roi)
    fit_mb = fits_mb(plan, wildcards.roi)
    methods = plan.settings.shrinkage.methods
    ks = plan.ks(wildcards.roi)
    guided_mb = len(ks) * fit_mb if "guided" in methods else 0
    others = [method for method in methods if method != "guided"]
    pass_s = factor_mb / 1300 + fit_mb / 200  # in all folds together
    other_passes = sum(PASSES if method == "anchored" else SHRUNK_PASSES for method in others)
    maps = (len(methods) + 1) * len(ks)
    map_bytes = 8 * sizes.grid if plan.study.first_scan().kind == "cifti" else 4 * size  # the others are compressed
    factors_mb = 20 * guided_mb + (3.5 * factor_mb if others else 0)
    probseg_mb = sum(k for k in ks if k <= MOST_IN_PROBSEG) * map_bytes / 2 / MB if guided_mb else 0
    return Needs(
        memory=150 + factors_mb + 24 * fit_mb + sizes.images_mb,
        seconds=0.05 + guided_mb / 6 + len(ks) * 0.6 * other_passes * pass_s + maps * sizes.grid / 1e7,
        disk=maps * sizes.subjects * (2 * map_bytes + 12 * size) / MB + sizes.subjects * probseg_mb,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the subject's labels and confidence, and return the maps that are published.

    Labels count from 0 while they are fitted, and from 1 once they are stored.
    """
    subject = Factors(inputs.factors)
    prior = FitPrior(inputs.prior.description)
    if any(METHODS[name].needs_cohort for name in settings.methods) and not subject.excluded:
        require_variances(prior)
    starts = FoldStarts(inputs.starts.start, inputs.starts.fold_starts)
    summaries = Records(inputs.fits)
    subject.silenced = summaries["silenced"]
    half_priors = Records(inputs.prior.half_groups)
    atlas = GroupLabels(inputs.starts.group_labels).meta.atlas
    writer = MapWriter(prior.layout, prior.ids, settings.entities, atlas, refined=True)

    def maps(fold: Fold, scan: Scan, k: int) -> Iterator[tuple[str, Map]]:
        """Yield each method with its map. A half whose cohort is too small has none by a method that needs one."""
        for name in ("raw", *settings.methods):
            method: AnyMethod = RAW if name == "raw" else METHODS[name]
            is_own = fold != "whole" and not settings.adopted  # an adopted prior has seen neither half of a newcomer
            cohort = half_priors.prior(method, k, fold) if is_own else prior.of(method, k)
            if cohort or not method.needs_cohort:
                yield name, method.fit(starts.space(fold, k), scan, cohort, summaries.summary(method, k, fold))

    labels = {"silenced": subject.silenced}
    confidence: dict[str, Array] = {}
    published: list[Path] = []
    folds = {} if subject.excluded else subject.scan(prior.ids, is_newcomer=settings.adopted).folds
    meta = SubjectMeta(subject.subject, maps=[], warnings={}, halves=folds["whole"].split if folds else None)
    if folds and not subject.has_signal(prior.ids).all():
        labels["has_signal"] = subject.has_signal(prior.ids)
    for (fold, scan), k in product(folds.items(), starts.ks):
        start = starts.space(fold, k).start
        if fold != "whole":
            labels[map_key("group", k, fold)] = start + 1
        elif subject.has("held_out"):
            labels[map_key("held_out", k)] = summaries[family_key("held_out", k)] + 1
        for name, fitted in maps(fold, scan, k):
            labels |= map_arrays(name, k, fold, fitted)
            if fold == "whole":
                confidence[map_key(name, k)] = fitted.confidence
                if fitted.weight is not None:
                    meta.weights[map_key(name, k)] = fitted.weight
                published += _publish(writer, meta, name, k, fitted, start)
    write_bundle(outputs.labels, meta, labels)
    write_bundle(outputs.weights, Bare(), confidence)
    return published


def _publish(writer: MapWriter, meta: SubjectMeta, method: str, k: int, fitted: Map, start: Labels) -> list[Path]:
    """Write a map and what it rests on. Note in ``meta`` where it is, and which of the start map's parcels it lost."""
    written = writer.parcels(method, k, fitted.labels + 1)
    meta.maps.extend(map_files(method, k, written))
    for lost in np.setdiff1d(start, fitted.labels):
        warning = f"{writer.named(k)[lost].name} of {k} is lost: no element chose it"
        meta.warnings.setdefault(method, []).append(warning)
    written += writer.probabilities(method, k, fitted)
    return [*written, *writer.support(map_key(method, k), fitted.confidence)]


STEP = Step("refine_shrunk", Inputs, Outputs, pick_settings, estimate_needs, run)
