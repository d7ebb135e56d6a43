"""Stores the similarity matrix of each of a subject's parts, as its factor."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from shrinkparc.files.atomic import read_json
from shrinkparc.files.bundles import Bundle, bundle_writer
from shrinkparc.stats.similarity import factorise
from shrinkparc.stats.tiles import Array


def joined(series: Bundle, roi: str, pieces: Sequence[Sequence[int]], *, demean: bool = False) -> Array:
    """Join pieces (run, start, stop) of an ROI's standardised runs."""
    cut = [series[f"{roi}/{run}/series"][:, start:stop] for run, start, stop in pieces]
    return np.hstack([piece - piece.mean(axis=1, keepdims=True) if demean else piece for piece in cut])


def correlate(*, series: Path, parts: Path, factors: Path, roi: str, with_sessions: bool) -> None:
    plan, source = read_json(parts), Bundle(series)
    arrays: dict[str, str] = {}
    meta = {key: plan.get(key) for key in ("subject", "excluded", "volumes", "minutes")}
    with bundle_writer(factors, meta | {"layout": source.meta["layout"], "arrays": arrays}) as add:
        if plan["excluded"]:
            return
        kept = [index for index, run in enumerate(plan["runs"]) if not run["excluded"]]
        usable = np.all([source[f"{roi}/{index}/usable"] for index in kept], axis=0)
        for name, pieces in plan["parts"].items():
            of_sessions = name in ("test", "retest")
            if twin := next((other for other in arrays if plan["parts"][other] == pieces), None):
                arrays[name] = twin
            elif with_sessions or not of_sessions:
                values = joined(source, roi, pieces, demean=plan["design"] == "three-part" and not of_sessions)
                usable &= values.std(axis=1) > 1e-3
                add(name, factorise(values))
                arrays[name] = name
        add("ids", source[f"{roi}/ids"])
        add("usable", usable)
        add("stored", source["stored"])
