"""Reads config.yaml, the commented example with every option, and makes the demos' study files from it.

The text is edited line by line, since a round trip through a YAML parser would lose the comments.
"""

import json
import re
from collections.abc import Mapping

from shrinkparc.home import workflow_root
from shrinkparc.records import Json

ENTRY_WIDTH = 26  # of an option and its value in config.yaml, so that the comments line up


def example() -> str:
    """Return the text of config.yaml."""
    return (workflow_root() / "config.yaml").read_text(encoding="utf-8")


def with_values(text: str, values: Mapping[str, Json]) -> str:
    """Replace the value of the first option of each name, and keep its comment."""
    for key, value in values.items():
        line = re.search(rf"^(?P<option> *{key}: )[^#\n]*(?P<comment>#.*)?", text, re.MULTILINE)
        if line:
            entry = (line["option"] + as_yaml(value)).ljust(ENTRY_WIDTH)
            new_line = f"{entry}  {line['comment'] or ''}".rstrip()
            text = text[: line.start()] + new_line + text[line.end() :]
    return text


def as_yaml(value: Json) -> str:
    """Write a value as YAML on one line: a plain word or path without quotes, and all else as JSON, which is YAML."""
    if isinstance(value, str) and re.fullmatch(r"[\w./][\w./-]*", value) and value.lower() not in ("null", "none"):
        return value
    return json.dumps(value, ensure_ascii=False)
