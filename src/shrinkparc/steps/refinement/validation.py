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
from shrinkparc.stats.evaluation.validation import Trial, few_degrees_of_freedom, judge
from shrinkparc.stats.refinement.scan import HALVES, OTHER_HALF, Scan
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.steps.results.scoring import MapName, Maps
from shrinkparc.store.factors import Factors
from shrinkparc.store.labels import SubjectLabels
from shrinkparc.store.results import Scores, Validated, Validation


def validate(
    subject: Factors,
    ids: ElementIds,
    labels: SubjectLabels,
    maps: Maps,
    geometry: Geometry | None,
    pairs: Sequence[Pairs],
) -> Validated:
    """Return the subject's rows of validation.tsv, and the halves' counterpart of their rows of metrics.tsv.

    Parameters
    ----------
    maps
        The whole data's maps. Those that the halves lack are passed over.
    geometry
        For the control, which is noise as smooth as the scan. Without it there is none.
    pairs
        For DCBC, the score of borders. Without any there is none.
    """
    scan = subject.scan(ids)
    validated = Validated(rows=[], scores=[], warnings=few_degrees_of_freedom(scan, f"Subject {subject.subject}"))
    trials: dict[int, dict[str, Trial]] = {}
    for (method, k), delivered in maps.items():
        if labels.has(method, k, "half1"):
            early, late = (labels.of(method, k, fold) - 1 for fold in HALVES)
            trials.setdefault(k, {})[method] = Trial(delivered - 1, (early, late), labels.probability(method, k))
    verdicts = {}
    for k, of_k in trials.items():
        for method, verdict in zip(of_k, judge(list(of_k.values()), of_k["group"], scan, geometry)):
            verdicts[method, k] = verdict
    names = [name for name in maps if name in verdicts]
    borders = _borders(scan, labels, names, pairs)
    for method, k in names:
        figures = vars(verdicts[method, k]).copy()
        validated.scores.append(_scores(labels, method, k, figures.pop("homogeneity"), borders[method, k]))
        validated.rows.append(Validation(method=method, k=k, **figures))
    return validated


def _borders(
    scan: Scan, labels: SubjectLabels, names: Sequence[MapName], pairs: Sequence[Pairs]
) -> dict[MapName, list[float]]:
    """Return the DCBC of each half's maps on the other half."""
    borders: dict[MapName, list[float]] = {name: [] for name in names}
    for fold in HALVES if pairs and names else ():
        maps = [labels.of(method, k, fold) - 1 for method, k in names]
        for name, coefficient in zip(names, dcbc(scan.folds[OTHER_HALF[fold]].factor(), pairs, maps)):
            if coefficient is not None:
                borders[name].append(coefficient)
    return borders


def _scores(labels: SubjectLabels, method: str, k: int, homogeneity: float, borders: Sequence[float]) -> Scores:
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
        homogeneity=homogeneity,
        dcbc=fmean(borders) if borders else None,
    )
