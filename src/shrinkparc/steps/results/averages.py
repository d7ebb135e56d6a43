"""Sums up the subjects' scores over the cohort, for reliability.tsv, gains.tsv and validation_summary.tsv."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from statistics import fmean, median

import numpy as np
from msgspec.structs import asdict

from shrinkparc.stats.evaluation.agreement import mean_interval
from shrinkparc.stats.evaluation.standing import cohort_figures
from shrinkparc.store.results import DIGITS, Average, Gain, Metric, ScoreName, SubjectValidation
from shrinkparc.store.tsv import Cell

# Which scores reliability.tsv has as medians and as means over subjects, and which gains.tsv compares.
MEDIANS: tuple[ScoreName, ...] = ("shrinkage", "mse", "dice", "chance", "ari", "homogeneity", "dcbc")
MEANS: tuple[ScoreName, ...] = ("individuality", "identified")
GAINS: tuple[ScoreName, ...] = ("homogeneity", "dcbc", "dice", "ari", "individuality", "mse")
BASELINES = ("raw", "group")


def average_scores(metrics: Sequence[Metric]) -> list[Average]:
    """Average each score over the subjects who have it, for each ROI, method and k."""
    by_map: dict[tuple[str, str, int], list[Metric]] = defaultdict(list)
    for row in metrics:
        by_map[row.roi, row.method, row.k].append(row)
    averages = []
    for (roi, method, k), rows in by_map.items():
        means = _averages(rows, (*MEDIANS, *MEANS), fmean)
        typical = means | _averages(rows, MEDIANS, median)
        raw_mse = _averages(by_map[roi, "raw", k], ["mse"], fmean).get("mse")
        averages.append(
            Average(
                roi=roi,
                method=method,
                k=k,
                subjects=sum(row.dice is not None for row in rows),
                means=means,
                mse_change=100 * (means["mse"] / raw_mse - 1) if raw_mse else None,
                **{score: typical.get(score) for score in (*MEDIANS, *MEANS)},
            )
        )
    return averages


def _averages(
    rows: Sequence[Metric], scores: Sequence[ScoreName], average: Callable[[list[float]], float]
) -> dict[ScoreName, float]:
    """Average each of the scores that any row has."""
    averages = {}
    for score in scores:
        values = [row.value(score) for row in rows]
        if known := [value for value in values if value is not None]:
            averages[score] = average(known)
    return averages


def reliability_rows(averages: Sequence[Average]) -> Iterator[dict[str, Cell]]:
    """Yield the rows of reliability.tsv, in which each mean is a column."""
    for row in averages:
        yield asdict(row) | {f"mean_{score}": mean for score, mean in row.means.items()}


def validation_summary_rows(validation: Sequence[SubjectValidation]) -> Iterator[dict[str, Cell]]:
    """Yield the rows of validation_summary.tsv: the cohort's figures for each ROI, method and k."""
    by_map: dict[tuple[str, str, int], list[SubjectValidation]] = defaultdict(list)
    for row in validation:
        by_map[row.roi, row.method, row.k].append(row)
    for (roi, method, k), rows in by_map.items():
        yield {"roi": roi, "method": method, "k": k, **vars(cohort_figures(rows))}


def paired_gains(metrics: Sequence[Metric]) -> list[Gain]:
    """Compare each method with `raw` and with `group`: the mean of the subjects' own differences, and its interval."""
    by_roi_and_k: dict[tuple[str, int], dict[str, list[Metric]]] = defaultdict(dict)
    for row in metrics:
        by_roi_and_k[row.roi, row.k].setdefault(row.method, []).append(row)
    gains = []
    for (roi, k), by_method in by_roi_and_k.items():
        for method, baseline, score in product(by_method, BASELINES, GAINS):
            differences = _differences(by_method[method], by_method[baseline], score)
            if differences and method != baseline:
                mean, low, high = mean_interval(np.array(differences))
                n_higher = sum(round(difference, DIGITS) > 0 for difference in differences)
                gains.append(Gain(roi, method, k, baseline, score, mean, low, high, len(differences), n_higher))
    return gains


def _differences(rows: Sequence[Metric], baseline_rows: Sequence[Metric], score: ScoreName) -> list[float]:
    """Subtract the baseline's score for each subject who has both. The rows are in the same order of subjects."""
    differences = []
    for row, baseline_row in zip(rows, baseline_rows):
        value = row.value(score)
        baseline_value = baseline_row.value(score)
        if value is not None and baseline_value is not None:
            differences.append(value - baseline_value)
    return differences
