"""Decides, from each person's validation, whether their map and a cohort's maps are better than the start map.

A person *passes* if their gain's interval lies above 0. A cohort's maps are better if more people pass than chance
allows, or if the interval of the people's mean lies above 0. Each of these two tests errs in at most 2.5% of cohorts.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Literal, Protocol

import numpy as np

from shrinkparc.stats.evaluation.agreement import mean_interval

Standing = Literal["better than", "no better than", "worse than"]
CohortStanding = Literal["better than", "better on average", "too few to say", "no better than", "worse than"]
FEWEST_SUBJECTS = 3  # for an interval between them
PASS_BY_CHANCE = 0.05  # the most that a person with nothing to find passes; benchmarks/nulls.py measures it
SIGNIFICANCE = 0.025
NEGLIGIBLE_GAIN = 1.0  # percent; a cohort whose interval ends below it needs no more people to be called no better


class Gains(Protocol):
    """One person's figures in percent, as `validation.Verdict` and the rows of validation.tsv have them."""

    @property
    def gain(self) -> float:
        """Their gain in homogeneity over the start map."""

    @property
    def beyond_control(self) -> float:
        """What of it mere smoothness does not give."""

    @property
    def low(self) -> float:
        """The lower end of the interval of that."""


class Validated(Gains, Protocol):
    """One person's gains, and the two further percents that are averaged over a cohort."""

    @property
    def retest(self) -> float:
        """How much of their map repeats."""

    @property
    def control(self) -> float | None:
        """The gain on noise, if that can be simulated."""


@dataclass(frozen=True)
class CohortFigures:
    """Means over people, in percent. derivatives/columns.py describes them, as a row of validation_summary.tsv."""

    subjects: int
    gain: float
    low: float | None
    high: float | None
    control: float | None
    retest: float
    passing: int
    gain_of_passing: float | None
    retest_of_passing: float | None


def cohort_figures(people: Sequence[Validated]) -> CohortFigures:
    """Average the figures of one method's maps: over everyone, and over those who pass."""
    gain, low, high = mean_interval(np.array([person.gain for person in people]))
    controls = [person.control for person in people if person.control is not None]
    passing = list(filter(passes, people))
    return CohortFigures(
        subjects=len(people),
        gain=gain,
        low=low,
        high=high,
        control=fmean(controls) if controls else None,
        retest=fmean(person.retest for person in people),
        passing=len(passing),
        gain_of_passing=fmean(person.gain for person in passing) if passing else None,
        retest_of_passing=fmean(person.retest for person in passing) if passing else None,
    )


def passes(person: Gains) -> bool:
    """Tell whether one person's map beats the start map, beyond the control and beyond chance."""
    return person.low > 0


def person_standing(person: Gains) -> Standing:
    """Judge one person's map. Their interval is taken to reach as far above their gain as it does below."""
    if passes(person):
        return "better than"
    return "worse than" if person.gain + (person.beyond_control - person.low) < 0 else "no better than"


def cohort_standing(people: Sequence[Gains]) -> CohortStanding:
    """Judge the maps of one method. Those who pass are counted first, so that no one person outweighs the others."""
    from scipy.special import bdtrc

    if len(people) == 1:
        return person_standing(people[0])
    n_passing = sum(map(passes, people))
    chance_of_as_many = bdtrc(n_passing - 1, len(people), PASS_BY_CHANCE)
    if chance_of_as_many <= SIGNIFICANCE:
        return "better than"

    mean, low, high = mean_interval(np.array([person.beyond_control for person in people]))
    _, _, highest_gain = mean_interval(np.array([person.gain for person in people]))
    assert low is not None and high is not None and highest_gain is not None, "there are several people"
    has_interval = len(people) >= FEWEST_SUBJECTS
    if has_interval and low > 0:
        return "better on average"
    if highest_gain < 0 if has_interval else all(person_standing(person) == "worse than" for person in people):
        return "worse than"
    return "too few to say" if (n_passing or mean > 0) and high > NEGLIGIBLE_GAIN else "no better than"
