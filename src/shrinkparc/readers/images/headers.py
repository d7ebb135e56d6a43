"""Volume images of any format, and what their headers say: NIfTI, Analyze, AFNI's BRIK and FreeSurfer's MGH."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel import orientations
from nibabel.arrayproxy import ArrayProxy
from nibabel.brikhead import AFNIImage

from shrinkparc.errors import StudyError
from shrinkparc.readers import formats
from shrinkparc.readers.held import held_at
from shrinkparc.readers.text import reading
from shrinkparc.stats.arrays import Affine, Array

Image = Any  # nibabel's

TIME_UNIT_BITS = 0x38  # of NIfTI's xyzt_units
SECONDS = {8: 1.0, 16: 1e-3, 24: 1e-6}  # by NIfTI's code for the unit of time
AFNI_MILLISECONDS = 77001  # AFNI's code for that unit
SHORTEST_TR_MS = 100  # a TR without a unit is in milliseconds from here up

# NIfTI's codes for a space.
SCANNER = 1
ALIGNED = 2
TALAIRACH = 3
MNI = 4


def load(path: Path) -> Image:
    """Open a volume image without reading its data, and refuse one that has no real numbers or no place in space."""
    with reading(path, "a NIfTI, Analyze, AFNI or FreeSurfer image"):
        held = held_at(path)
        image = held.load() if held else nib.load(path)
        is_volume = isinstance(image, nib.AnalyzeImage | AFNIImage | nib.MGHImage)  # NIfTI's is an AnalyzeImage
        if not is_volume or image.get_data_dtype().kind not in "iuf":
            raise StudyError(f"{path} is not a volume of real numbers. Convert it to NIfTI.")
        if not np.isfinite(image.affine).all() or np.linalg.det(image.affine) == 0:
            raise StudyError(f"{path} has no valid position in space. Repair its header's sform or qform.")
        return image if held else _with_valid_offset(image, path)


def _with_valid_offset(image: Image, path: Path) -> Image:
    """Correct a NIfTI file whose header says that the data start within it.

    In one file they cannot: nifti1.h has a smaller offset stand for the least.
    """
    proxy = image.dataobj
    if not isinstance(image, nib.Nifti1Image) or proxy.offset >= image.header.single_vox_offset:
        return image
    data = ArrayProxy(str(path), (proxy.shape, proxy.dtype, image.header.single_vox_offset, proxy.slope, proxy.inter))
    return type(image)(data, image.affine, image.header, file_map=image.file_map)


def space_code(image: Image) -> int:
    """Return NIfTI's code for the space that an image of any format is in, or 0 if its header does not say."""
    if isinstance(image, AFNIImage):
        space = image.header.get_space().upper()
        if space.startswith("MNI"):
            return MNI
        return SCANNER if space == "ORIG" else TALAIRACH
    if isinstance(image, nib.MGHImage):
        return ALIGNED
    return int(image.header.get("sform_code", 0)) or int(image.header.get("qform_code", 0))


def repetition_time(image: Image) -> float | None:
    """Return the TR that a header states, in seconds, or None if it states none."""
    if isinstance(image, AFNIImage):
        tr = _afni_tr(image.header.info)
    elif isinstance(image, nib.MGHImage):
        tr = guess_seconds(float(image.header["tr"]))
    else:
        tr = _nifti_tr(image.header)
    return round(float(tr), 6) if tr > 0 else None


def _afni_tr(attributes: dict[str, Any]) -> float:
    tr = float(attributes.get("TAXIS_FLOATS", [0, 0])[1])
    unit = attributes.get("TAXIS_NUMS", [0, 0, 0])[2]
    return tr / 1000 if unit == AFNI_MILLISECONDS else tr


def _nifti_tr(header: Any) -> float:
    tr = float(header["pixdim"][4])
    unit = int(header.get("xyzt_units", 0)) & TIME_UNIT_BITS
    if unit in SECONDS:
        return tr * SECONDS[unit]
    return 0 if tr == 1 else tr  # a 1 with no unit is a header's default


def guess_seconds(tr: float) -> float:
    """Convert a TR that has no unit to seconds. FreeSurfer writes milliseconds, and others seconds."""
    return tr / 1000 if tr >= SHORTEST_TR_MS else tr


def doubt_of_side(image: Image, path: Path) -> str | None:
    """Say why an image's left and right cannot be trusted, if so. The words follow the file's name in a warning."""
    if isinstance(image, nib.Nifti1Pair) and image.header["sform_code"] and image.header["qform_code"]:
        with reading(path, "an image"):
            mirrored = np.linalg.det(image.header.get_qform()) * np.linalg.det(image.header.get_sform()) < 0
        return "has a qform and an sform that disagree on left and right; the sform is used" if mirrored else None
    if space_code(image):
        return None
    has_spm_affine = formats.source_files(path)[-1].name.lower().endswith(".mat")
    return None if has_spm_affine else "does not record left and right"


def to_ras(shape: Sequence[int], affine: Affine) -> tuple[Array, list[int], Affine]:
    """Work out how to turn a grid so that its axes run to the right, anterior and superior.

    Return the orientation, and the turned grid's shape and affine. The orientation is nibabel's, (3, 2): for each of
    the file's axes, the axis that it becomes, and -1 if it is flipped or else 1.
    """
    orientation = orientations.io_orientation(affine)
    ras_shape = [int(shape[axis]) for axis in np.argsort(orientation[:, 0])]
    return orientation, ras_shape, affine @ orientations.inv_ornt_aff(orientation, shape[:3])


def load_map(path: Path, *, first_volume: bool = False) -> tuple[Array, Affine]:
    """Read a 3D image's values and affine, in RAS order. With ``first_volume``, a 4D image gives its first."""
    image = load(path)
    if image.ndim < 3 or (np.prod(image.shape[3:]) != 1 and not first_volume):
        raise StudyError(f"{path} has shape {image.shape}, but a mask or atlas is one 3D volume. Pick one.")
    orientation, _, affine = to_ras(image.shape, image.affine)
    first_of_later_axes = [0] * (image.ndim - 3)
    with reading(path, "an image"):
        values = np.asarray(image.dataobj[(..., *first_of_later_axes)])
    return orientations.apply_orientation(values, orientation), affine
