"""Writes a methods paragraph that follows from the settings, and lists the works that it cites."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from shrinkparc import __version__
from shrinkparc.errors import counted
from shrinkparc.report.verdict import DESIGNS
from shrinkparc.stats.choices import POOLED
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.methods.shrunk import SHRUNK_PASSES
from shrinkparc.store.prior import About
from shrinkparc.store.refined import AboutFits
from shrinkparc.store.results import Summary
from shrinkparc.study.config.settings import Preprocessing, Settings, Shrinkage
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


def paragraph(
    settings: Settings, summary: Summary, priors: Mapping[str, About | AboutFits], with_geometry: bool
) -> tuple[str, dict[str, str]]:
    """Return the methods paragraph, and the reference for each citation in it.

    ``priors`` holds each ROI's prior.json, by the ROI's name. ``with_geometry`` says that refinement knew which
    elements are neighbours.
    """
    element_name = ELEMENT_NAMES[next(iter(priors.values())).kind]
    censored_upstream = any(run.censored_upstream for run in summary.runs)
    denoising = [*_denoising_steps(settings.preprocessing, censored_upstream), "standardisation"]
    sentences = [_opening(summary, priors, element_name), f"Each run underwent {'; '.join(denoising)}."]
    pair_priors = [prior for prior in priors.values() if isinstance(prior, About)]
    fit_priors = [prior for prior in priors.values() if isinstance(prior, AboutFits)]
    if fit_priors:
        sentences += _refinement(settings, summary, fit_priors, with_geometry)
    else:
        sentences += _shrinkage_and_clustering(settings, summary, pair_priors, element_name)
    sentences += _scoring(settings.shrinkage, summary, refined=bool(fit_priors))
    text = " ".join(sentences)
    return text, _cited_in(text, settings)


def _opening(summary: Summary, priors: Mapping[str, About | AboutFits], element_name: str) -> str:
    rois = listed(f"'{name}' ({prior.elements:,} {element_name})" for name, prior in priors.items())
    subjects = counted(len(summary.subjects), "subject")
    left_out = {row.subject for row in summary.exclusions} - set(summary.subjects.values())
    if left_out:
        subjects += f" ({len(left_out)} more left out)"
    return (
        f"We parcellated {rois} in {subjects} with shrinkparc {__version__}, "
        "a Snakemake workflow (Mölder et al., 2021)."
    )


def _denoising_steps(options: Preprocessing, censored_upstream: bool) -> Iterator[str]:
    """Name each step that the runs underwent, as a noun phrase."""
    if options.hook:
        yield "a command of our own [describe it]"
    if options.drop_volumes:
        yield f"removal of the first {options.drop_volumes} volumes"
    if options.smoothing_fwhm:
        yield f"Gaussian smoothing ({options.smoothing_fwhm:g} mm FWHM)"
    if options.censor_fd:
        limit = f"{options.censor_fd:g} mm (Power et al., 2012)"
        interpolated = ", interpolated by cubic splines for filtering only" if options.band_pass else ""
        yield f"censoring of volumes with a framewise displacement above {limit}{interpolated}"
    if censored_upstream:
        yield "removal of the volumes that earlier processing had censored"
    if options.detrend:
        yield "linear detrending"
    if options.band_pass:
        band = _band(*options.band_pass)
        yield f"zero-phase Butterworth filtering (order 5, {band} Hz, {options.filter_padding} padding)"
    if options.confounds:
        filtered = " (filtered as the signal was)" if options.band_pass else ""
        yield f"regression of {_confounds(options)}{filtered}"


def _band(low_hz: float | None, high_hz: float | None) -> str:
    if low_hz and high_hz:
        return f"{low_hz:g}–{high_hz:g}"
    return f"above {low_hz:g}" if low_hz else f"below {high_hz:g}"


def _confounds(options: Preprocessing) -> str:
    if isinstance(options.confounds, tuple):
        return listed(options.confounds)
    if options.confounds == "all":
        return "all given confounds"
    of_paper = "six motion parameters, their differences and up to five aCompCor components (Behzadi et al., 2007)"
    has_high_pass = options.band_pass and options.band_pass[0]
    return of_paper if has_high_pass else f"{of_paper}, with any cosines of the confounds table"


def _shrinkage_and_clustering(
    settings: Settings, summary: Summary, priors: Sequence[About], element_name: str
) -> Iterator[str]:
    """Describe the paper's method: similarities are shrunk, and then clustered."""
    options = settings.shrinkage
    prior = priors[0]
    similarity = "Pearson correlations"
    if prior.target:
        similarity = (
            f"η² (Cohen et al., 2008) between correlation profiles with {prior.target.elements:,} {element_name}"
        )
    scale = " on Fisher's z scale" if prior.scale == "fisher" else ""
    estimators = "estimators" if len(options.methods) > 1 else "estimator"
    yield (
        f"Similarities were {similarity}, computed from {DESIGNS[options.design].estimate}. They were shrunk toward "
        f"the group mean{scale} by empirical Bayes (Mejia et al., 2015), with the {listed(options.methods)} "
        f"{estimators}."
    )
    yield from _noise_of_similarities(options, priors)
    yield (
        f"We divided each matrix into {_ks(summary)} parcels by {ALGORITHMS[settings.parcellation.algorithm]}, "
        "and numbered them to match the parcels of the group mean."
    )


def _noise_of_similarities(options: Shrinkage, priors: Sequence[About]) -> Iterator[str]:
    """Say where the noise variances came from."""
    prior = priors[0]
    if options.prior:
        yield f"The group mean and variances came from an earlier cohort of {prior.subjects} subjects."
        scaled_to_length = [method for method in options.methods if method not in ("individual", "scaled")]
        if scaled_to_length:
            yield f"For {listed(scaled_to_length)}, its noise variance was scaled inversely to each scan's length."
    elif options.methods != ("global",) or prior.global_noise_source == "split":
        yield f"Noise variance was estimated from {DESIGNS[options.design].replicates}."
    if "global" in options.methods or "moderated" in options.methods:
        if prior.global_noise_source == "retest":
            yield "The global noise variance came from the subjects with a second session."
        elif prior.global_noise_source == "given":
            yield f"The global noise variance was set to {prior.global_noise:g}."
        elif prior.theta != 1:
            yield f"The global noise variance of half scans was scaled to whole ones by θ = {_thetas(priors)}."
            if options.theta == "fit" and not options.prior:
                yield "We fitted θ on the subjects with a second session."
    if "moderated" in options.methods:
        yield (
            "The moderated estimator, an extension of the published ones, shrinks each pair's variances toward a "
            "trend in the group mean, and scales noise to each subject's scan length."
        )


def _refinement(
    settings: Settings, summary: Summary, priors: Sequence[AboutFits], with_geometry: bool
) -> Iterator[str]:
    """Describe refinement from a start map, and then each of the study's methods."""
    options = settings.shrinkage
    design = DESIGNS[options.design]
    yield (
        f"Each subject's map was refined from a start map of {_ks(summary)} parcels, from {_start_map(settings)}, "
        f"using {design.estimate}. In repeated passes, every element took the parcel with the best fit: twice its mean "
        "correlation with the parcel's members, less the mean correlation among them."
    )
    if with_geometry:
        reach_mm = settings.parcellation.reach_mm
        of_networks = ", or twice that for a network under guided" if "guided" in options.methods else ""
        reach = f"about its own size{of_networks}" if reach_mm == "auto" else f"{reach_mm} mm"
        elements = "Except in guided maps, elements" if "guided" in options.methods else "Elements"
        yield (
            f"A parcel could grow by at most {reach}. {elements} whose parcel was in doubt followed their neighbours."
        )
    if "guided" in options.methods:
        yield _guided(priors[0], with_geometry)
    yield from _shrunk_fits(options, priors)
    if "anchored" in options.methods:
        yield (
            "For anchored, shrinkparc's extension of Mejia et al. (2015) to one person, an element left the start "
            f"map's parcel only for a fit that was better by more than its noise, which came from {design.replicates}."
        )
    for method in options.methods:
        if method not in ("guided", "anchored", *POOLED):
            yield f"For {method}, [describe the method]."


def _start_map(settings: Settings) -> str:
    if settings.parcellation.k != "atlas":
        return "k-means on the cohort's leading components"
    atlases = [named_atlas(roi.atlas) for roi in settings.rois.values() if roi.atlas]
    return listed([f"{atlas.title} ({atlas.citation})" for atlas in atlases] or ["an atlas [cite it]"])


def _guided(prior: AboutFits, with_geometry: bool) -> str:
    smoothing = " after smoothing until neighbours correlated at 0.7" if with_geometry else ""
    cohort = f" Fits were also shrunk toward those of {prior.subjects} subjects." if prior.has_cohort("guided") else ""
    neighbours = ", and toward the parcels of an element's neighbours" if with_geometry else ""
    return (
        f"For guided (version {METHODS['guided'].version}), shrinkparc's extension of Mejia et al. (2015), each scan "
        f"was whitened in time{smoothing}, and the map was the mean-field posterior of a mixture of the parcels' "
        "signals. It was pulled toward the start map by as much as the agreement between the scan's halves called "
        f"for{neighbours}.{cohort}"
    )


def _shrunk_fits(options: Shrinkage, priors: Sequence[AboutFits]) -> Iterator[str]:
    """Describe the methods that shrink fits toward a cohort's, if the study has any."""
    methods = [method for method in options.methods if method in POOLED]
    if not methods:
        return
    prior = priors[0]
    cohort = f"those of an earlier cohort of {prior.subjects} subjects" if options.prior else "the group's"
    if prior.global_noise_source == "retest":
        noise_source = "the subjects with a second session"
    else:
        noise_source = DESIGNS[prior.design].replicates
    scaling = "" if prior.theta == 1 else f", scaled to whole scans by θ = {_thetas(priors)}"
    yield (
        f"For {listed(methods)}, fits were shrunk toward {cohort} by empirical Bayes, in up to {SHRUNK_PASSES} "
        "passes. This is shrinkparc's extension of Mejia et al. (2015), who shrink single correlations. "
        f"The noise variance came from {noise_source}{scaling}."
    )
    scaled_to_length = [method for method in methods if options.prior or method == "moderated"]
    if scaled_to_length:
        yield f"For {listed(scaled_to_length)}, it was scaled inversely to each scan's length."


def _scoring(options: Shrinkage, summary: Summary, *, refined: bool) -> Iterator[str]:
    """Describe the validation on halves, and the scores on held-out data, as far as the study has them."""
    if summary.validation:
        yield (
            "For validation, maps were fitted on each half of a subject's data, and scored on the other half by the "
            "mean correlation within parcels, against the start map's."
        )
        if any(row.control is not None for row in summary.validation):
            yield "The same maps on simulated noise as smooth as the scans served as a control."
    n_scored = summary.averages[0].subjects
    if n_scored and not summary.scored_on_halves:
        yield (
            f"Maps were scored on {DESIGNS[options.design].held_out}, in {counted(n_scored, 'subject')}, by the mean "
            "correlation within parcels and the Dice coefficient over pairs with its unshrunk parcels."
        )
        if refined:
            yield "Those parcels were refined from the same start map."
        else:
            yield "Similarities were scored by mean squared error."
    if any(row.dcbc is not None for row in summary.averages):
        yield "Borders were scored by the distance-controlled boundary coefficient (Zhi et al., 2022)."


def _cited_in(text: str, settings: Settings) -> dict[str, str]:
    """Return the references that a text cites, as "Ward, 1963" or as "Ward (1963)", in alphabetical order."""
    atlases = [named_atlas(roi.atlas) for roi in settings.rois.values() if roi.atlas]
    references = REFERENCES | {atlas.citation: atlas.reference for atlas in atlases}
    cited = [citation for citation in sorted(references) if citation in text or citation.replace(", ", " (") in text]
    return {citation: references[citation] for citation in cited}


def listed(items: Iterable[str | int]) -> str:
    """Join items as "a, b and c"."""
    *first, last = map(str, items)
    return f"{', '.join(first)} and {last}" if first else last


def _ks(summary: Summary) -> str:
    return listed(dict.fromkeys(row.k for row in summary.averages))


def _thetas(priors: Sequence[About | AboutFits]) -> str:
    """List the ROIs' values of θ, each once."""
    return listed(dict.fromkeys(f"{prior.theta:.3f}" for prior in priors))
