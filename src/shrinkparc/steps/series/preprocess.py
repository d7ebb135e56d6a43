"""Runs the user's hook, a shell command, on one of a subject's scans. `extract` then reads what it wrote."""

import os
import re
import subprocess
from pathlib import Path

from msgspec import Struct

from shrinkparc import layout
from shrinkparc.errors import StudyError
from shrinkparc.readers import formats
from shrinkparc.readers.names import side_of
from shrinkparc.records import digest
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import writing
from shrinkparc.study.inputs import fingerprint, hook_inputs
from shrinkparc.study.plan import Plan

QUOTED_LINES = 15  # of what a failed hook printed
NAME_LENGTH = 8  # of the wildcard `scan`


class Inputs(Struct, frozen=True):
    """None: the scan is the user's file."""


class Outputs(Struct, frozen=True):
    """A folder, since the name of the hook's file depends on the scan's format."""

    hooked: Path


class Settings(Struct, frozen=True):
    """The command and its scan.

    Snakemake compares these as text. Keep their names and order, or every hook runs again after an upgrade.
    """

    hook: str
    bold: str
    study_folder: str  # where the hook runs
    version: str  # of the scan, and of the files that the hook names


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Find the job's scan, and the state of all that the hook reads."""
    hook = plan.settings.preprocessing.hook or ""
    bold = _scan_files(plan, wildcards.subject)[wildcards.scan]
    version = plan.state([bold, *hook_inputs(hook, plan.folder)])
    return Settings(hook=hook, bold=bold, study_folder=plan.folder, version=version)


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Make a generous allowance, since nothing is known of the hook."""
    return Needs(memory=4000, seconds=4 * 3600, known=False)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Run the hook, and require that it wrote its output and left its input alone."""
    bold = settings.bold
    state_before = fingerprint(bold)
    with writing(outputs.hooked.absolute()) as folder:
        folder.mkdir()
        target = hooked_file(folder, bold)
        finished = subprocess.run(
            ["bash", "-e", "-o", "pipefail", "-c", _with_variables(settings.hook)],
            cwd=settings.study_folder,
            env=os.environ | {"SHRINKPARC_INPUT": bold, "SHRINKPARC_OUTPUT": str(target)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        printed = finished.stdout.decode(errors="replace").strip()
        print(printed)
        if fingerprint(bold) != state_before:
            raise StudyError(f"The hook changed its input, {bold}. Restore it, and write only to {{output}}.")
        if finished.returncode or not target.exists():
            outcome = f"exit status {finished.returncode}" if finished.returncode else f"no {{output}} ({target.name})"
            ending = "\n".join(printed.splitlines()[-QUOTED_LINES:]) or "(nothing)"
            raise StudyError(f"The hook ended with {outcome} on {bold}. Correct preprocessing.hook. It said:\n{ending}")


def _scan_files(plan: Plan, subject: str) -> dict[str, str]:
    """Map each value of the wildcard ``scan`` to the file that the hook runs on. Without a hook there are none.

    The files are in the order of the subject's scans, with a run's right hemisphere after its left.
    """
    if not plan.settings.preprocessing.hook:
        return {}
    files = {}
    for scan in plan.study.subjects[subject]:
        for index, file in enumerate(scan.files):
            side = ["right"] if index else []
            files[digest([scan.session, scan.run, *side])[:NAME_LENGTH]] = file
    return files


def hooked_folders(plan: Plan, subject: str, pattern: str) -> list[Path]:
    """Fill in ``pattern`` for each of a subject's files that the hook runs on, in the order of `_scan_files`."""
    return [layout.fill(pattern, subject=subject, scan=scan) for scan in _scan_files(plan, subject)]


def hooked_file(folder: Path, bold: str) -> Path:
    """Name the hook's output for the scan ``bold``, within its job's folder.

    It has the format of the input, but a folder of volumes, or AFNI's pair of files, becomes one NIfTI file.
    """
    ending = formats.ending(Path(bold))
    if formats.is_series(Path(bold)) or ending in formats.AFNI:
        return folder / "bold.nii.gz"
    side = side_of(bold) if ending in formats.FREESURFER else None  # such a file has its side in its name alone
    return folder / (f"{side[0]}h.bold{ending}" if side else f"bold{ending}")


def _with_variables(hook: str) -> str:
    """Replace {input} and {output} by shell variables, quoted to suit where they stand.

    A path then never becomes part of the command's text. All other braces are the user's own.
    """
    open_quote = ""

    def translate(token: re.Match[str]) -> str:
        nonlocal open_quote
        placeholder = token[1]
        if placeholder:
            variable = f"${{SHRINKPARC_{placeholder.upper()}}}"
            if open_quote == "'":  # close the single quotes around it, since they expand nothing
                return f"'\"{variable}\"'"
            return variable if open_quote else f'"{variable}"'
        mark = token[0][-1] if open_quote == "'" else token[0]  # a backslash escapes nothing in single quotes
        if mark == open_quote:
            open_quote = ""
        elif mark in ("'", '"') and not open_quote:
            open_quote = mark
        return token[0]

    # A token is a placeholder, an escaped character or a quote.
    return re.sub(r"""\$?\{(input|output)\}|\\.|['"]""", translate, hook)


# A hook can take hours, and its result is its own: no change to our code runs it again.
STEP = Step("preprocess", Inputs, Outputs, pick_settings, estimate_needs, run, tracks_code=False)
