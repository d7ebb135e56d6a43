"""SPM, in which each step puts a letter in front of a file's name: swrarest.nii is made from rest.nii.

w is normalisation. Realignment leaves rp_<its input>.txt, and that file is what tells the letters from the run's name.
"""

import re
from pathlib import Path
from typing import NamedTuple

from shrinkparc.readers import formats
from shrinkparc.readers.names import parse
from shrinkparc.study.pipelines.recognition import INDIVIDUAL_SPACE, RecognisedSeries

ENDINGS = (".nii", ".nii.gz", ".img", ".hdr", ".img.gz")
STEP_LETTERS = "dswrumai"  # d is CONN's
FIRST_LETTERS = "dswrum"  # those that a realigned file's name may start with
MOST_LETTERS = 7
VOLUME_NUMBER = re.compile(r"[\d_-]*")  # what follows the run's name in one of its 3D files: _00001


class Realignment(NamedTuple):
    """How a file's name divides at the realignment: swrarest.nii has swr, arest and rp_arest.txt."""

    letters: str  # added since
    run: str  # the name before them
    motion: str  # the path of the motion file


def recognise(path: Path) -> RecognisedSeries | None:
    """Recognise a realigned series by the motion file beside it. One that starts with d is left to CONN."""
    realignment = find_realignment(path)
    if not realignment or realignment.letters.startswith("d"):
        return None
    letters, run, motion = realignment
    return RecognisedSeries(
        pipeline="SPM",
        version=f"{letters}*",
        rank=len(letters),
        task=parse(path).entities.get("task", ""),
        home=path.with_name(run + formats.ending(path)),
        space="" if "w" in letters else INDIVIDUAL_SPACE,
        motion=motion,
    )


def find_realignment(path: Path) -> Realignment | None:
    """Take letters off the front of a name until a motion file in the same folder is named after the rest."""
    extension = formats.ending(path)
    if extension not in ENDINGS:
        return None
    stem = formats.stem(path)
    if not stem or stem[0] not in FIRST_LETTERS:
        return None
    motion_files = sorted(path.parent.glob("rp_*.txt"))
    for length in range(1, MOST_LETTERS + 1):
        letters = stem[:length]
        run = stem[length:]
        if letters[-1] not in STEP_LETTERS:
            break
        for motion in motion_files:
            if _is_motion_of(motion, run):
                return Realignment(letters, run, str(motion))
    return None


def _is_motion_of(motion: Path, run: str) -> bool:
    """Tell whether a motion file is a run's. A run of 3D files ends in *, and its motion is named after one of them."""
    realigned = motion.stem.removeprefix("rp_")
    if realigned == run:
        return True
    prefix = run.removesuffix("*")
    return run.endswith("*") and realigned.startswith(prefix) and bool(VOLUME_NUMBER.fullmatch(realigned, len(prefix)))
