"""Writes the study file of `shrinkparc init`: what a folder holds, and what is assumed of it.

The file has the options that were chosen, and the few defaults that every user should check. `shrinkparc options`
shows the rest.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from shrinkparc.errors import Findings, StudyError, counted
from shrinkparc.readers.choices import Kind, Roi
from shrinkparc.readers.text import require
from shrinkparc.records import Json
from shrinkparc.store.atomic import write_text
from shrinkparc.study.checks import name_checks
from shrinkparc.study.config import schema
from shrinkparc.study.init import bids_choices, discover, roi_hints
from shrinkparc.study.init.denoising_defaults import preprocessing_for
from shrinkparc.study.init.fitting_defaults import shrinkage_for
from shrinkparc.study.init.short_yaml import lay_out
from shrinkparc.study.init.starter_table import relative_path, write_scans_table
from shrinkparc.study.scans import bids
from shrinkparc.study.scans.runs import TR_RANGE
from shrinkparc.study.scans.scan import Scan, by_subject, pair_up
from shrinkparc.study.scans.scans_table import read_scans

# By section, the options that the file shows even where they keep their default.
ALWAYS_SHOWN = {
    "preprocessing": ("confounds", "detrend", "smoothing_fwhm", "band_pass"),
    "shrinkage": ("design", "methods"),
    "parcellation": ("algorithm", "k"),
}
COMMENTS = {
    "scans": "a row for each run",
    "tr": "seconds; null takes each scan's own, from its sidecar or header",
    "preprocessing.confounds": "paper (motion, its derivatives and aCompCor) | all | a list of columns | null",
    "preprocessing.smoothing_fwhm": "mm",
    "preprocessing.band_pass": "Hz; the paper has [0.01, 0.1]",
    "preprocessing.filter_padding": "how a filter extends a scan's ends",
    "preprocessing.censor_fd": "drops volumes whose framewise displacement is above this many mm",
    "shrinkage.design": "all-data maps from every run | single-scan maps from session 1, and scores on session 2",
    "shrinkage.methods": "the report's headline is about the first",
    "shrinkage.sessions": "in this order",
    "shrinkage.session_order": "each subject's sessions are ordered by sessions.tsv, or else by their labels",
    "parcellation.algorithm": "spectral, the paper's | kmeans | ward | refine, which mostly gives better maps",
    "parcellation.k": "numbers of parcels, or atlas, with which refine fits the ROI's own labels to each person",
}


@dataclass
class _Draft:
    """A study file in the making."""

    path: Path
    options: dict[str, Json] = field(default_factory=dict)  # the file's content, in its order
    comments: dict[str, str] = field(default_factory=COMMENTS.copy)  # by an option's dotted name
    messages: list[str] = field(default_factory=list)  # for the user
    findings: Findings = field(default_factory=Findings)


def write_starter(
    folder: Path,
    study_file: Path,
    asked_roi: Roi,
    parcellation: Mapping[str, Json],
    tr: float | None = None,
    meshes: Mapping[str, Path] | None = None,
) -> list[str]:
    """Write the study file, and a scans table if one is needed. Return what to tell the user.

    Parameters
    ----------
    folder
        Where to look for scans.
    study_file
        Where to write. A file that is there already is never replaced.
    asked_roi
        The ROI of the command line. If it is empty, a lone mask beside the study file or in ``folder`` is taken.
    parcellation
        The options of that section which the command line sets.
    tr
        The repetition time of all scans, in seconds.
    meshes
        The surfaces of the cortex, by side.
    """
    _require_sound_arguments(folder, study_file, tr)
    roi = _find_roi(asked_roi, folder, study_file)
    for mesh in (meshes or {}).values():
        require(mesh)

    draft = _Draft(study_file)
    scans = _add_scans(draft, folder, asked_roi, roi, tr)
    name_checks.check_one_tr([replace(scan, study_tr=tr) for scan in scans], draft.findings)
    if roi_hints.has_both_hemispheres(roi):
        with suppress(StudyError):  # the check of the written study reports it
            scans = pair_up(scans, str(folder))

    if scans[0].kind == "cifti" and not roi_hints.suited_kinds(roi):
        roi = replace(roi, structure=("cortex_left",))
    draft.options |= {"tr": tr, "output": "results"}
    _add_roi(draft, asked_roi, roi, scans[0].kind)
    if meshes:
        draft.options["mesh"] = {side: relative_path(mesh, study_file) for side, mesh in meshes.items()}
    _add_preprocessing(draft, scans, fits_atlas=parcellation.get("k") == "atlas")
    _add_section(draft, "shrinkage", shrinkage_for(scans, parcellation, draft.messages))
    _add_section(draft, "parcellation", parcellation)
    header = [
        f"Written by `shrinkparc init` for {_cohort_size(scans)}. Check what it found and assumed.",
        "Paths are relative to this file. The command `shrinkparc options` shows every other option.",
    ]
    write_text(study_file, lay_out(header, draft.options, draft.comments))
    return [*draft.messages, *_closing_messages(draft, scans, roi)]


def _require_sound_arguments(folder: Path, study_file: Path, tr: float | None) -> None:
    require(folder)
    if os.path.lexists(study_file):
        raise StudyError(f"{study_file} exists, and is left as it is. Give another name with --study.")
    shortest, longest = TR_RANGE
    if tr is not None and not shortest <= tr <= longest:
        raise StudyError(f"--tr is {tr:g}. Give the repetition time in seconds.")


def _find_roi(roi: Roi, folder: Path, study_file: Path) -> Roi:
    """Fill an empty ROI with a lone mask, if there is one, and make sure that the ROI's files exist."""
    if not (roi.source or roi.structure):
        mask = discover.lone_mask(study_file.parent, folder)
        if mask:
            roi = replace(roi, image=str(mask))
    for path in (*roi.images, roi.lookup, roi.parcels):
        if path:
            require(Path(path))
    return roi


def _add_scans(draft: _Draft, folder: Path, asked_roi: Roi, roi: Roi, tr: float | None) -> list[Scan]:
    """Point the draft at the folder's scans table, or else its BIDS derivatives, or else a new table of its scans."""
    table = discover.scans_table(folder)
    if not table and not roi.parcels:  # a start map for tables suits nothing in a BIDS derivative
        roots = discover.derivatives(folder)
        if roots:
            return _add_bids_section(draft, roots, roi)
    table = table or write_scans_table(folder, draft.path, asked_roi, roi, draft.messages)
    scans = read_scans(table, draft.findings, paired=roi_hints.has_both_hemispheres(roi))
    draft.options["scans"] = relative_path(table, draft.path)
    draft.findings.raise_problems()
    if tr and any(scan.tr not in (None, tr) for scan in scans):
        draft.messages.append(f"Where {table} has a TR, it stands before --tr.")
    return scans


def _add_bids_section(draft: _Draft, roots: Sequence[Path], roi: Roi) -> list[Scan]:
    """Choose among the scans of the first derivative in ``roots``, write that down under `bids`, and return them."""
    root = roots[0]
    choices = bids_choices.choose(root, roi_hints.suited_entities(roi), roi)
    scans = bids.find_scans(bids_choices.query_of(root, choices), draft.findings)
    draft.messages += bids_choices.describe(roots, choices)
    section: dict[str, Json] = {"root": relative_path(root, draft.path)}
    for entity, choice in choices.items():
        section[entity] = choice.setting
        if choice.others:
            draft.comments[f"bids.{entity}"] = f"also here: {', '.join(choice.others)}"
    draft.options["bids"] = section
    return scans


def _add_roi(draft: _Draft, asked_roi: Roi, roi: Roi, kind: Kind) -> None:
    """Write down the ROI under `rois`. ``kind`` is that of the scans."""
    if kind == "table" and (asked_roi.image or asked_roi.lookup):
        draft.messages.append("Warning: the scans are tables of regions, so an ROI's image or lookup has no effect.")
    if kind == "table" and not (roi.labels or roi.parcels):
        draft.options["rois"] = {}
        draft.comments["rois"] = "with none, all of the tables' regions are used"
        return
    name = "regions" if kind == "table" else roi_hints.roi_name(roi)
    images = [] if kind == "table" else [relative_path(Path(path), draft.path) for path in roi.images]
    selection: dict[str, Json] = {
        "image": images if len(images) > 1 else next(iter(images), None),
        "atlas": roi.atlas,
        "parcels": relative_path(Path(roi.parcels), draft.path) if roi.parcels else None,
        "structure": roi.structure,
        "labels": roi.labels,
        "lookup": relative_path(Path(roi.lookup), draft.path) if roi.lookup else None,
    }
    selection = {option: value for option, value in selection.items() if value}
    if kind != "table" and not (roi.source or roi.structure):
        selection = {"image": None} | selection
        draft.comments[f"rois.{name}.image"] = "none was found: give a mask or an atlas in the scans' space"
    draft.options["rois"] = {name: selection}


def _add_preprocessing(draft: _Draft, scans: Sequence[Scan], *, fits_atlas: bool) -> None:
    """Choose the preprocessing, and put the reason for its denoising beside it."""
    reasons: list[str] = []
    _add_section(draft, "preprocessing", preprocessing_for(scans, reasons, fits_atlas=fits_atlas))
    first_sentence, _, _ = reasons[-1].partition(". ")
    draft.comments["preprocessing"] = first_sentence
    draft.messages += reasons


def _add_section(draft: _Draft, section: str, chosen: Mapping[str, Json]) -> None:
    """Write down a section's ``chosen`` options, and the defaults of the others that are always shown."""
    options = schema.load("study")["properties"][section]["properties"]
    defaults = {name: options[name]["default"] for name in ALWAYS_SHOWN[section]}
    draft.options[section] = defaults | {name: value for name, value in chosen.items() if value is not None}


def _cohort_size(scans: Sequence[Scan]) -> str:
    return f"{counted(len(by_subject(scans)), 'subject')}, {counted(len(scans), 'scan')}"


def _closing_messages(draft: _Draft, scans: Sequence[Scan], roi: Roi) -> list[str]:
    """List the notes and warnings, and say what was written."""
    messages = [f"{note}." for note in draft.findings.notes]
    messages += [f"Warning: {warning}" for warning in draft.findings.warnings]
    messages.append(f"Wrote {draft.path}: {_cohort_size(scans)}.")
    if scans[0].kind != "table":
        source = roi.source or ", ".join(roi.structure or ())
        if source:
            messages.append(f"ROI: {source}")
        else:
            messages.append(f"No ROI was found: give a mask or atlas as `image` in {draft.path}.")
    return messages
