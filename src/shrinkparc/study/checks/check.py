"""Finds every problem that headers and tables can show, before any heavy work.

A subject's *division* is their `Parts`: how the design divides their runs, or why they are left out.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from msgspec.structs import replace

from shrinkparc.errors import Findings
from shrinkparc.readers.atlases.parcels import Atlas
from shrinkparc.readers.images.grids import VolumeGrid
from shrinkparc.stats.choices import POOLED
from shrinkparc.store.runs import Parts, Upstream
from shrinkparc.study.checks import limits, name_checks
from shrinkparc.study.checks.header_checks import HeaderSurvey
from shrinkparc.study.checks.summary import summarise, upstream
from shrinkparc.study.config.methods import needs_group
from shrinkparc.study.model import Study
from shrinkparc.study.priors import warn_of_listed_people
from shrinkparc.study.scans.parts import plan_parts, retest_lengths
from shrinkparc.study.scans.runs import missing_tr
from shrinkparc.study.scans.scan import Scan
from shrinkparc.study.sizes import Sizes


@dataclass(frozen=True)
class Checked:
    """What a check has learnt about a study, besides its problems."""

    sizes: Sizes
    summary: list[str]  # lines for the user
    hooked_mb: float  # what the hook will write
    boxes: dict[str, VolumeGrid]  # as `HeaderSurvey` has them
    upstream: Upstream


def check(study: Study, findings: Findings, *, cohort: bool = True) -> Checked:
    """Check a study, and add its problems and warnings to ``findings``.

    Without ``cohort`` the subjects are only some of a study's, and their number does not matter.
    """
    survey = HeaderSurvey(study, findings)
    divisions = [division for scans in study.subjects.values() if (division := divide_subject(scans, survey, findings))]
    check_rois(survey, findings)
    check_together(study, survey, divisions, findings, cohort=cohort)
    usable = [division for division in divisions if not division.excluded]
    sizes = survey.sizes()
    if usable:
        sizes = replace(sizes, estimate_share=max(division.volumes for division in usable) / sizes.volumes)
    summary = summarise(study, usable, survey.trs, survey.grid, survey.atlases)
    return Checked(sizes, [*summary, *findings.notes], survey.hook_mb, survey.boxes, upstream(study, survey.trs))


def check_rois(survey: HeaderSurvey, findings: Findings) -> None:
    """Check the ROIs with their priors and meshes, once the survey has laid them over a scan."""
    survey.check_priors()
    survey.check_report_images()
    survey.check_meshes()
    for label in filter(survey.atlases.__contains__, survey.study.rois):
        with findings.collect():
            _check_roi_size(survey.study, label, survey.atlases[label], findings)


def check_together(
    study: Study, survey: HeaderSurvey, divisions: Sequence[Parts], findings: Findings, *, cohort: bool
) -> None:
    """Check all that takes more than one subject's headers, once the survey has seen those of ``divisions``."""
    survey.warn_of_remarks(study)
    usable = [division for division in divisions if not division.excluded]
    if cohort:
        _check_cohort_size(study, divisions, findings)
        warn_of_listed_people(study, findings)
        all_were_read = len(divisions) == len(study.subjects)
        if all_were_read and not study.priors:
            _check_noise_options(study, usable, findings)
    _check_known_trs(study, usable, findings, cohort=cohort)

    name_checks.check_denoising(study, findings)
    name_checks.check_spaces(study, survey.grid, findings)
    name_checks.check_session_order(study, findings)
    name_checks.check_one_tr(study.scans, findings)
    findings.warn_of_remarks(len(study.subjects))


def divide_subject(scans: Sequence[Scan], survey: HeaderSurvey, findings: Findings) -> Parts | None:
    """Inspect one subject's scans, and return their division if they could all be read."""
    runs = [run for run in map(survey.inspect, scans) if run]
    if len(runs) < len(scans):
        return None
    division = plan_parts(runs, survey.study.settings.shrinkage.design)
    _report_exclusions(division, scans, findings)
    return division


def _report_exclusions(division: Parts, scans: Sequence[Scan], findings: Findings) -> None:
    """Warn of runs and subjects that are left out. Scans that were too short from the start are a problem."""
    for scan, run in zip(scans, division.runs):
        if run.excluded:
            findings.warn(f"{scan.bold} is left out: {run.excluded}.", about=scan.subject)
    if division.too_short and not any(run.excluded for run in division.runs):
        findings.problems.append(f"{scans[0].bold} is {division.excluded}. List the subject under `exclude`.")
    elif division.excluded:
        findings.warn(f"Subject {division.subject} is left out: {division.excluded}.", about=division.subject)


def _check_cohort_size(study: Study, divisions: Sequence[Parts], findings: Findings) -> None:
    """Require enough subjects for a group, if the study estimates one or if nobody is left."""
    excluded = {division.subject: division.excluded for division in divisions if division.excluded}
    n_usable = len(study.subjects) - len(excluded)
    estimates_group = needs_group(study.settings.shrinkage) and not study.priors
    if estimates_group or n_usable == 0:
        with findings.collect():
            limits.require_subjects(n_usable, excluded, findings)


def _check_noise_options(study: Study, divisions: Sequence[Parts], findings: Findings) -> None:
    """Check that `theta` and `global_noise` have an effect, and that the cohort has the sessions that they need."""
    options = study.settings.shrinkage
    theta_matters = options.uses_theta or (options.halved and study.settings.parcellation.refines)
    if options.theta != "paper" and not theta_matters:
        findings.warn("shrinkage.theta has no effect: it corrects only a global noise that comes from half scans.")
    if study.fits_theta:
        with findings.collect():
            limits.require_retests(sum(bool(retest_lengths(division)) for division in divisions))
    if options.global_noise == "retest":
        n_retested = sum("retest" in division.parts for division in divisions)
        if n_retested < 2:
            findings.problems.append(
                f"`global_noise: retest` needs 2 subjects with a second session, and the study has {n_retested}. "
                "Add sessions, or use split."
            )
        if options.design in ("three-part", "all-data"):
            findings.warn(f"`global_noise: retest` is the noise of one session, not of a {options.design} estimate.")


def _check_known_trs(study: Study, divisions: Sequence[Parts], findings: Findings, *, cohort: bool) -> None:
    """Check that the TR is known wherever a scan's length in minutes is needed: for θ, and to compare with a prior."""
    options = study.settings.shrinkage
    pools_noise = any(method in POOLED for method in options.methods)
    group_needs_theta = cohort and pools_noise and options.uses_theta and not study.priors
    anchored_needs_theta = options.halved and "anchored" in options.methods
    theta_depends_on_minutes = isinstance(options.theta, str)  # a number is taken as it is
    untimed = dict.fromkeys(division.subject for division in divisions if division.minutes is None)
    if theta_depends_on_minutes and (group_needs_theta or anchored_needs_theta):
        for scans in study.subjects.values():
            if scans[0].subject in untimed:
                findings.problems += missing_tr(scans[0], f"`theta: {options.theta}`").problems
    if study.priors and untimed:
        warning = "Some scans have no known TR, so their length is compared with the prior's in volumes."
        findings.warn(warning, about=list(untimed))


def _check_roi_size(study: Study, label: str, atlas: Atlas, findings: Findings) -> None:
    """Raise if an ROI has too many or too few elements or parcels for its algorithm and k."""
    region = study.rois[label]
    options = study.settings.parcellation
    if options.k != "atlas":
        limits.require_elements(region, len(atlas.ids), options.k, options.algorithm)
        if len(atlas.parcels) > 1 and not region.roi.labels and options.refines:
            findings.warn(
                f"{region.roi.source} serves only as a mask. To fit its parcels to each person, set `k: atlas`."
            )
    elif not study.priors:
        limits.require_parcels(region, atlas)
