"""Refuses data that one subject has twice, and warns of data that two subjects share.

Within a subject, the halves would agree, and the group's weight would collapse.
"""

from collections.abc import Iterable, Mapping
from itertools import combinations

from shrinkparc.errors import Findings, StudyError
from shrinkparc.stats.quality.shared_scans import shared_runs
from shrinkparc.stats.signal.copied_volumes import SAME, Fingerprint
from shrinkparc.store.runs import Parts, RunRecord

SUSPECT = 0.35  # a film or a task that is shown twice can reach this too
REMEDY = "List each volume once: one version of each run, and either the runs or their concatenation."


def require_distinct(runs: Mapping[str, Fingerprint]) -> list[str]:
    """Raise if a run repeats itself or another, and return warnings where that is only suspected.

    ``runs`` are one subject's, keyed by their files.
    """
    for path, run in runs.items():
        repeats = run.repeats()
        if repeats:
            raise StudyError(f"{path} has {repeats + 1} of its volumes twice. {REMEDY}")
    warnings = []
    for (path, run), (other_path, other_run) in combinations(runs.items(), 2):
        likeness = run.likeness(other_run)
        correlation = likeness.correlation
        both = f"{path} and {other_path}"
        if likeness.copies:
            raise StudyError(f"{both} hold the same data: {likeness.copies + 1} volumes are in both. {REMEDY}")
        if correlation > SAME:
            raise StudyError(f"{both} hold the same data: they correlate at {correlation:.2f} in time. {REMEDY}")
        if correlation > SUSPECT:
            warnings.append(
                f"{both} correlate at {correlation:.2f} in time. Unless they share a film or a task, they are "
                f"versions of one run. {REMEDY}"
            )
    return warnings


def warn_of_shared_runs(divisions: Iterable[Parts], findings: Findings) -> None:
    """Warn of each run that is another subject's too."""
    runs = []
    signatures = []
    for division in divisions:
        for run, signature in zip(division.runs, division.signatures):
            if signature and not division.excluded:
                runs.append(run)
                signatures.append(signature)
    for pair, correlation in shared_runs(signatures, [run.subject for run in runs]).items():
        first, second = (runs[place] for place in pair)
        findings.warn(
            f"Subject {_whose(first)} and subject {_whose(second)} have the same data: their scans correlate at "
            f"{correlation:.2f} in time, so one is a copy of the other. Find out whose scan it is, and leave the copy "
            "out: it gives one of them the other's map, and counts twice in the group.",
            about=[first.subject, second.subject],
        )


def _whose(run: RunRecord) -> str:
    """Name a run by its subject, with its session and its own name where it has them."""
    names = [f"{kind} {name}" for kind, name in (("session", run.session), ("run", run.run)) if name]
    return f"{run.subject} ({', '.join(names)})" if names else run.subject
