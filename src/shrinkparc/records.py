"""The one place where JSON becomes typed records, and records JSON.

Records are msgspec's structs, which are checked as they are read. Every job imports this module, and msgspec loads
in a tenth of pydantic's time.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import msgspec
from msgspec import Struct

from shrinkparc.errors import DamagedFile

DIGEST_LENGTH = 16  # hexadecimal digits

T = TypeVar("T")
Json: TypeAlias = "Struct | Mapping[str, Json] | Sequence[Json] | str | float | None"


def convert(content: Json, kind: type[T]) -> T:
    """Make a record of type ``kind`` from plain values. Raise ValueError if they do not fit its types."""
    try:
        return msgspec.convert(plain(content), kind)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None


def plain(content: Json) -> Any:
    """Turn records into dicts, for JSON, YAML and Snakemake."""
    return msgspec.to_builtins(content)


def decode(content: bytes | str, kind: type[T]) -> T:
    """Parse JSON into a record of type ``kind``. Raise ValueError if it is no JSON, or does not fit.

    The parser is Python's own, because it takes NaN, and the escapes that stand for a path's undecodable bytes.
    """
    try:
        return msgspec.convert(json.loads(content), kind)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None


def encode(content: Json, indent: int | None = None) -> str:
    """Turn records or plain values into JSON. Raise ValueError for NaN and infinity, which JSON does not have."""
    return json.dumps(plain(content), indent=indent, allow_nan=False)


def read(path: Path, kind: type[T]) -> T:
    """Read a JSON file that shrinkparc wrote. Raise `DamagedFile` if it does not hold a ``kind``."""
    try:
        return decode(path.read_bytes(), kind)
    except ValueError as error:
        raise DamagedFile(path, error) from None


def read_lines(path: Path, kind: type[T]) -> Iterator[T]:
    """Read a file that has a ``kind`` on each line, one at a time. Raise `DamagedFile` as `read` does."""
    with path.open("rb") as file:
        for line in file:
            try:
                yield decode(line, kind)
            except ValueError as error:
                raise DamagedFile(path, error) from None


def digest(content: Json) -> str:
    """Return a short hash of records or plain values, which does not depend on the order of their keys."""
    text = json.dumps(plain(content), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]
