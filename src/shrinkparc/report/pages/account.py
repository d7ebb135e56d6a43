"""What a person's page says in words: the verdict on each map, and the data that were used and lost."""

from dataclasses import dataclass

from shrinkparc.report.validation import HALVES, Tally, may_be_chance, repeats_poorly
from shrinkparc.stats.evaluation.standing import passes, person_standing
from shrinkparc.stats.refinement.methods import has_probabilities
from shrinkparc.store.results import Metric, SubjectValidation, Summary, alarm
from shrinkparc.store.runs import Parts, RunRecord

FEWEST_TO_COMPARE = 3  # people, for their mean to be worth giving
MapName = tuple[str, int, str]  # an ROI's name, k and a method


@dataclass(frozen=True)
class Verdict:
    """How good one map is."""

    answer: str
    sentences: list[str]
    doubt: str = ""  # in a few words, why the map needs a look


@dataclass(frozen=True)
class RunUse:
    """What became of one run's volumes."""

    run: RunRecord
    in_map: int  # the retained volumes that the map was fitted on
    held_out: int  # those that it was only scored on


class Verdicts:
    """Judges any person's map, from the study's summary."""

    def __init__(self, summary: Summary, *, refined: bool) -> None:
        self._refined = refined
        self._coverages = {name: summary.cohorts[label] for label, name in summary.rois.items()}
        self._validation: dict[MapName, dict[str, SubjectValidation]] = {}
        for row in summary.validation:
            self._validation.setdefault((row.roi, row.k, row.method), {})[row.subject] = row
        subjects = summary.subjects.values()
        self._tallies = {name: Tally(list(rows.values()), subjects) for name, rows in self._validation.items()}
        self._metrics: dict[MapName, dict[str, Metric]] = {}
        for metric in summary.metrics:
            self._metrics.setdefault((metric.roi, metric.k, metric.method), {})[metric.subject] = metric

    def of(self, subject: str, roi: str, k: int, method: str, start: str) -> Verdict:
        """Judge one map. ``start`` is what to call the atlas or the group's map."""
        coverage = self._coverages[roi]
        if coverage.mismatches:  # whoever's scans they are in, they have informed everyone's map
            return Verdict(
                alarm(coverage.mismatches), [mismatch.account for mismatch in coverage.mismatches], "not to be trusted"
            )
        if not self._refined:
            own, raw, group = (self._metrics[roi, k, name][subject] for name in (method, "raw", "group"))
            return _held_out_verdict(own, raw, group)
        cohort = self._validation.get((roi, k, method), {})
        if subject not in cohort:
            reason = "A verdict needs a map from each half of their data, and there is too little data for that."
            return Verdict("This map could not be checked.", [reason], "could not be checked")
        return _validation_verdict(cohort[subject], self._tallies[roi, k, method], start)


def _validation_verdict(row: SubjectValidation, tally: Tally, start: str) -> Verdict:
    """Judge a refined map by the maps of its halves, by the same rule as the report."""
    standing = person_standing(row)
    amount = "" if standing == "no better than" else f", by {abs(row.gain):.1f}%"
    doubts = [] if passes(row) else [f"{standing} {start}"]
    link = "and"
    if repeats_poorly([row]):
        doubts.append("does not repeat well")
        link = f"{'but' if passes(row) else 'and'} does not repeat well: only"
    source = "another such scan" if has_probabilities(row.method) else "both halves of their data"
    answer = (
        f"This map predicts unseen data {standing} {start}{amount}, "
        f"{link} {row.retest:.0f}% of it comes out the same from {source}."
    )
    allowed_for = "chance" if row.control is None else "chance and for mere smoothness"
    sentences = [
        f"The gain is in homogeneity, the mean correlation within a parcel. It is {row.gain:+.1f}%, "
        f"and at least {row.low:+.1f}% after allowing for {allowed_for}.",
        f"Each half's map is scored on the other half. The halves are {HALVES[row.halves]}.",
        f"Denoising has left their data {row.degrees_of_freedom} degrees of freedom.",
    ]
    if len(tally.rows) >= FEWEST_TO_COMPARE:
        cohort = tally.figures
        sentences.append(f"The cohort's means are a gain of {cohort.gain:+.1f}%, and {cohort.retest:.0f}% the same.")
    if not passes(row):
        sentences.insert(0, f"Do not read its departures from {start} as this person's own.")
    elif tally.standing != "better than":
        sentences.insert(0, may_be_chance(tally))
    return Verdict(answer, sentences, " and ".join(doubts))


def _held_out_verdict(chosen: Metric, raw: Metric, group: Metric) -> Verdict:
    """Judge a map of the paper's method by the person's held-out data. One person's scores have no interval."""
    sentences = []
    if chosen.method != "raw" and chosen.shrinkage is not None:
        sentences.append(f"The group's mean has a weight of {chosen.shrinkage:.0%} in their similarities.")
    if chosen.homogeneity is None or raw.homogeneity is None or group.homogeneity is None:
        return Verdict("None of their data was held out, so this map could not be checked.", sentences)

    rivals = {"the group's map": (group.homogeneity, group.dice)}
    if chosen.method != "raw":
        rivals = {"their raw map": (raw.homogeneity, raw.dice)} | rivals
    standings = []
    homogeneities = []
    dices = []
    for name, (homogeneity, dice) in rivals.items():
        standings.append(f"{_standing(chosen.homogeneity, homogeneity)} {name}")
        homogeneities.append(f"{homogeneity:.3f} for {name}")
        dices.append(f"{dice:.2f} for {name}")
    sentences = [
        f"Homogeneity, the mean held-out correlation within a parcel, is {chosen.homogeneity:.3f}, "
        f"against {' and '.join(homogeneities)}.",
        f"Dice with the map of their held-out data is {chosen.dice:.2f}, against {' and '.join(dices)}.",
        *sentences,
        "One person's differences may be chance. The report tests them over the cohort.",
    ]
    answer = f"On their held-out data this map scores {', and '.join(standings)}."
    losses = [standing.removeprefix("lower than ") for standing in standings if standing.startswith("lower than")]
    return Verdict(answer, sentences, f"scores lower than {' and '.join(losses)}" if losses else "")


def _standing(homogeneity: float, other: float) -> str:
    """Compare two scores as they are printed."""
    if round(homogeneity, 3) == round(other, 3):
        return "the same as"
    return "higher than" if homogeneity > other else "lower than"


def run_uses(parts: Parts) -> list[RunUse]:
    """Say, for each of a person's runs, how many of its volumes made their map, and how many were held out."""

    def volumes_in(part: str, run: int) -> int:
        return sum(stop - start for piece_run, start, stop in parts.parts.get(part, []) if piece_run == run)

    return [
        RunUse(record, in_map=volumes_in("estimate", run), held_out=volumes_in("held_out", run))
        for run, record in enumerate(parts.runs)
    ]
