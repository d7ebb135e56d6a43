"""Writes a page for each person, beside the report.

One job writes them all, one person at a time: a page takes less time than a job's start. The pages are published files,
since only the data show who is left out.
"""

from pathlib import Path

from msgspec import Struct

from shrinkparc import records
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.bundles import Bare, Bundle
from shrinkparc.store.labels import GroupLabels, SubjectLabels
from shrinkparc.store.prior import Prior
from shrinkparc.store.results import Summary
from shrinkparc.store.runs import Parts
from shrinkparc.study.plan import Plan


class Inputs(Struct, frozen=True):
    """The summary, the tables, each ROI's group files, and everyone's parts and maps."""

    summary: Path
    parcels: Path
    findings: list[Path]  # copies of their tables; only under refinement
    parts: dict[str, Path]  # by subject
    prior: dict[str, Path]  # by ROI; `Prior` also opens the rule's elements
    group_labels: dict[str, Path]
    # By ROI, and then by subject:
    labels: dict[str, dict[str, Path]]
    weights: dict[str, dict[str, Path]]
    session_labels: dict[str, dict[str, Path]]  # empty, unless the study maps its sessions


class Outputs(Struct, frozen=True):
    """The list of the pages, for the report: a `PersonPage` by each subject's label."""

    page_list: Path


class Settings(Struct, frozen=True):
    """A version that stands for the study, the state of its files, and its warnings."""

    version: str


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(version=plan.checks_version)


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for an anatomy or a scan to draw on, and for each person's maps."""
    sizes = plan.sizes
    return Needs(
        memory=300 + sizes.images_mb + sizes.subjects / 10,
        seconds=len(plan.study.rois) * (0.5 + sizes.subjects / 30),
        disk=3 + sizes.subjects * (0.02 + sum(sizes.elements.values()) / 2e5),
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the viewer and the pages, and return their files."""
    from shrinkparc.report.figures.brains import Canvas
    from shrinkparc.report.pages import shared
    from shrinkparc.report.pages.layers import RoiMaps
    from shrinkparc.report.pages.tables import Table
    from shrinkparc.report.pages.writer import PageWriter, Person, write_viewer

    summary = records.read(inputs.summary, Summary)
    checked = Plan.thaw(Path())  # no setting: plain Snakemake checks a study only once its jobs are planned
    rois = {
        label: shared.Roi(name, Prior(inputs.prior[label]), GroupLabels(inputs.group_labels[label]))
        for label, name in summary.rois.items()
    }
    viewer_files = write_viewer(shared.gather(rois, Canvas.of(checked.study)))
    tables = {path.stem: Table(path) for path in (inputs.parcels, *inputs.findings)}
    writer = PageWriter(summary, checked, viewer_files, tables)

    pages = []
    listings = {}
    for subject in summary.subjects:
        maps = []
        for label, roi in rois.items():
            labels = SubjectLabels(inputs.labels[label][subject])
            sessions = SubjectLabels(inputs.session_labels[label][subject]) if inputs.session_labels else None
            maps.append(RoiMaps(label, roi, labels, Bundle(inputs.weights[label][subject], Bare), sessions))
        page, listings[subject] = writer.write(Person(subject, records.read(inputs.parts[subject], Parts), maps))
        pages.append(page)
    write_json(outputs.page_list, listings)
    return [*viewer_files, *pages]


STEP = Step("pages", Inputs, Outputs, pick_settings, estimate_needs, run)
