"""Makes one subject's maps by each of the study's methods, in each fold, and publishes those of the whole data."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from msgspec import Struct

from shrinkparc import layout
from shrinkparc.derivatives.maps import MOST_IN_PROBSEG, MapWriter, map_files
from shrinkparc.stats.arrays import Array, Labels, Mask
from shrinkparc.stats.choices import AnyMethod
from shrinkparc.stats.refinement.dropout import Covered
from shrinkparc.stats.refinement.fits import Fitter
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.refiner import PASSES, SHRUNK_PASSES, Map
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.steps.file_sets import FitPriorFiles, StartFiles
from shrinkparc.steps.refinement.start_map import fits_mb
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import Bare, write_bundle
from shrinkparc.store.factors import Factors
from shrinkparc.store.folds import Fold, length_of, read_folds
from shrinkparc.store.labels import GroupLabels, SubjectMeta, map_key, probability_key
from shrinkparc.store.refined import FitPrior, FoldStarts, GroupStage, SubjectFits, fold_key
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

    methods: tuple[AnyMethod, ...]
    adopted: bool
    entities: dict[str, str]  # of BIDS, for the names of published files


def name_inputs(plan: Plan, wildcards: Wildcards) -> Inputs:
    """Name the subject's and the group's files of the ROI."""
    return Inputs(
        factors=wildcards.path(layout.factors),
        fits=wildcards.path(layout.fits),
        starts=StartFiles.of(wildcards),
        prior=FitPriorFiles.of(wildcards),
    )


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
    if {"global", "moderated"} & set(settings.methods) and not subject.excluded:
        require_variances(prior)
    starts = FoldStarts(inputs.starts.start, inputs.starts.fold_starts)
    groups = prior.group_stages(inputs.prior.half_groups)
    mapper = _Mapper(SubjectFits(inputs.fits), starts, groups, settings)
    atlas = GroupLabels(inputs.starts.group_labels).meta.atlas
    writer = MapWriter(prior.layout, prior.ids, settings.entities, atlas, refined=True)

    meta = SubjectMeta(subject.subject, maps=[], warnings={})
    labels: dict[str, Array] = {}
    confidence: dict[str, Array] = {}
    published: list[Path] = []
    for fold, scan in read_folds(subject, prior.ids):
        has_signal = subject.has_signal(prior.ids)
        if not has_signal.all():
            labels["has_signal"] = has_signal
        for k in starts.ks:
            start = starts.space(fold, k).start
            if fold != "whole":
                labels[map_key("group", k, fold)] = start + 1
            elif mapper.fits.has("held_out", k):
                labels[map_key("held_out", k)] = mapper.fits.of("held_out", k) + 1
            for method, fitted in mapper.maps(fold, scan, length_of(subject, fold), k, has_signal):
                labels[map_key(method, k, fold)] = fitted.labels + 1
                if fold == "whole":
                    confidence[map_key(method, k)] = fitted.confidence
                    if fitted.weight is not None:
                        meta.weights[map_key(method, k)] = fitted.weight
                    if fitted.probability is not None:
                        labels[probability_key(method, k)] = fitted.probability
                    published += _publish(writer, meta, method, k, fitted, start)
    write_bundle(outputs.labels, meta, labels)
    write_bundle(outputs.weights, Bare(), confidence)
    return published


@dataclass(frozen=True)
class _Mapper:
    """Makes one subject's maps."""

    fits: SubjectFits
    starts: FoldStarts
    groups: dict[Fold, GroupStage]
    settings: Settings

    def maps(self, fold: Fold, scan: Scan, length: Length, k: int, has_signal: Mask) -> Iterator[tuple[str, Map]]:
        """Yield each method with its map. A half whose group is too small has no shrunk map."""
        key = fold_key(fold, k)
        group = self.groups[fold]
        covered = Covered(self.starts.refiner(fold, k), has_signal)
        refiner = covered.refiner
        noise = self.fits.meta.noise[key]
        yield "raw", Map(self.fits.of("raw", k, fold), self.fits.of("confidence", k, fold), weight=0.0)
        for method in self.settings.methods:
            if method == "guided":
                space = self.starts.space(fold, k)
                yield method, METHODS[method].fit(space, scan, group.guiding_cohort(k), self.fits.observation(k, fold))
            elif method == "anchored":
                subject = Fitter(scan.factor()[covered.rows], refiner.rivals)
                yield method, covered.whole_map(refiner.anchored(subject, noise))
            elif str(k) in group.numbers.variances:
                weight = self._weight(method, group, length, k)
                subject = Fitter(scan.factor()[covered.rows], refiner.rivals)
                shrunk = refiner.shrunk(subject, group.group_fits(covered), weight, noise)
                yield method, replace(covered.whole_map(shrunk), weight=weight)

    def _weight(self, method: str, group: GroupStage, length: Length, k: int) -> float:
        """Return λ. Within its own cohort `global` gives everyone the same; else it follows the scan's length."""
        by_length = method == "moderated" or self.settings.adopted
        relative_noise = length.noise_beside(group.numbers.harmonic_length) if by_length else 1
        return group.numbers.variances[str(k)].weight(relative_noise)


def _publish(writer: MapWriter, meta: SubjectMeta, method: str, k: int, fitted: Map, start: Labels) -> list[Path]:
    """Write a map and what it rests on. Note in ``meta`` where it is, and which of the start map's parcels it lost."""
    written = writer.parcels(method, k, fitted.labels + 1)
    meta.maps.extend(map_files(method, k, written))
    for lost in np.setdiff1d(start, fitted.labels):
        warning = f"{writer.named(k)[lost].name} of {k} is lost: no element chose it"
        meta.warnings.setdefault(method, []).append(warning)
    written += writer.probabilities(method, k, fitted)
    return [*written, *writer.support(map_key(method, k), fitted.confidence)]


STEP = Step("refine_shrunk", Outputs, name_inputs, pick_settings, estimate_needs, run)
