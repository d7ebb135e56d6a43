"""Imports point down the library's layers, and planning loads no step's heavy libraries."""

import ast
import graphlib
import re
import sys
from collections import Counter

import pytest
from studies import ROOT, command

from shrinkparc import home

# From the bottom:
LAYERS = ["stats", "readers", "store", "derivatives", "study", "report", "steps", "flow", "api", "cli"]
# Two entries only pass a call on to the command line. The other top-level modules are below everything.
FRONTS = {"bids_app": "cli", "__main__": "cli"}
PACKAGE = ROOT / "src" / "shrinkparc"
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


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
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    require_order({name: path.read_text() for name, path in MODULES.items()})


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


def test_a_modules_version_covers_all_that_it_imports():
    """Python's own parser is the judge of the quick search that jobs use."""
    graph = imports({name: path.read_text() for name, path in MODULES.items()})
    for module, imported in graph.items():
        if module != "shrinkparc":
            assert {MODULES[name] for name in imported | {module}} <= home.files_used_by(module), module


def test_every_data_file_counts_for_some_step():
    data = {path for path in PACKAGE.rglob("[!.]*") if path.is_file() and path.suffix not in (".py", ".pyc", ".typed")}
    assert len(data) > 5
    assert data <= home.files_used_by("shrinkparc.steps")


def test_extraction_depends_on_no_method_and_no_release():
    """Or else every upgrade reads every scan again."""
    used = {path.relative_to(PACKAGE).as_posix() for path in home.files_used_by("shrinkparc.steps.series.extract")}
    assert "stats/signal/denoise.py" in used
    assert not [name for name in used if re.search(r"refine|report|clustering|store/prior|^__init__", name)]


def test_no_folder_has_more_than_about_a_dozen_modules():
    modules = Counter(path.parent for path in PACKAGE.rglob("*.py") if path.name != "__init__.py")
    assert max(modules.values()) <= 14
