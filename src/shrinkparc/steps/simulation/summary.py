"""Gathers a simulation's chunks into summary.tsv, and draws the paper's figures."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import groupby
from pathlib import Path

import numpy as np
from msgspec import Struct

from shrinkparc import layout
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.simulation import DATA, METHODS, SCORES, Design, median_interval
from shrinkparc.steps.simulation.chunk import Chunk
from shrinkparc.steps.simulation.designs import Simulation, chunks
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import Bundle
from shrinkparc.store.tsv import write_table

WITH_INTERVALS = ("shrinkage", "mse", "dice")  # the scores whose medians get one
Row = dict[str, str | float]


class Inputs(Struct, frozen=True):
    """Every chunk, design by design."""

    chunks: list[Path]


class Outputs(Struct, frozen=True):
    """The table. The figures are published beside it, since which of them there are depends on the designs."""

    simulation_summary: Path


class Settings(Struct, frozen=True):
    """The chunks' names, so that having fewer of them is a change too."""

    chunks: list[str]


def pick_settings(plan: Simulation, wildcards: Wildcards) -> Settings:
    """Note which chunks the summary is of."""
    return Settings(chunks=[str(path) for path in chunk_files(plan, layout.chunk)])


def estimate_needs(plan: Simulation, wildcards: Wildcards) -> Needs:
    """Allow for all the scores of one design."""
    return Needs(memory=500 + plan.most_subjects * plan.datasets / 1000, seconds=900, known=False)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the table, and return the figures. The first design gets box plots."""
    from shrinkparc.report.figures import simulation as figures

    rows: list[Row] = []
    published: list[Path] = []
    bundles = (Bundle(path, Chunk) for path in inputs.chunks)
    for label, of_design in groupby(bundles, lambda bundle: bundle.meta.design):
        design = Design.from_label(label)
        scores = np.concatenate([bundle["scores"] for bundle in of_design])
        if not rows:
            published += figures.boxes(design, scores)
        rows += _design_rows(design, scores)
    published += figures.sensitivity(rows)
    write_table(outputs.simulation_summary, list(rows[0]), rows)
    return published


def chunk_files(plan: Simulation, pattern: str) -> list[Path]:
    """Fill in ``pattern`` for each chunk of each design."""
    files = []
    for design in plan.designs:
        for start, stop in chunks(design, plan.datasets, plan.chunk):
            files.append(layout.fill(pattern, design=design.label, start=str(start), stop=str(stop)))
    return files


def _design_rows(design: Design, scores: Array) -> Iterator[Row]:
    """Yield a row for each kind of data and each method, from data sets × DATA × METHODS × subjects × SCORES."""
    for data_index, data in enumerate(DATA):
        for method_index, method in enumerate(METHODS):
            of_method = scores[:, data_index, method_index].astype(np.float64)
            by_score = dict(zip(SCORES, np.moveaxis(of_method, -1, 0)))
            row: Row = {"design": design.name, "data": data, "method": method}
            row |= {name: float(np.median(values)) for name, values in by_score.items()}
            row |= {f"{name}_mean": float(values.mean()) for name, values in by_score.items()}
            for name in WITH_INTERVALS:
                row[f"{name}_low"], row[f"{name}_high"] = median_interval(by_score[name]).tolist()
            yield row | asdict(design) | {"datasets": len(scores)}


STEP = Step("simulation_summary", Inputs, Outputs, pick_settings, estimate_needs, run)
