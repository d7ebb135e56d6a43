"""Loads the templates of the report and of the people's pages, which share shared.css and two filters."""

from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from shrinkparc.report.common.shareable import Shareable
from shrinkparc.study.plan import Plan

HERE = Path(__file__).parent


def load_template(path: Path, plan: Plan | None = None) -> Template:
    """Load a template, which can include the files beside it, and shared.css.

    Its filter ``as`` formats a number, or gives n/a for a missing one. Its filter ``plain`` is for every message that
    the terminal may show too, and needs the ``plan``: see `Shareable`.
    """
    loader = FileSystemLoader([path.parent, HERE])
    environment = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["as"] = lambda value, form: "n/a" if value is None else format(value, form)
    if plan:
        environment.filters["plain"] = shareable(plan).text
    return environment.get_template(path.name)


def study_title(plan: Plan) -> str:
    """Name a study by its output folder and the one around that, since many an output is just called results."""
    names = [name for name in plan.study.output.parts[1:] if name != "derivatives"]
    return " · ".join(names[-2:])


def shareable(plan: Plan) -> Shareable:
    """Return what shortens the paths of a study."""
    files = [*plan.fingerprints, *(scan.bold for scan in plan.study.scans)]
    return Shareable(files, [plan.folder, plan.settings.output])
