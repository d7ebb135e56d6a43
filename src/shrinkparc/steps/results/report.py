"""Draws the report, and leaves the closing lines of the run. report/page.py puts the page together."""

import textwrap
from pathlib import Path

from msgspec import Struct

from shrinkparc import layout, records
from shrinkparc.derivatives.columns import write_described
from shrinkparc.report import people
from shrinkparc.report.answer import grounds
from shrinkparc.report.verdict import headlines
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json, write_text
from shrinkparc.store.results import PersonPage, Reported, Summary
from shrinkparc.study.config.settings import Settings as StudySettings
from shrinkparc.study.plan import Plan

LINE_WIDTH = 100  # of the closing lines


class Inputs(Struct, frozen=True):
    """The summary, which has all the words and numbers; and the priors and maps, for the pictures."""

    summary: Path
    page_list: Path  # the pages that the report links to, and who needs a look
    prior: dict[str, Path]  # by ROI; its reader also opens the rule's elements, start and group_fits
    group_labels: dict[str, Path]
    # By ROI, and then by subject:
    labels: dict[str, dict[str, Path]]
    weights: dict[str, dict[str, Path]]


class Outputs(Struct, frozen=True):
    """The page, and what the run ends by saying."""

    report: Path
    reported: Path


class Settings(Struct, frozen=True):
    """The plan's version, which stands for all of it, and by which a run knows that the report is about its study."""

    version: str


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(version=plan.version)


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for an anatomy or a mesh to draw on, and for the plots of everyone's scores."""
    sizes = plan.sizes
    return Needs(
        memory=300 + sizes.images_mb + sizes.subjects / 10,
        seconds=len(plan.study.rois) * (1.5 + sizes.subjects / 100),
        disk=1,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the page and the closing lines. Publish the page's table of people, and return it with its sidecar."""
    from shrinkparc.report.page import RoiFiles, render

    summary = records.read(inputs.summary, Summary)
    files = {
        roi: RoiFiles(inputs.prior[roi], inputs.group_labels[roi], inputs.labels[roi], inputs.weights[roi])
        for roi in summary.rois
    }
    # What checking found cannot be a setting: plain Snakemake checks a study only once its jobs are planned.
    checked = Plan.thaw(Path())
    pages = records.read(inputs.page_list, dict[str, PersonPage])
    page = render(summary, pages, files, checked)
    write_text(outputs.report, page)
    write_json(
        outputs.reported, Reported(settings.version, summary.warnings, _closing_lines(summary, checked.settings))
    )
    method = checked.settings.shrinkage.methods[0]
    table = Path(layout.people)
    rows = people.table_rows(people.people(summary, pages, method), people.columns(summary, method))
    return [table, write_described(table, rows)]


def _closing_lines(summary: Summary, study: StudySettings) -> list[str]:
    """Set out the report's headlines for a terminal."""
    bullets = textwrap.TextWrapper(LINE_WIDTH, initial_indent="  - ", subsequent_indent="    ", break_on_hyphens=False)
    bullets.break_long_words = False  # a path stays whole
    lines = []
    verdicts = headlines(summary, study)
    for part in grounds(verdicts):
        lines += ["", part.title or f"ROI {verdicts[0].roi}, k = {verdicts[0].k}. {verdicts[0].answer}"]
        lines += [bullets.fill(sentence) for sentence in part.sentences]
    return lines


STEP = Step("report", Inputs, Outputs, pick_settings, estimate_needs, run)
