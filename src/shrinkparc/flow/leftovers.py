"""Keeps an earlier run from lingering in an output folder: among a new run's results, or as people who have left."""

import re
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

from shrinkparc import layout
from shrinkparc.errors import first_few
from shrinkparc.flow import patches, receipts
from shrinkparc.steps import catalogue
from shrinkparc.store.atomic import remove, write_text
from shrinkparc.study.plan import Plan
from shrinkparc.study.scans.scan import file_label

NOTICE = (
    "Do not use these results: they are incomplete. A run has begun to replace them, and has not finished, so some "
    "files may be an earlier run's. If it is not still running, run the study again.\n"
)
OUTDATED = "The maps have been made again since this comparison. Do not use it: run `shrinkparc compare` again.\n"
OVERVIEW = ("summarise", "pages", "report")  # the rules whose files speak for all of the results


def mark_unfinished(output: Path, planned_rules: Collection[str]) -> None:
    """If the planned rules change any maps, take away the tables and pages, and put a notice in each report's place."""
    changing_no_map = {"all", *OVERVIEW, *(step.name for step in catalogue.SERIES)}
    if set(planned_rules) <= changing_no_map and "summarise" not in planned_rules:
        return
    had_report = (output / layout.report).exists()
    write_text(output / layout.unfinished, NOTICE)
    stale = {*OVERVIEW, "topography"}
    if "report" in planned_rules:  # what it does not wait for is up to date, and it needs that
        stale.intersection_update(planned_rules)
    for rule in stale:
        receipts.discard(output, output / receipts.receipt_path(rule, {}))
    for comparison in output.glob(f"{layout.comparisons_folder}/*/sizes.tsv"):
        write_text(comparison.with_name("OUTDATED.txt"), OUTDATED)
        write_text(comparison.with_name("report.html"), f"<!doctype html>\n<title>Outdated</title>\n<p>{OUTDATED}")
    if had_report:
        write_text(output / layout.report, f"<!doctype html>\n<title>Unfinished run</title>\n<p>{NOTICE}")


def departed(plan: Plan, *, whole_cohort: bool = True) -> list[str]:
    """List the labels of the people who have working files or logs in the output folder, but are not in the study.

    Without ``whole_cohort`` the study has only some of its people, and only those whom it leaves out have left.
    """
    output = plan.study.output
    paths = [*output.glob(layout.subject_work.format(subject="*")), *output.glob(layout.log("*", "sub-*"))]
    labels = {match[1] for path in paths if (match := re.match("sub-([A-Za-z0-9]+)(_|$)", path.name))}
    if not whole_cohort:
        labels &= {file_label(exclusion.subject) for exclusion in plan.study.excluded}
    staying = {label.lower() for label in plan.study.subjects}  # where case does not count, they share their files
    return sorted(label for label in labels if label.lower() not in staying)


def clear_away(plan: Plan, *, whole_cohort: bool = True) -> list[str]:
    """After a whole run, remove the notice and what the study has no use for. Return any warnings."""
    output = plan.study.output
    subjects = departed(plan, whole_cohort=whole_cohort)
    lasting = {step.name for step in catalogue.branch(plan) if step.outlasts_subject}
    receipts.prune(output, plan.batches, lasting, subjects)
    remaining = dict.fromkeys(path for subject in subjects for path in _forget(output, subject))
    if subjects:
        patches.forget_history(output)
        remove(output / layout.snakemake_log)  # even this run's names them, among the reasons for its jobs
    remove(output / layout.unfinished)
    if not remaining:
        return []
    return [
        f"Warning: {first_few(remaining)} may hold data of people who have left the study. They stay, as shrinkparc "
        "has no receipt for them. Delete them if consent is withdrawn."
    ]


def _forget(output: Path, subject: str) -> list[Path]:
    """Remove a subject's logs, and the working files that a killed job left with no receipt.

    Return what remains under their name, and the cohort's tables that were set aside: the user may have written those.
    """
    patterns = [*layout.of_subject, *(layout.log(rule, "sub-{subject}_*") for rule in catalogue.STUDY)]
    for pattern in patterns:
        for path in list(output.glob(pattern.format(subject=subject, roi="*", batch="*", scan="*"))):
            remove(path)
    folders = [path for parent in ("", "work/") for path in output.glob(f"{parent}sub-{subject}")]
    for path in sorted([*folders, *(path for folder in folders for path in folder.rglob("*"))], reverse=True):
        with suppress(OSError):
            path.rmdir()  # only empty folders go, the inner ones first
    set_aside = [path for name in (f"sub-{subject}", "*.*") for path in output.glob(f"{layout.replaced}/*/{name}")]
    return [path for path in folders + set_aside if path.exists()]
