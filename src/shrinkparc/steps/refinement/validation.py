"""Scores the maps that were fitted on each half of one subject's data, on the other half.

That shows whether a person's own map beats the start map, with no session held out. `refine_evaluate` calls it, and
stats/evaluation/validation.py has the statistics.
"""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.evaluation.agreement import adjusted_rand, chance_dice, contingency, dice
from shrinkparc.stats.evaluation.dcbc import Pairs, dcbc
from shrinkparc.stats.evaluation.validation import Prediction, SmoothNoise, gain_over_start, homogeneity_by_block
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.steps.results.scoring import MapName
from shrinkparc.store.factors import Factors
from shrinkparc.store.folds import HALVES, OTHER_HALF, scoring_halves
from shrinkparc.store.labels import SubjectLabels
from shrinkparc.store.results import Scores, Validated, Validation


def validate(
    subject: Factors,
    ids: ElementIds,
    labels: SubjectLabels,
    names: Sequence[MapName],
    geometry: Geometry | None,
    pairs: Sequence[Pairs],
) -> Validated:
    """Return the subject's rows of validation.tsv, and the halves' counterpart of their rows of metrics.tsv.

    Parameters
    ----------
    names
        The maps to score. Those that the halves lack are passed over.
    geometry
        For the control, which is noise as smooth as the scan. Without it there is none.
    pairs
        For DCBC, the score of borders. Without any there is none.
    """
    validated = Validated(rows=[], scores=[])
    if not subject.meta.halves:
        return validated
    names = [(method, k) for method, k in names if labels.has(method, k, "half1")]
    predictions, borders = _score_both_ways(subject, ids, labels, names, geometry, pairs)
    for method, k in names:
        gain = gain_over_start(predictions[method, k], predictions["group", k])
        retest = 100 * float(np.mean(labels.of(method, k, "half1") == labels.of(method, k, "half2")))
        row = Validation(method=method, k=k, retest=retest, halves=subject.meta.halves.split, **vars(gain))
        validated.rows.append(row)
        validated.scores.append(_scores(labels, method, k, predictions[method, k], borders[method, k]))
    return validated


def _score_both_ways(
    subject: Factors,
    ids: ElementIds,
    labels: SubjectLabels,
    names: Sequence[MapName],
    geometry: Geometry | None,
    pairs: Sequence[Pairs],
) -> tuple[dict[MapName, list[Prediction]], dict[MapName, list[float]]]:
    """Score each half's maps on the other half. Return each map's homogeneities and its DCBC, with an entry a half."""
    predictions: dict[MapName, list[Prediction]] = {name: [] for name in names}
    borders: dict[MapName, list[float]] = {name: [] for name in names}
    noises: list[SmoothNoise] = []
    for fold, other_half in scoring_halves(subject, ids):
        if geometry and not noises:  # both ways share them
            noises = SmoothNoise.like(other_half, geometry)
        maps = [labels.of(method, k, fold) - 1 for method, k in names]
        on_noises = np.reshape([noise.homogeneity(maps) for noise in noises], (len(noises), len(maps)))
        for name, by_block, on_noise in zip(names, homogeneity_by_block(other_half, maps), on_noises.T):
            predictions[name].append(Prediction(by_block, on_noise))
        if pairs:
            for name, coefficient in zip(names, dcbc(other_half, pairs, maps)):
                if coefficient is not None:
                    borders[name].append(coefficient)
    return predictions, borders


def _scores(
    labels: SubjectLabels, method: str, k: int, predictions: Sequence[Prediction], borders: Sequence[float]
) -> Scores:
    """Average a map's scores over both ways. The other half's raw map takes the place of the held-out one."""
    tables = np.array(
        [contingency(labels.of(method, k, fold) - 1, labels.of("raw", k, OTHER_HALF[fold]) - 1, k) for fold in HALVES]
    )
    return Scores(
        method=method,
        k=k,
        dice=float(dice(tables).mean()),
        chance=float(chance_dice(tables).mean()),
        ari=float(adjusted_rand(tables).mean()),
        homogeneity=fmean(prediction.blocks.mean() for prediction in predictions),
        dcbc=fmean(borders) if borders else None,
    )
