"""The report's table of people: each one's scores and data, with those who need a look on top."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from shrinkparc.report import quality
from shrinkparc.stats.refinement.methods import has_probabilities
from shrinkparc.store.results import PersonPage, Summary
from shrinkparc.store.tsv import Cell


@dataclass(frozen=True)
class Column:
    """A column of numbers."""

    name: str  # in report_people.tsv
    title: str
    form: str  # for `str.format`
    values: Mapping[str, float | None]  # by the subject's name
    meaning: str = ""


@dataclass(frozen=True)
class Person:
    """A row of the table."""

    name: str
    address: str  # of their page
    reasons: list[str]  # why they need a look


def people(summary: Summary, pages: Mapping[str, PersonPage], method: str) -> list[Person]:
    """List everyone: first those with faulty scans, then outliers, doubtful maps, warnings and the rest.

    Outliers are always few, so they come before the doubtful maps, which may be many and would bury them. Of
    doubtful maps, the one with the lowest gain under ``method`` comes first.
    """
    gains = _score_columns(summary, method, _trusted_maps(summary))[0].values

    def urgency(label: str) -> tuple[int, int, int, float, bool]:
        page = pages[label]
        loss = -(gains.get(summary.subjects[label]) or 0) if page.doubts else 0
        return len(page.faults), len(page.flags), len(page.doubts), loss, page.has_warning

    rows = []
    for label in sorted(summary.subjects, key=urgency, reverse=True):
        page = pages[label]
        reasons = [*page.faults, *page.flags, *page.doubts]
        if page.has_warning:
            reasons.append("has a warning")
        rows.append(Person(summary.subjects[label], page.address, reasons))
    return rows


def columns(summary: Summary, method: str) -> list[Column]:
    """Return the columns in which anyone has a value: a method's scores at the first k, and then the data's quality."""
    scores = _score_columns(summary, method, _trusted_maps(summary))
    rows = quality.subject_rows(summary)
    data = [
        Column("runs", "runs", "{:d}", {row.subject: row.runs for row in rows}),
        Column("retained", "volumes kept", "{:,d}", {row.subject: row.retained for row in rows}),
        Column("lost", "volumes lost", "{:,d}", {row.subject: row.volumes - row.retained for row in rows}),
        Column("mean_fd", "mean FD, mm", "{:.2f}", {row.subject: row.fd for row in rows}),
        Column("coverage", "coverage", "{:.1f}%", {row.subject: 100 * row.coverage for row in rows}),
        Column("raw_mse", "raw MSE", "{:.4f}", {row.subject: row.mse for row in rows}),
    ]
    return [column for column in scores + data if any(value is not None for value in column.values.values())]


def table_rows(everyone: Sequence[Person], shown: Sequence[Column]) -> list[dict[str, Cell]]:
    """Return the table as the rows of report_people.tsv."""
    rows = []
    for person in everyone:
        row: dict[str, Cell] = {"subject": person.name, "needs_a_look": "; ".join(person.reasons) or "no"}
        rows.append(row | {column.name: column.values.get(person.name) for column in shown})
    return rows


def _trusted_maps(summary: Summary) -> set[tuple[str, int]]:
    """Return the name and the first k of each ROI that has no mismatch."""
    return {(roi, summary.ks(roi)[0]) for label, roi in summary.rois.items() if not summary.cohorts[label].mismatches}


def _score_columns(summary: Summary, method: str, maps: set[tuple[str, int]]) -> list[Column]:
    """Return the scores of the ``maps``, each an ROI's name and a k. The gain that the answer rests on is first."""
    if not summary.validation:
        return _held_out_columns(summary, method, maps)
    rows = [row for row in summary.validation if row.method == method and (row.roi, row.k) in maps]
    gains = _lowest((row.subject, row.gain) for row in rows)
    retests = _lowest((row.subject, row.retest) for row in rows)
    gain = "how much better their map predicts unseen data; it counts only beyond chance"
    source = "another such scan" if has_probabilities(method) else "both halves of their data"
    return [
        Column("gain", "gain", "{:+z.1f}%", gains, gain),
        Column("retest", "repeats", "{:.0f}%", retests, f"how much of it comes out the same from {source}"),
    ]


def _held_out_columns(summary: Summary, method: str, maps: set[tuple[str, int]]) -> list[Column]:
    scored = [row for row in summary.metrics if (row.roi, row.k) in maps]
    homogeneity = {(row.subject, row.roi, row.method): row.homogeneity for row in scored}
    rows = [row for row in scored if row.method == method]

    def gains_over(rival: str) -> dict[str, float]:
        gains = []
        for row in rows:
            of_rival = homogeneity[row.subject, row.roi, rival]
            if row.homogeneity is not None and of_rival is not None:
                gains.append((row.subject, row.homogeneity - of_rival))
        return _lowest(gains)

    dices = _lowest((row.subject, row.dice) for row in rows if row.dice is not None)
    over_group = "their held-out homogeneity less the group map's"
    return [
        Column("gain_over_group", "gain over group", "{:+z.3f}", gains_over("group"), over_group),
        Column("gain_over_raw", "gain over raw", "{:+z.3f}", gains_over("raw")),
        Column("dice", "Dice", "{:.2f}", dices, "its agreement with the map of their held-out data"),
    ]


def _lowest(scores: Iterable[tuple[str, float]]) -> dict[str, float]:
    """Keep each subject's lowest score, so that a good ROI cannot hide a bad one."""
    lowest: dict[str, float] = {}
    for subject, score in scores:
        lowest[subject] = min(score, lowest.get(subject, score))
    return lowest


def median_subject(summary: Summary, roi: str, method: str) -> str | None:
    """Name the subject with the median gain in an ROI, if anyone has a gain."""
    gains = _score_columns(summary, method, {(roi, summary.ks(roi)[0])})[0].values
    ranked = sorted(gains, key=lambda subject: gains[subject] or 0)
    return ranked[(len(ranked) - 1) // 2] if ranked else None
