"""`shrinkparc simulate`: runs the paper's simulations, through workflow/simulate.smk."""

import os
from collections.abc import Sequence
from pathlib import Path

from shrinkparc import layout
from shrinkparc.cli.runner import execute, say
from shrinkparc.errors import StudyError
from shrinkparc.flow.options import Options
from shrinkparc.home import workflow_root
from shrinkparc.stats.simulation import Design


def run_simulation(
    designs: Sequence[Design],
    output: Path,
    snakemake_words: Sequence[str],
    *,
    datasets: int,
    seed: int,
    chunk: int,
    verbose: bool,
) -> int:
    """Simulate and score the designs in the folder ``output``, and return the exit status.

    Each design gets ``datasets`` data sets. ``chunk`` is how many of them one job does; 0 chooses by the design.
    """
    options = Options(snakemake_words)
    output = output.resolve()
    if seed < 0 or chunk < 0:
        raise StudyError("--seed and --chunk cannot be negative. Give whole numbers from 0.")
    _require_no_other_results(output)
    labels = "+".join(design.label for design in designs)
    config = [f"designs={labels}", f"datasets={datasets}", f"seed={seed}", f"chunk={chunk}"]
    status = execute(workflow_root() / "workflow" / "simulate.smk", output, options, config, verbose=verbose)
    if status == 0 and not options.looks_only:
        say(f"Results: {output / 'summary.tsv'}", f"Figures: {output / 'figures'}")
    return status


def _require_no_other_results(output: Path) -> None:
    """Refuse a folder that holds a study, or files of our names that no simulation wrote."""
    taken = [name for name in (layout.plan, "summary.tsv", "figures") if os.path.lexists(output / name)]
    if taken and not (output / "chunks").is_dir():
        raise StudyError(f"{output / taken[0]} is not from a simulation. Give an empty folder as --output.")
