"""Says, from validation.tsv, whether refined maps predict unseen data better, and whether they repeat."""

from collections.abc import Sequence
from statistics import fmean
from typing import Literal

import numpy as np

from shrinkparc.errors import counted, first_few
from shrinkparc.stats.evaluation.agreement import mean_interval
from shrinkparc.stats.refinement.methods import has_probabilities
from shrinkparc.store.results import SubjectValidation

Standing = Literal["better than", "no better than", "worse than"]
FEWEST_SUBJECTS = 3  # for an interval between them
MOST_NAMED = 20  # of the subjects whose maps are no better
LEAST_REPEAT = 0.5  # of the way from chance to full agreement; a map below it does not repeat well
TOO_SHORT = (
    "The scans are too short to be halved, so this study cannot show how good the maps are.",
    ["A verdict takes 20 volumes and 10 degrees of freedom a person, and a useful one some minutes."],
)
HALVES = {
    "sessions": "whole sessions",
    "runs": "whole runs",
    "ends": "the two ends of a run, which share no time course",
}


def comes_out_the_same(method: str) -> str:
    """Say what a method's retest is a percent of. Only a method with probabilities tells it for the delivered map."""
    if has_probabilities(method):
        return "of a map comes out the same from other data of the same person"
    return "of a map comes out the same from both halves of a person's data"


def is_better(row: SubjectValidation) -> bool:
    """Tell whether one person's maps beat the start map, beyond the control and beyond chance."""
    return row.low > 0


def repeats_poorly(rows: Sequence[SubjectValidation]) -> bool:
    """Tell whether maps of one k repeat, on average, more nearly as random labels do than as equal maps."""
    chance = 100 / rows[0].k
    return fmean(row.retest for row in rows) < chance + LEAST_REPEAT * (100 - chance)


def cohort_standing(rows: Sequence[SubjectValidation]) -> Standing:
    """Judge the maps of one method. With too few people for an interval between them, each must be better alone."""
    if len(rows) < FEWEST_SUBJECTS:
        if all(map(is_better, rows)):
            return "better than"
        # The upper end of each person's gain, by the margin that their interval has below.
        highs = [row.gain + (row.beyond_control - row.low) for row in rows]
        return "worse than" if max(highs) < 0 else "no better than"
    _, low, _ = mean_interval(np.array([row.beyond_control for row in rows]))
    _, _, high = mean_interval(np.array([row.gain for row in rows]))
    if low is not None and low > 0:
        return "better than"
    return "worse than" if high is not None and high < 0 else "no better than"


def validation_verdict(rows: Sequence[SubjectValidation], method: str, start: str) -> tuple[str, list[str]]:
    """Return a one-sentence answer about a method, and the sentences that back it.

    ``rows`` are those of one ROI and k, for all methods. ``start`` is what to call the start map.
    """
    of_method = [row for row in rows if row.method == method]
    standing = cohort_standing(of_method)
    gain = fmean(row.gain for row in of_method)
    retest = fmean(row.retest for row in of_method)
    maps = f"The {method} map predicts" if len(of_method) == 1 else f"The {method} maps predict"
    amount = ""
    if standing == "better than":
        amount = f", by {gain:.1f}%"
    elif standing == "worse than":
        amount = f", by {-gain:.1f}%"
    link = "and"
    if repeats_poorly(of_method):
        conjunction = "but" if standing == "better than" else "and"
        link = f"{conjunction} {'does' if len(of_method) == 1 else 'do'} not repeat well: only"
    answer = f"{maps} unseen data {standing} {start}{amount}, {link} {retest:.0f}% {comes_out_the_same(method)}."
    sentences = [_gain_sentence(of_method, start), *_people_sentences(of_method, start, standing)]
    other_methods = dict.fromkeys(row.method for row in rows if row.method not in (method, "group"))
    if other_methods:
        figures = [_figures(rows, other_method) for other_method in other_methods]
        sentences.append(f"For comparison, {'; '.join(figures)}.")
    splits = " or ".join(dict.fromkeys(HALVES[row.halves] for row in of_method))
    sentences.append(
        f"Each gain comes from a map of half of a person's data, scored on the other half. The halves are {splits}. "
        "Halves understate what the whole scan gives, and the maps that parcellations.tsv lists use both."
    )
    if has_probabilities(method):
        sentences.append("The share that comes out the same is the mean probability of the delivered maps' labels.")
    if any(row.halves != "sessions" for row in of_method):
        sentences.append("Halves of one visit share that day's state, so a map may do less well on another day.")
    return answer, sentences


def _gain_sentence(rows: Sequence[SubjectValidation], start: str) -> str:
    """Give the mean gain in homogeneity, and the control's beside it."""
    gain, low, high = mean_interval(np.array([row.gain for row in rows]))
    interval = f" (95% interval {low:+.1f} to {high:+.1f})" if len(rows) >= FEWEST_SUBJECTS else ""
    sentence = f"Homogeneity, the mean correlation within a parcel, is {gain:+.1f}%{interval} against that of {start}."
    controls = [row.control for row in rows if row.control is not None]
    if not controls:
        return f"{sentence} Without voxels or a mesh, there is no control for what mere smoothness gives."
    return (
        f"{sentence} On noise as smooth as the scans it is {fmean(controls):+z.1f}%, "
        "and only what exceeds twice such a gain counts."
    )


def _people_sentences(rows: Sequence[SubjectValidation], start: str, standing: Standing) -> list[str]:
    """Name the people whose maps are no better than the start map, and say what to do if that is the rule."""
    sentences = []
    lagging = [row.subject for row in rows if not is_better(row)]
    if len(rows) > 1 and lagging:
        sentences.append(
            f"For {len(lagging)} of {counted(len(rows), 'subject')} the map is no better than {start}: "
            f"{first_few(lagging, MOST_NAMED)}."
        )
    elif len(rows) > 1 and standing == "better than":
        sentences.append(f"Each of the {len(rows)} subjects gains.")
    if standing != "better than":
        sentences.append(
            f"Do not read a map's departures from {start} as the person's own. Check the denoising and the "
            "alignment; longer scans also help."
        )
    return sentences


def _figures(rows: Sequence[SubjectValidation], method: str) -> str:
    """Give a method's mean gain and retest, as a clause."""
    gain = fmean(row.gain for row in rows if row.method == method)
    retest = fmean(row.retest for row in rows if row.method == method)
    between = "" if has_probabilities(method) else " between halves"
    return f"{method} maps have {gain:+.1f}% and repeat at {retest:.0f}%{between}"
