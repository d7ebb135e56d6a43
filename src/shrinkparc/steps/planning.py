"""Turns study files into a plan that the steps can follow.

That has three stages. `make_plan` reads the study and finds its files. `assess` opens their headers, checks them and
works out the sizes. `settle` fits the plan to what the output folder already holds.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from shrinkparc import layout
from shrinkparc.errors import Findings
from shrinkparc.home import workflow_root
from shrinkparc.records import Json
from shrinkparc.steps import demo
from shrinkparc.steps.forecast import forecast
from shrinkparc.steps.series import batches
from shrinkparc.store import prior
from shrinkparc.study import inputs
from shrinkparc.study.build import build_study
from shrinkparc.study.checks import limits
from shrinkparc.study.config.studyfile import read_settings
from shrinkparc.study.model import Study
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import Sizes
from shrinkparc.study.templates import resolution


def make_plan(
    files: Sequence[Path],
    overrides: Mapping[str, Json],
    findings: Findings,
    hook_folder: Path | None = None,
    *,
    fetch: bool = True,
    cohort: bool = True,
) -> Plan:
    """Read a study and look for its files.

    Parameters
    ----------
    files, overrides
        The study files, and settings from the command line. Each overrides those before it.
    findings
        Collects the problems and warnings. The caller raises them.
    hook_folder
        Where the hook runs, if not beside the last study file.
    fetch
        Download named atlases and meshes, if need be, unless the study would be refused anyway.
    cohort
        As for `assess`.
    """
    settings = read_settings(files, overrides)
    folder = (hook_folder or files[-1].absolute().parent).resolve()
    is_demo = folder == workflow_root() and settings.scans == str(folder / demo.FOLDER / demo.TABLE)
    study = build_study(settings, findings, demo.scans(folder / demo.FOLDER) if is_demo else None)
    if fetch and not is_demo:
        findings.problems += _problems_before_download(study, folder, files, cohort=cohort)
    study = resolution.resolve(study, findings, fetch=fetch and not findings.problems)
    return _plan_with_inputs(study, folder, files, findings, is_demo=is_demo)


def _problems_before_download(study: Study, folder: Path, files: Sequence[Path], *, cohort: bool) -> list[str]:
    """If a study needs a download, check all that can be checked without it, and return the problems."""
    findings = Findings()
    study = resolution.resolve(study, findings, fetch=False, stand_ins=False)
    if not study.awaits_download:
        return []
    plan = _plan_with_inputs(study, folder, files, findings)
    assess(plan, findings, local=False, cohort=cohort)
    return findings.problems


def _plan_with_inputs(
    study: Study, folder: Path, files: Sequence[Path], findings: Findings, *, is_demo: bool = False
) -> Plan:
    """Make a study's plan, with the state of each input file. ``folder`` is where the hook runs."""
    settings = study.settings
    sizes = Sizes(subjects=len(study.subjects))
    plan = Plan(study, str(folder), findings.warnings, sizes, findings.about, simulated=is_demo)
    if is_demo:  # its scans may not exist yet
        return plan

    data_files = [*inputs.all_inputs(study), *inputs.hook_inputs(settings.preprocessing.hook, str(folder))]
    data_files += [str(file) for description in study.priors.values() for file in prior.files(Path(description))]
    scans_table = [settings.scans] if settings.scans else []
    study_files = [str(file.absolute()) for file in files]
    with findings.collect():
        inputs.require_apart(study.output, [*data_files, *scans_table, *study_files])
    plan.fingerprints = inputs.fingerprints(data_files, findings)
    return plan


def assess(plan: Plan, findings: Findings, *, local: bool = True, cohort: bool = True) -> list[str]:
    """Check a study, give the plan its sizes, and return what to tell the user.

    With ``local``, this machine's memory must do for the largest job. With ``cohort``, there must be enough subjects
    for the group stage.
    """
    from shrinkparc.study.checks.check import check

    checked = check(plan.study, findings, cohort=cohort)
    plan.sizes = checked.sizes
    plan.understood = checked.summary
    plan.upstream = checked.upstream
    plan.boxes = checked.boxes
    plan.checked = True

    expected = forecast(plan, limits.cores())
    disk_mb = checked.hooked_mb + expected.disk_mb
    with findings.collect():
        limits.require_disk(disk_mb, plan.study.output, findings)
    if local:
        with findings.collect():
            limits.require_memory(expected.mem_mb, expected.largest_rule)
    return [*checked.summary, *replace(expected, disk_mb=disk_mb).lines()]


def settle(plan: Plan) -> None:
    """Fit a plan to what its output folder holds, just before the jobs are planned."""
    if plan.simulated and not Path(plan.settings.source).exists():  # the demo's scans were deleted
        (plan.study.output / layout.demo_done).unlink(missing_ok=True)
    plan.batches = {subject: batches.assign(plan, subject) for subject in plan.study.subjects}
