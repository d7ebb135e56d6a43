"""Turns arrays and records into text that a page can hold. `unpacked` in page.js turns it back."""

import base64
import gzip

import numpy as np
from msgspec import Struct

from shrinkparc import records
from shrinkparc.stats.arrays import Array

COMPRESSION_LEVEL = 4  # higher levels take several times as long, for a few percent


class Packed(Struct, frozen=True):
    """An array of numbers, flattened, little-endian, compressed and in base64."""

    dtype: str
    gzip: str


def pack(values: Array, dtype: str) -> Packed:
    """Pack values as uint8, uint16, uint32, int32 or float32. The same values always give the same text."""
    content = np.asarray(values).astype(np.dtype(dtype).newbyteorder("<")).tobytes()
    return Packed(dtype, base64.b64encode(gzip.compress(content, COMPRESSION_LEVEL, mtime=0)).decode())


def script_json(content: records.Json) -> str:
    """Encode records as JSON that can stand inside a script element, whatever names it holds."""
    return records.encode(content).replace("<", r"\u003c")
