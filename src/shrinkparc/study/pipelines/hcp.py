"""The Human Connectome Project, with a folder <subject>/MNINonLinear/Results/<run>/. Its motion is in degrees.

A series' name is that of its run and then its version: rfMRI_REST1_LR and _Atlas_MSMAll_hp2000_clean.dtseries.nii.
"""

import re
from pathlib import Path

from shrinkparc.study.pipelines.recognition import DENOISED_RANK, FSL_MNI, ICA, RecognisedSeries, find_file

RUN = re.compile(
    r"""
    [rt]fMRI_(?P<task>[A-Za-z]+)
    (?P<session>\d*)
    (?:_7T)?
    (?P<directions>(?:_(?:LR|RL|AP|PA))*)       # of phase encoding: a single run has exactly one
    """,
    re.VERBOSE,
)
VERSION = re.compile(
    r"""
    (?P<surface>_Atlas(?:_1\.6mm)?(?:_MSMAll)?)?
    (?P<high_pass>_hp\w+?)?
    (?P<fix>_clean(?:_rclean)?(?:_tclean)?)?    # ICA-FIX, and later rounds of cleaning
    \.(?P<extension>dtseries\.nii|nii\.gz)
    """,
    re.VERBOSE,
)
PLAIN_HIGH_PASS = re.compile(r"_hp(pd)?\d+")  # _hp2000 or _hppd2; with any more, the file is something else


def recognise(path: Path) -> RecognisedSeries | None:
    """Recognise a run's volume or CIFTI series, or that of several runs joined."""
    run = RUN.match(path.name)
    if not run:
        return None
    version = VERSION.fullmatch(path.name, run.end())
    if not version or not _is_series(version):
        return None
    folders = [folder.name for folder in path.parents]  # the run, Results, MNINonLinear, the subject
    in_subjects_folder = len(folders) > 3 and folders[2] == "MNINonLinear"
    in_runs_folder = path.parent.name == run[0]
    return RecognisedSeries(
        pipeline="HCP",
        version=f"*{version[0]}",
        rank=_rank(version),
        subject=folders[3] if in_subjects_folder else "",
        session=run["task"] + run["session"] if run["session"] else "",
        task=run["task"].lower(),
        home=path.parent if in_runs_folder else None,
        space="fsLR" if version["surface"] else FSL_MNI,
        done=(ICA,) if version["fix"] else (),
        joined=run["directions"].count("_") != 1,
        motion=find_file(path.parent, "Movement_Regressors.txt") if in_runs_folder else None,
    )


def _is_series(version: re.Match[str]) -> bool:
    """Tell a series from the other files that are named after it. _Atlas goes with CIFTI, and only with that."""
    if version["high_pass"] and not PLAIN_HIGH_PASS.fullmatch(version["high_pass"]):
        return False
    is_cifti = version["extension"] == "dtseries.nii"
    return is_cifti == bool(version["surface"])


def _rank(version: re.Match[str]) -> float:
    """Prefer ICA-FIX, then MSMAll, then each round of cleaning and the usual mesh, and last no high-pass filter."""
    words = version[0]
    rank: float = words.count("clean")
    if version["fix"]:
        rank += DENOISED_RANK
    if "MSMAll" in words:
        rank += 4
    if "1.6mm" in words:
        rank -= 1
    if version["high_pass"]:
        rank -= 0.5
    return rank
