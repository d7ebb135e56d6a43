"""Lays the design over the runs that a subject has left."""

from collections.abc import Mapping, Sequence
from typing import Any

from shrinkparc.stats import designs
from shrinkparc.study.scans import Scan

RunRecord = Mapping[str, Any]
SESSIONS = ("test", "retest")  # the parts that are a subject's first two sessions


def run_record(scan: Scan, volumes: int, run: Any) -> dict[str, Any]:
    """Sum up a scan and its `runs.Run`, for the later stages and the report."""
    record = {key: getattr(scan, key) for key in ("subject", "session", "run", "position")}
    record |= {key: getattr(run, key) for key in ("tr", "mean_fd", "excluded")}
    return record | {"volumes": volumes, "retained": len(run.retained)}


def plan_parts(runs: Sequence[RunRecord], design: str) -> dict[str, Any]:
    """Return the subject's ``parts`` as pieces of runs with the estimate's length, or why they are ``excluded``."""
    kept = [0 if run["excluded"] else run["retained"] for run in runs]
    lengths = [sum(n for n, run in zip(kept, runs) if run["position"] == p) for p in range(runs[-1]["position"] + 1)]
    needed = designs.sessions_needed(design)
    plan: dict[str, Any] = {"subject": runs[0]["subject"], "runs": list(runs), "design": design, "excluded": None}
    whole_sessions = design in ("single-scan", "test-retest")
    if not any(lengths) or (whole_sessions and not all([*lengths, 0][:needed])):
        reasons = [run["excluded"] for run in runs if run["excluded"]]
        return plan | {"excluded": reasons[0] if reasons else f"lacks a session that the {design} design needs"}
    parts = designs.split(design, lengths)
    shortest = min(stop - start for start, stop in parts.values())
    if shortest < designs.MIN_VOLUMES:
        reason = f"too short to halve or split: a part would have {shortest} volumes, under {designs.MIN_VOLUMES}"
        return plan | {"excluded": reason, "too_short": True}
    pieces = {name: designs.pieces(part, kept) for name, part in parts.items()}
    timed = [(stop - start, runs[run]["tr"]) for run, start, stop in pieces["estimate"]]
    minutes = sum(count * tr for count, tr in timed) / 60 if all(tr for _, tr in timed) else None
    return plan | {"parts": pieces, "volumes": sum(count for count, _ in timed), "minutes": minutes}


def retest_lengths(plan: Mapping[str, Any]) -> tuple[list[int], float] | None:
    """Return the volumes of a subject's first two sessions and their mean TR, if they can serve to fit θ."""
    if "retest" not in plan.get("parts", {}):
        return None
    volumes = [sum(stop - start for _, start, stop in plan["parts"][name]) for name in SESSIONS]
    trs = [plan["runs"][run]["tr"] for name in SESSIONS for run, _, _ in plan["parts"][name]]
    return (volumes, sum(trs) / len(trs)) if all(trs) and min(volumes) >= designs.MIN_VOLUMES_TO_FIT else None
