"""`shrinkparc run`: checks a study, takes its folder, mends what a crash left, and calls Snakemake."""

import re
import sys
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from shrinkparc import layout
from shrinkparc.cli.console import diverted
from shrinkparc.errors import Findings, StudyError, disk_full, first_few
from shrinkparc.flow import cluster, leftovers, locks, patches, receipts, session, warm
from shrinkparc.flow.job import ERROR_MARK
from shrinkparc.flow.options import Options, call_snakemake
from shrinkparc.home import workflow_root
from shrinkparc.records import Json
from shrinkparc.steps import catalogue
from shrinkparc.steps.planning import assess, make_plan
from shrinkparc.store.atomic import remove
from shrinkparc.study.plan import Plan

MOST_WARNINGS = 30  # before a run; the report lists them all
MOST_CAUSES = 3
LAST_LINES = 25  # of Snakemake's log, shown when no cause is known


def say(*lines: str) -> None:
    """Print lines for the user, at once."""
    for line in lines:
        print(line, flush=True)


def checked_plan(
    files: Sequence[Path],
    overrides: Mapping[str, Json],
    *,
    local: bool,
    quiet: bool = False,
    cohort: bool = True,
    hook_folder: Path | None = None,
    fetch: bool = True,
) -> Plan:
    """Plan and check a study. Print the cohort, its needs and the warnings, and raise with every problem.

    Parameters
    ----------
    files, overrides
        The study files, and single settings that override them.
    local
        Whether the jobs must fit this machine's memory.
    quiet
        Print only the warnings.
    cohort
        False if the subjects are only some of a study's, so that their number does not matter.
    hook_folder
        Where a preprocessing hook runs, if not beside the study file.
    fetch
        Whether atlases and meshes may be downloaded.
    """
    findings = Findings()
    plan = make_plan(files, overrides, findings, hook_folder, fetch=fetch, cohort=cohort)
    if plan.simulated:
        findings.raise_problems()
        if not quiet:
            say("The demo's scans are simulated as part of the run.")
        return plan
    plan.splits = True  # the sizes are known before the jobs are planned, so a long group stage may be split
    summary = assess(plan, findings, local=local, cohort=cohort)
    _print_warnings(findings.warnings)
    if not quiet:
        say(*summary)
    findings.raise_problems()
    return plan


def _print_warnings(warnings: list[str]) -> None:
    shown = warnings[:MOST_WARNINGS]
    if len(warnings) > MOST_WARNINGS:
        shown.append(f"{len(warnings) - MOST_WARNINGS} more, which the report lists.")
    for text in shown:
        print(f"Warning: {text}", file=sys.stderr, flush=True)


def run_study(study_file: Path, snakemake_words: Sequence[str], *, verbose: bool = False) -> int:
    """Check a study and run it, with the user's options for Snakemake. Return the exit status."""
    options = Options(snakemake_words)
    if options.local and not (options.looks_only or options.execution.deployed):
        warm.start(catalogue.HEAVY)  # now, so that it loads while the study is checked
    plan = checked_plan(
        [study_file, *options.study_files],
        options.overrides,
        local=options.local,
        quiet=options.looks_only and not options.dry,
        fetch=not options.looks_only,
    )
    return run_plan(plan, options, verbose=verbose)


def run_plan(plan: Plan, options: Options, *, verbose: bool, whole_cohort: bool = True) -> int:
    """Run a checked study, and print its verdict and where its results are. Return the exit status.

    Without ``whole_cohort``, other people's series stay in the output folder.
    """
    output = plan.study.output
    if options.whole:
        _announce_removals(plan, whole_cohort)
    session.handed_over = plan
    try:
        status = execute(workflow_root() / "Snakefile", output, options, [f"{session.FROZEN}=1"], verbose=verbose)
    finally:
        session.handed_over = None  # or whatever reads the rules next in this process would get this study
    if status != 0 or options.looks_only:
        return status
    closing = session.finish(plan, whole_cohort=whole_cohort)
    if not options.whole:
        say(f"Done: {output}")
        return 0
    if not closing:
        raise StudyError(f"The results in {output} are still an earlier study's. Run without --rerun-triggers.")
    say(*closing)
    return 0


def _announce_removals(plan: Plan, whole_cohort: bool) -> None:
    """Say so if the output folder has results of ROIs or people that the study no longer has."""
    output = plan.study.output
    earlier_rois = [prior.parent.name for prior in output.glob(layout.prior.format(roi="*"))]
    removed = [f"ROI {roi}" for roi in earlier_rois if roi not in plan.study.rois]
    removed += [f"sub-{subject}" for subject in leftovers.departed(plan, whole_cohort=whole_cohort)]
    if removed:
        say(
            f"This run removes the earlier results of {first_few(removed)} from {output}. "
            "To keep them, stop it, and use another output."
        )


def execute(snakefile: Path, output: Path, options: Options, config: Sequence[str], *, verbose: bool) -> int:
    """Run a workflow in ``output``, and return the exit status. If a job fails, raise with its cause.

    ``config`` holds Snakemake's settings, as KEY=VALUE. Unless ``verbose``, Snakemake's output goes only to its log.
    """
    patches.patch_classes()  # now, so that a warning reaches the terminal
    if options.looks_only:
        return _look(snakefile, output, options, config)
    locks.hold(output)
    arguments = options.arguments(snakefile, output, config)
    _recover(output)
    with diverted(output / layout.snakemake_log, echo=verbose) as end_of_log:
        status = call_snakemake(arguments)
    if status != 0:
        raise StudyError(*_causes(output, end_of_log))
    return 0


def _look(snakefile: Path, output: Path, options: Options, config: Sequence[str]) -> int:
    """Call Snakemake for a dry run, a listing or a graph. A look at a new study leaves nothing behind."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = output if output.exists() else Path(scratch)
        arguments = options.arguments(snakefile, folder, config)
        if options.dry and receipts.record_is_lost(output):
            arguments.append("--forceall")  # since a real run would make everything again
        return call_snakemake(arguments)


def _recover(output: Path) -> None:
    """Clear away what an earlier run left in a folder that we hold, and what has been damaged since."""
    remove(output / layout.failures)
    if damaged := receipts.repair(output):
        say(f"Rebuilding what is damaged or missing: {first_few(damaged, 3)}")
        if (output / layout.replaced).exists():
            say(f"Results that were changed are kept in {output / layout.replaced}.")
    if receipts.record_is_lost(output):
        say("The record of earlier settings (.snakemake) is gone, so every step runs again.")
    receipts.begin_record(output)


def _causes(output: Path, end_of_log: Iterable[str]) -> list[str]:
    """Say why a run failed, from the most telling source that has anything to say."""
    log = "\n".join(end_of_log)
    log_file = output / layout.snakemake_log
    if no_space := re.search("No space left on device|Disk quota exceeded|File too large", log):
        return [disk_full(output, no_space[0])]
    if left_by_jobs := session.failures(output):
        return left_by_jobs
    if printed_by_jobs := re.findall(f"^{ERROR_MARK}(.*)", log, re.MULTILINE):
        return printed_by_jobs[:MOST_CAUSES]
    if from_scheduler := cluster.causes(log):
        return from_scheduler
    if re.search("SIGKILL|exit status 137|OUT_OF_MEMORY", log):
        return [f"A job was killed, perhaps for lack of memory. Run again with fewer --cores. See {log_file}."]
    last_lines = "\n".join(log.splitlines()[-LAST_LINES:])
    return [f"Snakemake stopped. Its log, {log_file}, ends with:\n{last_lines}"]
