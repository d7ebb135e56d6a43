"""Gives each of an estimator's arguments a path that the readers can open.

A file, or an image that is still as its file has it, is read where it lies, with its sidecar and its brain mask.
Anything else is `Held` in memory.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TypeAlias, TypeGuard

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.spatialimages import SpatialImage
from nilearn.surface import PolyMesh, SurfaceImage, load_surf_mesh
from numpy.typing import ArrayLike

from shrinkparc.errors import StudyError
from shrinkparc.readers import formats
from shrinkparc.readers.held import Held
from shrinkparc.readers.images import headers
from shrinkparc.readers.names import side_of
from shrinkparc.records import Json
from shrinkparc.stats.arrays import Array, Points, Triangles

PREFIXES = {"left": "lh", "right": "rh"}  # FreeSurfer's, by which the readers know a file's side
File: TypeAlias = str | os.PathLike[str]
Image: TypeAlias = SpatialImage | nib.Cifti2Image | SurfaceImage
Run: TypeAlias = File | Image | Sequence[File | Image] | Mapping[str, File]
Atlas: TypeAlias = File | Image | Sequence[File]
Mesh: TypeAlias = PolyMesh | Sequence[File] | Mapping[str, File]
Table: TypeAlias = File | pd.DataFrame | ArrayLike


class Inputs:
    """Some arguments, such as one person's. Those in memory can be read for as long as this object lives."""

    def __init__(self) -> None:
        self._held: list[Held] = []
        self.has_images = False  # in memory

    def _hold(self, argument: str, name: str, load: Callable[[], object]) -> str:
        self._held.append(Held(argument, name, load))
        return str(self._held[-1].path)

    def run(self, run: Run, argument: str) -> list[str]:
        """Return the path of one run, or those of its left and its right hemisphere."""
        if sides := files_by_side(run):
            return [absolute(sides[side]) for side in sorted(sides)]
        if is_path(run) and formats.kind_of(Path(run)) in ("volume", "cifti"):
            return [absolute(run)]
        if isinstance(run, SpatialImage | nib.Cifti2Image) and _is_as_on_disk(run):
            return [absolute(run.get_filename())]
        self.has_images = True
        if isinstance(run, SpatialImage | nib.Cifti2Image):
            return [self._image(run, "scan", "dtseries", argument)]
        volumes = list(run) if is_list_of_volumes(run) else [run]
        if isinstance(volumes[0], SurfaceImage):
            return self._on_surface(volumes, "scan.func.gii", argument)
        if len(volumes) > 1:
            return [self._hold(argument, "scan.nii", partial(_joined, volumes, argument))]
        what = os.fspath(run) if is_path(run) else f"of the type {type(run).__name__}"
        raise StudyError(
            f"{argument} is {what}, but a run is a Niimg, a SurfaceImage, a CIFTI file, a list of volumes, or a left "
            "and a right file, as {'left': ..., 'right': ...}. For arrays, use shrinkparc.refine."
        )

    def atlas(self, atlas: Atlas) -> dict[str, Json]:
        """Return the options of the ROI that has this atlas."""
        if isinstance(atlas, str) and not formats.ending(Path(atlas)):
            return {"atlas": atlas}
        if isinstance(atlas, SurfaceImage):
            files = self._on_surface([atlas], "atlas.label.gii", "atlas")
        elif isinstance(atlas, SpatialImage | nib.Cifti2Image):
            on_disk = _is_as_on_disk(atlas)
            files = [absolute(atlas.get_filename()) if on_disk else self._image(atlas, "atlas", "dlabel", "atlas")]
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

    def meshes(self, mesh: Mesh, argument: str) -> dict[str, str]:
        """Return the path of each side of a mesh."""
        if isinstance(mesh, PolyMesh):
            mesh = mesh.parts
        elif isinstance(mesh, list | tuple) and len(mesh) == 2:
            mesh = dict(zip(PREFIXES, mesh))
        if not isinstance(mesh, Mapping) or not mesh.keys() <= PREFIXES.keys():
            raise StudyError(f"{argument} has no left and right side. Give two surface files, or nilearn's PolyMesh.")
        paths = {}
        for side, surface in mesh.items():
            if is_path(surface):
                paths[side] = absolute(surface)
            else:
                paths[side] = self._hold(f"{argument} ({side})", f"{PREFIXES[side]}.surf.gii", partial(_mesh, surface))
        return paths

    def confounds(self, table: Table | None, argument: str) -> str | None:
        """Return the path of one run's confounds, or None if it has none. True and False count as 1 and 0."""
        if is_path(table):
            return absolute(table)
        try:
            columns = pd.DataFrame(table)
        except ValueError:
            raise StudyError(f"{argument} is no table. Give volumes × confounds, as a DataFrame or an array.") from None
        if columns.shape[1] == 0:
            return None
        columns = columns.map(lambda cell: int(cell) if isinstance(cell, bool | np.bool_) else cell)
        columns = columns.rename(columns=lambda name: name if isinstance(name, str) else f"confound_{name}")
        return self._hold(argument, "regressors.tsv", partial(columns.to_csv, sep="\t", index=False, na_rep="n/a"))

    def kept_volumes(self, sample_mask: ArrayLike, n_volumes: int, argument: str) -> str:
        """Return the path of flags for the volumes that a run keeps. The mask has their indices, or a flag for each."""
        mask = np.asarray(sample_mask)
        if mask.dtype == bool and mask.shape == (n_volumes,):
            mask = np.flatnonzero(mask)
        are_indices = mask.ndim == 1 and mask.dtype.kind in "iu" and len(np.unique(mask)) == len(mask)
        if not (are_indices and np.isin(mask, np.arange(n_volumes)).all()):
            raise StudyError(
                f"{argument} does not suit a run of {n_volumes} volumes. Give the indices of those to keep, each "
                "once and counted from 0, or True or False for every volume."
            )
        flags = np.isin(np.arange(n_volumes), mask).astype(int)
        return self._hold(argument, "keep.txt", lambda: "\n".join(map(str, flags)))

    def _image(self, image: SpatialImage | nib.Cifti2Image, stem: str, cifti_type: str, argument: str) -> str:
        ending = f".{cifti_type}.nii" if isinstance(image, nib.Cifti2Image) else ".nii"
        return self._hold(argument, stem + ending, partial(_as_it_is_now, image))

    def _on_surface(self, images: Sequence[SurfaceImage], name: str, argument: str) -> list[str]:
        """Hold each side of one image, or of several whose maps follow each other."""
        sizes = {side: len(values) for side, values in sorted(images[0].data.parts.items())}
        if any({side: len(values) for side, values in image.data.parts.items()} != sizes for image in images):
            raise StudyError(f"The volumes of {argument} are not all on one mesh. Give those of one run.")

        def values_of(side: str) -> Array:
            return np.column_stack([image.data.parts[side] for image in images]).astype(np.float32, copy=False)

        return [
            self._hold(f"{argument} ({side})", f"{PREFIXES[side]}.{name}", partial(values_of, side)) for side in sizes
        ]


def is_path(value: object) -> TypeGuard[File]:
    """Tell whether a value names a file."""
    return isinstance(value, str | os.PathLike)


def absolute(path: File) -> str:
    """Spell a user's path so that it holds in any working folder."""
    return str(Path(path).expanduser().absolute())


def files_by_side(value: object) -> dict[str, File] | None:
    """Return the hemispheres' files of one run, if a value is that: by their keys, or as a pair whose names tell."""
    if isinstance(value, Mapping):
        is_by_side = value and value.keys() <= PREFIXES.keys() and all(map(is_path, value.values()))
        return dict(value) if is_by_side else None
    if isinstance(value, list | tuple) and len(value) == 2 and all(map(is_path, value)):
        by_side = {side_of(Path(file)) or "": file for file in value}
        return by_side if by_side.keys() == PREFIXES.keys() else None
    return None


def is_list_of_volumes(value: object) -> TypeGuard[Sequence[File | Image]]:
    """Tell whether a value is one run, as a list of images of one time point each."""
    return isinstance(value, list | tuple) and len(value) > 1 and all(map(_is_one_volume, value))


def _is_one_volume(image: object) -> bool:
    if isinstance(image, SurfaceImage):
        return image.shape[1:] in ((), (1,))
    if is_path(image) and formats.kind_of(Path(image)) == "volume" and not formats.is_series(Path(image)):
        image = headers.load(Path(absolute(image)))
    return isinstance(image, SpatialImage) and image.shape[3:] in ((), (1,))


def _joined(volumes: Sequence[File | SpatialImage], argument: str) -> SpatialImage:
    """Make one 4D image of 3D ones. Their headers tell no TR."""
    images: list[SpatialImage] = [
        headers.load(Path(absolute(volume))) if is_path(volume) else volume for volume in volumes
    ]
    first = images[0]
    for index, image in enumerate(images):
        if image.shape != first.shape or not np.allclose(image.affine, first.affine, atol=1e-3):
            raise StudyError(f"{argument}[{index}] is on another grid than {argument}[0]. Reslice the run's volumes.")
    values = np.stack([_values(image).reshape(first.shape[:3]) for image in images], axis=-1)
    joined = nib.Nifti1Image(values, first.affine, first.header, dtype=values.dtype)
    joined.header["pixdim"][4] = 0
    return joined


def _mesh(surface: object) -> tuple[Points, Triangles]:
    loaded = load_surf_mesh(surface)
    return np.asarray(loaded.coordinates, np.float32), np.asarray(loaded.faces, np.int32)


def _as_it_is_now(image: SpatialImage | nib.Cifti2Image) -> SpatialImage | nib.Cifti2Image:
    """Return an image of the values that the user sees. Its dtype is theirs, and not the header's."""
    values = _values(image)
    if isinstance(image, nib.Cifti2Image):
        return nib.Cifti2Image(values, image.header, dtype=values.dtype)
    return nib.Nifti1Image(values, image.affine, image.header, dtype=values.dtype)


def _values(image: SpatialImage | nib.Cifti2Image) -> Array:
    """Return an image's values, with any edits, in a dtype that NIfTI has."""
    values = _edited_values(image)
    if values is None:
        values = np.asanyarray(image.dataobj)
    return values.astype(np.int32) if values.dtype in (bool, np.int64) else values


def _edited_values(image: SpatialImage | nib.Cifti2Image) -> Array | None:
    """Return the array that nibabel's `get_fdata` or nilearn's `get_data` has handed out, if it was then changed."""
    for cache in ("_fdata_cache", "_data_cache"):
        values = getattr(image, cache, None)
        if values is not None and not np.array_equal(values, np.asanyarray(image.dataobj, values.dtype), True):
            return np.asarray(values)
    return None


def _is_as_on_disk(image: SpatialImage | nib.Cifti2Image) -> bool:
    """Tell whether an image was loaded from a file, and neither its values nor its header differ from that."""
    if image.get_filename() and nib.is_proxy(image.dataobj):
        with suppress(OSError):  # reading the image's values will tell what is wrong
            on_disk = nib.load(image.get_filename())
            same_place = isinstance(image, nib.Cifti2Image) or np.array_equal(on_disk.affine, image.affine)
            return bool(same_place and on_disk.header == image.header and _edited_values(image) is None)
    return False
