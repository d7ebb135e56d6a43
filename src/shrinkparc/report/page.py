"""Puts the report together: gathers its sentences, tables and pictures, and fills the templates with them."""

import base64
import hashlib
import math
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from shrinkparc import __version__, records
from shrinkparc.derivatives.colours import method_colour, named_parcels
from shrinkparc.report import answer, methods, people, quality, verdict
from shrinkparc.report.common.templating import load_template, shareable, study_title
from shrinkparc.report.figures import charts
from shrinkparc.report.figures.brains import Canvas, choose_view, subcortex_view
from shrinkparc.report.figures.views import View, ordered_matrix, scale_colours
from shrinkparc.stats.arrays import Array, Labels
from shrinkparc.stats.refinement.refiner import CLEAR
from shrinkparc.stats.tiled_matrices import mean
from shrinkparc.store.bundles import Bare, Bundle
from shrinkparc.store.labels import GroupLabels, SubjectLabels, map_key
from shrinkparc.store.prior import PairPrior, Prior
from shrinkparc.store.refined import FitPrior
from shrinkparc.store.results import Metric, PersonPage, Summary
from shrinkparc.study.config.settings import Settings
from shrinkparc.study.plan import Plan

MOST_DRAWN = 24  # subjects whose maps are drawn; everyone's are on their own page
MOST_BYTES = 2e6  # of their pictures, over all ROIs and k
SCALE_STEPS = 9  # colours in the legend of a map of fractions
PACKAGES = ("snakemake", "numpy", "scipy", "nibabel", "matplotlib")  # whose versions are listed
TEMPLATES = Path(__file__).parent / "templates"
Content = Mapping[str, Any]  # for the template


@dataclass(frozen=True)
class RoiFiles:
    """The files from which one ROI's pictures are drawn."""

    prior: Path
    group_labels: Path
    labels: Mapping[str, Path]  # by subject
    weights: Mapping[str, Path]  # by subject


def render(results: Summary, pages: Mapping[str, PersonPage], files: Mapping[str, RoiFiles], plan: Plan) -> str:
    """Return the report as one page of HTML, with its pictures inside it.

    ``pages`` are by the subject's label, and ``files`` by the ROI's. The ``plan`` has what checking the study found.
    """
    study = plan.settings
    canvas = Canvas.of(plan.study)
    open_prior = FitPrior if study.parcellation.refines else PairPrior
    priors: dict[str, FitPrior | PairPrior] = {name: open_prior(files[roi].prior) for roi, name in results.rois.items()}
    has_reach = any(isinstance(prior, FitPrior) and prior.start.neighbours for prior in priors.values())
    abouts = {name: prior.about for name, prior in priors.items()}
    methods_text, references = methods.paragraph(plan, results, abouts, has_reach)
    headlines = verdict.headlines(results, study)
    method = study.shrinkage.methods[0]
    everyone = people.people(results, pages, method)
    script = (TEMPLATES / "sort.js").read_text(encoding="utf-8")
    settings_text = yaml.safe_dump(records.plain(study), sort_keys=False, allow_unicode=True, width=math.inf)
    return load_template(TEMPLATES / "report.html.jinja", plan).render(
        title=study_title(plan),
        answer=answer.study_answer(headlines),
        grounds=answer.grounds(headlines),
        alarmed=any(cohort.mismatches for cohort in results.cohorts.values()),
        method=method,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        rois=[
            _roi_section(roi, results, files[roi], priors[name], study, canvas, [person.name for person in everyone])
            for roi, name in results.rois.items()
        ],
        people=everyone,
        columns=people.columns(results, method),
        addresses={name: pages[label].address for label, name in results.subjects.items()},
        fewest_to_stand_out=quality.FEWEST_SUBJECTS,
        outlying=quality.OUTLYING,
        exclusions=results.exclusions,
        warnings=list(dict.fromkeys(plan.warnings + results.warnings)),
        refined=study.parcellation.refines,
        on_halves=results.scored_on_halves,
        flattered="" if any(verdict.FLATTERED in headline.sentences for headline in headlines) else verdict.FLATTERED,
        sure=CLEAR,
        most_lines=charts.MOST_DRAWN,
        understood=plan.understood,
        methods=methods_text,
        references=references,
        versions=_versions(),
        settings=shareable(plan).without_folders(settings_text),
        scale=[bytes(colour).hex() for colour in scale_colours(SCALE_STEPS)],
    )


def _versions() -> dict[str, str]:
    versions = {"shrinkparc": __version__, "Python": platform.python_version()}
    for name in PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def _roi_section(
    roi: str, results: Summary, files: RoiFiles, prior: Prior, study: Settings, canvas: Canvas, order: Sequence[str]
) -> Content:
    """Gather one ROI's table, charts and maps. Where only one k or method is shown, it is the study's first.

    ``order`` has the subjects' names, as the table of people lists them.
    """
    name = results.rois[roi]
    cohort = results.cohorts[roi]
    ks = results.ks(name)
    study_methods = study.shrinkage.methods
    all_methods = ["raw", *study_methods, "group"]
    averages = [row for row in results.averages if row.roi == name]
    first_k_rows = results.rows(name, ks[0])
    weighted = [method for method in study_methods if verdict.scores_of(first_k_rows, method, "shrinkage").size]

    group = GroupLabels(files.group_labels)
    label_of = {subject: label for label, subject in results.subjects.items()}
    subjects = {subject: SubjectLabels(files.labels[label_of[subject]]) for subject in order}
    view = choose_view(prior.layout.grid, prior.ids, group.of(ks[0]), canvas)
    weights = _mean_weights([files.weights[label] for label in results.subjects], prior, study_methods[0], ks[0])
    probability = _mean_probability(list(subjects.values()), study_methods[0], ks[0])
    bytes_per_k = MOST_BYTES / len(ks) / len(results.rois)
    start = "the atlas" if group.meta.atlas else "the group's map"
    median_subject = people.median_subject(results, name, study_methods[0])
    main_map = (name, study_methods[0], ks[0])
    changes = [row for row in results.measured.changes if (row.roi, row.method, row.k) == main_map]
    example = median_subject or next(iter(subjects))
    return {
        "name": name,
        "start": start,
        "example": {
            "subject": example,
            "is_median": median_subject is not None and len(subjects) > 2,
            "start_picture": view.outlined_parcels(group.of(ks[0]), ks[0], group.meta.atlas),
            "picture": view.outlined_parcels(subjects[example].of(study_methods[0], ks[0]), ks[0], group.meta.atlas),
        },
        "cohort": cohort,
        "sizes": [row for row in results.measured.sizes if (row.roi, row.method, row.k) == main_map],
        "changes": sorted(changes, key=lambda row: math.inf if row.p is None else row.p),
        "ks": ks,
        "of_atlas": bool(group.meta.atlas),
        "methods": study_methods,
        "scored": averages[0].subjects,
        "tables": {k: _score_table(results, name, k, all_methods) for k in ks},
        "paired": charts.paired(first_k_rows, all_methods, ["homogeneity", "dcbc", "dice", "individuality"]),
        "error": charts.paired(first_k_rows, all_methods, ["mse"]),
        "gains": charts.gains(first_k_rows, study_methods[0], start),
        "shrinkage": charts.paired(first_k_rows, weighted, ["shrinkage"]),
        "by_k": charts.by_k(averages, all_methods) if len(ks) > 1 else [],
        "colours": {method: method_colour(method) for method in all_methods},
        "theta": charts.theta_curve(cohort.fit.line) if cohort.fit else None,
        "view": {
            "backdrop": view.backdrop(),
            "caption": view.caption,
            "shape": view.index.shape,
            "on_cortex": view.on_cortex,
        },
        "subcortex": _subcortex(prior, canvas, group, subjects[example].of(study_methods[0], ks[0])),
        "weights": view.fractions(weights),
        "probability": None if probability is None else view.fractions(probability),
        "maps": [_maps(view, k, group, subjects, study_methods, results.rows(name, k), bytes_per_k) for k in ks],
    }


def _subcortex(prior: Prior, canvas: Canvas, group: GroupLabels, example: Labels) -> Content | None:
    """Draw the voxels that a view of the cortex leaves out, in the group's and one person's map of the first k."""
    k = group.meta.k[0]
    view = subcortex_view(prior.layout.grid, prior.ids, group.of(k), canvas)
    if view is None:
        return None
    return {
        "backdrop": view.backdrop(),
        "caption": view.caption,
        "start_picture": view.parcels(group.of(k), k, group.meta.atlas),
        "picture": view.parcels(example, k, group.meta.atlas),
    }


def _mean_weights(paths: Sequence[Path], prior: Prior, method: str, k: int) -> Array:
    """Return each element's λ, averaged over subjects; under refinement its confidence, with 1 for a clear choice."""
    array = map_key(method, k) if prior.origin.refined else method
    weights = mean(Bundle(path, Bare)[array] for path in paths)
    return weights / CLEAR if prior.origin.refined else weights


def _mean_probability(subjects: Sequence[SubjectLabels], method: str, k: int) -> Array | None:
    """Return the probability of each element's label, averaged over subjects, if the method has one."""
    if subjects[0].probability(method, k) is None:
        return None
    return mean(np.asarray(labels.probability(method, k), float) for labels in subjects)


def _score_table(results: Summary, roi_name: str, k: int, all_methods: Sequence[str]) -> list[Content]:
    """Return a column for each method: its means from reliability.tsv, and its rows of gains.tsv."""
    averages = results.averages_of(roi_name, k)
    gains = [gain for gain in results.gains if (gain.roi, gain.k) == (roi_name, k)]
    table: list[Content] = []
    for method in all_methods:
        of_method = {(gain.score, gain.versus): gain for gain in gains if gain.method == method}
        table.append({"method": method, "means": averages[method].means, "gains": of_method})
    return table


def _maps(
    view: View,
    k: int,
    group: GroupLabels,
    subjects: Mapping[str, SubjectLabels],
    study_methods: Sequence[str],
    rows: list[Metric],
    most_bytes: float,
) -> Content:
    """Draw the group's map of k parcels, where the subjects differ from it, and the first subjects' own maps.

    Those take up to ``most_bytes``.
    """
    atlas = group.meta.atlas
    group_map = group.of(k)
    if view.partner is not None:  # regions are drawn as a matrix, whose order follows the parcels of this k
        view = ordered_matrix(group_map)
    outlined = view.on_cortex and bool(atlas)
    dice = {(row.subject, row.method): row.dice for row in rows}
    differing = mean((labels.of(study_methods[0], k) != group_map).astype(float) for labels in subjects.values())

    def picture(labels: SubjectLabels, method: str) -> str:
        return view.borders(labels.of(method, k)) if outlined else view.parcels(labels.of(method, k), k, atlas)

    pictures = {}
    n_bytes = 0
    for subject, labels in list(subjects.items())[:MOST_DRAWN]:
        drawn = {
            method: picture(labels, method) for method in ("raw", *study_methods, "held_out") if labels.has(method, k)
        }
        n_bytes += sum(map(len, drawn.values()))
        if n_bytes > most_bytes:
            break
        pictures[subject] = [
            {"name": method, "picture": address, "dice": dice.get((subject, method))}
            for method, address in drawn.items()
        ]
    legend = [
        (parcel.name if atlas else parcel.number, bytes(parcel.colour).hex()) for parcel in named_parcels(k, atlas)
    ]
    return {
        "k": k,
        "legend": legend,
        "group": view.parcels(group_map, k, atlas),
        "differing": view.fractions(differing),
        "subjects": pictures,
        "outlined": outlined,
        "left_out": len(subjects) - len(pictures),
    }
