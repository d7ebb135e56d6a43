"""Hands the estimator's arguments to the steps, which read files.

A file, or an image that is still as its file has it, is read where it lies. Anything else is written to a scratch
folder, and the steps' messages then call it by its argument, such as ``imgs[2]``.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.spatialimages import SpatialImage
from nilearn.surface import PolyMesh, SurfaceImage, load_surf_mesh

from shrinkparc.errors import StudyError
from shrinkparc.readers import formats
from shrinkparc.readers.images.gifti import STRUCTURE
from shrinkparc.readers.images.grids import GIFTI_SIDES
from shrinkparc.records import Json

PREFIXES = {"left": "lh", "right": "rh"}  # FreeSurfer's, by which the readers know a file's side


class Stage:
    """A scratch folder, and what to call each of its files in a message."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._arguments: dict[str, str] = {}  # by path
        self._count = 0

    def new_file(self, name: str, argument: str) -> Path:
        """Return a path for a file that stands for ``argument``.

        Each file has a folder to itself, since the readers take note of what lies beside a scan.
        """
        self._count += 1
        path = self.folder / f"input{self._count}" / name
        path.parent.mkdir()
        self._arguments[str(path)] = argument
        return path

    def reworded(self, message: str) -> str:
        """Put the arguments' names in the place of their scratch files."""
        for path, argument in self._arguments.items():
            message = message.replace(path, argument)
        return message

    def scan(self, image: Any, argument: str) -> dict[str, str]:
        """Return the files of one run by side. A volume or a CIFTI file has the side ""."""
        if isinstance(image, SurfaceImage):
            return {side: self._series_on_surface(values, side, argument) for side, values in image.data.parts.items()}
        if isinstance(image, nib.Cifti2Image):
            return {"": self._image(image, "scan.dtseries.nii", argument)}
        if isinstance(image, SpatialImage):
            return {"": self._image(image, "scan.nii", argument)}
        if is_path(image) and formats.kind_of(Path(image)) in ("volume", "cifti"):
            return {"": absolute(image)}
        what = os.fspath(image) if is_path(image) else f"of the type {type(image).__name__}"
        raise StudyError(
            f"{argument} is {what}, but a run is a Niimg, a SurfaceImage or a CIFTI file. Load a surface's files "
            "with SurfaceImage(mesh, {'left': ..., 'right': ...}). For arrays, use shrinkparc.refine."
        )

    def atlas(self, atlas: Any) -> dict[str, Json]:
        """Return the options of the ROI that has this atlas."""
        if isinstance(atlas, str) and not formats.ending(Path(atlas)):
            return {"atlas": atlas}
        if isinstance(atlas, SurfaceImage):
            files = [self._labels_on_surface(labels, side) for side, labels in sorted(atlas.data.parts.items())]
        elif isinstance(atlas, nib.Cifti2Image):
            files = [self._image(atlas, "atlas.dlabel.nii", "atlas")]
        elif isinstance(atlas, SpatialImage):
            files = [self._image(atlas, "atlas.nii", "atlas")]
        elif is_path(atlas):
            files = [absolute(atlas)]
        elif isinstance(atlas, list | tuple) and len(atlas) == 2 and all(map(is_path, atlas)):
            files = [absolute(file) for file in atlas]
        else:
            raise StudyError(
                f"atlas is of the type {type(atlas).__name__}. Give a name such as 'yeo17', a file, a left and a "
                "right file, a Niimg or a SurfaceImage. Of an atlas that nilearn has fetched, give its `maps`."
            )
        return {"image": files if len(files) > 1 else files[0]}

    def meshes(self, mesh: Any, argument: str) -> dict[str, str]:
        """Return the file of each side of a mesh."""
        if isinstance(mesh, PolyMesh):
            mesh = mesh.parts
        elif isinstance(mesh, list | tuple) and len(mesh) == 2:
            mesh = dict(zip(PREFIXES, mesh))
        if not isinstance(mesh, Mapping) or not mesh.keys() <= PREFIXES.keys():
            raise StudyError(f"{argument} has no left and right side. Give two surface files, or nilearn's PolyMesh.")
        return {side: self._mesh(surface, side, argument) for side, surface in mesh.items()}

    def confounds(self, table: Any, argument: str) -> str | None:
        """Return the file of one run's confounds, or None if it has none."""
        if table is None:
            return None
        if is_path(table):
            return absolute(table)
        try:
            columns = pd.DataFrame(table)
        except ValueError:
            raise StudyError(f"{argument} is no table. Give volumes × confounds, as a DataFrame or an array.") from None
        if columns.shape[1] == 0:
            return None
        columns = columns.rename(columns=lambda name: name if isinstance(name, str) else f"confound_{name}")
        path = self.new_file("regressors.tsv", argument)
        columns.to_csv(path, sep="\t", index=False, na_rep="n/a")
        return str(path)

    def kept_volumes(self, sample_mask: Any, n_volumes: int, argument: str) -> str:
        """Return a file that flags the volumes which a run keeps. The mask has their indices, or a flag for each."""
        mask = np.asarray(sample_mask)
        if mask.dtype == bool and mask.shape == (n_volumes,):
            mask = np.flatnonzero(mask)
        are_indices = mask.ndim == 1 and mask.dtype.kind in "iu" and len(np.unique(mask)) == len(mask)
        if not (are_indices and np.isin(mask, np.arange(n_volumes)).all()):
            raise StudyError(
                f"{argument} does not suit a run of {n_volumes} volumes. Give the indices of those to keep, each "
                "once and counted from 0, or True or False for every volume."
            )
        path = self.new_file("keep.txt", argument)
        np.savetxt(path, np.isin(np.arange(n_volumes), mask), fmt="%d")
        return str(path)

    def _image(self, image: Any, name: str, argument: str) -> str:
        """Return a volume's or a CIFTI image's own file if that holds the same, and else write one."""
        if _is_as_on_disk(image):
            return absolute(image.get_filename())
        path = self.new_file(name, argument)
        values = np.asanyarray(image.dataobj)
        if values.dtype in (bool, np.int64):  # which NIfTI's readers do not take
            values = values.astype(np.int32)
        # The dtype is the values' own: in the header's, which may be an integer, they would be rounded.
        if isinstance(image, nib.Cifti2Image):
            copy = nib.Cifti2Image(values, image.header, dtype=values.dtype)
        else:
            copy = nib.Nifti1Image(values, image.affine, image.header, dtype=values.dtype)
        copy.to_filename(path)
        return str(path)

    def _series_on_surface(self, series: Any, side: str, argument: str) -> str:
        """Write one hemisphere as MGH, which unlike GIFTI is read at the speed of the disk."""
        path = self.new_file(f"{PREFIXES[side]}.scan.mgh", f"{argument} ({side})")
        folded = np.asarray(series, np.float32).reshape(len(series), 1, 1, -1)
        nib.MGHImage(folded if folded.shape[3] > 1 else folded[..., 0], np.eye(4)).to_filename(path)
        return str(path)

    def _labels_on_surface(self, labels: Any, side: str) -> str:
        path = self.new_file(f"{PREFIXES[side]}.atlas.label.gii", f"atlas ({side})")
        _gifti(side, nib.gifti.GiftiDataArray(np.asarray(labels, np.float32))).to_filename(path)
        return str(path)

    def _mesh(self, surface: Any, side: str, argument: str) -> str:
        if is_path(surface):
            return absolute(surface)
        loaded = load_surf_mesh(surface)
        path = self.new_file(f"{PREFIXES[side]}.surf.gii", f"{argument} ({side})")
        points = nib.gifti.GiftiDataArray(np.asarray(loaded.coordinates, np.float32), intent="pointset")
        triangles = nib.gifti.GiftiDataArray(np.asarray(loaded.faces, np.int32), intent="triangle")
        _gifti(side, points, triangles).to_filename(path)
        return str(path)


def is_path(value: Any) -> bool:
    """Tell whether a value names a file."""
    return isinstance(value, str | os.PathLike)


def absolute(path: str | os.PathLike[str]) -> str:
    """Spell a user's path so that it holds in any working folder."""
    return str(Path(path).expanduser().absolute())


def _gifti(side: str, *arrays: Any) -> Any:
    return nib.GiftiImage(darrays=list(arrays), meta=nib.gifti.GiftiMetaData({STRUCTURE: GIFTI_SIDES[side]}))


def _is_as_on_disk(image: Any) -> bool:
    """Tell whether an image was loaded from a file, and neither its values nor its header can differ from that."""
    if image.get_filename() and nib.is_proxy(image.dataobj):
        with suppress(OSError):  # reading the image's values will tell what is wrong
            on_disk = nib.load(image.get_filename())
            same_place = isinstance(image, nib.Cifti2Image) or np.array_equal(on_disk.affine, image.affine)
            return bool(same_place and on_disk.header == image.header)
    return False
