"""Says whether the maps are better, and still individual: in plain words, with intervals over subjects.

The scores here are from held-out data. `validation` has the verdict from the halves of the data, for refined maps.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Literal, NamedTuple

import numpy as np

from shrinkparc.errors import counted
from shrinkparc.report.validation import (
    LEAST_REPEAT,
    TOO_SHORT,
    Tally,
    comes_out_the_same,
    repeats_poorly,
    validation_verdict,
)
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.choices import POOLED
from shrinkparc.stats.evaluation.standing import FEWEST_SUBJECTS, CohortStanding, Standing
from shrinkparc.store.results import Gain, ScoreName, Scores, Summary, alarm
from shrinkparc.study.config.settings import Settings, Shrinkage

RESAMPLES = 2000
FLATTERED = "The held-out map is refined from the same start map, which flatters Dice."
LEAST_ARI = LEAST_REPEAT**2  # it counts pairs, and a pair repeats about as often as both of its elements do
Rows = Sequence[Scores]


class DesignWords(NamedTuple):
    """What to call the parts of a design."""

    estimate: str
    replicates: str
    held_out: str


DESIGNS = {
    "single-scan": DesignWords("the first session", "the two halves of that session", "the second session"),
    "test-retest": DesignWords("the first session", "the first two sessions", "the third session"),
    "three-part": DesignWords("the first third of the data", "the first two thirds", "the last third"),
    "all-data": DesignWords("all sessions together", "the two halves of the data", ""),
}


@dataclass(frozen=True)
class Statistic:
    """A value and its 95% interval, which with too few subjects is unbounded."""

    value: float
    low: float = -np.inf
    high: float = np.inf

    def interval(self, form: str) -> str:
        """Word the interval, with numbers in the format ``form``. An unbounded one gives no words."""
        return f" (95% interval {self.low:{form}} to {self.high:{form}})" if np.isfinite(self.low) else ""


@dataclass(frozen=True)
class Finding:
    """What one ROI's answer comes to, in a form that can be joined with those of other ROIs."""

    standing: Literal["untrusted", "unchecked"] | CohortStanding
    rival: str = ""  # the map that the standing is against
    repeats_poorly: bool = False
    retest: float | None = None  # in percent
    retest_of: str = comes_out_the_same("guided")  # in words, what that is a percent of
    dice: float | None = None  # with the held-out map, where there are no halves
    count: str = ""  # of those who pass, as `Tally` words it, where there are several people
    most_pass: bool = True


@dataclass(frozen=True)
class Headline:
    """The verdict on one ROI: a short answer, and the sentences that back it."""

    roi: str
    k: int
    answer: str
    sentences: list[str]
    finding: Finding


def headlines(summary: Summary, settings: Settings) -> list[Headline]:
    """Give each ROI's verdict on the first method and first k. A mismatch takes its place, and comes first."""
    alarms = []
    verdicts = []
    for label, roi in summary.rois.items():
        k = summary.ks(roi)[0]
        cohort = summary.cohorts[label]
        if cohort.mismatches:
            accounts = [mismatch.account for mismatch in cohort.mismatches]
            alarms.append(Headline(roi, k, alarm(cohort.mismatches), accounts, Finding("untrusted")))
        else:
            verdicts.append(_headline(summary, settings, roi, k))
    return alarms + verdicts


def _headline(summary: Summary, settings: Settings, roi: str, k: int) -> Headline:
    """Give one ROI's verdict.

    Refinement is judged by its validation, which everyone has. Any held-out data add to that.
    """
    options = settings.shrinkage
    method = options.methods[0]
    refined = settings.parcellation.refines
    rows = summary.rows(roi, k)
    gains = [gain for gain in summary.gains if (gain.roi, gain.k) == (roi, k)]
    answer, sentences = maps_verdict(rows, gains, method, refined=refined)
    finding = _held_out_finding(rows, gains, method)
    has_held_out = len(scores_of(rows, method, "dice")) > 0 and not summary.scored_on_halves
    if has_held_out:
        sentences += agreement_verdict(rows, method)
        sentences += caveats(options, summary)
        sentences.append(
            f"The maps come from {DESIGNS[options.design].estimate} alone, and parcellations.tsv lists them. "
            f"The design all-data uses everything{'' if refined else ', but cannot be scored'}."
        )
    validation = [row for row in summary.validation if (row.roi, row.k) == (roi, k)]
    of_method = [row for row in validation if row.method == method]
    if of_method:
        start = "the atlas" if settings.parcellation.k == "atlas" else "the group's map"
        tally = Tally(of_method, summary.subjects.values())
        answer, backing = validation_verdict(validation, method, start, tally.subjects)
        sentences = backing + (sentences if has_held_out else [])
        finding = Finding(
            tally.standing,
            start,
            repeats_poorly(tally.spoken_of),
            fmean(row.retest for row in tally.spoken_of),
            comes_out_the_same(method),
            count=tally.count if len(tally.subjects) > 1 else "",
            most_pass=len(tally.passing) > len(tally.subjects) / 2,
        )
    elif refined and not has_held_out:
        answer, sentences = TOO_SHORT
    return Headline(roi, k, answer, sentences, finding)


def _held_out_finding(rows: Rows, gains: Sequence[Gain], method: str) -> Finding:
    """Judge the maps against the group's; or against the raw ones, if shrinkage has made them worse."""
    gain_over = _gains_in_homogeneity(gains, method)
    if "raw" not in gain_over or "group" not in gain_over or gain_over["raw"].subjects < FEWEST_SUBJECTS:
        return Finding("unchecked")
    dice = float(np.median(scores_of(rows, method, "dice")))
    poorly = _repeats_poorly_when_held_out(rows, method)
    if _standing(gain_over["raw"]) == "worse than":
        return Finding("worse than", "raw maps", poorly, dice=dice)
    return Finding(_standing(gain_over["group"]), "the group's map", poorly, dice=dice)


def _gains_in_homogeneity(gains: Sequence[Gain], method: str) -> dict[str, Gain]:
    """Return a method's gains, by the map that each is over."""
    return {gain.versus: gain for gain in gains if (gain.method, gain.score) == (method, "homogeneity")}


def _repeats_poorly_when_held_out(rows: Rows, method: str) -> bool:
    return bool(np.median(scores_of(rows, method, "ari")) < LEAST_ARI)


def scores_of(rows: Rows, method: str, name: ScoreName) -> Array:
    """Return one score of one method, from each row that has it."""
    values = [row.value(name) for row in rows if row.method == method]
    return np.array([value for value in values if value is not None])


def bootstrap(statistic: Callable[..., Array], *scores: Array) -> Statistic:
    """Compute a statistic of subjects' scores, with its percentile bootstrap interval.

    Each of ``scores`` is (n_subjects,), and a subject's scores are resampled together. ``statistic`` gets them in the
    same order, and must reduce their last axis.
    """
    value = float(statistic(*scores))
    n_subjects = len(scores[0])
    if n_subjects < FEWEST_SUBJECTS:
        return Statistic(value)
    draws = np.random.default_rng(0).integers(n_subjects, size=(RESAMPLES, n_subjects))
    resampled = [score[draws] for score in scores]
    low, high = np.quantile(statistic(*resampled), [0.025, 0.975])
    return Statistic(value, float(low), float(high))


def compare(rows: Rows, method: str) -> dict[str, Statistic]:
    """Compare a method with raw, from the rows of one ROI and k.

    As far as the rows have the scores, "mse" is the relative change of the median MSE, "dice" the change of the median
    Dice, and "individuality" the method's own mean.
    """
    mse = scores_of(rows, method, "mse")
    dice = scores_of(rows, method, "dice")
    individuality = scores_of(rows, method, "individuality")
    statistics = {}
    if len(mse):
        statistics["mse"] = bootstrap(_relative_change_of_median, mse, scores_of(rows, "raw", "mse"))
    if len(dice):
        statistics["dice"] = bootstrap(_change_of_median, dice, scores_of(rows, "raw", "dice"))
    if len(individuality):
        statistics["individuality"] = bootstrap(lambda scores: scores.mean(axis=-1), individuality)
    return statistics


def _change_of_median(scores: Array, raw: Array) -> Array:
    return np.asarray(np.median(scores, axis=-1) - np.median(raw, axis=-1))


def _relative_change_of_median(scores: Array, raw: Array) -> Array:
    return np.asarray(_change_of_median(scores, raw) / np.maximum(np.median(raw, axis=-1), 1e-30))


def maps_verdict(rows: Rows, gains: Sequence[Gain], method: str, *, refined: bool) -> tuple[str, list[str]]:
    """Return a short answer from the held-out homogeneity of one ROI and k, and the sentences that back it."""
    gain_over = _gains_in_homogeneity(gains, method)
    if "raw" not in gain_over or "group" not in gain_over:
        return _without_held_out(rows, method)
    n_subjects = gain_over["raw"].subjects
    group_map = "the group's map, which is the start map" if refined else "the group's map"
    sentences = [
        "Homogeneity, the mean held-out correlation within a parcel, is "
        f"{scores_of(rows, method, 'homogeneity').mean():.4f} on average for {method} maps of "
        f"{counted(n_subjects, 'subject')}. That is {_with_interval(gain_over['raw'])} against raw maps, "
        f"and {_with_interval(gain_over['group'])} against giving everyone {group_map}."
    ]
    if n_subjects < FEWEST_SUBJECTS:
        return "Too few subjects have held-out data to tell whether the maps got better.", sentences
    against_raw = _standing(gain_over["raw"])
    against_group = _standing(gain_over["group"])
    sentences += _advice(against_raw, against_group, refined=refined)
    opening = "The maps got worse: they" if against_raw == "worse than" else "The maps"
    prediction = f"{opening} predict held-out data {against_raw} raw maps and {against_group} the group's map"
    return f"{prediction}{_repeat_clause(rows, method)}.", sentences


def _repeat_clause(rows: Rows, method: str) -> str:
    """Say how well the maps agree with those of the held-out data, as the end of a sentence."""
    dice = np.median(scores_of(rows, method, "dice"))
    chance = np.median(scores_of(rows, method, "chance"))
    if _repeats_poorly_when_held_out(rows, method):
        return f"; they do not repeat well, with a Dice of {dice:.2f} where chance is {chance:.2f}"
    return f", and they repeat with a Dice of {dice:.2f} where chance is {chance:.2f}"


def _without_held_out(rows: Rows, method: str) -> tuple[str, list[str]]:
    sentences = []
    weights = scores_of(rows, method, "shrinkage")
    if len(weights):
        sentences.append(f"Under {method}, the group has a weight of {np.median(weights):.0%} in the median subject.")
    sentences.append("For an evaluation, add a session, or use the three-part design, which needs only one scan each.")
    answer = "Nothing was held out, so these maps are not validated: whether they are better, or repeat, is unknown."
    return answer, sentences


def _standing(gain: Gain) -> Standing:
    """Judge a gain by whether its interval excludes 0."""
    if gain.low is not None and gain.low > 0:
        return "better than"
    if gain.high is not None and gain.high < 0:
        return "worse than"
    return "no better than"


def _advice(against_raw: Standing, against_group: Standing, *, refined: bool) -> list[str]:
    """Say what to do about maps that are worse than the raw ones or the group's."""
    if "worse than" not in (against_raw, against_group):
        return []
    if not refined:
        return [
            "The paper's method shrinks each pair, which can blur maps. Try `algorithm: refine` under parcellation, "
            "which shrinks what decides the map."
        ]
    if against_group == "worse than":
        return ["Here the start map predicts better than fitting it does. Check the denoising and the atlas."]
    return ["Here each person's own data suffice: parcellations.tsv lists the raw maps too."]


def _with_interval(gain: Gain) -> str:
    interval = "" if gain.subjects < FEWEST_SUBJECTS else f" (95% interval {gain.low:+.4f} to {gain.high:+.4f})"
    return f"{gain.difference:+.4f}{interval}"


def agreement_verdict(rows: Rows, method: str) -> list[str]:
    """Say what became of the similarities, if there are any, and of Dice and individuality."""
    n_subjects = len(scores_of(rows, method, "dice"))
    has_intervals = n_subjects >= FEWEST_SUBJECTS
    statistics = compare(rows, method)
    about_dice = _dice_sentence(rows, method, statistics["dice"])
    if mse := statistics.get("mse"):
        about_mse = (
            f"The median error (MSE) of the similarities changed by {mse.value:+.1%}{mse.interval('+.1%')}; "
            f"giving everyone the group mean changes it by {compare(rows, 'group')['mse'].value:+.1%}."
        )
        if has_intervals:
            about_mse = f"{_whether_shrinkage_helped(mse, statistics['dice'])} {about_mse}"
        sentences = [about_mse, about_dice]
    else:  # refinement, which estimates no similarities
        sentences = [about_dice, FLATTERED]
    if has_intervals:
        sentences += _individuality_sentences(rows, statistics["individuality"])
    return sentences


def _dice_sentence(rows: Rows, method: str, change: Statistic) -> str:
    median = {name: np.median(scores_of(rows, name, "dice")) for name in ("raw", method, "group")}
    return (
        f"The parcels' median Dice with the held-out map went from {median['raw']:.3f} to {median[method]:.3f}, "
        f"a change of {change.value:+.3f}{change.interval('+.3f')}; the group's map has {median['group']:.3f}."
    )


def _individuality_sentences(rows: Rows, individuality: Statistic) -> list[str]:
    of_raw_maps = scores_of(rows, "raw", "individuality").mean()
    sentences = [
        f"The maps are {'still' if individuality.low > 0 else 'not shown to be'} individual. A map's Dice with its "
        f"owner's held-out map, less that with other people's, is {individuality.value:.3f}"
        f"{individuality.interval('.3f')}; for raw maps that is {of_raw_maps:.3f}, and for the group's map 0."
    ]
    if individuality.low <= 0:
        sentences.append(
            "Do not yet read differences between these maps as differences between people. More subjects "
            "narrow the interval; longer scans or another k may raise the value."
        )
    return sentences


def _whether_shrinkage_helped(mse: Statistic, dice: Statistic) -> str:
    """Answer from the intervals of the changes in MSE and in Dice."""
    if mse.low > 0:
        return "Shrinkage did not help: it raised the error of the similarities."
    if mse.high >= 0:
        return "Shrinkage made no clear difference to the error of the similarities."
    if dice.low > 0:
        return "Shrinkage helped the similarities and the parcels: they are both more reliable."
    if dice.high < 0:
        return "Shrinkage helped the similarities, but made the parcels less reliable."
    return "Shrinkage helped the similarities; the parcels show no clear change."


def caveats(options: Shrinkage, summary: Summary) -> list[str]:
    """Say where the held-out data are not independent of the estimate."""
    use_of_retest = None
    if options.global_noise == "retest" and options.design in ("single-scan", "three-part"):
        use_of_retest = "the global noise variance comes from the retest"
    elif options.global_noise == "split" and options.design == "single-scan" and options.theta == "fit":
        use_of_retest = "θ was fitted with the retest"
    sentences = []
    if use_of_retest and not options.prior and set(POOLED) & set(options.methods):
        sentences.append(f"The held-out scans have informed the estimate: {use_of_retest}.")
    if options.design == "three-part" and summary.one_session:
        sentences.append(
            f"For {summary.one_session} of the subjects the held-out data share a session with the estimate, so "
            "reliability and individuality are likely higher than on another day."
        )
    return sentences
