"""Says whether the maps are better, and still individual: in plain words, with intervals over subjects.

The scores here are from held-out data, and each figure is one of reliability.tsv or gains.tsv.
`validation` has the verdict from the halves of the data, for refined maps.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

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
from shrinkparc.stats.evaluation.standing import FEWEST_SUBJECTS, CohortStanding, Standing, cohort_figures
from shrinkparc.store.results import Average, Gain, ScoreName, Scores, Summary, alarm
from shrinkparc.study.config.settings import Settings, Shrinkage

FLATTERED = "The held-out map is refined from the same start map, which flatters Dice."
LEAST_ARI = LEAST_REPEAT**2  # it counts pairs, and a pair repeats about as often as both of its elements do
WHAT_SHRINKAGE_DID: dict[Standing, str] = {  # by the standing of the maps against the raw ones
    "worse than": "made the maps worse",
    "no better than": "did not clearly help the maps",
    "better than": "helped the maps",
}
Rows = Sequence[Scores]
Averages = Mapping[str, Average]  # of one ROI and k, by method


ESTIMATES = {  # by design: the data that the maps come from
    "single-scan": "the first session",
    "test-retest": "the first session",
    "three-part": "the first third of the data",
}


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
    against_raw: Standing | None = None  # in the paper's method, where it tells whether shrinkage helped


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
    averages = summary.averages_of(roi, k)
    gains = [gain for gain in summary.gains if (gain.roi, gain.k) == (roi, k)]
    answer, sentences = maps_verdict(averages, gains, method, refined=refined)
    finding = _held_out_finding(averages, gains, method)
    has_held_out = averages[method].subjects > 0 and not summary.scored_on_halves
    if has_held_out:
        sentences += agreement_verdict(averages, gains, method)
        sentences += caveats(options, summary)
        sentences.append(
            f"The maps come from {ESTIMATES[options.design]} alone, and parcellations.tsv lists them. "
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
            cohort_figures(tally.spoken_of).retest,
            comes_out_the_same(method),
            count=tally.count if len(tally.subjects) > 1 else "",
            most_pass=len(tally.passing) > len(tally.subjects) / 2,
        )
    elif refined and not has_held_out:
        answer, sentences = TOO_SHORT
    return Headline(roi, k, answer, sentences, finding)


def _held_out_finding(averages: Averages, gains: Sequence[Gain], method: str) -> Finding:
    """Judge the maps against the group's; or against the raw ones, if shrinkage has made them worse."""
    gain_over = _gains_in("homogeneity", gains, method)
    if "raw" not in gain_over or "group" not in gain_over or gain_over["raw"].subjects < FEWEST_SUBJECTS:
        return Finding("unchecked")
    dice = averages[method].means["dice"]
    poorly = _repeats_poorly_when_held_out(averages[method])
    against_raw = _standing(gain_over["raw"])
    if against_raw == "worse than":
        return Finding("worse than", "unshrunk maps", poorly, dice=dice, against_raw=against_raw)
    return Finding(_standing(gain_over["group"]), "the group's map", poorly, dice=dice, against_raw=against_raw)


def _gains_in(score: ScoreName, gains: Sequence[Gain], method: str) -> dict[str, Gain]:
    """Return a method's gains in one score, by the map that each is over."""
    return {gain.versus: gain for gain in gains if (gain.method, gain.score) == (method, score)}


def _repeats_poorly_when_held_out(average: Average) -> bool:
    return average.ari is not None and average.ari < LEAST_ARI


def scores_of(rows: Rows, method: str, name: ScoreName) -> Array:
    """Return one score of one method, from each row that has it."""
    values = [row.value(name) for row in rows if row.method == method]
    return np.array([value for value in values if value is not None])


def maps_verdict(averages: Averages, gains: Sequence[Gain], method: str, *, refined: bool) -> tuple[str, list[str]]:
    """Return a short answer from the held-out homogeneity of one ROI and k, and the sentences that back it."""
    average = averages[method]
    gain_over = _gains_in("homogeneity", gains, method)
    if "raw" not in gain_over or "group" not in gain_over:
        return _without_held_out(average)
    n_subjects = gain_over["raw"].subjects
    group_map = "the group's map, which is the start map" if refined else "the group's map"
    sentences = [
        "Homogeneity, the mean held-out correlation within a parcel, is "
        f"{average.means['homogeneity']:.4f} on average for {method} maps of {counted(n_subjects, 'subject')}. "
        f"That is {_with_interval(gain_over['raw'], '+z.4f')} against raw maps, which have no shrinkage, "
        f"and {_with_interval(gain_over['group'], '+z.4f')} against giving everyone {group_map}."
    ]
    if n_subjects < FEWEST_SUBJECTS:
        return "Too few subjects have held-out data to tell whether shrinkage helped.", sentences
    against_raw = _standing(gain_over["raw"])
    against_group = _standing(gain_over["group"])
    sentences += _advice(against_raw, against_group, refined=refined)
    prediction = f"they predict held-out data {against_raw} unshrunk maps and {against_group} the group's map"
    return f"Shrinkage {WHAT_SHRINKAGE_DID[against_raw]}: {prediction}{_repeat_clause(average)}.", sentences


def _repeat_clause(average: Average) -> str:
    """Say how well the maps agree with those of the held-out data, as the end of a sentence."""
    figures = f"a Dice of {average.means['dice']:.2f} where chance is {average.means['chance']:.2f}"
    if _repeats_poorly_when_held_out(average):
        return f"; they do not repeat well, with {figures}"
    return f", and they repeat with {figures}"


def _without_held_out(average: Average) -> tuple[str, list[str]]:
    sentences = []
    if "shrinkage" in average.means:
        sentences.append(f"Under {average.method}, the group has a mean weight of {average.means['shrinkage']:.0%}.")
    sentences.append("For an evaluation, add a session, or use the three-part design, which needs only one scan each.")
    answer = "Nothing was held out, so these maps are not validated: whether shrinkage helped them is unknown."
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


def _with_interval(gain: Gain, form: str) -> str:
    """Word a gain in the format ``form``, with its interval if there are enough subjects for one."""
    interval = "" if gain.subjects < FEWEST_SUBJECTS else f" (95% interval {gain.low:{form}} to {gain.high:{form}})"
    return f"{gain.difference:{form}}{interval}"


def agreement_verdict(averages: Averages, gains: Sequence[Gain], method: str) -> list[str]:
    """Say what became of the similarities, if there are any, and of Dice and individuality."""
    dice_gain = _gains_in("dice", gains, method)["raw"]
    has_intervals = dice_gain.subjects >= FEWEST_SUBJECTS
    dice = {name: average.means["dice"] for name, average in averages.items()}
    about_dice = (
        f"The parcels' mean Dice with the held-out map went from {dice['raw']:.3f} to {dice[method]:.3f}, "
        f"a change of {_with_interval(dice_gain, '+z.3f')}; the group's map has {dice['group']:.3f}."
    )
    mse_gain = _gains_in("mse", gains, method).get("raw")
    if mse_gain and averages[method].mse_change is not None:
        about_mse = (
            f"The mean error (MSE) of the similarities changed by {averages[method].mse_change:+.1f}%, or "
            f"{_with_interval(mse_gain, '+z.5f')}; giving everyone the group mean changes it by "
            f"{averages['group'].mse_change:+.1f}%."
        )
        if has_intervals:
            about_mse = f"{_whether_shrinkage_helped(mse_gain, dice_gain)} {about_mse}"
        sentences = [about_mse, about_dice]
    else:  # refinement, which estimates no similarities
        sentences = [about_dice, FLATTERED]
    if has_intervals:
        sentences += _individuality_sentences(averages, _gains_in("individuality", gains, method)["group"])
    return sentences


def _individuality_sentences(averages: Averages, over_group: Gain) -> list[str]:
    """Say whether the maps are individual. The group's map is everyone's, so its own individuality is 0."""
    is_individual = _standing(over_group) == "better than"
    sentences = [
        f"The maps are {'still' if is_individual else 'not shown to be'} individual. A map's Dice with its owner's "
        f"held-out map, less that with other people's, is {_with_interval(over_group, 'z.3f')}; "
        f"for raw maps that is {averages['raw'].means['individuality']:z.3f}, and for the group's map 0."
    ]
    if not is_individual:
        sentences.append(
            "Do not yet read differences between these maps as differences between people. More subjects "
            "narrow the interval; longer scans or another k may raise the value."
        )
    return sentences


def _whether_shrinkage_helped(mse: Gain, dice: Gain) -> str:
    """Answer from the intervals of the changes in MSE and in Dice."""
    if mse.low is not None and mse.low > 0:
        return "Shrinkage did not help the similarities: it raised their error."
    if mse.high is None or mse.high >= 0:
        return "Shrinkage made no clear difference to the error of the similarities."
    if _standing(dice) == "better than":
        return "Shrinkage helped the similarities and the parcels: they are both more reliable."
    if _standing(dice) == "worse than":
        return "Shrinkage helped the similarities, but made the parcels less reliable."
    return "Shrinkage helped the similarities; the parcels' reliability shows no clear change."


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
