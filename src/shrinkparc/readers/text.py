"""Users' files: whether they are there, and their text, however it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from shrinkparc.errors import Named, StudyError
from shrinkparc.readers.held import held_at

MAX_TEXT_MB = 500
BYTE_ORDER_MARK = "\ufeff"
DOS_END_OF_FILE = "\x1a"
PACKED = re.compile(r"\.(tsv|csv|txt|1d|dat)\.(gz|bz2|xz|zip)$", re.IGNORECASE)
INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")  # soft hyphens, and marks of no width


def require(path: Path) -> None:
    """Raise a `StudyError` unless the path exists."""
    if held_at(path):
        return
    if path.is_symlink() and not path.exists():
        raise StudyError(f"{path} is a broken link. If it is in a git-annex dataset, `datalad get` it.")
    if not path.exists():
        raise StudyError(f"{path} does not exist. Correct the path: it is relative to the file that holds it.")


def require_small(path: Path, most_mb: float) -> None:
    """Refuse a file that is too large to be read whole."""
    if path.stat().st_size > most_mb * 1e6:
        raise StudyError(f"{path} is larger than the limit of {most_mb} MB. Check that it is the right file.")


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    """Report whatever a parser raises as a problem with the file. ``what`` names the format: "a table"."""
    require(path)
    if PACKED.search(path.name):
        raise StudyError(f"{path} is a compressed table. Unpack it, as with `gunzip`, and give that file.")
    try:
        yield
    except (StudyError, MemoryError):
        raise
    except Exception as error:
        raise StudyError(
            f"{path} cannot be read as {what} ({error}). If it is truncated or damaged, copy it again."
        ) from None


def read_text(path: Path, most_mb: float = MAX_TEXT_MB) -> str:
    """Read a file in UTF-8, UTF-16, UTF-32 or Windows-1252, and give it Unix line ends."""
    if held := held_at(path):
        return str(held.load())
    with reading(path, "text"):
        require_small(path, most_mb)
        text = _decode(path.read_bytes())
    if "\0" in text:
        raise StudyError(f"{path} is not a text file. Save it as tab-separated text or .xlsx.")
    text = text.lstrip(BYTE_ORDER_MARK).rstrip(DOS_END_OF_FILE)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:  # UTF-16 without its mark: one byte of an ASCII letter is 0
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252")


def plain(name: str) -> str:
    """Spell a name in one way among those that look the same: with single, ordinary spaces and composed accents."""
    return " ".join(unicodedata.normalize("NFC", INVISIBLE.sub("", name)).split())


def natural_key(name: Named) -> list[tuple[int, str]]:
    """Return a sort key under which 2 comes before 10."""
    pieces = re.split(r"(\d+)", str(name))
    return [(int(piece), "") if piece.isdecimal() else (-1, piece) for piece in pieces]
