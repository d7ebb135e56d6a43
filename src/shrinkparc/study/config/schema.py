"""Applies the JSON schemas in workflow/schemas to a study file, or to a row of the scans table.

`conform` gives values their types and defaults. `violations` then says what is still wrong, in words that a user can
act on.
"""

import math
import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import yaml
from jsonschema import Draft202012Validator

from shrinkparc.errors import suggestion
from shrinkparc.home import workflow_root
from shrinkparc.records import Json
from shrinkparc.stats.refinement.methods import METHODS

Schema = dict[str, Any]  # a whole schema, or the part of it for one option
BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@cache
def load(name: str) -> Schema:
    """Read the schema of this name, such as "study" or "scans"."""
    schema: Schema = yaml.safe_load((workflow_root() / "workflow" / "schemas" / f"{name}.schema.yaml").read_bytes())
    if name == "study":  # the file lists the paper's methods
        methods = schema["properties"]["shrinkage"]["properties"]["methods"]["items"]
        methods["enum"] = list(dict.fromkeys([*methods["enum"], *METHODS]))
    return schema


def option_names(schema: Schema, prefix: str = "") -> list[str]:
    """List every option by its dotted name, such as shrinkage.design."""
    names = []
    for key, option_schema in schema.get("properties", {}).items():
        names.append(prefix + key)
        names += option_names(option_schema, f"{prefix}{key}.")
    if isinstance(schema.get("additionalProperties"), dict):
        names += option_names(schema["additionalProperties"], f"{prefix}<name>.")
    return names


def _alternatives(schema: Schema) -> list[Schema]:
    """List a schema itself, and the forms that it offers under anyOf."""
    return [schema, *schema.get("anyOf", [])]


def _types(schema: Schema) -> set[str]:
    """Collect the JSON types that a value may have."""
    declared = schema.get("type", [])
    types = {declared} if isinstance(declared, str) else set(declared)
    return types.union(*map(_types, schema.get("anyOf", [])))


def _choices(schema: Schema) -> list[str]:
    """List the fixed words that a value may be."""
    return [word for form in _alternatives(schema) for word in form.get("enum", []) if word]


def _item_schema(schema: Schema) -> Schema:
    """Return the schema of a list's items, which is empty if the value cannot be a list."""
    return next((form["items"] for form in _alternatives(schema) if "items" in form), {})


def _lists_integers(schema: Schema) -> bool:
    return _item_schema(schema).get("type") == "integer"


def conform(value: Json, schema: Schema, folder: Path) -> Any:
    """Give values the types that the schema asks for, and fill in defaults.

    YAML is read as text, so that subject 010 is not taken for the number 8. A null is the default, unless the
    option ``keepsNull``. Paths are made absolute from ``folder``. What does not fit is left for `violations`.
    """
    if value is None and not schema.get("keepsNull"):
        value = schema.get("default", {} if _types(schema) == {"object"} else None)
    if value is None:
        return None
    if isinstance(value, dict):
        return _conform_mapping(value, schema, folder)
    if isinstance(value, list | tuple):
        return _conform_list(list(value), schema, folder)
    text = str(value).strip()
    if _stands_for_list(text, schema):
        return _conform_list([value], schema, folder)
    return _conform_scalar(text, schema, folder)


def _conform_mapping(mapping: dict[str, Json], schema: Schema, folder: Path) -> dict[str, Json]:
    options = schema.get("properties", {})
    any_other = schema.get("additionalProperties") or {}
    defaults = {key: option["default"] for key, option in options.items() if "default" in option}
    filled = defaults | mapping
    return {str(key): conform(value, options.get(key, any_other), folder) for key, value in filled.items()}


def _conform_list(values: list[Json], schema: Schema, folder: Path) -> Json:
    """Conform each item. A list of one path is that path, and `k: [atlas]` is `k: atlas`."""
    items = [conform(value, _item_schema(schema), folder) for value in values]
    if len(items) != 1:
        return items
    is_path = schema.get("format") == "path"
    is_word_for_numbers = _lists_integers(schema) and items[0] in _choices(schema)
    return items[0] if is_path or is_word_for_numbers else items


def _stands_for_list(text: str, schema: Schema) -> bool:
    """Tell whether a lone value means a list of one, as in `methods: global` or `k: 5`.

    Where an option takes either a fixed word or a list, only a number does.
    """
    if _types(schema) - {"null"} != {"array"}:
        return False
    return "anyOf" not in schema or (_lists_integers(schema) and text[:1].isdecimal())


def _conform_scalar(text: str, schema: Schema, folder: Path) -> str | float | None:
    """Read text as the path, fixed word, boolean or number that the schema asks for, or else leave it as text."""
    types = _types(schema)
    if schema.get("format") == "path":
        return resolve(text, folder) if text else schema.get("default")
    if schema.get("format") == "name-or-path":  # only a file has an extension
        return resolve(text, folder) if "." in text else text
    if text.lower() in _choices(schema):
        return text.lower()
    if "boolean" in types:
        return BOOLEANS.get(text.lower(), text)
    if "integer" in types and re.fullmatch(r"[+-]?\d+(\.0*)?", text):
        is_padded_name = "string" in types and re.match(r"0\d", text)
        return text if is_padded_name else int(text.partition(".")[0])
    if "number" in types:
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            return text
        return number if math.isfinite(number) else text
    return text


def resolve(text: str, folder: Path) -> str:
    """Make a path absolute, starting from ``folder``.

    A link to a file stays a link: a git-annex file's name and sidecars are those of its link.
    """
    if "\\" in text and not (folder / text).exists():  # written on Windows
        text = text.replace("\\", "/")
    path = folder / os.path.expanduser(text)
    if path.name == "..":
        return str(path.resolve())
    return os.path.join(os.path.realpath(path.parent), path.name)


def violations(value: Json, name: str) -> Iterator[str]:
    """Describe each way in which a value breaks the named schema."""
    for error in _validator(name).iter_errors(value):
        keys = [key for key in error.absolute_path if isinstance(key, str)]
        broken: Schema = error.schema
        if error.validator == "additionalProperties":
            for unknown in error.instance.keys() - broken["properties"].keys():
                remedy = _meant_option(unknown, broken, load(name)) or " Remove it."
                yield f"unknown option '{'.'.join([*keys, unknown])}'.{remedy}"
        elif error.validator == "required":
            yield f"{'.'.join(keys) or 'it'} needs {' and '.join(broken['required'])}."
        else:
            wanted = _description(keys, load(name))
            if "enum" in broken:
                wanted = f"one of {', '.join(_choices(broken))}"
            hint = suggestion(str(error.instance), _choices(broken))
            yield f"{'.'.join(keys)} is {error.instance!r}, but must be {wanted}.{hint}"


def _meant_option(unknown: str, section: Schema, schema: Schema) -> str:
    """Suggest the option that an unknown key stands for: the same name in another section, or else a similar name."""
    names = option_names(schema)
    for name in names:
        if name.endswith(f".{unknown}"):
            return f" Did you mean '{name}'?"
    return suggestion(unknown, section["properties"]) or suggestion(unknown, names)


def _description(keys: list[str], schema: Schema) -> str:
    """Follow ``keys`` down to an option, and return the schema's words for what its value must be."""
    for key in keys:
        schema = schema.get("properties", {}).get(key) or schema["additionalProperties"]
    return str(schema.get("description", "a mapping of options"))


@cache
def _validator(name: str) -> Draft202012Validator:
    return Draft202012Validator(load(name))
