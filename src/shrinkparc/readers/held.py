"""Inputs that are in memory, such as an estimator's images, under paths that the readers open like any other.

So they get the same checks and give the same results as files, though nothing is written.
"""

import re
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

HELD_PATH = re.compile(r"/<held>/([^/]+)/\d+/[\w.]*\w")

_numbers = count()
_by_path: WeakValueDictionary[Path, "Held"] = WeakValueDictionary()


class Held:
    """One input, which can be read at its ``path`` for as long as this object lives.

    Parameters
    ----------
    argument
        What to call it in a message, such as ``imgs[2]``.
    name
        A file's name, which tells the readers its format and its side.
    load
        Gives the content: nibabel's image, one hemisphere's (n_vertices, n_maps) values, a mesh's points and
        triangles, or a table's text.
    """

    def __init__(self, argument: str, name: str, load: Callable[[], Any]) -> None:
        self.path = Path("/<held>", argument, str(next(_numbers)), name)
        self.load = load
        _by_path[self.path] = self


def held_at(path: Path) -> Held | None:
    """Return the input that is held under a path, or None if the path is a file's."""
    return _by_path.get(path)


def with_arguments(message: str) -> str:
    """Call each held input in a message by its argument, and not by its path."""
    return HELD_PATH.sub(r"\1", message)
