"""Which format a path is in, and which files make it up.

Both are decided by name, so that no file is opened while the workflow is planned.
"""

import glob
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from shrinkparc.errors import StudyError, first_few
from shrinkparc.readers.choices import Kind
from shrinkparc.readers.names import side_of
from shrinkparc.readers.text import natural_key, require

PAIRS = (".img.gz", ".hdr.gz", ".img", ".hdr")  # Analyze and NIfTI, with the data and the header in a file each
AFNI = (".head", ".brik", ".brik.gz")
FREESURFER = (".mgh", ".mgz")
# In lower case. The first that matches counts, so .dtseries.nii must come before .nii.
ENDINGS: dict[Kind, tuple[str, ...]] = {
    "cifti": (".dtseries.nii", ".dlabel.nii", ".dscalar.nii"),
    "gifti": (".func.gii", ".label.gii", ".shape.gii", ".gii", ".annot"),
    "table": (".tsv", ".csv", ".txt", ".xlsx", ".xlsm", ".1d", ".dat", ".ptseries.nii", ".mat", ".netts"),
    "volume": (".nii.gz", ".nii", *PAIRS, *AFNI, *FREESURFER),
}
NUMBERED_VOLUMES = (".nii.gz", ".nii", ".img.gz", ".img")  # the endings that a run's 3D files may have


def ending(path: Path) -> str:
    """Return a known extension with all its parts, in lower case. A folder of volumes has none, and gives ""."""
    name = path.name.lower()
    for extensions in ENDINGS.values():
        for extension in extensions:
            if name.endswith(extension):
                return extension
    return ""


def stem(path: Path) -> str:
    """Return a file's name without its `ending`, in whichever case that is written."""
    return path.name[: len(path.name) - len(ending(path))]


def kind_of(path: Path) -> Kind:
    """Tell from its name whether a file is a volume, CIFTI, one hemisphere or a table.

    FreeSurfer's files hold volumes, or with lh or rh in their name a surface. What is not known counts as a volume.
    """
    extension = ending(path)
    if extension in FREESURFER and side_of(path):
        return "gifti"
    return next((kind for kind, extensions in ENDINGS.items() if extension in extensions), "volume")


def is_series(path: Path) -> bool:
    """Tell whether a path is a folder of 3D volumes, or a pattern for some."""
    return path.is_dir() or ("*" in path.name and not path.exists())


def files_matching(folder: Path, pattern: str) -> list[Path]:
    """List the paths under a folder that match a pattern in which only * is special."""
    return list(folder.glob(glob.escape(pattern).replace("[*]", "*")))


def series_files(path: Path) -> list[Path]:
    """List one run's 3D volumes in order. A lone image beside them, such as SPM's mean, is left out."""
    candidates = path.iterdir() if path.is_dir() else files_matching(path.parent, path.name)
    by_pattern: dict[str, list[Path]] = {}  # files whose names differ only in their numbers
    for file in sorted(candidates, key=natural_key):
        if ending(file) in NUMBERED_VOLUMES and not file.name.startswith("."):
            by_pattern.setdefault(re.sub(r"\d+", "*", file.name), []).append(file)
    runs = {pattern: files for pattern, files in by_pattern.items() if len(files) > 1}
    if len(runs) != 1:
        contents = f"it holds several: {first_few(runs)}" if runs else "it holds none"
        raise StudyError(
            f"{path} should hold one series of numbered 3D volumes, but {contents}. "
            "Give a 4D file, or a pattern such as folder/swr*.nii."
        )
    (files,) = runs.values()
    if not _evenly_numbered(files):
        raise StudyError(
            f"{path}: the volumes' numbers have a gap or start again. Restore the missing volume, "
            "or pick one run with a pattern such as folder/swrun1_*.nii."
        )
    return files


def _evenly_numbered(files: Sequence[Path]) -> bool:
    """Tell whether each number in the names changes by the same step from one file to the next."""
    numbers_by_file = [re.findall(r"\d+", file.name) for file in files]
    for counter in zip(*numbers_by_file):
        steps = {int(later) - int(earlier) for earlier, later in pairwise(counter)}
        if len(steps) > 1:
            return False
    return True


def source_files(path: Path) -> list[Path]:
    """List every file whose content makes up an input, and require each to exist."""
    images = series_files(path) if is_series(path) else [path]
    files = []
    for image in images:
        require(image)
        files += [image, *_companions(image)]
    return files


def _companions(file: Path) -> list[Path]:
    """List the other files of an image that comes in several: its header or its data, and last SPM's .mat."""
    extension = ending(file)
    if extension in PAIRS:
        other_extensions = [*PAIRS, ".mat"]
    elif extension in AFNI:
        other_extensions = list(AFNI)
    else:
        return []
    companions = []
    for other in other_extensions:
        first, dot, compression = other[1:].partition(".")
        # Some file systems ignore case, so of an extension's spellings only the first that exists counts.
        spellings = [other, other.upper(), f".{first.upper()}{dot}{compression}", f".{first.title()}{dot}{compression}"]
        if not file.name.endswith(extension):
            spellings.append(spellings.pop(0))
        existing = [path for spelling in spellings if (path := file.with_name(stem(file) + spelling)).exists()]
        if other != extension:
            companions += existing[:1]
    return companions
