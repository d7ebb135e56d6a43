"""Finds the priors of an earlier study, and checks that they suit this one.

A prior is what a cohort tells about one ROI: a folder, which its prior.json describes. The paper's method makes a
`PairPrior`, and refinement a `FitPrior`.
"""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import numpy as np
from msgspec import Struct

from shrinkparc import records
from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.layout import plan as plan_file
from shrinkparc.readers.atlases.parcels import Atlas
from shrinkparc.readers.images.grids import Layout
from shrinkparc.readers.text import require
from shrinkparc.records import Json
from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.choices import POOLED, SimilarityKind
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.store.factors import Factors
from shrinkparc.store.labels import GroupLabels
from shrinkparc.store.prior import MATRICES, OF_GUIDED_MODES, PairPrior, Prior, read_origin
from shrinkparc.store.refined import FitPrior
from shrinkparc.store.series import Target
from shrinkparc.study.config.methods import needs_group
from shrinkparc.study.config.settings import Parcellation, Settings
from shrinkparc.study.model import Study
from shrinkparc.study.sizes import MIN_SUBJECTS


class _EarlierScan(Struct):
    bold: str


class _EarlierStudy(Struct):
    subjects: dict[str, list[_EarlierScan]]
    priors: dict[str, str]


class _EarlierPlan(Struct):
    """The part of a frozen plan that is the same in every release."""

    study: _EarlierStudy


def find_priors(folder: Path) -> list[Path]:
    """Return each ROI's prior.json, given a prior/ folder, one ROI's folder in it, or a study's output."""
    require(folder)
    for pattern in ("prior.json", "*/prior.json", "prior/*/prior.json"):
        descriptions = sorted(folder.glob(pattern))
        if descriptions:
            return descriptions
    raise StudyError(f"{folder} holds no prior.json. Give the prior/ folder of a finished study.")


def require_geometry(prior: Prior, layout: Layout, ids: ElementIds, name: str) -> None:
    """Refuse a prior unless it has the grid, and the (n_elements,) ``ids``, of the ROI called ``name``."""
    layout.require_same(f"ROI '{name}'", prior.layout, f"its prior {prior.folder}", [ids, prior.whole])
    differing = len(np.setxor1d(ids, prior.elements.held_by(layout)))
    if differing:
        raise StudyError(
            f"ROI '{name}' has {len(ids):,} elements and its prior {prior.folder} has {len(prior.whole):,}; "
            f"{differing:,} are in only one. Leave out `rois` to use the prior's, or give the same mask."
        )


def require_similarity(prior: Prior, similarity: SimilarityKind, target: Target | None) -> None:
    """Refuse a prior that was made with another similarity, or with another target of η²."""
    if prior.origin.similarity != similarity:
        raise StudyError(
            f"The prior {prior.folder} is for the similarity {prior.origin.similarity}, not {similarity}. "
            "Set `similarity` to match, or make a new prior."
        )
    if prior.origin.target != target:
        raise StudyError(
            f"The prior {prior.folder} is for another `target` of eta2. Give the one that it was made with."
        )


def open_prior(description: Path, settings: Settings) -> PairPrior | FitPrior:
    """Open each file of a prior, and require that it serves the study's algorithm, k and methods."""
    _require_algorithm(description, settings.parcellation)
    GroupLabels(description.with_name("labels.npz"))  # opening a file checks it
    if settings.parcellation.refines:
        fit_prior = FitPrior(description)
        chosen_ks(fit_prior, settings.parcellation.k)
        if needs_group(settings.shrinkage):
            require_variances(fit_prior)
        return fit_prior
    pair_prior = PairPrior(description)
    for name in MATRICES:
        pair_prior.matrix(name)
    needs_global_noise = any(method in POOLED for method in settings.shrinkage.methods)
    if needs_global_noise and pair_prior.about.global_noise is None:
        raise StudyError(
            f"The prior {description.parent} has no global noise, as its TR was unknown. "
            "Use the method common, or make it again."
        )
    return pair_prior


def _require_algorithm(description: Path, parcellation: Parcellation) -> None:
    """Refuse the paper's prior for refinement, and refinement's prior for a clustering."""
    if read_origin(description).refined == parcellation.refines:
        return
    if parcellation.refines:
        raise StudyError(
            f"The prior {description.parent} holds the pairs of the paper's method, which refine cannot use. "
            "Use `algorithm: spectral`, or run its cohort again with refine."
        )
    raise StudyError(
        f"The prior {description.parent} is from refine, and has no pairs for {parcellation.algorithm} to cluster. "
        f"Set `algorithm: refine` under parcellation, or run its cohort again with {parcellation.algorithm}."
    )


def chosen_ks(prior: FitPrior, wanted: Literal["atlas"] | tuple[int, ...]) -> tuple[int, ...]:
    """Return the numbers of parcels that `k` asks for, and refuse any that the prior has no start map for."""
    start_maps = GroupLabels(prior.folder / "labels.npz").meta
    if wanted == "atlas":
        if start_maps.atlas:
            return start_maps.k
    elif set(wanted) <= set(start_maps.k):
        return wanted
    offered = "atlas" if start_maps.atlas else list(start_maps.k)
    raise StudyError(f"The prior {prior.folder} has start maps for `k: {offered}` only. Set that under parcellation.")


def require_variances(prior: FitPrior) -> None:
    """Refuse a prior that lacks the variances which shrinkage toward its group needs."""
    if prior.about.variances:
        return
    subjects = prior.origin.subjects
    cause = f"it rests on {subjects} subjects, under {MIN_SUBJECTS}" if subjects < MIN_SUBJECTS else "a TR was unknown"
    raise StudyError(f"The prior {prior.folder} has no variances, as {cause}. Use `methods: [guided]`, or mend that.")


def warn_of_marked_people(prior: Prior, people: Iterable[Factors], findings: Findings) -> None:
    """Warn of the people who have a run that went into the prior, under whatever name."""
    marks = set(prior.origin.marks)
    _warn_of_own(prior.folder, [person.subject for person in people if marks & set(person.meta.marks)], findings)


def warn_of_listed_people(study: Study, findings: Findings) -> None:
    """Do the same for priors without marks, by the scans' paths, if they still lie in their study's output folder."""
    for description in map(Path, study.priors.values()):
        with suppress(OSError, ValueError):  # there is no such folder; or the prior is damaged, which is reported
            output = description.resolve().parent.parent.parent
            earlier = records.read(output / plan_file, _EarlierPlan).study
            if read_origin(description).marks or earlier.priors:  # a copy of another's prior is not of these people
                continue
            paths = {Path(scan.bold).resolve() for scans in earlier.subjects.values() for scan in scans}
            subjects = [scan.subject for scan in study.scans if Path(scan.bold).resolve() in paths]
            _warn_of_own(description.parent, list(dict.fromkeys(subjects)), findings)


def _warn_of_own(folder: Path, subjects: list[str], findings: Findings) -> None:
    if subjects:
        findings.warn(
            f"The prior {folder} was made from the scans of this study's own people ({first_few(subjects)}). It has "
            "seen the data that their maps are scored on, so their scores may flatter them. Use a prior of other "
            "people, or none.",
            about=subjects,
        )


def compare_settings(prior: PairPrior | FitPrior, study: Study, findings: Findings) -> None:
    """Warn where a prior was made with other settings than the study's, and where it overrides them."""
    shrinkage = study.settings.shrinkage
    the_prior = f"The prior {prior.folder}"
    changes = _preprocessing_changes(prior, study)
    if changes:
        findings.warn(
            f"{the_prior} was made with other preprocessing ({first_few(changes)}). Its mean may bias the maps."
        )
    if prior.about.design != shrinkage.design:
        findings.warn(
            f"{the_prior} has the noise of the {prior.about.design} design; this study's is {shrinkage.design}."
        )
    if isinstance(prior, PairPrior) and prior.about.scale != shrinkage.scale:
        findings.warn(f"{the_prior} is on the {prior.about.scale} scale, which is used in place of shrinkage.scale.")
    if isinstance(prior, FitPrior):
        if study.settings.parcellation.reach_mm not in ("auto", prior.start.meta.reach_mm):
            findings.warn(f"{the_prior} brings its own reach: parcellation.reach_mm has no effect.")
        for name in shrinkage.methods:
            method = METHODS.get(name)
            if method and method.pools and name not in POOLED and not prior.about.has_cohort(method.family):
                version = " in its present version" if name == "guided" and prior.about.guided_variances else ""
                findings.warn(
                    f"{the_prior} has no cohort for {name}{version}, which takes only its start map. "
                    f"To use the cohort too, run it again with {name} and at least {MIN_SUBJECTS} subjects."
                )
    if shrinkage.theta != "paper" or shrinkage.global_noise != "split":
        effect = "do not change λ" if prior.about.refined else "have no effect"
        findings.warn(f"{the_prior} brings its own noise: shrinkage.theta and global_noise {effect}.")


def _preprocessing_changes(prior: PairPrior | FitPrior, study: Study) -> list[str]:
    """Describe each option of preprocessing in which a study differs from its prior."""
    of_prior = {"filter_padding": "odd", **prior.about.preprocessing}  # a prior from before that option was padded so
    if not (of_prior.get("band_pass") and study.settings.preprocessing.band_pass):
        del of_prior["filter_padding"]  # which matters only between two filters
    changes = []
    for option, value in study.provenance().preprocessing.items():
        if option in of_prior and of_prior[option] != value:
            changes.append(f"{option} {of_prior[option]} there, {value} here")
    return changes


def require_atlas(prior: FitPrior, atlas: Atlas, name: str) -> None:
    """Refuse the atlas of the ROI called ``name`` if it is not the one that the prior starts from."""
    start_maps = GroupLabels(prior.folder / "labels.npz")
    prior_parcels = start_maps.meta.atlas
    if not prior_parcels or len(atlas.parcels) <= 1:
        return
    parcel_numbers = np.array([parcel.number for parcel in prior_parcels])
    prior_numbers = parcel_numbers[start_maps.of(len(prior_parcels)) - 1]  # stored labels count from 1
    _, in_atlas, in_prior = np.intersect1d(atlas.ids, prior.ids, return_indices=True)
    if (atlas.numbers[in_atlas] != prior_numbers[in_prior]).any():
        raise StudyError(
            f"ROI '{name}' has another atlas than its prior {prior.folder}. Leave out `rois` to use the prior's."
        )


def parcellation_for(folder: Path) -> dict[str, Json]:
    """Return the options under `parcellation` that a prior leaves no choice of. The paper's prior fixes none."""
    description = find_priors(folder)[0]
    if not read_origin(description).refined:
        return {}
    start_maps = GroupLabels(description.with_name("labels.npz")).meta
    return {"algorithm": "refine", "k": "atlas" if start_maps.atlas else start_maps.k}


def shrinkage_for(folder: Path) -> dict[str, Json]:
    """Return the methods and the design that give a newcomer the kind of map that a guided prior's cohort has."""
    origin = read_origin(find_priors(folder)[0])
    if origin.format_version < OF_GUIDED_MODES:
        return {}
    second_method = "global" if origin.subjects >= MIN_SUBJECTS else "anchored"
    return {"methods": ["guided", second_method], "design": origin.design}
