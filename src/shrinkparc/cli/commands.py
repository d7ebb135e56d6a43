"""The `shrinkparc` command: each subcommand's arguments, and then what it does.

A subcommand imports its code only when it is called, so that `--help` and the light commands start at once.
"""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeAlias

from shrinkparc import __version__
from shrinkparc.cli import shared_flags
from shrinkparc.cli.exit_status import guarded
from shrinkparc.errors import StudyError

# What a subcommand does. It takes our arguments and Snakemake's, and returns the exit status.
Action: TypeAlias = Callable[[argparse.Namespace, list[str]], int]


def main(argv: Sequence[str] | None = None) -> int:
    """Run `shrinkparc` with these arguments, or else with those of the process. Return its exit status."""
    program = parser()
    arguments, undeclared = program.parse_known_args(argv)
    if undeclared and not arguments.runs:
        program.error(f"unrecognized arguments: {' '.join(undeclared)}")
    return guarded(lambda: arguments.action(arguments, shared_flags.for_snakemake(arguments, undeclared)))


def parser() -> argparse.ArgumentParser:
    """Build the parser of `shrinkparc` and its subcommands."""
    program = argparse.ArgumentParser(prog="shrinkparc", description="Reliable individual parcellations from fMRI.")
    program.add_argument("--version", action="version", version=f"shrinkparc {__version__}")
    commands = program.add_subparsers(required=True, metavar="COMMAND")

    def add_command(name: str, action: Action, summary: str, *, runs: bool = False) -> argparse.ArgumentParser:
        """Add a subcommand. One that ``runs`` a workflow passes the options that it does not know to Snakemake."""
        epilog = shared_flags.PASSED_ON if runs else None
        command = commands.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)
        command.set_defaults(action=action, runs=runs)
        if runs:
            shared_flags.add_run_options(command)
        return command

    init = add_command("init", _init, "write a short study file from what a folder holds")
    add_command("options", _options, "print an example study file that has every option, with comments")
    check = add_command("check", _check, "read headers and tables; print the cohort, its needs and every problem")
    run = add_command("run", _run, "check a study and run it", runs=True)
    demo = add_command("demo", _demo, "write a simulated cohort into a folder and run it", runs=True)
    add_command("atlases", _atlases, "list the named atlases, with their spaces, licences and citations")
    simulate = add_command("simulate", _simulate, "run the paper's simulations, or your own", runs=True)
    _add_compare_arguments(add_command("compare", _compare, "test finished maps against a group or another column"))
    _add_figure_arguments(add_command("figure", _figure, "draw a finished map for a paper"))
    _add_init_arguments(init)
    for command in (check, run):
        command.add_argument("study", type=Path, help="the study file")
    check.add_argument("--cluster", action="store_true", help="do not hold jobs to this machine's memory")
    _add_demo_arguments(demo)
    _add_simulate_arguments(simulate)
    return program


def _add_init_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=Path, nargs="?", default=Path(), help="the scans' folder; default: this one")
    command.add_argument("--study", type=Path, default=Path("study.yaml"), help="where to write; default: %(default)s")
    command.add_argument(
        "--tr", type=float, help="the repetition time in seconds, which then overrides headers and sidecars"
    )
    shared_flags.add_roi_options(command)


def _init(arguments: argparse.Namespace, _: list[str]) -> int:
    from shrinkparc.cli.next_step import next_step
    from shrinkparc.study.init.starter import write_starter

    messages = write_starter(
        arguments.folder,
        arguments.study,
        shared_flags.roi_of(arguments),
        shared_flags.parcellation_of(arguments),
        arguments.tr,
        shared_flags.meshes_of(arguments),
    )
    print(*messages, sep="\n", flush=True)
    print(*next_step(arguments.study), sep="\n")
    return 0


def _options(arguments: argparse.Namespace, _: list[str]) -> int:
    from shrinkparc.study.config.example import example

    print(example(), end="")
    return 0


def _check(arguments: argparse.Namespace, _: list[str]) -> int:
    from shrinkparc.cli.runner import checked_plan

    checked_plan([arguments.study], {}, local=not arguments.cluster)
    print("No problems found.")
    return 0


def _run(arguments: argparse.Namespace, snakemake_words: list[str]) -> int:
    from shrinkparc.cli.runner import run_study

    return run_study(arguments.study, snakemake_words, verbose=arguments.verbose)


def _add_demo_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=Path, nargs="?", default=Path("shrinkparc-demo"), help="default: %(default)s")
    shared_flags.add_algorithm_option(command)
    command.add_argument("--cortex", action="store_true", help="fit a simulated atlas to both hemispheres, by refine")


def _demo(arguments: argparse.Namespace, snakemake_words: list[str]) -> int:
    from shrinkparc.cli.runner import run_study
    from shrinkparc.flow.options import Options
    from shrinkparc.steps.demo import cohort, cortex

    Options(snakemake_words)  # a mistaken option must not leave a cohort in a folder named after its value
    if arguments.cortex and arguments.algorithm not in (None, "refine"):
        raise StudyError(f"--cortex fits an atlas, which takes refine. Leave out --algorithm {arguments.algorithm}.")
    if arguments.cortex:
        study_file = cortex.write_study(arguments.folder)
    else:
        study_file = cohort.write_study(arguments.folder, arguments.algorithm)
    print(f"Simulated cohort and its study file: {study_file}")
    return run_study(study_file, snakemake_words, verbose=arguments.verbose)


def _atlases(arguments: argparse.Namespace, _: list[str]) -> int:
    from shrinkparc.study.templates.sources import listing

    print(*listing(), sep="\n")
    return 0


def _add_simulate_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("--output", type=Path, required=True, help="the folder for summary.tsv and the figures")
    command.add_argument("--designs", choices=["default", "all"], default="default", help="S1, or all 13 of S2")
    command.add_argument("--datasets", type=int, default=1000, help="for each design; default: %(default)s")
    command.add_argument("--seed", type=int, default=0, help="default: %(default)s")
    command.add_argument("--chunk", type=int, default=0, help="data sets in one job; it changes no result")
    custom = command.add_argument_group("your own designs", "Every combination of the values is simulated.")
    custom.add_argument("--subjects", "-I", type=int, nargs="+", help="default: 20")
    custom.add_argument("--volumes", "-T", type=int, nargs="+", help="independent volumes in a scan; default: 200")
    custom.add_argument("--rho", type=float, nargs="+", help="the within-parcel correlation; default: 0.05")
    custom.add_argument("--variance", type=float, nargs="+", help="of atanh(rho) between subjects; default: 0.02")


def _simulate(arguments: argparse.Namespace, snakemake_words: list[str]) -> int:
    from shrinkparc.cli.simulate import run_simulation

    return run_simulation(arguments, snakemake_words)


def _add_choice_of_maps(command: argparse.ArgumentParser) -> None:
    command.add_argument("results", type=Path, help="the output folder of a finished study")
    command.add_argument("--method", help="default: the study's first")
    command.add_argument("--k", type=int, help="the number of parcels; default: the study's first")


def _add_compare_arguments(command: argparse.ArgumentParser) -> None:
    _add_choice_of_maps(command)
    command.add_argument(
        "--participants", type=Path, required=True, metavar="FILE", help="a table with participant_id or subject"
    )
    command.add_argument("--by", required=True, metavar="COLUMN", help="two groups, or numbers")
    command.add_argument("--adjust", nargs="+", action="extend", default=[], metavar="COLUMN", help="covariates")
    command.add_argument("--ignore-quality", action="store_true", help="do not adjust for the scans' quality")


def _compare(arguments: argparse.Namespace, _: list[str]) -> int:
    from shrinkparc.cli.compare import compare

    lines = compare(
        arguments.results,
        arguments.participants,
        arguments.by,
        arguments.adjust,
        method=arguments.method,
        k=arguments.k,
        ignore_quality=arguments.ignore_quality,
    )
    print(*lines, sep="\n")
    return 0


def _add_figure_arguments(command: argparse.ArgumentParser) -> None:
    _add_choice_of_maps(command)
    command.add_argument("out", type=Path, help="a .png, .svg or .pdf file")
    command.add_argument("--subject", metavar="ID", help="default: the cohort's commonest parcel at each element")
    command.add_argument("--parcel", metavar="NAME", help="draw this parcel's probability; its number serves too")
    command.add_argument("--roi", help="default: the study's first")


def _figure(arguments: argparse.Namespace, _: list[str]) -> int:
    from shrinkparc.derivatives.finished import FinishedMaps
    from shrinkparc.report.figures.publication import write_figure

    maps = FinishedMaps(arguments.results, arguments.roi, arguments.method, arguments.k)
    print(f"{arguments.out}: {write_figure(arguments.out, maps, arguments.subject, arguments.parcel)}")
    return 0
