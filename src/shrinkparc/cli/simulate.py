"""`shrinkparc simulate`: runs the paper's simulations, through workflow/simulate.smk."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from shrinkparc import layout
from shrinkparc.cli.runner import execute, say
from shrinkparc.errors import StudyError
from shrinkparc.flow.options import Options
from shrinkparc.home import workflow_root
from shrinkparc.stats.simulation import VARIED
from shrinkparc.steps.simulation.designs import choose


def run_simulation(arguments: argparse.Namespace, snakemake_words: Sequence[str]) -> int:
    """Simulate and score the designs that the command's ``arguments`` ask for, and return the exit status."""
    designs = choose(arguments.designs, {name: getattr(arguments, name) for name in VARIED}, arguments.datasets)
    options = Options(snakemake_words)
    output = arguments.output.resolve()
    if arguments.seed < 0 or arguments.chunk < 0:
        raise StudyError("--seed and --chunk cannot be negative. Give whole numbers from 0.")
    _require_no_other_results(output)
    labels = "+".join(design.label for design in designs)
    config = [f"designs={labels}", *(f"{name}={getattr(arguments, name)}" for name in ("datasets", "seed", "chunk"))]
    status = execute(workflow_root() / "workflow" / "simulate.smk", output, options, config, verbose=arguments.verbose)
    if status == 0 and not options.looks_only:
        say(f"Results: {output / 'summary.tsv'}", f"Figures: {output / 'figures'}")
    return status


def _require_no_other_results(output: Path) -> None:
    """Refuse a folder that holds a study, or files of our names that no simulation wrote."""
    taken = [name for name in (layout.plan, "summary.tsv", "figures") if os.path.lexists(output / name)]
    if taken and not (output / "chunks").is_dir():
        raise StudyError(f"{output / taken[0]} is not from a simulation. Give an empty folder as --output.")
