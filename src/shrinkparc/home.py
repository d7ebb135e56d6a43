"""Where shrinkparc's own files are, and which of them a module uses."""

import hashlib
import re
from functools import cache
from pathlib import Path

from shrinkparc.records import digest

PACKAGE = Path(__file__).resolve().parent
# An import of our own, at any indentation. Parsing the modules in full would add a second to every job's start.
IMPORT = re.compile(r"(?:from (shrinkparc[\w.]*) import (\([^)]*\)|.*)|import (shrinkparc[\w.]*))")


def workflow_root() -> Path:
    """Return the folder with the Snakefile: inside the installed package, or the checkout."""
    installed = PACKAGE / "_workflow"
    return installed if installed.is_dir() else PACKAGE.parents[1]


@cache
def code_version(module: str) -> str:
    """Hash the code that a module uses, so that a change to that code, and to no other, runs its jobs again.

    Snakemake sees only a rule's own text, and no change to what a job imports.
    """
    return digest([_checksum(path) for path in sorted(files_used_by(module))])


def files_used_by(module: str) -> set[Path]:
    """Find a module's file, those of all that it imports from the library, directly or not, and their data files.

    A package stands for all its modules.
    """
    waiting = [file for name, file in _modules().items() if name == module or name.startswith(f"{module}.")]
    if not waiting:
        raise ValueError(f"{module} is no module of the library")
    used = set()
    while waiting:
        file = waiting.pop()
        if file not in used:
            used.add(file)
            waiting += _needed_by(file)
    return used


@cache
def _needed_by(file: Path) -> list[Path]:
    """List the modules that a file imports, within its functions too, and the data files that it may read.

    A module can find a data file, such as a template, only by its own path. If it asks for that, it gets all beside it.
    """
    if file.suffix != ".py" or file == PACKAGE / "__init__.py":  # that has the version, and loads the API on demand
        return []
    source = file.read_text(encoding="utf-8")
    needed = _data_files(file.parent) if "__file__" in source else []
    for parent, names, whole_module in IMPORT.findall(source):
        if whole_module:
            needed.append(_file_of(whole_module))
        needed += [_file_of(f"{parent}.{name}") for name in re.findall(r"\w+", names)]
    return needed


def _file_of(name: str) -> Path:
    """Return the file that defines a module, a package, or something within either."""
    return _modules().get(name) or _file_of(name.rpartition(".")[0])


@cache
def _modules() -> dict[str, Path]:
    """Map the name of each of the library's modules and packages to its file."""
    files = {}
    for file in PACKAGE.rglob("*.py"):
        within = str(file).removeprefix(str(PACKAGE)).removesuffix(".py").removesuffix("/__init__")
        files["shrinkparc" + within.replace("/", ".")] = file
    return files


def _data_files(folder: Path) -> list[Path]:
    """List what is not Python in a folder, and in those of its subfolders that are no packages."""
    files = []
    for path in folder.glob("[!._]*"):
        if path.is_dir() and not (path / "__init__.py").exists():
            files += _data_files(path)
        elif path.is_file() and path.suffix != ".py":
            files.append(path)
    return files


@cache
def _checksum(file: Path) -> str:
    return hashlib.sha256(file.read_bytes()).hexdigest()
