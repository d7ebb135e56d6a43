"""Looks at one subject's data alone, in each fold: their raw maps, and each method's summary of them."""

from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path

from msgspec import Struct

from shrinkparc.stats.arrays import ElementIds, Labels
from shrinkparc.stats.quality.patches import without_brain_signal
from shrinkparc.stats.refinement.methods import FAMILIES, RAW
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.steps.file_sets import StartFiles
from shrinkparc.steps.refinement.start_map import fits_mb
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import bundle_writer
from shrinkparc.store.factors import Factors, Noise
from shrinkparc.store.geometry import read_geometry
from shrinkparc.store.packing import pack
from shrinkparc.store.refined import FoldStarts, RecordsMeta, family_key
from shrinkparc.study.config.methods import families, pools_halves, uses_reach
from shrinkparc.study.plan import Plan


class Inputs(Struct, frozen=True):
    """The subject's data, and the start maps."""

    factors: Path
    starts: StartFiles


class Outputs(Struct, frozen=True):
    """The subject's summaries."""

    fits: Path


class Settings(Struct, frozen=True):
    """How the noise is measured, and which families of methods observe."""

    noise: Noise
    families: tuple[str, ...]
    families_in_halves: tuple[str, ...]


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    shrinkage = plan.settings.shrinkage
    return Settings(
        noise=Noise(shrinkage.fixed_theta, shrinkage.half_theta, retest=shrinkage.global_noise == "retest"),
        families=families(shrinkage, in_halves=False),
        families_in_halves=families(shrinkage, in_halves=True),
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
    disk = (5 if pools_halves(plan.settings.shrinkage) else 2) * maps * fit_mb
    if uses_reach(plan.settings.shrinkage):
        memory += 2 * factor_mb + 20 * fit_mb
        seconds += maps * (factor_mb / 80 + fit_mb / 2)
        disk += 2 * maps * fit_mb
    return Needs(memory=memory, seconds=seconds, disk=disk * sizes.subjects)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the subject's summaries. For one who is left out, the file is empty."""
    subject = Factors(inputs.factors)
    starts = FoldStarts(inputs.starts.start, inputs.starts.fold_starts)
    read_scan = partial(subject.scan, starts.ids, settings.noise)
    geometry = read_geometry(inputs.starts.geometry)
    start = starts.space("whole", starts.ks[0]).start
    folds = {} if subject.excluded else without_patches(subject, read_scan, starts.ids, geometry, start).folds
    meta = RecordsMeta({})
    with bundle_writer(outputs.fits) as writer:
        writer.add("silenced", subject.silenced)
        for (fold, scan), k in product(folds.items(), starts.ks):
            space = starts.space(fold, k)
            families = settings.families if fold == "whole" else settings.families_in_halves
            methods = [FAMILIES[family] for family in families]
            for method in [*methods, RAW]:  # by then the raw map may be made already
                key = family_key(method.family, k, fold)
                meta.records[key] = pack(method.observe(space, scan), key, writer.add)
            if fold == "whole" and subject.has("held_out"):
                held_out = RAW.fit_held_out(space, scan, subject.factor("held_out", starts.ids))
                writer.add(family_key("held_out", k), held_out.labels)
        writer.describe(meta)


def without_patches(
    subject: Factors, read_scan: Callable[[], Scan], ids: ElementIds, geometry: Geometry | None, start: Labels
) -> Scan:
    """Return a subject's scan over the elements ``ids``, after silencing any patches that hold no brain signal."""
    scan = read_scan()
    if geometry and (is_flagged := without_brain_signal(scan, geometry.points, start)).any():
        subject.silenced = ids[is_flagged]
        return read_scan()
    return scan


STEP = Step("refine_raw", Inputs, Outputs, pick_settings, estimate_needs, run)
