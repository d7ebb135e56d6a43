"""Gathers the cohort's results in tables, which hold exactly the current study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from shrinkparc import layout
from shrinkparc.errors import some
from shrinkparc.files.atomic import read_json, write_json
from shrinkparc.files.bundles import Bundle
from shrinkparc.files.columns import write_described

Rows = list[dict[str, Any]]


def summarise(
    *,
    metrics: Path,
    parcellations: Path,
    exclusions: Path,
    quality: Path,
    summary: Path,
    subjects: Mapping[str, str],
    rois: Mapping[str, str],
    excluded: Sequence[dict[str, str]],
) -> list[Path]:
    """``subjects`` and ``rois`` map labels in file names to the user's names."""
    plans = {label: read_json(layout.fill(layout.parts, subject=label)) for label in subjects}
    kept = {label: name for label, name in subjects.items() if not plans[label]["excluded"]}
    scores: Rows = []
    maps: Rows = []
    cohorts, warnings = {}, []
    for roi, roi_name in rois.items():
        cohorts[roi] = read_json(layout.fill(layout.cohort, roi=roi))
        forced = {text: ["the group"] for text in Bundle(layout.fill(layout.group_labels, roi=roi)).meta["warnings"]}
        for label, name in kept.items():
            who = {"subject": name, "roi": roi_name}
            meta = Bundle(layout.fill(layout.labels, subject=label, roi=roi)).meta
            scores += [who | row for row in read_json(layout.fill(layout.scores, subject=label, roi=roi))]
            maps += [who | row for row in meta["maps"]]
            for method, texts in meta["warnings"].items():
                for text in texts:
                    forced.setdefault(text, []).append(f"{name} ({method})")
        warnings += cohorts[roi]["warnings"]
        warnings += [f"ROI '{roi_name}', {some(whom, 3)}: {text}." for text, whom in forced.items()]
    runs = [run for plan in plans.values() for run in plan["runs"]]
    left_out: Rows = [*excluded]
    left_out += [
        {"subject": plan["subject"], "reason": plan["excluded"]} for plan in plans.values() if plan["excluded"]
    ]
    left_out += [
        _run_row(run) | {"reason": run["excluded"]}
        for run in runs
        if run["excluded"] and run["subject"] in kept.values()
    ]
    sidecars = [
        write_described(metrics, scores),
        write_described(parcellations, maps),
        write_described(exclusions, left_out),
        write_described(quality, map(_run_row, runs)),
    ]
    content = {"metrics": scores, "runs": runs, "exclusions": left_out, "cohorts": cohorts, "subjects": kept}
    write_json(summary, content | {"rois": rois, "warnings": list(dict.fromkeys(warnings))})
    return sidecars


def _run_row(run: dict[str, Any]) -> dict[str, Any]:
    return run | {"session": run["session"] or None, "run": run["run"] or None}
