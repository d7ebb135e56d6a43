"""Finds options of a study file that are each valid, but do not go together.

The schema judges one option at a time. Each function here yields messages, which name a problem and its remedy.
"""

from collections.abc import Iterator

from shrinkparc.stats import choices
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.study.config.settings import Settings
from shrinkparc.study.sizes import MAX_CLUSTERS


def contradictions(settings: Settings) -> Iterator[str]:
    """Describe each way in which the settings contradict each other."""
    if bool(settings.scans) == bool(settings.bids):
        yield "give either `scans` (a table) or `bids` (a derivatives folder), and not both."
    if settings.parcellation.refines:
        yield from _not_for_refinement(settings)
    else:
        yield from _only_for_refinement(settings)
    low, high = settings.preprocessing.band_pass or (None, None)
    if low and high and low >= high:
        yield f"preprocessing.band_pass is [{low}, {high}]. Give the lower frequency first."
    if settings.target and settings.similarity != "eta2":
        yield "`target` is only for `similarity: eta2`. Set that, or remove the target."
    yield from _within_rois(settings)


def _within_rois(settings: Settings) -> Iterator[str]:
    """Describe each ROI that is defined in two ways at once, or only in part. The target of η² counts as one."""
    rois = dict(settings.rois)
    if settings.target:
        rois["target"] = settings.target
    for name, roi in rois.items():
        if roi.labels and roi.threshold is not None:
            yield f"ROI '{name}' has both `labels` and `threshold`. Keep one."
        if roi.atlas and (roi.image or roi.parcels or roi.lookup):
            yield f"ROI '{name}' has both a named `atlas` and files of its own. Keep one."
        if roi.labels and roi.structure and not roi.source:
            yield f"ROI '{name}' has `labels` but no `image`. Give the atlas."


def _not_for_refinement(settings: Settings) -> Iterator[str]:
    """Describe the options of the paper's method that a study with `algorithm: refine` has set."""
    shrinkage = settings.shrinkage
    unavailable = [method for method in shrinkage.methods if method not in METHODS]
    if unavailable:
        yield (
            f"refine pools its variances over elements, so it has no method {', '.join(unavailable)}. "
            f"Use {', '.join(METHODS)}, or `algorithm: spectral`."
        )
    if settings.findings.extend and "guided" not in shrinkage.methods:
        yield "findings.extend extends the maps of `guided`. Add that to shrinkage.methods, or remove it."
    if settings.similarity != "correlation":
        yield "refine works on correlations, and not on eta2. Use `similarity: correlation`, or `algorithm: spectral`."
    if shrinkage.scale != "correlation":
        yield "refine shrinks sums of correlations, which have no Fisher scale. Use `scale: correlation`."
    if not isinstance(shrinkage.global_noise, str):
        yield (
            "a number as global_noise is the noise of one pair, and refine shrinks sums over parcels. "
            "Use split or retest, or a prior."
        )
    if shrinkage.theta == "fit":
        yield (
            "`theta: fit` is fitted to pairs, which refine does not have. "
            "Use paper, a number, or `global_noise: retest`."
        )


def _only_for_refinement(settings: Settings) -> Iterator[str]:
    """Describe the options of refinement that a study with a clustering algorithm has set."""
    parcellation = settings.parcellation
    algorithm = parcellation.algorithm
    remedy = "Set `algorithm: refine` under parcellation"
    for method in settings.shrinkage.methods:
        if method not in choices.METHODS:
            yield f"the method {method} holds on to a start map, which {algorithm} lacks. {remedy}, or use global."
    if parcellation.k == "atlas":
        yield f"`k: atlas` fits an atlas to each person, which {algorithm} cannot. {remedy}, or give numbers."
    elif max(parcellation.k) > MAX_CLUSTERS:
        yield (
            f"parcellation.k has {max(parcellation.k)}, but {algorithm} takes 2 to {MAX_CLUSTERS}. "
            f"{remedy}, or lower it."
        )
    if not isinstance(parcellation.reach_mm, str | None):
        yield f"parcellation.reach_mm has no meaning for {algorithm}. {remedy}, or remove it."
    if settings.findings.sessions or settings.findings.extend:
        yield f"`findings` needs a start map, which {algorithm} lacks. {remedy}, or remove it."
    for name, roi in settings.rois.items():
        if roi.parcels:
            yield f"ROI '{name}' has `parcels`, a start map, which {algorithm} cannot use. {remedy}, or remove it."
