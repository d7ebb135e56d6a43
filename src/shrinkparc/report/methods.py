"""Writes a methods paragraph that is true of the study, and lists the works that it cites.

A method is described in words, and its option's name follows in quotation marks, as the tables have it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from shrinkparc import __version__
from shrinkparc.errors import counted, listed
from shrinkparc.report.methods_data import data_sentences, session_counts, used_runs
from shrinkparc.report.validation import HALVES
from shrinkparc.stats.choices import POOLED
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.methods.shrunk import SHRUNK_PASSES
from shrinkparc.store.prior import About
from shrinkparc.store.refined import AboutFits
from shrinkparc.store.results import Summary
from shrinkparc.study.config.settings import Settings, Shrinkage
from shrinkparc.study.plan import Plan
from shrinkparc.study.templates.sources import named_atlas

REFERENCES = {
    "Behzadi et al., 2007": "A component based noise correction method (CompCor) for BOLD and perfusion based fMRI. "
    "NeuroImage 37, 90–101.",
    "Cohen et al., 2008": "Defining functional areas in individual human brains using resting functional "
    "connectivity MRI. NeuroImage 41, 45–57.",
    "Mejia et al., 2015": "Improving reliability of subject-level resting-state fMRI parcellation with shrinkage "
    "estimators. NeuroImage 112, 14–29.",
    "Mölder et al., 2021": "Sustainable data analysis with Snakemake. F1000Research 10, 33.",
    "Ng et al., 2001": "On spectral clustering: analysis and an algorithm. Advances in Neural Information Processing "
    "Systems 14.",
    "Power et al., 2012": "Spurious but systematic correlations in functional connectivity MRI networks arise from "
    "subject motion. NeuroImage 59, 2142–2154.",
    "Zhi et al., 2022": (
        "Evaluating brain parcellations using the distance-controlled boundary coefficient. "
        "Human Brain Mapping 43, 3706–3720."
    ),
    "Ward, 1963": "Hierarchical grouping to optimize an objective function. Journal of the American Statistical "
    "Association 58, 236–244.",
}
ALGORITHMS = {
    "spectral": "spectral clustering (Ng et al., 2001) of the positive similarities",
    "kmeans": "kernel k-means",
    "ward": "Ward's hierarchical clustering (Ward, 1963)",
}
ELEMENT_NAMES = {"volume": "voxels", "cifti": "grayordinates", "gifti": "vertices", "table": "regions"}
NOISE_VARIANCES = {  # of the paper's estimators
    "common": "one for each pair, common to all subjects",
    "individual": "one for each pair and subject",
    "scaled": "one for each pair, scaled to each subject's overall noise",
    "global": "one for all pairs and subjects",
    "moderated": "one for each pair, shrunk toward a trend in the group mean and scaled to each scan's length",
}


@dataclass(frozen=True)
class PartNames:
    """What to call the parts of a study's design."""

    estimate: str
    replicates: str
    held_out: str


def paragraph(
    plan: Plan, summary: Summary, priors: Mapping[str, About | AboutFits], with_geometry: bool
) -> tuple[str, dict[str, str]]:
    """Return the methods paragraph, and the reference for each citation in it.

    ``priors`` holds each ROI's prior.json, by the ROI's name. ``with_geometry`` says that refinement knew which
    elements are neighbours.
    """
    settings = plan.settings
    options = settings.shrinkage
    elements = ELEMENT_NAMES[next(iter(priors.values())).kind]
    parts = _parts(options.design, max(session_counts(used_runs(summary))))
    sentences = [_opening(summary, priors, elements), *data_sentences(summary, settings.preprocessing, plan.upstream)]
    pair_priors = [prior for prior in priors.values() if isinstance(prior, About)]
    fit_priors = [prior for prior in priors.values() if isinstance(prior, AboutFits)]
    theta = _theta(options, list(priors.values()), plan.upstream.has_doubtful_tr)
    if fit_priors:
        sentences += _refinement(settings, summary, parts, fit_priors[0], theta, with_geometry)
    else:
        sentences += _shrinkage(options, parts, pair_priors[0], theta, elements)
        sentences.append(
            f"We divided each matrix into {_ks(summary)} parcels by {ALGORITHMS[settings.parcellation.algorithm]}, "
            "and numbered them to match the parcels of the group mean."
        )
    sentences += _scoring(summary, parts, refined=bool(fit_priors))
    sentences.append(_main_maps(options, summary))
    text = " ".join(sentences)
    return text, _cited_in(text, settings)


def _parts(design: str, most_sessions: int) -> PartNames:
    """Name the parts of a design, for a study in which nobody has more than ``most_sessions``."""
    if design == "test-retest":
        return PartNames("the first session", "the first two sessions", "the third session")
    if design == "three-part":
        return PartNames("the first third of the data", "the first two thirds", "the last third")
    if most_sessions == 1:
        return PartNames("the whole session", "the two halves of that session", "")
    if design == "single-scan":
        return PartNames("the first session", "the two halves of that session", "the second session")
    return PartNames("all sessions together", "the two halves of the data", "")


def _opening(summary: Summary, priors: Mapping[str, About | AboutFits], elements: str) -> str:
    rois = listed(f"“{name}” ({prior.elements:,} {elements})" for name, prior in priors.items())
    subjects = counted(len(summary.subjects), "subject")
    left_out = {row.subject for row in summary.exclusions} - set(summary.subjects.values())
    if left_out:
        subjects += f" ({len(left_out)} more left out)"
    return (
        f"We parcellated the region{'s' if len(priors) > 1 else ''} of interest {rois} in {subjects} with "
        f"shrinkparc {__version__}, a Snakemake workflow (Mölder et al., 2021)."
    )


def _theta(options: Shrinkage, priors: Sequence[About | AboutFits], has_doubtful_tr: bool) -> str:
    """Give the ROIs' values of θ, each once, and where they came from. Nothing is said if θ is 1 or unknown."""
    values = dict.fromkeys(f"{prior.theta:.3f}" for prior in priors if prior.theta not in (None, 1))
    if not values:
        return ""
    theta = f"θ = {listed(values)}"
    if options.prior:
        return f"{theta}, as in the earlier cohort"
    if options.theta == "fit":
        return f"{theta}, which we fitted on the subjects with a second session"
    if options.theta != "paper":
        return theta
    doubt = " [θ rests on the doubtful repetition time]" if has_doubtful_tr else ""
    return f"{theta}, from the scans' duration by equation 2 of Mejia et al. (2015){doubt}"


def _shrinkage(options: Shrinkage, parts: PartNames, prior: About, theta: str, elements: str) -> Iterator[str]:
    """Describe how the paper's method shrinks similarities, and where the noise variances came from."""
    similarity = "Pearson correlations"
    if prior.target:
        similarity = f"η² (Cohen et al., 2008) between correlation profiles with {prior.target.elements:,} {elements}"
    scale = " on Fisher's z scale" if prior.scale == "fisher" else ""
    variances = "; or ".join(f"{NOISE_VARIANCES[method]} (the method “{method}”)" for method in options.methods)
    yield (
        f"Similarities were {similarity}, computed from {parts.estimate}. They were shrunk toward the group "
        f"mean{scale} by empirical Bayes (Mejia et al., 2015). The noise variance was {variances}."
    )
    if "moderated" in options.methods:
        yield "The method “moderated” is shrinkparc's extension of the published estimators."
    if options.prior:
        yield f"The group mean and variances came from an earlier cohort of {prior.subjects} subjects."
        if scaled_to_length := [method for method in options.methods if method not in ("individual", "scaled")]:
            yield f"For {_named(scaled_to_length)}, its noise variance was scaled inversely to each scan's length."
    elif options.methods != ("global",) or prior.global_noise_source == "split":
        yield f"Noise variance was estimated from {parts.replicates}."
    if "global" in options.methods or "moderated" in options.methods:
        if prior.global_noise_source == "retest":
            yield "The overall noise variance came from the subjects with a second session."
        elif prior.global_noise_source == "given":
            yield f"The overall noise variance was set to {prior.global_noise:g}."
        elif theta:
            yield f"The overall noise variance of half scans was scaled to whole ones by {theta}."


def _refinement(
    settings: Settings, summary: Summary, parts: PartNames, prior: AboutFits, theta: str, with_geometry: bool
) -> Iterator[str]:
    """Describe refinement from a start map, and then each of the study's methods."""
    options = settings.shrinkage
    yield (
        f"Each subject's map was refined from a start map of {_ks(summary)} parcels, from {_start_map(settings)}, "
        f"using {parts.estimate}. An element's fit to a parcel was twice its mean correlation with the parcel's "
        "members, less the mean correlation among them."
    )
    if "guided" in options.methods:
        yield _guided(prior, with_geometry)
    if set(options.methods) - {"guided"}:
        which = "In the other maps" if "guided" in options.methods else "In repeated passes"
        yield f"{which}, every element took the parcel with the best fit."
        if with_geometry and prior.kind != "volume":
            yield "Vertices whose parcel was in doubt followed their neighbours."
    yield from _shrunk_fits(options, parts, prior, theta)
    if "anchored" in options.methods:
        yield (
            "In shrinkparc's extension of Mejia et al. (2015) to one person (the method “anchored”), an element left "
            f"the start map's parcel only for a fit that was better by more than the noise between {parts.replicates}."
        )
    for method in options.methods:
        if method not in ("guided", "anchored", *POOLED):
            yield f"[Describe the method “{method}”.]"
    if with_geometry:
        reach_mm = settings.parcellation.reach_mm
        of_networks = ", and a network in the mixture model by twice that" if "guided" in options.methods else ""
        reach = f"about its own size{of_networks}" if reach_mm == "auto" else f"{reach_mm} mm"
        yield f"A parcel could grow by at most {reach}."
    if settings.findings.sessions:
        yield "Each session was also mapped by itself."
    if settings.findings.extend:
        structures = listed(f"“{Path(name).name}”" for name in settings.findings.extend)
        yield (
            f"The voxels of {structures} were then assigned to the subject's own parcels, or to none, by the same "
            "mixture model, after regressing out the signal of the nearby cortex and what all parcels share."
        )


def _start_map(settings: Settings) -> str:
    if settings.parcellation.k != "atlas":
        return "k-means on the cohort's leading components"
    atlases = [named_atlas(roi.atlas) for roi in settings.rois.values() if roi.atlas]
    return listed([f"{atlas.title} ({atlas.citation})" for atlas in atlases] or ["an atlas [cite it]"])


def _guided(prior: AboutFits, with_geometry: bool) -> str:
    smoothing = " after any smoothing that neighbours needed to correlate at 0.7" if with_geometry else ""
    cohort = f" Fits were also shrunk toward those of {prior.subjects} subjects." if prior.has_cohort("guided") else ""
    neighbours = ", and toward the parcels of an element's neighbours" if with_geometry else ""
    return (
        f"Each scan was whitened in time{smoothing}, and the map was the mean-field posterior of a mixture model of "
        f"the parcels' signals (the method “guided”, version {METHODS['guided'].version}, which extends Mejia et al., "
        "2015). It was pulled toward the start map by as much as the agreement between the halves of the data called "
        f"for{neighbours}.{cohort}"
    )


def _shrunk_fits(options: Shrinkage, parts: PartNames, prior: AboutFits, theta: str) -> Iterator[str]:
    """Describe the methods that shrink fits toward a cohort's, if the study has any."""
    methods = [method for method in options.methods if method in POOLED]
    if not methods:
        return
    cohort = f"those of an earlier cohort of {prior.subjects} subjects" if options.prior else "the group's"
    noise_source = "that cohort" if options.prior else parts.replicates
    if prior.global_noise_source == "retest":
        noise_source = "the subjects with a second session"
    scaling = f", and was scaled to whole scans by {theta}" if theta else ""
    yield (
        f"Fits were shrunk toward {cohort} by empirical Bayes, in up to {SHRUNK_PASSES} passes ({_named(methods)}). "
        "This is shrinkparc's extension of Mejia et al. (2015), who shrink single correlations. "
        f"The noise variance came from {noise_source}{scaling}."
    )
    if scaled_to_length := [method for method in methods if options.prior or method == "moderated"]:
        yield f"For {_named(scaled_to_length)}, it was scaled inversely to each scan's length."


def _scoring(summary: Summary, parts: PartNames, *, refined: bool) -> Iterator[str]:
    """Describe the validation on halves, and the scores on held-out data, as far as the study has them."""
    if summary.validation:
        splits = " or ".join(dict.fromkeys(HALVES[row.halves] for row in summary.validation))
        yield (
            "For validation, maps were fitted on each half of a subject's data, and scored on the other half by the "
            f"mean correlation within parcels, against the start map's. The halves were {splits}."
        )
        if any(row.control is not None for row in summary.validation):
            yield "The same maps on simulated noise as smooth as the scans served as a control."
    n_scored = summary.averages[0].subjects
    if n_scored and not summary.scored_on_halves:
        yield (
            f"Maps were scored on {parts.held_out}, in {counted(n_scored, 'subject')}, by the mean "
            "correlation within parcels and the Dice coefficient over pairs with its unshrunk parcels."
        )
        if refined:
            yield "Those parcels were refined from the same start map."
        else:
            yield "Similarities were scored by mean squared error."
    if any(row.dcbc is not None for row in summary.averages):
        yield "Borders were scored by the distance-controlled boundary coefficient (Zhi et al., 2022)."
    if n_scored > 1:
        yield "Scores are means over subjects, with 95% intervals by Student's t."


def _main_maps(options: Shrinkage, summary: Summary) -> str:
    """Say which maps the report's answer is about."""
    first_ks = listed(dict.fromkeys(summary.ks(roi)[0] for roi in summary.rois.values()))
    sentence = f"The main results are for the maps of {first_ks} parcels by {_named(options.methods[:1])}"
    if summary.validation:
        sentence += "; the gain in homogeneity is that of the maps of the halves"
    return f"{sentence}."


def _named(methods: Sequence[str]) -> str:
    return f"the method{'s' if len(methods) > 1 else ''} {listed(f'“{method}”' for method in methods)}"


def _cited_in(text: str, settings: Settings) -> dict[str, str]:
    """Return the references that a text cites, as "Ward, 1963" or as "Ward (1963)", in alphabetical order."""
    atlases = [named_atlas(roi.atlas) for roi in settings.rois.values() if roi.atlas]
    references = REFERENCES | {atlas.citation: atlas.reference for atlas in atlases}
    cited = [citation for citation in sorted(references) if citation in text or citation.replace(", ", " (") in text]
    return {citation: references[citation] for citation in cited}


def _ks(summary: Summary) -> str:
    return listed(dict.fromkeys(row.k for row in summary.averages))
