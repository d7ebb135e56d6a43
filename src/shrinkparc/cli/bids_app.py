"""`shrinkparc-bids`: the command line of a BIDS App. It writes a study file and runs the workflow.

At the group level the whole study runs. At the participant level only each subject's factors are made, since the rest
needs the group; with a prior it needs none, and that level goes all the way too.
"""

import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import yaml

from shrinkparc import layout, records
from shrinkparc.cli.app_flags import STUDY, parse, parser
from shrinkparc.cli.app_settings import HEADER, settings_of
from shrinkparc.cli.exit_status import guarded
from shrinkparc.cli.runner import checked_plan, run_plan, say
from shrinkparc.errors import Findings
from shrinkparc.flow import locks
from shrinkparc.flow.options import Options
from shrinkparc.store.atomic import write_text
from shrinkparc.study import inputs
from shrinkparc.study.model import Study
from shrinkparc.study.plan import Plan
from shrinkparc.study.scans import bids

__all__ = ["STUDY", "main", "parser"]

SECONDS_BETWEEN_TRIES = 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run `shrinkparc-bids` with these arguments, or else with those of the process. Return its exit status."""
    return guarded(lambda: _run(sys.argv[1:] if argv is None else argv))


def _run(words: Sequence[str]) -> int:
    """Work out the settings, take the output folder, check and store the study, and run it."""
    arguments, snakemake_words = parse(words)
    options = Options(snakemake_words, parser())
    output = arguments.output_dir.resolve()
    messages = []
    if arguments.work_dir:
        messages.append(f"--work-dir is not used: caches stay in {output / 'work'}, which reruns need.")
    settings = settings_of(arguments, options, messages)
    say(*messages)
    if settings.bids:
        inputs.require_apart(output, [scan.bold for scan in bids.find_scans(settings.bids, Findings())])
    if not options.looks_only:
        _await_turn(output)
        settings = settings_of(arguments, options)  # a run that we waited for may have added to them

    study_text = HEADER + yaml.safe_dump(records.plain(settings), sort_keys=False)
    factors_only = arguments.level == "participant" and not settings.shrinkage.prior
    plan = _check_before_storing(study_text, options, cohort=not factors_only)
    if not options.looks_only:
        study_file = write_text(output / STUDY, study_text)
        say(f"Study file: {study_file}")
    if factors_only:
        options = Options([*_factor_files(plan.study), *snakemake_words])
    return run_plan(plan, options, verbose=arguments.verbose, whole_cohort=arguments.level == "group")


def _await_turn(output: Path) -> None:
    """Wait until the output folder is ours. Participants are often submitted side by side, and take it in turn."""
    inputs.require_apart(output, [])
    announced = False
    while True:
        try:
            return locks.hold(output)
        except locks.Busy:
            if not announced:
                say(f"Waiting for another run in {output} to finish.")
            announced = True
            time.sleep(SECONDS_BETWEEN_TRIES)


def _check_before_storing(study_text: str, options: Options, *, cohort: bool) -> Plan:
    """Check a study from a temporary file, so that a faulty one never replaces the stored one.

    Without ``cohort`` the subjects are only some of the study's, and their number does not matter.
    """
    hook_folder = options.study_files[-1].absolute().parent if options.study_files else Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        scratch = write_text(Path(folder, "study.yaml"), study_text)
        return checked_plan(
            [scratch], {}, local=options.local, cohort=cohort, hook_folder=hook_folder, fetch=not options.looks_only
        )


def _factor_files(study: Study) -> list[str]:
    """List the targets of the participant level: each subject's factors, for each ROI."""
    return [layout.factors.format(subject=subject, roi=roi) for subject in study.subjects for roi in study.rois]
