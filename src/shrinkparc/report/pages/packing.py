"""Turns arrays and records into text that a page can hold. `unpacked` in scripts/common.js turns it back."""

import base64
import gzip

import numpy as np
from msgspec import Struct

from shrinkparc import records
from shrinkparc.stats.arrays import Array

COMPRESSION_LEVEL = 4  # higher levels take several times as long, for a few percent


class Packed(Struct, frozen=True):
    """An array of numbers, flattened and little-endian, or else JSON. It is compressed, and in base64."""

    dtype: str
    gzip: str


def pack(values: Array, dtype: str) -> Packed:
    """Pack values as uint8, uint16, uint32, int32 or float32. The same values always give the same text."""
    return _compressed(np.asarray(values).astype(np.dtype(dtype).newbyteorder("<")).tobytes(), dtype)


def pack_json(content: records.Json) -> Packed:
    """Pack records or plain values."""
    return _compressed(records.encode(content).encode(), "json")


def _compressed(content: bytes, dtype: str) -> Packed:
    return Packed(dtype, base64.b64encode(gzip.compress(content, COMPRESSION_LEVEL, mtime=0)).decode())


def script_json(content: records.Json) -> str:
    """Encode records as JSON that can stand inside a script element, whatever names it holds."""
    return records.encode(content).replace("<", r"\u003c")
