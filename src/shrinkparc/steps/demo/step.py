"""Simulates the demo's scans, where the workflow runs from a checkout with no study of the user's."""

from pathlib import Path

from msgspec import Struct

from shrinkparc.steps import demo
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.study.plan import Plan


class Inputs(Struct, frozen=True):
    """None: it is the first step."""


class Outputs(Struct, frozen=True):
    """A mark that the scans exist. They stand for a user's files, and so lie outside the output folder."""

    demo_done: Path


class Settings(Struct, frozen=True):
    """Where the scans go."""

    folder: str


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Put the scans beside the demo's study file."""
    return Settings(folder=str(Path(plan.folder, demo.FOLDER)))


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Make an allowance, which counts against no other study."""
    return Needs(memory=750, seconds=3 * demo.SUBJECTS, known=False)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the cohort's scans, and then the mark."""
    from shrinkparc.steps.demo.cohort import write_cohort

    write_cohort(Path(settings.folder))
    write_json(outputs.demo_done, {"subjects": demo.SUBJECTS})


STEP = Step("demo_data", Inputs, Outputs, pick_settings, estimate_needs, run)
