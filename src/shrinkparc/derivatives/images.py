"""Writes values over an ROI's elements as a NIfTI, CIFTI or GIFTI file, on the grid of the scans.

``values`` is (n_elements,) for one map, or (n_elements, n_maps), and ``ids`` are its elements. Integers are written as
labels. Everything outside the ROI is 0.
"""

from collections.abc import Iterator, Sequence
from io import BytesIO
from pathlib import Path
from typing import BinaryIO
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel import cifti2, gifti, orientations

from shrinkparc.derivatives.colours import Named, label_table
from shrinkparc.readers.images.brain_models import brain_models_of
from shrinkparc.readers.images.gifti import STRUCTURE
from shrinkparc.readers.images.grids import CiftiGrid, GiftiGrid, VolumeGrid, positions
from shrinkparc.stats.arrays import Array, ElementIds

CARET = 30  # the code of Workbench's extension of the NIfTI header


def write_volume(path: Path, grid: VolumeGrid, ids: ElementIds, values: Array, parcels: Sequence[Named]) -> None:
    """Write a ``.nii.gz`` in the orientation of the scan. Only one map's volume is in memory at a time."""
    # With no name and no time in the gzip header, equal maps make equal files.
    with path.open("wb") as file, igzip.IGzipFile("", "wb", fileobj=file, mtime=0) as compressed:
        _nifti_header(grid, values, parcels).write_to(compressed)
        for volume in _volumes(grid, ids, values):
            compressed.write(volume.tobytes("F"))


def volume_image(grid: VolumeGrid, ids: ElementIds, values: Array, parcels: Sequence[Named]) -> nib.Nifti1Image:
    """Return the image that `write_volume` writes."""
    volumes = np.stack(list(_volumes(grid, ids, values)), axis=-1)
    header = _nifti_header(grid, values, parcels)
    return nib.Nifti1Image(volumes.reshape(header.get_data_shape()), header.get_best_affine(), header)


def _volumes(grid: VolumeGrid, ids: ElementIds, values: Array) -> Iterator[Array]:
    """Yield each map's volume, in the orientation of the scan."""
    scan_orientation = orientations.io_orientation(grid.native.matrix)
    ras_to_scan = orientations.ornt_transform(orientations.axcodes2ornt("RAS"), scan_orientation)
    voxels = np.unravel_index(ids, grid.voxels.shape)
    for map_values in values.reshape(len(ids), -1).T:
        volume = np.zeros(grid.voxels.shape, values.dtype, order="F")
        volume[voxels] = map_values
        yield orientations.apply_orientation(volume, ras_to_scan)


def _nifti_header(grid: VolumeGrid, values: Array, parcels: Sequence[Named]) -> nib.Nifti1Header:
    """Let nibabel make the header, from an image of the right shape and dtype that takes no memory."""
    affine = grid.native.matrix
    blank = np.broadcast_to(values.dtype.type(0), (*grid.native.shape, *values.shape[1:]))
    image = nib.Nifti1Image(blank, affine)
    image.set_sform(affine, grid.code or "aligned")
    image.set_qform(affine, grid.code or "aligned")
    image.header.set_xyzt_units("mm", "sec")
    image.header.set_slope_inter(1, 0)
    if values.dtype.kind == "i":
        image.header.set_intent("label")
    if parcels:
        image.header.extensions.append(nib.nifti1.Nifti1Extension(CARET, _caret_xml(values, parcels)))
    return image.header


def _caret_xml(values: Array, parcels: Sequence[Named]) -> bytes:
    """Name the labels, or each parcel's map, as Workbench reads them from a NIfTI header."""
    root = ElementTree.Element("CaretExtension")
    if values.dtype.kind == "i":
        volume = ElementTree.SubElement(root, "VolumeInformation", Index="0")
        table = ElementTree.SubElement(volume, "LabelTable")
        for number, (name, rgba) in label_table(parcels).items():
            colour = dict(zip(("Red", "Green", "Blue", "Alpha"), map(str, rgba)))
            ElementTree.SubElement(table, "Label", colour, Key=str(number)).text = name
        ElementTree.SubElement(volume, "VolumeType").text = "Label"
    else:
        for index, parcel in enumerate(parcels):
            volume = ElementTree.SubElement(root, "VolumeInformation", Index=str(index))
            ElementTree.SubElement(volume, "GuiLabel").text = parcel.name
    return bytes(ElementTree.tostring(root, "utf-8"))


def cifti_image(
    grid: CiftiGrid, stored: ElementIds, ids: ElementIds, values: Array, parcels: Sequence[Named]
) -> nib.Cifti2Image:
    """Return the image that `write_cifti` writes."""
    content = BytesIO()
    write_cifti(content, grid, stored, ids, values, parcels)
    image = nib.Cifti2Image.from_bytes(content.getvalue())
    return nib.Cifti2Image(np.asarray(image.dataobj), image.header, image.nifti_header)


def write_cifti(
    file: BinaryIO, grid: CiftiGrid, stored: ElementIds, ids: ElementIds, values: Array, parcels: Sequence[Named]
) -> None:
    """Write labels as a dlabel, and anything else as a dscalar, over all the elements ``stored`` in the scans.

    ``parcels`` name the labels; or the maps, where there is one for each parcel.
    """
    maps = np.zeros((len(stored), values.size // len(ids)), np.float32)
    maps[positions(ids, stored)] = values.reshape(len(ids), -1)
    header = nib.Nifti2Header()
    if values.dtype.kind == "i":
        map_axis = cifti2.LabelAxis(["parcels"], [label_table(parcels)])
        header.set_intent("ConnDenseLabel")
    else:
        map_axis = cifti2.ScalarAxis([parcel.name for parcel in parcels] or ["map1"])
        header.set_intent("ConnDenseScalar")
    xml = ElementTree.fromstring(cifti2.Cifti2Header.from_axes([map_axis]).to_xml())
    (matrix,) = xml.iter("Matrix")
    matrix.append(brain_models_of(grid, stored))
    header.extensions.append(cifti2.Cifti2Extension.from_bytes(ElementTree.tostring(xml, "utf-8")))
    header.set_data_shape((1, 1, 1, 1, *maps.shape[::-1]))  # NIfTI counts the axes from the fastest
    header.set_data_dtype(maps.dtype)
    header.set_slope_inter(1, 0)
    header.write_to(file)
    file.write(maps.data)


def write_gifti(path: Path, grid: GiftiGrid, ids: ElementIds, values: Array, parcels: Sequence[Named]) -> None:
    """Write one hemisphere, with a data array for each map. ``parcels`` name the labels, or the maps."""
    has_labels = values.dtype.kind == "i"
    map_count = int(np.prod(values.shape[1:]))
    maps = np.zeros((map_count, grid.vertices), np.int32 if has_labels else np.float32)
    maps[:, ids] = values.T
    image = gifti.GiftiImage(meta=gifti.GiftiMetaData({STRUCTURE: grid.structure} if grid.structure else {}))
    for index, map_values in enumerate(maps):
        meta = gifti.GiftiMetaData({"Name": parcels[index].name} if values.ndim > 1 else {})
        image.add_gifti_data_array(gifti.GiftiDataArray(map_values, "label" if has_labels else "none", meta=meta))
    if has_labels:
        for number, (name, rgba) in label_table(parcels).items():
            label = gifti.GiftiLabel(number, *rgba)
            label.label = name
            image.labeltable.labels.append(label)
    image.to_filename(path)
