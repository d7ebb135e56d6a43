"""Decides which of a subject's volumes are the estimate, its two replicates and the held-out data.

Each of these is a *part* of the design. Only the runs' lengths are read, so a new design needs no new series.
"""

from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from shrinkparc import records
from shrinkparc.stats.choices import Design
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.runs import Runs
from shrinkparc.study.plan import Plan
from shrinkparc.study.scans.parts import plan_parts


class Inputs(Struct, frozen=True):
    """What `extract` found of the subject's runs."""

    runs: Path


class Outputs(Struct, frozen=True):
    """The volumes of each part."""

    parts: Path


class Settings(Struct, frozen=True):
    """The study's design."""

    design: Design


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(design=plan.settings.shrinkage.design)


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for little more than starting Python."""
    return Needs(memory=150, seconds=0.02)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the subject's parts, or the reason why they are left out."""
    extracted = records.read(inputs.runs, Runs)
    division = plan_parts(extracted.runs, settings.design)
    write_json(outputs.parts, replace(division, signatures=extracted.signatures))


STEP = Step("split", Inputs, Outputs, pick_settings, estimate_needs, run)
