"""Builds a `Study` from its settings: finds the scans, orders each subject's sessions, and matches ROIs to priors.

No image is opened, so that planning stays quick for a large cohort.
"""

from collections.abc import Sequence
from pathlib import Path

from msgspec.structs import replace

from shrinkparc.errors import Findings, StudyError, first_few, suggestion
from shrinkparc.readers import formats
from shrinkparc.readers.names import side_of
from shrinkparc.store.prior import read_origin
from shrinkparc.store.runs import Exclusion
from shrinkparc.study.config.settings import Settings
from shrinkparc.study.model import Region, Study
from shrinkparc.study.pipelines import recognise
from shrinkparc.study.priors import find_priors
from shrinkparc.study.scans import sessions
from shrinkparc.study.scans.bids import find_scans
from shrinkparc.study.scans.brain_masks import find_brain_mask
from shrinkparc.study.scans.own_surfaces import surfaces_of, with_found_surfaces
from shrinkparc.study.scans.scan import (
    Scan,
    bare_name,
    by_label,
    by_subject,
    file_label,
    hemisphere,
    pair_up,
    plain_label,
)
from shrinkparc.study.scans.scans_table import read_scans
from shrinkparc.study.templates.identity import scan_space

SESSIONS_USED = {"single-scan": 2, "test-retest": 3}  # the last is held out; the other designs use every session


def build_study(settings: Settings, findings: Findings, scans: Sequence[Scan] | None = None) -> Study:
    """Build the study that the settings describe, from ``scans`` or else from those that the settings point to.

    Problems that still leave a study to look at go to ``findings``. The others are raised.
    """
    source = settings.source
    if scans is None:
        scans = _list_scans(settings, findings)
    scans = _with_hemispheres(scans, settings)
    subjects, excluded = _choose_subjects(scans, settings, findings)
    if not settings.shrinkage.sessions:
        _warn_of_mixed_order(list(subjects.values()), source, findings)
    _require_one_side(list(subjects.values()), source, findings)

    rois, priors = _rois_and_priors(settings, findings)
    if scans[0].kind != "table":
        if not (settings.rois or priors):
            findings.problems.append(f"{source} holds images, but the study file has no `rois`. Give a mask or atlas.")
        if settings.similarity == "eta2" and not settings.target:
            raise StudyError(f"{source} holds images, so eta2 needs a `target`. Give one, such as a grey-matter mask.")

    subject_names = by_label(subjects, "subjects", source, findings)
    for name, subject_scans in subjects.items():
        by_label(sessions.listed(subject_scans), "sessions", f"{source}, subject {name}", findings)
    for left_out in excluded:
        if namesake := subject_names.get(file_label(left_out.subject)):
            findings.warn(
                f"{source}: the files of '{namesake}' read as those of '{left_out.subject}'. Rename one.",
                about=namesake,
            )
    mesh_files = {"left": settings.mesh.left, "right": settings.mesh.right}
    surfaces = {label: surfaces_of(subjects[name], findings) for label, name in subject_names.items()}
    for name, subject_scans in subjects.items():
        subjects[name] = [replace(scan, surface_left=None, surface_right=None) for scan in subject_scans]
    return Study(
        settings=settings,
        subjects={label: subjects[name] for label, name in subject_names.items()},
        rois=rois,
        excluded=excluded,
        priors=priors,
        meshes={side: (path,) for side, path in mesh_files.items() if path},
        surfaces={label: sides for label, sides in surfaces.items() if sides and settings.parcellation.refines},
    )


def _list_scans(settings: Settings, findings: Findings) -> list[Scan]:
    if settings.bids:
        scans = find_scans(settings.bids, findings)
        is_measured = settings.parcellation.refines and not settings.preprocessing.hook  # a hook may resample
        return list(map(with_found_surfaces, scans)) if is_measured else scans
    return read_scans(Path(settings.source), findings, paired=settings.paired)


def _with_hemispheres(scans: Sequence[Scan], settings: Settings) -> Sequence[Scan]:
    """Join each run's left and right file into one scan, or note the side of a surface that is stored as NIfTI."""
    if settings.paired and scans:
        scans = pair_up(scans, settings.source)
    if _lone_hemispheres_are_surfaces(scans, settings):
        scans = [replace(scan, folded_side=hemisphere(scan)) for scan in scans]
    return scans


def _lone_hemispheres_are_surfaces(scans: Sequence[Scan], settings: Settings) -> bool:
    """Decide whether NIfTI files of one hemisphere are read as surfaces, with a mesh and with maps in GIFTI.

    They are where the study needs that. Otherwise they stay rows of voxels, and their maps are NIfTI like them.
    """
    if not scans or not all(scan.kind == "volume" and side_of(scan.bold) for scan in scans):
        return False
    if settings.shrinkage.prior:
        return read_origin(find_priors(Path(settings.shrinkage.prior))[0]).kind == "gifti"
    space = (settings.space or scan_space(scans[0].bold)).lower()
    if space.startswith("mni") or not settings.rois:
        return False
    rois = settings.rois.values()
    if all(roi.atlas or len(roi.images) > 1 for roi in rois):
        return True
    all_label_files = all(formats.kind_of(Path(image)) == "gifti" for roi in rois for image in roi.images)
    has_mesh = bool(settings.mesh.left or settings.mesh.right or space == "fsaverage4")
    return all_label_files and has_mesh


def _choose_subjects(
    scans: Sequence[Scan], settings: Settings, findings: Findings
) -> tuple[dict[str, list[Scan]], list[Exclusion]]:
    """Return the scans that the design uses, by the subject's name, and the subjects who are left out."""
    scans_by_subject = by_subject(scans)
    unwanted = _unwanted_subjects(list(scans_by_subject), settings, findings)
    session_order = _stated_session_order(scans, settings)
    subjects = {}
    excluded = []
    for name, subject_scans in scans_by_subject.items():
        if bare_name(name, "sub-") in unwanted:
            excluded.append(Exclusion(name, "listed under exclude"))
            continue
        used_scans = _scans_for_design(subject_scans, session_order, settings)
        if settings.findings.sessions and not session_order and len(used_scans) < len(subject_scans):
            findings.warn("The design has no use for some later sessions, which get no map. `all-data` maps them all.")
        if used_scans:
            subjects[name] = used_scans
        else:
            excluded.append(Exclusion(name, "has none of the sessions that the design uses"))
    if not subjects:
        problems = findings.problems or [f"{settings.source} leaves no subject to analyse. Check `exclude`."]
        raise StudyError(*problems)
    return subjects, excluded


def _unwanted_subjects(names: Sequence[str], settings: Settings, findings: Findings) -> set[str]:
    """Return the subjects under `exclude` by their bare names, and report any who is not among ``names``."""
    unwanted = {bare_name(name, "sub-") for name in settings.exclude}
    if settings.bids and settings.bids.subject:  # then the names are only some of the cohort's
        return unwanted
    known = {bare_name(name, "sub-") for name in names}
    for name in sorted(unwanted - known):
        findings.problems.append(
            f"`exclude` lists '{name}', who is not in {settings.source}.{suggestion(name, names)} Correct or remove it."
        )
    return unwanted


def _stated_session_order(scans: Sequence[Scan], settings: Settings) -> list[str]:
    """Return the sessions that shrinkage.sessions lists, if any, and refuse one that no scan has."""
    order = list(dict.fromkeys(bare_name(session, "ses-") for session in settings.shrinkage.sessions or ()))
    present = sessions.listed(scans)
    absent = [session for session in order if session not in present]
    if absent:
        raise StudyError(
            f"shrinkage.sessions lists {first_few(absent)}, but {settings.source} has: {first_few(present)}. "
            "Correct it."
        )
    return order


def _scans_for_design(scans: list[Scan], stated_order: list[str], settings: Settings) -> list[Scan]:
    """Put one subject's scans in the order of their sessions, and drop those that the design has no use for."""
    order = stated_order
    if not order and settings.shrinkage.session_order == "time":
        order = sessions.in_time(scans) or []
    if not order:
        order = sessions.listed(scans)
    used_sessions = order[: SESSIONS_USED.get(settings.shrinkage.design, len(order))]
    used_scans = []
    for position, session in enumerate(used_sessions):
        for scan in scans:
            if bare_name(scan.session, "ses-") == session:
                used_scans.append(_completed(scan, position, settings))
    return used_scans


def _completed(scan: Scan, position: int, settings: Settings) -> Scan:
    """Give a scan its session's position, the study's TR and masks, and the files that lie beside it."""
    mask_beside = None if settings.preprocessing.hook else find_brain_mask(scan)  # a hook may move the brain
    return replace(
        _with_pipelines_files(scan),
        study_tr=settings.tr if scan.study_tr is None else scan.study_tr,
        position=position,
        wm_mask=scan.wm_mask or settings.preprocessing.wm_mask,
        csf_mask=scan.csf_mask or settings.preprocessing.csf_mask,
        brain_mask=scan.brain_mask or mask_beside,
        sidecars=scan.sidecars or _sidecars_beside(Path(scan.bold)),
    )


def _with_pipelines_files(scan: Scan) -> Scan:
    """Add the motion file and the list of censored volumes that the scan's pipeline wrote, if we know the pipeline.

    Censored volumes are no data, whether or not the user lists their file.
    """
    pipeline = recognise(scan.bold)
    if not pipeline:
        return scan
    motion = scan.motion
    if not scan.motion and not scan.confounds:
        motion = pipeline.motion
    wanted_for_quality = bool(pipeline.done and pipeline.motion and motion == pipeline.motion)
    return replace(scan, censored=scan.censored or pipeline.censored, motion=motion, found_motion=wanted_for_quality)


def _sidecars_beside(bold: Path) -> tuple[str, ...]:
    """Find the JSON files that are named like a scan: without its whole ending, or without the last piece of that."""
    candidates = dict.fromkeys([bold.with_name(f"{formats.stem(bold)}.json"), bold.with_name(f"{bold.stem}.json")])
    return tuple(str(path) for path in candidates if path.is_file())


def _rois_and_priors(settings: Settings, findings: Findings) -> tuple[dict[str, Region], dict[str, str]]:
    """Return the ROIs, and the prior.json of each if there is a prior, by their labels in file names."""
    folder = settings.shrinkage.prior
    priors = {read_origin(path).roi: str(path) for path in find_priors(Path(folder))} if folder else {}
    if settings.rois:
        regions = {name: Region(name, roi) for name, roi in settings.rois.items()}
    elif priors:
        regions = {name: Region(name, geometry=path) for name, path in priors.items()}
    else:
        regions = {"all": Region("all")}  # all of a table's columns
    if len(regions) == len(priors) == 1:  # their names may differ: the geometry tells whether they are the same
        priors = dict(zip(regions, priors.values()))
    without_prior = sorted(regions.keys() - priors.keys())
    if priors and without_prior:
        raise StudyError(
            f"The prior {folder} has no ROI {first_few(without_prior)}. Name yours as it does: {first_few(priors)}."
        )
    names = by_label(regions, "ROIs", "rois", findings, plain_label)
    regions_by_label = {label: regions[name] for label, name in names.items()}
    priors_by_label = {label: priors[name] for label, name in names.items()} if priors else {}
    return regions_by_label, priors_by_label


def _require_one_side(subjects: list[list[Scan]], source: str, findings: Findings) -> None:
    """Report a study that lists left and right hemispheres as if they were runs of one kind."""
    sides = {side_of(scan.bold): scan.bold for scans in subjects for scan in scans if scan.kind in ("volume", "gifti")}
    if "left" in sides and "right" in sides:
        findings.problems.append(
            f"{source} mixes the hemispheres: {sides['left']} is left, and {sides['right']} right. They are not runs "
            "of one scan. List only the side that the ROI is on; "
            "or for both, give a named `atlas`, or a left and a right file as the ROI's `image`."
        )


def _warn_of_mixed_order(subjects: list[list[Scan]], source: str, findings: Findings) -> None:
    """Warn if one session comes first for some subjects, and later for others."""
    first_for = {scans[0].session: scans[0].subject for scans in subjects}
    later_sessions = {scan.session for scans in subjects for scan in scans if scan.position}
    mixed = first_for.keys() & later_sessions
    if mixed:
        session = min(mixed)
        findings.warn(
            f"{source}: session {session} comes first for subject {first_for[session]} but later for others. "
            "Set shrinkage.sessions to use one order for everyone."
        )
