"""Says, from validation.tsv, whether refined maps predict unseen data better, and whether they repeat."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean

from shrinkparc.errors import counted, first_few
from shrinkparc.stats.evaluation.standing import (
    FEWEST_SUBJECTS,
    PASS_BY_CHANCE,
    CohortFigures,
    CohortStanding,
    cohort_figures,
    cohort_standing,
    passes,
)
from shrinkparc.stats.refinement.methods import has_probabilities
from shrinkparc.store.results import SubjectValidation

MOST_IN_ANSWER = 3  # of those who do not pass; more are named only below it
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


def repeats_poorly(rows: Sequence[SubjectValidation]) -> bool:
    """Tell whether maps of one k repeat, on average, more nearly as random labels do than as equal maps."""
    chance = 100 / rows[0].k
    return fmean(row.retest for row in rows) < chance + LEAST_REPEAT * (100 - chance)


@dataclass(frozen=True)
class Tally:
    """Who passes, among the ``rows`` of one method, ROI and k, and the ``subjects`` who have a map."""

    rows: Sequence[SubjectValidation]
    subjects: Collection[str]

    @cached_property
    def standing(self) -> CohortStanding:
        """What the maps come to as a whole."""
        return cohort_standing(self.rows)

    @cached_property
    def passing(self) -> list[SubjectValidation]:
        """The rows of those who pass."""
        return list(filter(passes, self.rows))

    @cached_property
    def figures(self) -> CohortFigures:
        """The cohort's row of validation_summary.tsv."""
        return cohort_figures(self.rows)

    @property
    def spoken_of(self) -> Sequence[SubjectValidation]:
        """The rows that the answer's figures come from: where it is about those who pass, theirs alone."""
        return self.passing if self.standing == "better than" else self.rows

    @property
    def count(self) -> str:
        """Those who pass, as "all 3 subjects" or "5 of 6 subjects"."""
        if len(self.passing) < len(self.subjects):
            return f"{len(self.passing) or 'none'} of {counted(len(self.subjects), 'subject')}"
        return "both subjects" if len(self.subjects) == 2 else f"all {len(self.subjects)} subjects"


def validation_verdict(
    rows: Sequence[SubjectValidation], method: str, start: str, subjects: Collection[str] = ()
) -> tuple[str, list[str]]:
    """Return a one-sentence answer about a method, and the sentences that back it.

    ``rows`` are those of one ROI and k, for all methods. ``start`` is what to call the start map. ``subjects`` are all
    who have a map, if some of them have no row.
    """
    of_method = [row for row in rows if row.method == method]
    tally = Tally(of_method, subjects or [row.subject for row in of_method])
    answer = _answer(tally, method, start)
    sentences = [_gain_sentence(tally.figures, start), *_people_sentences(tally, start)]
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


def _answer(tally: Tally, method: str, start: str) -> str:
    """Say in one sentence for how many people the maps are better, by how much, and how well they repeat."""
    standing = tally.standing
    figures = cohort_figures(tally.spoken_of)
    gain = figures.gain
    is_one = len(tally.subjects) == 1
    predict = f"{method} {'map predicts' if is_one else 'maps predict'} unseen data"
    one_by_one = f"taken one by one, they do for {tally.count}"
    if standing == "better than":
        passing = {row.subject for row in tally.passing}
        rest = [subject for subject in tally.subjects if subject not in passing]
        but = f" (all but subject{'s' * (len(rest) > 1)} {first_few(rest)})" if 0 < len(rest) <= MOST_IN_ANSWER else ""
        opening = "The" if is_one else f"For {tally.count}{but}, the"
        claim = f"{opening} {predict} better than {start}, by {gain:.1f}%"
    elif standing == "better on average":
        claim = f"On average the {predict} better than {start}, by {gain:.1f}%; {one_by_one}"
    elif standing == "too few to say":
        claim = f"There are too few subjects to say whether the {predict} better than {start}; {one_by_one}"
    else:
        claim = f"The {predict} {standing} {start}{f', by {-gain:.1f}%' if standing == 'worse than' else ''}"
    link = "and"
    if repeats_poorly(tally.spoken_of):
        conjunction = "but" if standing.startswith("better") else "and"
        link = f"{conjunction} {'does' if is_one else 'do'} not repeat well: only"
    return f"{claim}, {link} {figures.retest:.0f}% {comes_out_the_same(method)}."


def _gain_sentence(figures: CohortFigures, start: str) -> str:
    """Give the mean gain in homogeneity, and the control's beside it."""
    gain = f"{figures.gain:+.1f}%"
    if figures.subjects >= FEWEST_SUBJECTS:
        gain += f" (95% interval {figures.low:+.1f} to {figures.high:+.1f})"
    sentence = f"Homogeneity, the mean correlation within a parcel, is {gain} against that of {start}."
    if figures.control is None:
        return f"{sentence} Without voxels or a mesh, there is no control for what mere smoothness gives."
    return (
        f"{sentence} On noise as smooth as the scans it is {figures.control:+z.1f}%, "
        "and only what exceeds twice such a gain counts."
    )


def _people_sentences(tally: Tally, start: str) -> list[str]:
    """Name the people who do not pass, and say what to do about their maps. Nobody else's is disowned."""
    sentences = []
    lagging = [row.subject for row in tally.rows if not passes(row)]
    if lagging and tally.passing:
        sentences.append(
            f"For {len(lagging)} of {counted(len(tally.subjects), 'subject')} the map is no better than {start}: "
            f"{first_few(lagging, MOST_NAMED)}."
        )
    if lagging:
        whose = "those maps'" if tally.passing else "a map's"
        remedy = "Check the denoising and the alignment; longer scans also help."
        if tally.standing in ("too few to say", "better on average"):
            remedy = "Longer scans would tell more."
        sentences.append(f"Do not read {whose} departures from {start} as the person's own. {remedy}")
    if tally.passing and tally.standing != "better than":
        sentences.append(may_be_chance(tally))
    checked = {row.subject for row in tally.rows}
    if unchecked := [subject for subject in tally.subjects if subject not in checked]:
        sentences.append(f"There is too little data to check the maps of {first_few(unchecked, MOST_NAMED)}.")
    return sentences


def may_be_chance(tally: Tally) -> str:
    """Say that those who pass are too few to stand out from chance."""
    return (
        f"The map is better for only {tally.count}: {first_few((row.subject for row in tally.passing), MOST_NAMED)}. "
        f"Chance cannot be ruled out, since it passes up to {PASS_BY_CHANCE:.0%} of people."
    )


def _figures(rows: Sequence[SubjectValidation], method: str) -> str:
    """Give a method's mean gain and retest, as a clause."""
    figures = cohort_figures([row for row in rows if row.method == method])
    between = "" if has_probabilities(method) else " between halves"
    return f"{method} maps have {figures.gain:+.1f}% and repeat at {figures.retest:.0f}%{between}"
