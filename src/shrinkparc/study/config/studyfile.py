"""Reads study files into `Settings`.

A study's settings may come in layers: several files, and then the command line's. A later layer overrides an earlier
one, option by option.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from shrinkparc import records
from shrinkparc.errors import Named, StudyError
from shrinkparc.readers.text import read_text
from shrinkparc.records import Json
from shrinkparc.study.config import schema
from shrinkparc.study.config.contradictions import contradictions
from shrinkparc.study.config.settings import Settings

Tree = dict[str, Any]  # YAML, on its way to a record
Layer = tuple[Mapping[str, Json], Path]  # some settings, and the folder that their paths start from
MAX_MB = 1
MAX_VALUES = 100_000  # YAML's aliases can make a small file stand for a huge tree
CURLY_QUOTES = "“”‘’"  # which a word processor puts in place of straight ones
NO_BREAK_SPACE = "\xa0"


def read_layer(path: Path) -> Layer:
    """Read one study file as it is written, without defaults or validation."""
    options = parse_yaml(read_text(path, MAX_MB), path)
    if not isinstance(options, dict):
        raise StudyError(f"{path} is not a study file. `shrinkparc init` writes one to start from.")
    return options, path.absolute().parent


def read_settings(paths: Sequence[Path], overrides: Mapping[str, Json] | None = None) -> Settings:
    """Read study files, later ones overriding earlier ones, and ``overrides`` all of them."""
    layers = [read_layer(path) for path in paths]
    layers.append((overrides or {}, Path.cwd()))
    return merge(layers, paths[-1])


def merge(layers: Sequence[Layer], source: Path) -> Settings:
    """Merge layers, fill in defaults, make paths absolute, and validate.

    Problems are reported as those of the file ``source``.
    """
    study_schema = schema.load("study")
    merged: Tree = {}
    for options, folder in layers:
        written = records.plain(options)
        _overlay(merged, written, schema.conform(written, study_schema, folder))
    complete = schema.conform(merged, study_schema, source.absolute().parent)

    _refuse(list(schema.violations(complete, "study")), source)
    if complete["bids"] and not complete["bids"]["root"]:
        _refuse(["bids.root is missing. Give the derivatives folder."], source)
    if not any(complete["preprocessing"]["band_pass"] or []):  # a band without an edge is no filter
        complete["preprocessing"]["band_pass"] = None
    settings = records.convert(complete, Settings)
    _refuse(list(contradictions(settings)), source)
    return settings


def _refuse(problems: list[str], source: Path) -> None:
    """Raise the problems of a study file, if there are any."""
    if problems:
        raise StudyError(*(f"{source}: {problem}" for problem in problems))


def _overlay(merged: Tree, written: Tree, conformed: Tree) -> None:
    """Copy a layer's ``conformed`` values into ``merged``, for the options that are ``written`` in it.

    Its defaults are left out, so that they hide nothing of an earlier layer.
    """
    for key, value in written.items():
        conformed_value = conformed[str(key)]
        if isinstance(value, dict) and isinstance(conformed_value, dict):
            if not isinstance(merged.get(key), dict):
                merged[key] = {}
            _overlay(merged[key], value, conformed_value)
        else:
            merged[key] = conformed_value


def parse_yaml(text: str, source: Named) -> Json:
    """Parse YAML into text, lists, mappings and None. Nothing is executed or guessed to be a number."""
    tidied = text.replace(NO_BREAK_SPACE, " ").expandtabs(2)
    try:
        return _NodeReader(source).read(yaml.compose(tidied, yaml.SafeLoader))
    except RecursionError:
        raise StudyError(f"{source} holds more than {MAX_VALUES} values. Check that it is a study file.") from None
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{source}, line {mark.line + 1}" if mark else source
        raise StudyError(
            f"{where}: {getattr(error, 'problem', error)}. "
            "Check the indentation, and put values that hold : # { or \\ in single quotes."
        ) from None


class _NodeReader:
    """Turns the nodes of one YAML document into plain values, up to `MAX_VALUES` of them."""

    def __init__(self, source: Named) -> None:
        self._source = source
        self._values_read = 0

    def read(self, node: yaml.Node | None) -> Json:
        """Return a node's value. Too many values raise RecursionError, as an alias that holds itself does."""
        self._values_read += 1
        if self._values_read > MAX_VALUES:
            raise RecursionError
        if isinstance(node, yaml.SequenceNode):
            return [self.read(item) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._read_mapping(node)
        if not isinstance(node, yaml.ScalarNode) or node.tag.endswith(":null"):
            return None
        text: str = node.value
        if text == "None" and not node.style:  # Python's word for null, unless it is quoted
            return None
        return text.strip(CURLY_QUOTES)

    def _read_mapping(self, node: yaml.MappingNode) -> dict[str, Json]:
        """Return a mapping, with what it inherits through YAML's merge key, <<."""
        inherited: dict[str, Json] = {}
        mapping: dict[str, Json] = {}
        for key, value in node.value:
            name = str(key.value).strip()
            if name in mapping:
                raise StudyError(f"{self._source}, line {key.start_mark.line + 1}: '{name}' is given twice. Keep one.")
            content = self.read(value)
            if key.tag.endswith(":merge") and isinstance(content, dict):
                inherited = content
            else:
                mapping[name] = content
        return inherited | mapping
