"""Imports point down the library's layers, and planning loads no step's heavy libraries."""

import ast
import graphlib
import sys
from collections import Counter
from pathlib import Path

import pytest
from studies import ROOT, command

from shrinkparc import home

# From the bottom:
LAYERS = ["stats", "readers", "store", "derivatives", "study", "report", "steps", "flow", "api", "cli"]
# Two entries only pass a call on to the command line. The other top-level modules are below everything.
FRONTS = {"bids_app": "cli", "__main__": "cli"}
PACKAGE = ROOT / "src" / "shrinkparc"


def imports(sources):
    """Map each module to those that it imports, within functions too."""
    graph = {}
    for module, source in sources.items():
        graph[module] = set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level
                inner = (f"{node.module}.{alias.name}" for alias in node.names)
                graph[module] |= {name if name in sources else node.module for name in inner}
        graph[module] &= sources.keys() - {"shrinkparc"}  # which holds the version, and loads the API on demand
    return graph


def height(module):
    part = module.split(".")[1]
    part = FRONTS.get(part, part)
    return LAYERS.index(part) if part in LAYERS else -1


def require_order(sources):
    graph = imports(sources)
    graph.pop("shrinkparc", None)
    assert not [(module, other) for module in graph for other in graph[module] if height(other) > height(module)]
    graphlib.TopologicalSorter(graph).prepare()


def test_imports_point_down_with_no_circle():
    names = {path: ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in PACKAGE.rglob("*.py")}
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    require_order({name.removesuffix(".__init__"): path.read_text() for path, name in names.items()})


def test_that_check_can_fail():
    with pytest.raises(AssertionError):
        require_order({"shrinkparc.stats.a": "def f():\n from shrinkparc.store import b", "shrinkparc.store.b": ""})
    with pytest.raises(graphlib.CycleError):
        require_order(
            {"shrinkparc.store.a": "import shrinkparc.store.b", "shrinkparc.store.b": "import shrinkparc.store.a"}
        )


def test_planning_and_starting_a_job_load_no_heavy_library():
    code = "import sys, shrinkparc.flow.session, shrinkparc.flow.job; print(*sys.modules)"
    loaded = set(command(sys.executable, "-c", code).split())
    assert "shrinkparc.steps.results.report" in loaded
    assert not loaded & {"scipy", "nibabel", "nilearn", "matplotlib", "jinja2", "PIL", "pandas", "openpyxl"}


def test_every_module_that_a_job_can_import_is_in_its_hash():
    code = (
        "import importlib, pkgutil, shrinkparc\n"
        "for module in pkgutil.walk_packages(shrinkparc.__path__, 'shrinkparc.'):\n"
        "    if module.name != 'shrinkparc.__main__':\n"
        "        print(importlib.import_module(module.name).__file__)"
    )
    importable = {Path(line).resolve() for line in command(sys.executable, "-c", code).splitlines()}
    assert any(len(path.relative_to(PACKAGE).parts) > 2 for path in importable)
    assert importable <= set(home.source_files())


def test_a_change_in_a_subfolder_changes_the_hash(tmp_path, monkeypatch):
    module = tmp_path / "stats" / "deep" / "deeper" / "module.py"
    module.parent.mkdir(parents=True)
    monkeypatch.setattr(home, "PACKAGE", tmp_path)
    versions = set()
    for text in ("weight = 1", "weight = 2"):
        module.write_text(text)
        versions.add(home.code_version.__wrapped__())
    assert len(versions) == 2


def test_no_folder_has_more_than_about_a_dozen_modules():
    modules = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.name != "__init__.py")
    assert max(modules.values()) <= 14
