"""What names alone can show to be wrong with a study: its spaces, sides, sessions, TR and denoising.

Each `check_` function adds its problems and warnings to ``findings``.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.readers import sidecars
from shrinkparc.readers.images.grids import Grid, VolumeGrid
from shrinkparc.readers.names import parse, side_of
from shrinkparc.store.prior import read_origin
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.model import Study
from shrinkparc.study.pipelines import recognise
from shrinkparc.study.pipelines.recognition import (
    FILTER,
    ICA,
    INDIVIDUAL_SPACE,
    INDIVIDUAL_SPACES,
    REGRESSION,
    RecognisedSeries,
)
from shrinkparc.study.scans import sessions
from shrinkparc.study.scans.scan import Scan
from shrinkparc.study.templates import identity
from shrinkparc.study.templates.identity import Template, scan_space


def check_spaces(study: Study, grid: Grid | None, findings: Findings) -> None:
    """Check that the scans, the ROIs and the meshes are named for one space and one hemisphere.

    Scans in their own spaces usually differ in their grids too, but need not. ``grid`` is the first scan's.
    """
    first = study.scans[0]
    if study.settings.preprocessing.hook or first.kind == "table":
        return
    in_own_space = [scan for scan in study.scans if _space_or_raw(scan.bold) in INDIVIDUAL_SPACES]
    if in_own_space and (len(study.subjects) > 1 or study.priors):
        findings.warn(
            f"{in_own_space[0].bold} is in its subject's own space, by its name, so the scans are in no shared space. "
            "The group mean needs every voxel or vertex to be the same place in everyone: "
            "use a standard space, such as MNI152NLin2009cAsym or fsLR.",
            about=[scan.subject for scan in in_own_space],
        )
    on_surface = not isinstance(grid, VolumeGrid) or grid.voxels.is_surface
    if isinstance(grid, VolumeGrid) and grid.voxels.may_be_surface and not on_surface and side_of(first.bold):
        findings.warn(
            f"{first.bold} seems to be a surface, but is read as a volume, in which neighbouring voxels are no "
            "neighbours on the cortex. Give the ROI as a .annot or .label.gii file, and `mesh`."
        )
    _check_same_template(study, findings, on_surface=on_surface)
    if on_surface:
        _check_same_side(study, findings)


def _space_or_raw(bold: str) -> str:
    """Return a scan's space as `scan_space` does, but know that a raw BIDS dataset is in each subject's own."""
    if space := scan_space(bold):
        return space
    path = Path(bold)
    above_func = path.parents[1:3]  # sub-*, or ses-* and then sub-*
    subject_folder = next((folder for folder in above_func if folder.name.startswith("sub-")), None)
    if subject_folder and path.name.startswith("sub-") and "desc" not in parse(bold).entities:
        with suppress(StudyError):
            description = sidecars.read_object(subject_folder.with_name("dataset_description.json"))
            is_raw = description.get("DatasetType", "raw") == "raw" and "GeneratedBy" not in description
            return INDIVIDUAL_SPACE if is_raw else ""
    return ""


def _roi_images(study: Study) -> list[str]:
    """List the ROIs' files that the user gave. Those of a named atlas are chosen to suit the scans."""
    return [path for region in study.regions.values() if not region.roi.atlas for path in region.roi.images]


def _check_same_template(study: Study, findings: Findings, *, on_surface: bool) -> None:
    """Compare the templates of the scans, the ROIs, the meshes and the priors, each with those before it.

    Two well-known surfaces are a problem. Anything else may be only a name, or a small shift, and is a warning.
    """
    earlier: list[tuple[str, Template]] = []
    for name, template in _templates_in(study):
        differing = [(other_name, other) for other_name, other in earlier if template.differs_from(other)]
        if not differing:
            earlier.append((name, template))
            continue
        other_name, other = differing[0]
        mismatch = f"{name} is in {template} by its name, but {other_name} is in {other}."
        subjects = []  # an ROI, a mesh or a prior is the study's
        if any(scan.bold == name for scan in study.scans):
            subjects = [scan.subject for scan in study.scans if identity.of_scan(scan.bold) == template]
        if on_surface and template.is_well_known and other.is_well_known:
            findings.problems.append(f"{mismatch} A vertex is not the same place in both. Give a file in {other}.")
        elif template.is_adult_mni and other.is_adult_mni:
            findings.warn(f"{mismatch} The two can differ by some millimetres. Use a file in {other}.", about=subjects)
        else:
            findings.warn(
                f"{mismatch} Unless these are two names for one template, the same coordinates are different places "
                f"in the brain, and the maps will be wrong. Use a file in {other}.",
                about=subjects,
            )


def _templates_in(study: Study) -> list[tuple[str, Template]]:
    """List what a study brings together, with the template of each. One scan stands for all on its template.

    The study's `space` overrides a scan's name for a space, unless that is the name of a published template.
    """
    first_scan_by_template: dict[Template, str] = {}
    for scan in study.scans:
        first_scan_by_template.setdefault(identity.of_scan(scan.bold), scan.bold)
    meshes = [path for paths in study.meshes.values() for path in paths]
    masks = study.settings.findings.masks
    templates = [(bold, template) for template, bold in first_scan_by_template.items()]
    templates += [(path, identity.of_file(path)) for path in (*_roi_images(study), *masks, *meshes)]
    for description in study.priors.values():
        with suppress(StudyError):  # the check of the priors reports it
            entities = read_origin(Path(description)).entities
            of_prior = Template.named(entities.get("space", ""), entities.get("cohort", ""))
            templates.append((f"The prior {Path(description).parent}", of_prior))
    if not study.settings.space:
        return templates
    overridden = {template.family for template in first_scan_by_template if not template.is_published}
    stated = ("the study, by its `space`,", Template.named(study.settings.space))
    return [stated, *((name, template) for name, template in templates if template.family not in overridden)]


def _check_same_side(study: Study, findings: Findings) -> None:
    """Refuse an ROI of one hemisphere for scans of the other."""
    first = study.scans[0]
    images = _roi_images(study)
    one_file_each = len(images) == len(study.regions)
    if first.right or not one_file_each:
        return
    for path in images:
        if {side_of(path), side_of(first.bold)} == {"left", "right"}:
            findings.problems.append(
                f"{path} is of the {side_of(path)} hemisphere, and {first.bold} is not. Give one side."
            )


def check_session_order(study: Study, findings: Findings) -> None:
    """Warn, once, if the maps would come from a session that is not a subject's first in time."""
    options = study.settings.shrinkage
    if options.sessions or options.design == "all-data":
        return
    warning = ""  # the first such subject is the example for all
    for scans in study.subjects.values():
        in_time = sessions.in_time(scans)
        as_listed = sessions.listed(scans)
        if in_time and in_time != as_listed:
            warning = warning or (
                f"Subject {scans[0].subject}'s sessions are taken as {first_few(as_listed)}, "
                f"but in time {in_time[0]} comes first. The maps come from the first, here and in any like case. "
                "Set `session_order: time` under shrinkage, or list `sessions` to confirm it."
            )
            findings.warn(warning, about=scans[0].subject)


def check_one_tr(scans: Sequence[Scan], findings: Findings) -> None:
    """Warn if the user states one TR for the scans of several sites."""
    stated_trs = {scan.tr or scan.study_tr for scan in scans}
    tr = stated_trs.pop() if len(stated_trs) == 1 else None
    if not tr:
        return
    recognised = [recognise(scan.bold) for scan in scans]
    sites = sorted({scan.site for scan in recognised if scan and scan.site})
    if len(sites) > 1:
        findings.warn(
            f"One TR, {tr:g} s, is given to several sites ({first_few(sites)}), whose scanners usually differ. "
            "Give each scan's own in the table's tr column."
        )


def check_denoising(study: Study, findings: Findings) -> None:
    """Warn of tissue masks that go unused, and of denoising that does not suit what the scans' pipeline has done."""
    options = study.settings.preprocessing
    masks = {scan.subject: mask for scan in study.scans if (mask := scan.wm_mask or scan.csf_mask)}
    if masks and options.confounds != "paper":
        first = next(iter(masks.values()))
        findings.warn(f"{first} is not used: tissue masks give aCompCor only under `confounds: paper`.", about=[*masks])
    for scan in study.scans:
        if recognised := recognise(scan.bold):
            _check_against_pipeline(scan, recognised, options, findings)


def _check_against_pipeline(
    scan: Scan, recognised: RecognisedSeries, options: Preprocessing, findings: Findings
) -> None:
    """Remark on a scan that nobody denoises, that keeps interpolated volumes, or that is denoised twice."""
    if recognised.pipeline == "fMRIPrep" and not (recognised.done or options.confounds or options.hook):
        findings.like(
            scan.bold,
            "is fMRIPrep output, which is not denoised, and the study asks for no denoising: "
            "motion will shape the parcels. Set preprocessing.confounds, for instance to paper.",
            about=scan.subject,
        )
    if recognised.censor_fd and not (scan.censored or options.censor_fd):
        findings.like(
            scan.bold,
            f"has volumes above {recognised.censor_fd} mm interpolated by {recognised.pipeline}, and they count as "
            "data. Give its motion mask as `censored` in the scans table, or its motion and censor_fd.",
            about=scan.subject,
        )
    asked_for = {REGRESSION: options.confounds, FILTER: options.band_pass, ICA: None}
    done_twice = [step for step in recognised.done if asked_for[step]]
    if done_twice:
        findings.like(
            scan.bold,
            f"has had {' and '.join(done_twice)} by {recognised.pipeline}, and the study asks for it again. That can "
            "bring back what was removed. Set preprocessing.confounds and band_pass to null.",
            about=scan.subject,
        )
