"""Stores any method's summary or prior: its arrays go into a bundle, and the rest into JSON."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast, get_type_hints

import msgspec
import numpy as np

from shrinkparc.stats.arrays import Array

Record = TypeVar("Record")
Packed: TypeAlias = dict[str, Any]  # a dataclass's fields, with each array's name in its place


def pack(record: Record, key: str, add_array: Callable[[str, Array], None]) -> Packed:
    """Turn a dataclass into plain values. Each of its arrays is given to ``add_array``, with a name under ``key``."""

    def plain(value: Any, name: str) -> Any:
        if isinstance(value, np.ndarray):
            add_array(name, value)
            return name
        if hasattr(value, "__dataclass_fields__"):
            return {field: plain(getattr(value, field), f"{name}/{field}") for field in value.__dataclass_fields__}
        return value.item() if isinstance(value, np.generic) else value

    return cast(Packed, plain(record, key))


def unpack(packed: Packed, kind: type[Record], read_array: Callable[[str], Array]) -> Record:
    """Make a record of type ``kind`` again from what `pack` gave."""
    return msgspec.convert(packed, kind, dec_hook=lambda _, name: name and read_array(name))


def returned_by(function: Callable[..., Record]) -> type[Record]:
    """Return the type that a function is annotated to return."""
    return cast(type[Record], get_type_hints(function)["return"])
