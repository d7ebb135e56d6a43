"""Simulates, shrinks, clusters and scores a chunk: a range of one design's data sets. See stats/simulation.py."""

from pathlib import Path

import numpy as np
from msgspec import Struct

from shrinkparc.stats.simulation import Design, dataset
from shrinkparc.steps.simulation.designs import Simulation
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import write_bundle


class Chunk(Struct):
    """Describes a chunk's file, whose array ``scores`` is data sets × DATA × METHODS × subjects × SCORES."""

    design: str  # its label


class Inputs(Struct, frozen=True):
    """None: the wildcards say what to simulate."""


class Outputs(Struct, frozen=True):
    """The scores of the chunk's data sets."""

    chunk: Path


class Settings(Struct, frozen=True):
    """The seed, from which each data set's own follows, however they are divided into chunks."""

    seed: int


def pick_settings(plan: Simulation, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the simulation."""
    return Settings(seed=plan.seed)


def estimate_needs(plan: Simulation, wildcards: Wildcards) -> Needs:
    """Allow time for each simulated subject, and memory for one data set."""
    design = Design.from_label(wildcards.design)
    subjects = design.subjects * len(_datasets(wildcards))
    minutes = subjects * (1000 + design.volumes) // 1_000_000
    return Needs(memory=400 + plan.most_subjects, seconds=60 * minutes, known=False)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the scores of each data set."""
    design = Design.from_label(job.wildcards.design)
    scores = [dataset(design, settings.seed, index) for index in _datasets(job.wildcards)]
    write_bundle(outputs.chunk, Chunk(design.label), {"scores": np.array(scores)})


def _datasets(wildcards: Wildcards) -> range:
    return range(int(wildcards.start), int(wildcards.stop))


STEP = Step("simulate_chunk", Inputs, Outputs, pick_settings, estimate_needs, run)
