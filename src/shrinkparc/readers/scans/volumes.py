"""Scans that are volumes. They are read one volume at a time, so a whole scan is never in memory."""

import io
import math
import struct
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np
from isal import igzip

from shrinkparc.errors import StudyError
from shrinkparc.readers import formats
from shrinkparc.readers.images import headers
from shrinkparc.readers.images.grids import TOLERANCE_MM, Box, Grid, Layout, VolumeGrid, Voxels
from shrinkparc.readers.scans.recording import Recording
from shrinkparc.readers.text import reading
from shrinkparc.stats.arrays import Array, ElementIds, TimeSeries
from shrinkparc.stats.spatial.volume_smoothing import Sampler

GZIPPED = (".gz", ".mgz")
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))  # of a Gaussian
CHUNK_BYTES = 1 << 22


class VolumeSeries(Recording):
    """A 4D image, or a folder of 3D ones."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        in_3d_files = formats.is_series(path)
        files = formats.series_files(path) if in_3d_files else [path]
        self._images = [headers.load(file) for file in files]
        _require_one_run(files, self._images, in_3d_files)
        first = self._images[0]
        self._orientation, ras_shape, ras_affine = headers.to_ras(first.shape, first.affine)
        self._voxels = Voxels.of(ras_shape, ras_affine)
        native_voxels = Voxels.of(first.shape, first.affine)
        self.layout = Layout(VolumeGrid(self._voxels, native_voxels, headers.space_code(first)))
        self._overlap: tuple[Box, Box] | None = None  # set by `take_box_of`
        self.volumes = len(files) * _count_volumes(first)
        doubt = headers.doubt_of_side(first, files[0])
        if doubt and not self._voxels.is_surface:
            self.warnings.append(f"{doubt}. Check that the ROI falls on the right side.")
        self.tr = None if in_3d_files else headers.repetition_time(first)

    def take_box_of(self, grid: Grid) -> bool:
        """Crop and pad this scan to another bounding box on its lattice. Voxels that it lacks are zero throughout.

        Both files must record their place in space, and they must share at least half of the smaller box.
        """
        own_grid = self.layout.grid
        if not (isinstance(grid, VolumeGrid) and isinstance(own_grid, VolumeGrid)) or own_grid.matches(grid):
            return False
        overlap = self._voxels.overlap(grid.voxels) if grid.code and own_grid.code else None
        if not overlap or 2 * math.prod(span.stop - span.start for span in overlap[0]) < min(
            grid.voxels.count, self._voxels.count
        ):
            return False
        self._overlap = overlap
        self._voxels = grid.voxels
        self.layout = Layout(grid)
        return True

    def count_outside(self, ids: ElementIds) -> int:
        """Count those of these voxels that lie outside the file's own bounding box."""
        if not self._overlap:
            return 0
        outside = np.ones(self._voxels.shape, bool)
        outside[self._overlap[1]] = False
        return int(outside.ravel()[ids].sum())

    def read(self, wanted: Mapping[str, tuple[ElementIds, float]]) -> dict[str, tuple[TimeSeries, TimeSeries]]:
        """Take the wanted voxels from each volume as it streams past, both as they are and smoothed.

        The series are float32, less their first volume's values, which go to ``offsets``.
        """
        samplers = {}
        series = {}  # as (n_volumes, n_elements), until the end
        for name, (ids, fwhm) in wanted.items():
            samplers[name] = self._sampler(ids, fwhm)
            raw = np.empty((self.volumes, len(ids)), np.float32)
            smoothed = np.empty_like(raw) if fwhm else raw
            series[name] = (raw, smoothed)
        for index, volume in enumerate(self._volumes_as_zyx()):
            for name, (raw, smoothed) in series.items():
                raw[index], smoothed[index] = samplers[name](volume)
        self.offsets = {name: sampler.offsets for name, sampler in samplers.items()}
        return {name: (raw.T, smoothed.T) for name, (raw, smoothed) in series.items()}

    def _sampler(self, ids: ElementIds, fwhm: float) -> Sampler:
        """Prepare to take these voxels from volumes whose axes are z, y and x."""
        shape = self._voxels.shape
        sigmas = fwhm / (FWHM_PER_SIGMA * self._voxels.sizes)  # in voxels
        return Sampler(np.unravel_index(ids, shape)[::-1], shape[::-1], sigmas[::-1])

    def _volumes_as_zyx(self) -> Iterator[Array]:
        """Yield each volume turned to RAS, with its axes in reverse, which is the order of the bytes in most files."""
        flips = tuple(slice(None, None, int(direction)) for direction in self._orientation[:, 1])
        axes = np.argsort(self._orientation[:, 0])[::-1]
        for image in self._images:
            for volume in _stream(image):
                yield self._in_box(volume[flips].transpose(axes))

    def _in_box(self, volume: Array) -> Array:
        """Crop and pad a volume, whose axes are z, y and x, to the box that `take_box_of` has set."""
        if not self._overlap:
            return volume
        in_file, in_box = self._overlap
        moved = np.zeros(self._voxels.shape[::-1], volume.dtype)
        moved[in_box[::-1]] = volume[in_file[::-1]]
        return moved

    def verify(self) -> None:
        """Check that each file is as long as its header promises, unpacking it only in case of doubt."""
        for image in filter(_is_on_disk, self._images):
            proxy = image.dataobj
            path = _data_file(image)
            expected = proxy.offset + int(np.prod(proxy.shape)) * proxy.dtype.itemsize
            with reading(path, "an image"):
                if _unpacked_length(path, expected) < expected:
                    raise _truncated(path)


def _count_volumes(image: headers.Image) -> int:
    return int(np.prod(image.shape[3:]))


def _require_one_run(files: list[Path], images: list[headers.Image], in_3d_files: bool) -> None:
    """Refuse anything but one 4D image, or 3D images that are all on one grid."""
    first = images[0]
    all_are_3d = all(_count_volumes(image) == 1 for image in images)
    time_axes = sum(length > 1 for length in first.shape[3:])
    if first.ndim < 3 or all_are_3d != in_3d_files or time_axes > 1:
        raise StudyError(
            f"{files[0]} has shape {first.shape}, but a scan is one 4D image or a folder of 3D images. "
            "Give the whole time series, one run a row."
        )
    for file, image in zip(files, images):
        shift = np.abs(image.affine - first.affine).max()
        if image.shape != first.shape or shift > TOLERANCE_MM:
            raise StudyError(f"{file} is on another grid than {files[0]}. Reslice the run's volumes.")


def _is_on_disk(image: headers.Image) -> bool:
    return not isinstance(image.dataobj, np.ndarray)


def _data_file(image: headers.Image) -> Path:
    """Return the file with an image's values, which need not be the one with its header."""
    return Path(image.file_map["image"].filename)


def _stream(image: headers.Image) -> Iterator[Array]:
    """Yield an image's volumes one after another, scaled as its header says, decompressing the file once."""
    proxy = image.dataobj
    if not _is_on_disk(image):
        yield from np.moveaxis(proxy.reshape(*proxy.shape[:3], -1), -1, 0)
        return
    path = _data_file(image)
    volume_bytes = int(np.prod(proxy.shape[:3])) * proxy.dtype.itemsize
    afni_slopes = getattr(proxy, "scaling", None)  # AFNI scales each volume
    with reading(path, "an image"), _open(path) as file:
        file.read(proxy.offset)
        for index in range(_count_volumes(image)):
            content = file.read(volume_bytes)
            if len(content) != volume_bytes:
                raise _truncated(path)
            volume = np.frombuffer(content, proxy.dtype).reshape(proxy.shape[:3], order="F")
            slope = proxy.slope if afni_slopes is None else afni_slopes[index]
            if (slope, proxy.inter) != (1, 0):
                volume = volume * np.float64(slope) + proxy.inter
            yield volume
        file.read(1)  # gzip verifies its checksum on reaching the end


def _open(path: Path) -> AbstractContextManager[io.BufferedIOBase]:
    return igzip.open(path, "rb") if path.suffix.lower() in GZIPPED else path.open("rb")


def _unpacked_length(path: Path, expected: int) -> int:
    """Return a file's length in bytes once it is unpacked, or 0 if it breaks off.

    A gzip file ends with its length modulo 2³². Only where that disagrees with ``expected`` is the file unpacked.
    """
    if path.suffix.lower() not in GZIPPED:
        return path.stat().st_size
    with path.open("rb") as packed:
        packed.seek(-4, io.SEEK_END)
        (stated_length,) = struct.unpack("<I", packed.read())
    if stated_length == expected % 2**32:
        return expected
    length = 0
    with _open(path) as file:
        try:
            while chunk := file.read(CHUNK_BYTES):
                length += len(chunk)
        except EOFError:
            return 0
    return length


def _truncated(path: Path) -> StudyError:
    return StudyError(f"{path} is truncated: it ends before its last volume. Copy or download it again.")
