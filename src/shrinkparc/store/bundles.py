"""A *bundle* holds named arrays and a JSON description in one uncompressed ``.npz``. Nothing is pickled.

`numpy.load` opens one too. Here the arrays are read straight from the file, which is two or three times as quick
as through `zipfile`.
"""

import os
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from io import BufferedReader
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from isal.isal_zlib import crc32
from msgspec import Struct

from shrinkparc import records
from shrinkparc.errors import DamagedFile
from shrinkparc.stats.arrays import Array, Indices
from shrinkparc.stats.signal.similarity import in_chunks
from shrinkparc.store.atomic import writing

DESCRIPTION = "meta.json"
CHUNK_BYTES = 1 << 18  # read at a time, to verify an array that stays on disk
FLOAT32_BYTES = 4
STEPS = ".steps"  # added to the name of a rounded matrix, for its columns' steps
# A zip member's header ends in the lengths of its name and of its extras. Those two follow it, and then its data.
ZIP_LENGTHS = struct.Struct("<2H")
ZIP_LENGTHS_OFFSET = 26
Meta = TypeVar("Meta", bound=Struct)


class Bare(Struct):
    """The description of a bundle that is arrays alone."""


class InMemory:
    """Stands in for the path of a bundle that is no file, as the estimators keep them."""

    def __init__(self) -> None:
        self.arrays: dict[str, Array] = {}
        self.description = ""


Place = Path | InMemory


class BundleWriter:
    """Adds to a bundle one array at a time, so that they need not all be in memory. `bundle_writer` gives one."""

    def __init__(self, archive: zipfile.ZipFile | InMemory) -> None:
        self._archive = archive

    def add(self, name: str, array: Array, rounded_to: type[np.signedinteger[Any]] | None = None) -> None:
        """Write an array under a name, which may have slashes.

        A float32 matrix may be ``rounded_to`` an integer type, to save room. Each column then has a step of its own,
        which is stored beside it, and `Bundle` gives it back as float32.
        """
        if rounded_to:
            array, steps = _rounded(array, rounded_to)
            self.add(name + STEPS, steps)
        if isinstance(self._archive, InMemory):
            self._archive.arrays[name] = np.ascontiguousarray(array)
            return
        with self._archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, np.ascontiguousarray(array), allow_pickle=False)

    def describe(self, meta: Struct) -> None:
        """Write the bundle's description. Every bundle needs this once."""
        if isinstance(self._archive, InMemory):
            self._archive.description = records.encode(meta)
        else:
            self._archive.writestr(zipfile.ZipInfo(DESCRIPTION), records.encode(meta))


def _rounded(matrix: Array, dtype: type[np.signedinteger[Any]]) -> tuple[Array, Array]:
    """Return a matrix as whole numbers of steps, and each column's step. Its largest value uses all of the type."""
    largest = np.maximum(matrix.max(axis=0), -matrix.min(axis=0))
    steps = np.where(largest > 0, largest / np.iinfo(dtype).max, 1).astype(np.float32)
    whole_numbers = np.empty(matrix.shape, dtype)
    for rows in in_chunks(len(matrix)):
        whole_numbers[rows] = np.rint(matrix[rows] / steps)
    return whole_numbers, steps


@contextmanager
def bundle_writer(path: Place) -> Iterator[BundleWriter]:
    """Yield the writer of a new bundle, which appears at ``path`` once it is complete."""
    if isinstance(path, InMemory):
        yield BundleWriter(path)
        return
    with writing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        yield BundleWriter(archive)


def write_bundle(path: Place, meta: Struct, arrays: Mapping[str, Array]) -> None:
    """Write a whole bundle at once."""
    with bundle_writer(path) as writer:
        for name, array in arrays.items():
            writer.add(name, array)
        writer.describe(meta)


class Bundle(Generic[Meta]):
    """A bundle on disk. ``bundle[name]`` reads one array, and ``meta`` is the description, as a record of ``kind``.

    The archive's checksums reveal damage, which raises DamagedFile. No array is kept: each access reads it again.
    """

    def __init__(self, path: Place, kind: type[Meta]) -> None:
        self._in_memory = path.arrays if isinstance(path, InMemory) else {}
        self._members: dict[str, zipfile.ZipInfo] = {}
        if isinstance(path, InMemory):
            self.meta = records.decode(path.description, kind)
            return
        self.path = path
        with self._open() as file, zipfile.ZipFile(file) as archive:
            self.meta = records.decode(archive.read(DESCRIPTION), kind)
            self._members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}

    def __contains__(self, name: str) -> bool:
        return name in self._members or name in self._in_memory

    def __getitem__(self, name: str) -> Array:
        return self.take(name)

    def get(self, name: str) -> Array | None:
        """Read an array, if the bundle has it."""
        return self.take(name) if name in self else None

    def take(self, name: str, rows: Indices | slice = slice(None), columns: slice = slice(None)) -> Array:
        """Read an array: of a matrix, perhaps only some of its rows and columns."""
        array = self._read(name)
        if array.ndim == 2:
            array = array[:, columns]
        if isinstance(rows, slice) or not np.array_equal(rows, np.arange(len(array))):
            array = array[rows]
        if name + STEPS not in self:
            return array
        steps = self[name + STEPS][columns]
        values = np.empty(array.shape, np.float32)
        for chunk in in_chunks(len(array)):
            values[chunk] = array[chunk]
            values[chunk] *= steps
        return values

    @property
    def names(self) -> list[str]:
        """The names of the arrays, in the order in which they were written."""
        return [name for name in self._members if name != DESCRIPTION]

    def whole(self) -> dict[str, Array]:
        """Read all the arrays as they are stored, by name."""
        return {name: self._read(name) for name in self.names}

    def rows(self, name: str, keep: Indices) -> "RowReader":
        """Verify a float32 matrix, then leave it on disk, to be read a few of the rows ``keep`` at a time."""
        member = self._members[name]
        with self._open() as file:
            start = _seek_data(file, member)
            checksum = 0
            for done in range(0, member.file_size, CHUNK_BYTES):
                checksum = crc32(file.read(min(CHUNK_BYTES, member.file_size - done)), checksum)
            if checksum != member.CRC:
                raise ValueError(f"the checksum of {name} does not match")
            shape, _ = _read_npy_header(file, start)
            return RowReader(self.path, file.tell(), shape[1], keep)

    def _read(self, name: str) -> Array:
        if name in self._in_memory:
            return self._in_memory[name]
        member = self._members[name]
        with self._open() as file:
            start = _seek_data(file, member)
            content = np.fromfile(file, np.uint8, member.file_size)
            if crc32(content.data) != member.CRC:
                raise ValueError(f"the checksum of {name} does not match")
            shape, dtype = _read_npy_header(file, start)
            return content[file.tell() - start :].view(dtype).reshape(shape)

    @contextmanager
    def _open(self) -> Iterator[BufferedReader]:
        """Open the file, and report whatever goes wrong in reading it as damage."""
        with self.path.open("rb") as file:
            try:
                yield file
            except MemoryError:
                raise
            except Exception as error:  # damage to a zip or npy header surfaces as any of many types
                raise DamagedFile(self.path, error) from None


def _seek_data(file: BufferedReader, member: zipfile.ZipInfo) -> int:
    """Go to where a zip member's data begin, and return that offset."""
    file.seek(member.header_offset + ZIP_LENGTHS_OFFSET)
    name_bytes, extra_bytes = ZIP_LENGTHS.unpack(file.read(ZIP_LENGTHS.size))
    return file.seek(name_bytes + extra_bytes, os.SEEK_CUR)


def _read_npy_header(file: BufferedReader, start: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """Return the shape and dtype of the ``.npy`` at the offset ``start``, and leave the file at its first value."""
    file.seek(start)
    np.lib.format.read_magic(file)
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    return shape, dtype


class RowReader:
    """Some rows of a float32 matrix on disk. Neither the rows nor the file are held between reads.

    Parameters
    ----------
    offset
        Where the matrix's values begin in the file, in bytes.
    width
        Its number of columns.
    keep : (n_rows,)
        The rows on offer. A slice of the reader is a slice of these.
    """

    def __init__(self, path: Path, offset: int, width: int, keep: Indices) -> None:
        self._path = path
        self._offset = offset
        self._width = width
        self._keep = keep
        self._consecutive = bool((np.diff(keep) == 1).all())

    def __len__(self) -> int:
        return len(self._keep)

    def __getitem__(self, rows: slice) -> Array:
        wanted = self._keep[rows]
        first = int(wanted.min())
        count = (int(wanted.max()) - first + 1) * self._width
        values = np.fromfile(self._path, np.float32, count, offset=self._offset + FLOAT32_BYTES * self._width * first)
        if len(values) != count:
            raise DamagedFile(self._path, "it ends too soon")
        block = values.reshape(-1, self._width)
        return block if self._consecutive else block[wanted - first]
