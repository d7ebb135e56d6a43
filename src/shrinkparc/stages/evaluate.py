"""Scores one subject's matrices and parcels against their held-out data."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from shrinkparc.files.atomic import write_json
from shrinkparc.files.bundles import Bundle
from shrinkparc.files.factors import Factors
from shrinkparc.files.matrices import StoredMatrix
from shrinkparc.files.prior import StoredPrior
from shrinkparc.stats import passes
from shrinkparc.stats.scores import contingency, dice
from shrinkparc.stats.tiles import Tiled


def evaluate(
    *,
    factors: Path,
    matrices: Path,
    weights: Path,
    prior: Path,
    group: Path,
    labels: Path,
    scores: Path,
    methods: Sequence[str],
) -> None:
    subject = Factors(factors)
    rows: list[dict[str, Any]] = []
    if not subject.excluded:
        stored, own, shared, weight = StoredPrior(prior), Bundle(labels), Bundle(group), Bundle(weights)
        parts = subject.matrices(stored.ids, ["estimate", "held_out"])
        estimates: dict[str, Tiled] = {"raw": parts["estimate"], "group": stored.group_similarity()}
        estimates |= {method: StoredMatrix(matrices / f"{method}.tiles") for method in methods}
        shrinkage = {"raw": 0.0, "group": 1.0} | {method: float(weight[method].mean()) for method in methods}
        errors = passes.held_out_errors(parts["held_out"], estimates) if "held_out" in parts else {}
        for method in estimates:
            for k in shared.meta["k"]:
                rows.append({"method": method, "k": k, "shrinkage": shrinkage[method]})
                if errors:
                    parcels = shared[f"k{k}"] if method == "group" else own[f"{method}/k{k}"]
                    table = contingency(parcels - 1, own[f"held_out/k{k}"] - 1, k)
                    rows[-1] |= {"mse": errors[method], "dice": float(dice(table))}
    write_json(scores, rows)
