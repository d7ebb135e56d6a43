"""FreeSurfer's FsFast, which does not denoise, and CBIG's pipeline on top of it, whose names list their steps."""

import re
from pathlib import Path

from shrinkparc.readers.names import TEMPLATE, space_of
from shrinkparc.study.pipelines.recognition import (
    DENOISED_RANK,
    FSL_MNI,
    INDIVIDUAL_SPACE,
    RecognisedSeries,
    denoising_steps,
    find_file,
)

# fmcpr.sm5.fsaverage.lh.nii.gz
FSFAST_SERIES = re.compile(
    r"""
    fmcpr(?:\.\w+)*?                        # motion-corrected, and any further steps
    \.(?P<space>fsaverage\d?|self|mni305)
    \.(?:lh|rh|\dmm)                        # the hemisphere, or the voxels' size
    \.(?:nii|nii\.gz|mgh|mgz)
    """,
    re.VERBOSE,
)
FSFAST_SIDE = re.compile(r"\.[lr]h\.")
# lh.s01_bld002_rest_skip4_stc_mc_residc_bp_0.009_0.08_fs6_sm6_fs5.nii.gz
CBIG_SERIES = re.compile(
    r"""
    (?:[lr]h\.)?
    (?P<subject>.+)
    _bld(?P<run>\d+)
    (?P<steps>_.*)
    \.(?:nii|nii\.gz|mgh|mgz)
    """,
    re.VERBOSE,
)
CBIG_NO_SERIES = re.compile("tmp|mask(?<!finalmask)")  # a scratch file or a mask; but _finalmask is a masked series
CBIG_TEMPLATE = re.compile(
    rf"""
      (?i:{TEMPLATE.pattern})       # any well-known name, or one of CBIG's own:
    | _fs(?P<mesh>\d)               # _fs5
    | (?P<mni>MNI)                  # _MNI2mm
    | (?P<volume>_FS(?![a-zL]))     # _FS1mm, which is fsaverage's volume
    """,
    re.VERBOSE,
)


def recognise(path: Path) -> RecognisedSeries | None:
    """Recognise a series of FsFast's or of CBIG's."""
    return _recognise_fsfast(path) or _recognise_cbig(path)


def _recognise_fsfast(path: Path) -> RecognisedSeries | None:
    """Recognise a series in <subject>/<task>/<run>/."""
    series = FSFAST_SERIES.fullmatch(path.name)
    if not series or len(path.parents) < 3:
        return None
    run_folder, task_folder, subject_folder = path.parents[:3]
    return RecognisedSeries(
        pipeline="FsFast",
        version=FSFAST_SIDE.sub(".?h.", path.name),
        subject=subject_folder.name,
        task=task_folder.name,
        space=INDIVIDUAL_SPACE if series["space"] == "self" else series["space"],
        motion=find_file(run_folder, "fmcpr.mcdat"),
    )


def _recognise_cbig(path: Path) -> RecognisedSeries | None:
    """Recognise a motion-corrected series in a subject's surf/, vol/ or bold/<run>/."""
    series = CBIG_SERIES.fullmatch(path.name)
    if not series:
        return None
    subject, run, steps = series.group("subject", "run", "steps")
    if "_mc" not in steps or CBIG_NO_SERIES.search(steps):
        return None
    subject_folder = path.parent.parent if path.parent.name in ("surf", "vol") else path.parent.parent.parent
    regressed = "_resid" in steps
    filtered = "_bp_" in steps or "_bpss" in steps
    return RecognisedSeries(
        pipeline="CBIG",
        version=f"*{steps}",
        rank=_cbig_rank(steps, regressed=regressed, filtered=filtered),
        subject=subject,
        space=_last_template(steps),
        done=denoising_steps(regressed=regressed, filtered=filtered),
        motion=find_file(subject_folder, f"bold/{run}/{subject}_bld{run}*_mc.par"),
        censored=find_file(subject_folder, f"qc/{subject}_bld{run}_FDRMS*_motion_outliers.txt"),
    )


def _cbig_rank(steps: str, *, regressed: bool, filtered: bool) -> float:
    """Prefer a regressed series, then a filtered one, then one in MNI space, and last the longest list of steps."""
    rank = DENOISED_RANK if regressed else 0
    if filtered:
        rank += 5
    if "MNI" in steps:
        rank += 2
    return rank + len(steps) / 1000


def _last_template(steps: str) -> str:
    """Return the space that the last of a name's steps resampled to. CBIG has short words of its own for some."""
    words = list(CBIG_TEMPLATE.finditer(steps))
    if not words:
        return INDIVIDUAL_SPACE
    last_word = words[-1]
    if last_word["mesh"]:
        return f"fsaverage{last_word['mesh']}"
    if last_word["mni"]:
        return FSL_MNI
    if last_word["volume"]:
        return "fsaverage"
    return space_of(last_word[0]) or INDIVIDUAL_SPACE
