"""Lays out a study's options as commented YAML that fits on one screen.

Each option has a line of its own while there is room. Where there is none, the blank lines go, and then one section
after another is folded into YAML's braces. No value is ever left out, so hundreds of labels can pass the limit.
"""

import json
import re
import textwrap
from collections.abc import Mapping, Sequence

from shrinkparc.records import Json
from shrinkparc.study.config.example import ENTRY_WIDTH, as_yaml
from shrinkparc.study.config.schema import BOOLEANS

MAX_LINES = 30
MAX_WIDTH = 120
INDENT = "  "
LONG_TEXT = 100  # characters; a longer text is quoted, since only then can it go on in the next line
LEAST_COMMENT = 30  # characters; with less room, a comment that does not fit is left out and not cut
FOLD_ORDER = ("parcellation", "mesh", "shrinkage", "rois", "bids", "preprocessing")


def lay_out(header: Sequence[str], options: Mapping[str, Json], comments: Mapping[str, str]) -> str:
    """Write ``options`` as YAML within `MAX_LINES` lines of `MAX_WIDTH` characters.

    Parameters
    ----------
    header
        The lines of the opening comment.
    options
        The study file's content.
    comments
        What stands beside an option or a section, by its dotted name, such as shrinkage.design.
    """
    paragraphs = {"#": [f"# {line}" for line in header]}
    for name, value in options.items():
        paragraphs[name] = _unfolded(name, value, comments)
    for section in FOLD_ORDER:
        if section in options and sum(map(len, paragraphs.values())) > MAX_LINES:
            folded = _entry(section, options[section], comments.get(section, ""))
            paragraphs[section] = min(paragraphs[section], folded, key=len)

    spaced: list[str] = []
    for name, lines in paragraphs.items():
        is_set_apart = len(spaced) == len(header) or isinstance(options.get(name), dict)
        spaced += ["", *lines] if is_set_apart else lines
    return "".join(f"{line}\n" for line in spaced if line or len(spaced) <= MAX_LINES)


def _unfolded(name: str, value: Json, comments: Mapping[str, str], parents: tuple[str, ...] = ()) -> list[str]:
    """Write an option, or a section with a line for each of its options. ``parents`` are the sections around it."""
    comment = comments.get(".".join([*parents, name]), "")
    indent = INDENT * len(parents)
    if not (value and isinstance(value, dict)):
        return _entry(name, value, comment, indent)
    lines = [_commented(f"{indent}{as_yaml(name)}:", comment)]
    for inner_name, inner_value in value.items():
        lines += _unfolded(inner_name, inner_value, comments, (*parents, name))
    return lines


def _entry(name: str, value: Json, comment: str, indent: str = "") -> list[str]:
    """Write a name and its whole value, and go on in further lines where one is full."""
    lines = [f"{indent}{as_yaml(name)}:"]
    margin = indent + INDENT
    for word in _words(value):
        if len(f"{lines[-1]} {word}") <= MAX_WIDTH:
            lines[-1] += f" {word}"
        elif len(margin + word) <= MAX_WIDTH:
            lines.append(margin + word)
        else:
            # A quoted path. YAML joins a line that ends in a backslash to the next, and drops that one's first spaces.
            first_piece, *pieces = re.split(r"(?<=[/_])(?! )", word)
            lines.append(margin + first_piece)
            for piece in pieces:
                if len(lines[-1] + piece) >= MAX_WIDTH:
                    lines[-1] += "\\"
                    lines.append(margin)
                lines[-1] += piece
    lines[-1] = _commented(lines[-1], comment)
    return lines


def _words(value: Json) -> list[str]:
    """Write a value in YAML's brackets and braces, as the words between which a line may end."""
    if value and isinstance(value, dict):
        return _enclosed("{", [[f"{as_yaml(name)}:", *_words(inner)] for name, inner in value.items()], "}")
    if value and isinstance(value, list | tuple):
        return _enclosed("[", [[_list_item(item)] for item in value], "]")
    if isinstance(value, str) and len(value) > LONG_TEXT:
        return [json.dumps(value, ensure_ascii=False)]
    return [as_yaml(value)]


def _list_item(item: Json) -> str:
    """Write one item of a list. Labels such as 01 are quoted, so that other programs too read them as text."""
    is_word = isinstance(item, str) and item[:1].isalpha() and item.lower() not in BOOLEANS
    return _words(item)[0] if is_word else json.dumps(item, ensure_ascii=False)


def _enclosed(opening: str, items: Sequence[Sequence[str]], closing: str) -> list[str]:
    """Put commas between items, which are each some words, and brackets around them all."""
    words: list[str] = []
    for item in items:
        if words:
            words[-1] += ","
        words += item
    words[0] = opening + words[0]
    words[-1] += closing
    return words


def _commented(line: str, comment: str) -> str:
    """Add as much of a comment as the line has room for."""
    start = f"{line.ljust(ENTRY_WIDTH)}  # "
    room = MAX_WIDTH - len(start)
    if not comment or room < min(len(comment), LEAST_COMMENT):
        return line
    return start + textwrap.shorten(comment, room, placeholder=" ...")
