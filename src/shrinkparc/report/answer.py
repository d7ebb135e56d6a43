"""Joins the verdicts on a study's ROIs: into the report's first sentence, and into grounds that say nothing twice."""

from collections.abc import Sequence
from dataclasses import dataclass

from shrinkparc.errors import listed
from shrinkparc.report.verdict import WHAT_SHRINKAGE_DID, Finding, Headline

WORST_FIRST = (
    "untrusted",
    "worse than",
    "no better than",
    "unchecked",
    "too few to say",
    "better on average",
    "better than",
)
MOST_LETTERS = 30  # of the ROIs' names in one clause; beyond it, the ROIs are counted


@dataclass(frozen=True)
class Answer:
    """The study's result in a sentence or two."""

    sentence: str
    is_good: bool  # in every ROI, most people's maps are better, and repeat


@dataclass(frozen=True)
class Grounds:
    """Sentences that back the answer, under a title that says which ROIs they hold for. A lone ROI needs none."""

    title: str
    sentences: list[str]


def study_answer(headlines: Sequence[Headline]) -> Answer:
    """Answer for all ROIs at once. The worst finding comes first, and none is averaged away."""
    findings = [headline.finding for headline in headlines]
    is_good = all(
        finding.standing == "better than" and finding.most_pass and not finding.repeats_poorly for finding in findings
    )
    if len(headlines) == 1:
        return Answer(headlines[0].answer, is_good)
    rois_of: dict[str, list[str]] = {}
    for headline in sorted(headlines, key=lambda headline: _rank(headline.finding)):
        rois_of.setdefault(_predicate(headline.finding), []).append(headline.roi)
    clauses = [f"{predicate} in {name_rois(rois, len(headlines))}" for predicate, rois in rois_of.items()]
    if len(clauses) > 1:
        clauses[-1] = f"and {clauses[-1]}"
    sentence = f"The maps {', '.join(clauses)}{_repeat_clause(findings)}."
    return Answer(_what_shrinkage_did(headlines) + sentence, is_good)


def _what_shrinkage_did(headlines: Sequence[Headline]) -> str:
    """Say in which ROIs the paper's method has helped, as an opening sentence. Refinement has none."""
    clauses = []
    for standing, words in WHAT_SHRINKAGE_DID.items():
        if rois := [headline.roi for headline in headlines if headline.finding.against_raw == standing]:
            clauses.append(f"{words} in {name_rois(rois, len(headlines))}")
    return f"Shrinkage {', and '.join(clauses)}. " if clauses else ""


def _rank(finding: Finding) -> tuple[int, bool, bool]:
    return WORST_FIRST.index(finding.standing), finding.most_pass, not finding.repeats_poorly


def _predicate(finding: Finding) -> str:
    """Word a finding so that it can follow "The maps"."""
    if finding.standing == "untrusted":
        return "must not be trusted"
    if finding.standing == "unchecked":
        return "could not be validated"
    is_better = finding.standing.startswith("better")
    prediction = f"predict unseen data {'better than' if is_better else finding.standing} {finding.rival}"
    if finding.standing == "too few to say":
        prediction = f"are too few to judge against {finding.rival} (better for {finding.count})"
    elif finding.standing == "better on average":
        prediction += f" on average (taken alone, for {finding.count})"
    elif is_better and finding.count:
        prediction += f" for {finding.count}"
    if not finding.repeats_poorly:
        return prediction
    return f"{prediction} {'but' if is_better else 'and'} do not repeat well"


def _repeat_clause(findings: Sequence[Finding]) -> str:
    """Give the range of how well the ROIs' maps repeat, as the end of a sentence."""
    retests = [finding.retest for finding in findings if finding.retest is not None]
    dices = [finding.dice for finding in findings if finding.dice is not None]
    where = "" if len(retests or dices) == len(findings) else "where they were validated, "
    if retests:
        of_what = next(finding.retest_of for finding in findings if finding.retest is not None)
        return f"; {where}{_span(retests, '.0f')}% {of_what}"
    return f"; {where}their Dice with the held-out maps is {_span(dices, '.2f')}" if dices else ""


def _span(values: Sequence[float], form: str) -> str:
    """Word the range of values as "61 to 76", or as "76" if its ends print alike."""
    return " to ".join(dict.fromkeys(format(end, form) for end in (min(values), max(values))))


def name_rois(names: Sequence[str], n_rois: int) -> str:
    """Name some of a study's ``n_rois`` ROIs briefly: "both ROIs", "ROIs a and b", or "4 of 9 ROIs"."""
    if len(names) == n_rois:
        return "both ROIs" if n_rois == 2 else f"all {n_rois} ROIs"
    if len(listed(names)) > MOST_LETTERS:
        return f"{len(names)} of {n_rois} ROIs"
    return f"ROI{'s' if len(names) > 1 else ''} {listed(names)}"


def grounds(headlines: Sequence[Headline]) -> list[Grounds]:
    """List each ROI's answer with its own sentences, and then once each sentence that several ROIs share."""
    if len(headlines) == 1:
        return [Grounds("", headlines[0].sentences)]
    by_roi = []
    shared: dict[tuple[str, ...], dict[str, None]] = {}  # by the ROIs that share them, in their order
    for headline in headlines:
        unshared = []
        for sentence in headline.sentences:
            rois = tuple(other.roi for other in headlines if sentence in other.sentences)
            if len(rois) == 1:
                unshared.append(sentence)
            else:
                shared.setdefault(rois, {})[sentence] = None
        by_roi.append(Grounds(f"ROI {headline.roi}, k = {headline.k}. {headline.answer}", unshared))
    titles = {rois: "In every ROI" if len(rois) == len(headlines) else f"In ROIs {listed(rois)}" for rois in shared}
    return by_roi + [Grounds(titles[rois], list(sentences)) for rois, sentences in shared.items()]
