"""ABCD-HCP, by the DCAN lab: as it writes, and under BIDS names. Its denoising interpolates volumes above 0.3 mm."""

import re
from pathlib import Path

from shrinkparc.readers import formats
from shrinkparc.readers.names import parse
from shrinkparc.study.pipelines.recognition import (
    DENOISED_RANK,
    FSL_MNI,
    REGRESSED_AND_FILTERED,
    RecognisedSeries,
    find_file,
)

# task-rest01_DCANBOLDProc_v4.0.0_Atlas.dtseries.nii
NATIVE_SERIES = re.compile(
    r"""
    (?:ses-\w+?_)?
    task-(?P<task>[A-Za-z]+)
    (?:_run-)?(?P<run>\d*)                      # none where the runs are joined
    (?P<version>
        (?P<denoised>_DCANBOLDProc_v[\d.]+)?
        (?:_Atlas\.dtseries\.nii|\.nii\.gz)
    )
    """,
    re.VERBOSE,
)
BIDS_ENDING = re.compile(r"_bold(_desc-filtered)?_timeseries\.dtseries\.nii$")
NAMING_FOLDERS = 8  # how far above a series its sub- and ses- folders may be
INTERPOLATED_MM = 0.3


def recognise(path: Path) -> RecognisedSeries | None:
    """Recognise a series in the pipeline's own folders, or in its BIDS form."""
    return _recognise_native(path) or _recognise_bids(path)


def _recognise_native(path: Path) -> RecognisedSeries | None:
    """Recognise a series under sub-<id>/ses-<id>/files/MNINonLinear/Results/."""
    series = NATIVE_SERIES.fullmatch(path.name)
    folders = [folder.name for folder in path.parents]
    if not series or "MNINonLinear" not in folders:
        return None
    entities = parse("_".join([*reversed(folders[:NAMING_FOLDERS]), path.name])).entities
    denoised = bool(series["denoised"])
    motion = None
    if series["run"]:
        run_folder = path.parent.parent if denoised else path.parent
        motion = find_file(run_folder, "DCANBOLDProc*/*_filtered_Movement_Regressors.txt", "Movement_Regressors.txt")
    return RecognisedSeries(
        pipeline="ABCD-HCP",
        version=f"*{series['version']}",
        rank=DENOISED_RANK if denoised else 0,
        subject=entities.get("sub", ""),
        session=entities.get("ses", ""),
        task=series["task"],
        space="fsLR" if formats.kind_of(path) == "cifti" else FSL_MNI,
        done=REGRESSED_AND_FILTERED if denoised else (),
        joined=not series["run"],
        motion=motion,
        censor_fd=INTERPOLATED_MM if denoised else None,
    )


def _recognise_bids(path: Path) -> RecognisedSeries | None:
    """Recognise sub-01_task-rest_run-1_bold_desc-filtered_timeseries.dtseries.nii, and the same without its desc."""
    entities = parse(path).entities
    if "sub" not in entities or not BIDS_ENDING.search(path.name):
        return None
    stem, _, ending = path.name.partition("_bold")
    denoised = "desc" in entities
    motion_mask = find_file(path.parent, f"{stem}_desc-filtered_motion_mask.mat") if denoised else None
    return RecognisedSeries(
        pipeline="ABCD-HCP",
        version=f"*_bold{ending}",
        rank=DENOISED_RANK if denoised else 0,
        subject=entities["sub"],
        session=entities.get("ses", ""),
        task=entities.get("task", ""),
        space="fsLR",
        done=REGRESSED_AND_FILTERED if denoised else (),
        joined=not entities.get("run"),
        motion=find_file(path.parent, f"{stem}_desc-filtered_motion.tsv", f"{stem}_motion.tsv"),
        censored=motion_mask,
        censor_fd=INTERPOLATED_MM if denoised and not motion_mask else None,
    )
