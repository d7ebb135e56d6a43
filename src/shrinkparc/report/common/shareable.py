"""Turns a message that was written for the terminal into text for a page, which may be sent to others."""

import re
from collections import defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath

PATH_START = re.compile(r"""(?<![^\s(\['"`=])/""")  # a slash that opens a word, and so is in no URL or fraction
FURTHER_FOLDERS = re.compile(r"(?:[^\s/]+/(?=\S))*")


class Shareable:
    """Shortens local paths, given the ``files`` that a study reads and the ``folders`` that it works in.

    A file keeps only as many of its folders as tell it from the other files: none in BIDS, and two of
    sub-01/func/bold.nii. A path's text does not show where it ends, so only known folders may have spaces.
    """

    def __init__(self, files: Iterable[str], folders: Iterable[str] = ()) -> None:
        paths = {PurePosixPath(file) for file in files}
        known = {folder for path in paths for folder in path.parents}
        known.update(parent for folder in folders for parent in PurePosixPath(folder, "file").parents)
        self._folders = {f"{folder}/" for folder in known}
        self._shown_folders = _telling_folders(paths)

    def text(self, message: str) -> str:
        """Return a message with short paths, and with quotation marks in place of backticks."""
        return re.sub("`([^`]*)`", r"“\1”", self.without_folders(message))

    def without_folders(self, message: str) -> str:
        """Return a message with each of its absolute paths shortened."""
        pieces = []
        position = 0
        while path := PATH_START.search(message, position):
            end = self._end_of_folders(message, path.start())
            folder = message[path.start() : end]
            shown = "/" if folder == "/" else self._shown_folders.get(folder, "")
            pieces += [message[position : path.start()], shown]
            position = end
        return "".join(pieces) + message[position:]

    def _end_of_folders(self, message: str, start: int) -> int:
        """Find where the last name begins in the path that opens at ``start``."""
        slashes = [start + slash.end() for slash in re.finditer("/", message[start:])]
        end = max((end for end in slashes if message[start:end] in self._folders), default=start + 1)
        further = FURTHER_FOLDERS.match(message, end)
        return further.end() if further else end


def _telling_folders(paths: set[PurePosixPath]) -> dict[str, str]:
    """Return, for each folder whose files have namesakes elsewhere, the last of its names that tell them apart."""
    shown = {}
    ambiguous = list(paths)
    n_folders = 0
    while ambiguous:
        by_ending = defaultdict(list)
        for path in ambiguous:
            ending = path.parts[1:][-n_folders - 1 :]
            by_ending[ending].append(path)
            shown[f"{path.parent}/"] = "".join(f"{name}/" for name in ending[:-1])
        ambiguous = [
            path for alike in by_ending.values() if len(alike) > 1 for path in alike if n_folders < len(path.parts)
        ]
        n_folders += 1
    return shown
