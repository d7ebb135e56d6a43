"""Reads the options that a user gives for Snakemake, adds shrinkparc's own, and calls Snakemake with them."""

import argparse
import io
import os
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NoReturn

from shrinkparc.errors import StudyError, suggestion
from shrinkparc.home import workflow_root
from shrinkparc.records import Json
from shrinkparc.study.checks.limits import memory_mb
from shrinkparc.study.config.studyfile import parse_yaml

INTERNAL_FLAGS = {  # Snakemake uses these to call itself; with what to tell a user who gives one
    "--mode": " What was denoised is read from the scans' names: leave it out.",
    "--target-jobs": " Leave it out.",
}
# Names among Snakemake's parsed arguments:
LISTINGS = ("summary", "detailed_summary", "list_rules", "list_target_rules", "list_changes", "lint", "report")
GRAPHS = ("dag", "rulegraph", "filegraph", "d3dag")
PARTIAL_RUNS = ("targets", "until", "omit_from", "unlock", "delete_all_output", "batch")


@dataclass(frozen=True)
class Execution:
    """How the jobs will run, by the flags and the profiles together."""

    local: bool  # on this machine
    deployed: bool  # in a conda environment or a container
    limited: bool  # the user has set --resources

    @classmethod
    def of(cls, parsed: argparse.Namespace) -> "Execution":
        """Read it from Snakemake's parsed arguments. The executor's plugin says whether it is a local one."""
        from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

        executor = ExecutorPluginRegistry().get_plugin(parsed.executor or "local")
        return cls(
            local=executor.common_settings.local_exec,
            deployed=bool(parsed.software_deployment_method or parsed.use_conda or parsed.use_apptainer),
            limited=bool(parsed.resources),
        )


class Options:
    """The user's Snakemake options, and what Snakemake's own parser makes of them.

    Parameters
    ----------
    words
        What is left of the command line, once our command has taken its own options.
    our_parser
        Our command's parser. For a mistyped flag, its options are suggested first.

    Attributes
    ----------
    study_files
        Further study files, from --configfile.
    overrides
        Settings from --config.
    dry
        Whether this is a dry run.
    looks_only
        Whether no job will run: a dry run, a listing or a graph.
    whole
        Whether the run is to make all results, and not only some targets or steps.
    """

    def __init__(self, words: Sequence[str], our_parser: argparse.ArgumentParser | None = None) -> None:
        self._words = list(words)
        self._parsed = _parse(self._words, our_parser)
        self.study_files = [Path(path) for path in self._parsed.configfile or []]
        self.overrides: dict[str, Json] = {}
        for setting in self._parsed.config or []:
            key, _, value = setting.partition("=")
            self.overrides[key] = parse_yaml(value, "--config")
        self.dry = bool(self._parsed.dryrun)
        self.looks_only = self.dry or any(getattr(self._parsed, name, None) for name in LISTINGS + GRAPHS)
        self.whole = not any(getattr(self._parsed, name) for name in PARTIAL_RUNS)

    @cached_property
    def execution(self) -> Execution:
        """How a study's jobs will run."""
        return self._execution_of(workflow_root() / "Snakefile")

    @property
    def local(self) -> bool:
        """Whether a study's jobs will run on this machine."""
        return self.execution.local

    def arguments(self, snakefile: Path, folder: Path, config: Sequence[str]) -> list[str]:
        """Return Snakemake's whole command line, to run a Snakefile in ``folder`` with ``config`` as KEY=VALUE.

        The user's words come first, so that targets are not taken for another option's values.
        """
        arguments = self._with_profiles()
        if not any(word.startswith("--rerun-triggers") for word in self._words):  # a lab's profile may have fewer
            arguments += ["--rerun-triggers", "mtime", "params", "input", "software-env"]  # our code is in params
        execution = self._execution_of(snakefile)
        if execution.local and not execution.limited:  # the flag would replace all of a profile's resources
            arguments += ["--resources", f"mem_mb={memory_mb()}"]
        arguments += ["--snakefile", str(snakefile), "--directory", str(folder), "--rerun-incomplete"]
        arguments.append("--nolock")  # locks.py holds the folder; Snakemake's own locks would outlive a killed run
        return [*arguments, "--config", *config]

    def _execution_of(self, snakefile: Path) -> Execution:
        """Let Snakemake merge the flags with the profiles, as it will for the run."""
        from snakemake.cli import parse_args

        if not (self._parsed.profile or self._parsed.workflow_profile):  # SNAKEMAKE_PROFILE counts as --profile
            return Execution.of(self._parsed)  # the default profile sets none of this
        try:
            with redirect_stderr(io.StringIO()):
                _, merged = parse_args([*self._with_profiles(), "--snakefile", str(snakefile)])
        except (Exception, SystemExit):  # a missing or faulty profile, which Snakemake reports when the run starts
            return Execution(local=False, deployed=False, limited=False)
        return Execution.of(merged)

    def _with_profiles(self) -> list[str]:
        """Return the user's words, with the profiles that Snakemake is to read."""
        arguments = []
        for previous, word in zip(["", *self._words], self._words):
            if word.startswith("--profile="):
                arguments.append("--profile=" + _find_profile(word.removeprefix("--profile=")))
            elif previous == "--profile":
                arguments.append(_find_profile(word))
            else:
                arguments.append(word)
        if not self._parsed.profile:
            arguments += ["--profile", str(_bundled_profile("default"))]
        elif os.getenv("SNAKEMAKE_PROFILE") and not any(word.startswith("--profile") for word in self._words):
            arguments += ["--profile", _find_profile(os.environ["SNAKEMAKE_PROFILE"])]
        if not self._parsed.workflow_profile:  # or else any folder named default, or profiles/default, overrides ours
            arguments += ["--workflow-profile", "none"]
        return arguments


def _parse(words: list[str], our_parser: argparse.ArgumentParser | None) -> argparse.Namespace:
    """Parse the words as Snakemake would. Raise `StudyError` for a mistake, or for a flag that is not the user's."""
    from snakemake.cli import get_argument_parser

    for word in words:
        flag = word.partition("=")[0]
        if flag in INTERNAL_FLAGS:
            raise StudyError(f"{flag} is no option of shrinkparc.{INTERNAL_FLAGS[flag]}")
    parser = get_argument_parser()

    def refuse(message: str) -> NoReturn:
        raise StudyError(_explain_mistake(message, our_parser, parser))

    parser.error = refuse  # in place of printing Snakemake's whole usage, and exiting
    parsed: argparse.Namespace = parser.parse_args(words)
    for flag, value in (("--directory", parsed.directory), ("--snakefile", parsed.snakefile)):
        if value:
            raise StudyError(f"{flag} is set by shrinkparc itself. To move the results, set `output`.")
    return parsed


def _explain_mistake(
    message: str, our_parser: argparse.ArgumentParser | None, snakemake_parser: argparse.ArgumentParser
) -> str:
    """Reword argparse's ``message``. For an unknown flag, suggest one of ours, or else one of Snakemake's."""
    flags = re.findall(r"--?[A-Za-z][\w-]*", message)
    if not (flags and message.startswith(("unrecognized", "ambiguous"))):
        return f"{message}. See --help."
    our_flags = list(our_parser._option_string_actions) if our_parser else []
    hint = suggestion(flags[0], our_flags) or suggestion(flags[0], snakemake_parser._option_string_actions)
    return f"{flags[0]} is no option of shrinkparc or Snakemake.{hint or ' See --help.'}"


def _bundled_profile(name: str) -> Path:
    return workflow_root() / "workflow" / "profiles" / name


def _find_profile(name: str) -> str:
    """Let --profile name one of the workflow's own, unless the user has a profile of that name.

    A folder without a profile's file, such as one of logs, is none. Any other name is left for Snakemake to find.
    """
    users_profiles = Path(os.getenv("XDG_CONFIG_HOME", "~/.config"), "snakemake")
    for folder in (Path(name), (users_profiles / name).expanduser()):
        if any(folder.glob("config*.yaml")) or any(folder.glob("profile*.yaml")):
            return str(folder.absolute())
    bundled = _bundled_profile("default" if name == "laptop" else name)
    return str(bundled) if bundled.is_dir() else name


def call_snakemake(arguments: Sequence[str]) -> int:
    """Run Snakemake within this process, and return its exit status.

    In one process, a kill leaves no scheduler behind that would hold the folder.
    """
    from snakemake.cli import main

    folder = Path.cwd()
    try:
        main(list(arguments))
    except SystemExit as ending:
        if isinstance(ending.code, int):
            return ending.code
        if isinstance(ending.code, str):
            print(ending.code, file=sys.stderr)
        return 1 if ending.code else 0
    finally:
        os.chdir(folder)
    return 0
