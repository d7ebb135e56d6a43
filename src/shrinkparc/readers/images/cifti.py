"""CIFTI-2 files: a matrix with a row for each vertex, voxel or parcel, and a column for each volume or map."""

from pathlib import Path
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
from nibabel import cifti2

from shrinkparc.errors import StudyError, first_few
from shrinkparc.readers.atlases.parcels import Table, coloured_table
from shrinkparc.readers.held import held_at
from shrinkparc.readers.images.brain_models import find_brain_models, layout_of
from shrinkparc.readers.images.grids import Layout
from shrinkparc.readers.text import reading
from shrinkparc.stats.arrays import Array, TimeSeries

CIFTI_EXTENSION = 32  # the code of the NIfTI header's extension that describes the rows and columns


class CiftiFile:
    """A file of any CIFTI-2 type. ``maps`` is nibabel's axis for its columns.

    ``elements`` describes its rows: as a `Layout` if they are vertices and voxels, and else as nibabel's axis.
    It is read through its NIfTI-2 header, because nibabel refuses real atlases whose pixdim is all zero.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        held = held_at(path)
        with reading(path, "CIFTI-2"):
            self._image = held.load() if held else None
            xml = ElementTree.fromstring(self._image.header.to_xml() if self._image else self._read_header())
            (matrix,) = xml.iter("Matrix")
            brain_models = find_brain_models(matrix)
            if brain_models is not None:
                matrix.remove(brain_models)
            cifti_header = cifti2.Cifti2Extension.from_bytes(ElementTree.tostring(xml)).get_object()
            self.maps = cifti_header.get_axis(0)
            self.elements = cifti_header.get_axis(1) if brain_models is None else layout_of(brain_models)
        rows = self.elements.stored if isinstance(self.elements, Layout) else self.elements
        self._shape = (len(rows), len(self.maps))

    def _read_header(self) -> bytes:
        """Read the file's NIfTI-2 header, and return the XML that describes its rows and columns."""
        with self.path.open("rb") as file:
            self._header = nib.Nifti2Header.from_fileobj(file, check=False)
        (extension,) = (item for item in self._header.extensions if item.get_code() == CIFTI_EXTENSION)
        return bytes(extension.content.rstrip(b"\0"))

    @property
    def tr(self) -> float | None:
        """The TR in seconds, if the header has one. A file that is no time series is refused."""
        if not isinstance(self.maps, cifti2.SeriesAxis):
            raise StudyError(f"{self.path} is not a time series. Give a .dtseries.nii or .ptseries.nii file.")
        return float(self.maps.step) if self.maps.unit == "SECOND" and self.maps.step > 0 else None

    def values(self) -> Array:
        """Return the (n_elements, n_maps) matrix. It is mapped from the disk, unless it has to be scaled."""
        if self._image:
            return np.asarray(self._image.dataobj).T
        with reading(self.path, "CIFTI-2"):
            offset = int(self._header["vox_offset"])
            values = np.memmap(self.path, self._header.get_data_dtype(), "r", offset, self._shape)
            slope, intercept = self._header.get_slope_inter()
            if (slope, intercept) in ((None, None), (1, 0)):
                return values
            return np.asarray(values * slope + intercept)


class DenseFile(CiftiFile):
    """A file whose rows are vertices and voxels. ``layout`` says which."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        if not isinstance(self.elements, Layout):
            raise StudyError(f"{path} does not hold vertices and voxels. Give a dense CIFTI file.")
        self.layout = self.elements


def read_parcelled(path: Path) -> tuple[TimeSeries, list[str], float | None]:
    """Read a .ptseries.nii file. Return its (n_regions, n_volumes) series, the regions' names, and the TR."""
    file = CiftiFile(path)
    if not isinstance(file.elements, cifti2.ParcelsAxis):
        raise StudyError(f"{path} does not hold parcels. If it is dense, name it .dtseries.nii.")
    return np.array(file.values(), np.float64), [str(name) for name in file.elements.name], file.tr


def read_labels(path: Path, wanted: int | str | None) -> tuple[Layout, Array, Table]:
    """Read one map of a dlabel or dscalar file. Return its layout, its (n_elements,) values and its table of labels.

    ``wanted`` is the map's name, or its number from 1. A file with a single map needs neither.
    """
    file = DenseFile(path)
    names = [str(name) for name in getattr(file.maps, "name", range(len(file.maps)))]
    if not wanted:
        wanted = 1 if len(names) == 1 else None
    if isinstance(wanted, str) and wanted in names:
        column = names.index(wanted)
    elif isinstance(wanted, int) and wanted <= len(names):
        column = wanted - 1
    else:
        raise StudyError(f"{path} holds the maps {first_few(names)}. Choose one with `map`, by name or from 1.")
    labels = file.maps.label[column] if isinstance(file.maps, cifti2.LabelAxis) else {}
    return file.layout, file.values()[:, column], coloured_table(labels)
