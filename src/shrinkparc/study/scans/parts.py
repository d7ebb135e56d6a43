"""Lays the design over the runs that a subject has left after censoring.

The result says which volumes make each part: the estimate, its replicates and the held-out data.
stats/shrinkage/designs.py defines the designs.
"""

from collections.abc import Sequence

from shrinkparc.stats.choices import Design
from shrinkparc.stats.shrinkage import designs
from shrinkparc.store.runs import SESSIONS, Parts, Piece, RunRecord


def plan_parts(runs: Sequence[RunRecord], design: Design) -> Parts:
    """Divide one subject's runs, in the order of their sessions, into the design's parts.

    A subject with too little data gets no parts, but a reason in ``excluded``.
    """
    subject = runs[0].subject
    run_lengths = [0 if run.excluded else run.retained for run in runs]
    needed = designs.SESSIONS_NEEDED.get(design, 0)
    session_lengths = [0] * max(runs[-1].position + 1, needed)
    for run, length in zip(runs, run_lengths):
        session_lengths[run.position] += length
    if not any(session_lengths) or not all(session_lengths[:needed]):
        run_reasons = [run.excluded for run in runs if run.excluded]
        reason = run_reasons[0] if run_reasons else f"lacks a session that the {design} design needs"
        return Parts(subject, list(runs), design, excluded=reason)

    parts = designs.split(design, session_lengths)
    shortest = min(stop - start for start, stop in parts.values())
    if shortest < designs.MIN_VOLUMES:
        reason = f"too short to halve or split: a part would have {shortest} volumes, under {designs.MIN_VOLUMES}"
        return Parts(subject, list(runs), design, excluded=reason, too_short=True)

    pieces = {name: designs.pieces(part, run_lengths) for name, part in parts.items()}
    estimate_lengths = _lengths(pieces["estimate"])
    estimate_runs = [runs[run] for run, _, _ in pieces["estimate"]]
    trs = [run.tr or 0 for run in estimate_runs]
    minutes = sum(length * tr for length, tr in zip(estimate_lengths, trs)) / 60 if all(trs) else None
    return Parts(subject, list(runs), design, parts=pieces, volumes=sum(estimate_lengths), minutes=minutes)


def _lengths(pieces: Sequence[Piece]) -> list[int]:
    return [stop - start for _, start, stop in pieces]


def retest_lengths(plan: Parts) -> tuple[list[int], float] | None:
    """Return the volumes of a subject's first two sessions and their mean TR in seconds, if they can serve to fit θ."""
    if "retest" not in plan.parts:
        return None
    sessions = [plan.parts[name] for name in SESSIONS]
    volumes = [sum(_lengths(pieces)) for pieces in sessions]
    trs = [plan.runs[run].tr or 0 for pieces in sessions for run, _, _ in pieces]
    if not all(trs) or min(volumes) < designs.MIN_VOLUMES_TO_FIT:
        return None
    return volumes, sum(trs) / len(trs)
