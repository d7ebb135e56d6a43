"""Writes what `shrinkparc compare` found: its tables, its maps and its page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path

import numpy as np

from shrinkparc import __version__
from shrinkparc.derivatives.columns import describe_columns
from shrinkparc.derivatives.finished import FinishedMaps
from shrinkparc.derivatives.maps import MOST_IN_PROBSEG
from shrinkparc.errors import StudyError
from shrinkparc.records import Json
from shrinkparc.report.common.templating import load_template
from shrinkparc.report.figures.publication import view_of
from shrinkparc.stats.arrays import Array, Indices, Labels
from shrinkparc.stats.topography.comparison import ALPHA, Comparison, Design
from shrinkparc.store.atomic import write_text
from shrinkparc.store.tsv import Cell, write_table

_PARCEL = {"roi": "The ROI's name in the study file", "label": "The parcel's number in the map", "name": "Its name"}
SIZES = {
    "roi": _PARCEL["roi"],
    "structure": "As in topography.tsv",
    **_PARCEL,
    "effect": "The contrast in the parcel's percent of its structure, in percentage points, at equal covariates",
    "low": "The lower end of its 95% interval, for this parcel alone",
    "high": "The upper end",
    "p": "Two-sided, for this parcel alone. It allows for unequal variances, as the interval does",
    "p_corrected": "By permutation, corrected for all the sizes and all the elements that were tested",
    "mean": "The parcel's mean percent in the people who were compared",
    "contrast": "What the effect is",
    "goes_with_quality": "The measures of the scans' quality that go with the column, and may explain an effect",
}
ENCROACHMENT = {
    **_PARCEL,
    "from_label": "The number of the parcel that it takes from",
    "from_name": "That one's name",
    "effect": "The contrast in what it takes of that parcel's place in the start map, less what it gives of its own, "
    "in percent of the ROI's elements. It describes a difference, and is no test",
}
MOST_GIVERS = 3  # that the page names for a parcel


@dataclass(frozen=True)
class Question:
    """What was compared, in words."""

    column: str
    contrast: str  # such as "patient less control"
    people: str  # such as "20 control, 20 patient"
    covariates: Sequence[str]


@dataclass(frozen=True)
class Answer:
    """What one ROI's maps say."""

    maps: FinishedMaps
    version: str  # of their method
    design: Design
    parcels: list[tuple[str, int, str]]  # the structure, label and name of each size
    mean_sizes: Array
    sizes: Comparison
    elements: Indices  # (n_pairs,): where a parcel's probability was tested
    labels: Labels  # (n_pairs,): which parcel's, from 0
    probabilities: Comparison
    encroachment: Array  # (k, k)

    @property
    def n_sizes(self) -> int:
        """The number of sizes that go with the column."""
        return int(np.sum(self.sizes.p_corrected < ALPHA))

    @property
    def n_elements(self) -> int:
        """The number of elements at which some parcel's probability does."""
        return len(np.unique(self.elements[self.probabilities.p_corrected < ALPHA]))

    def size_rows(self) -> Iterator[dict[str, Cell]]:
        """Yield the ROI's rows of sizes.tsv, but for the contrast."""
        for index, (structure, label, name) in enumerate(self.parcels):
            row: dict[str, Cell] = {"roi": self.maps.roi, "structure": structure, "label": label, "name": name}
            row |= {field: float(values[index]) for field, values in vars(self.sizes).items()}
            yield row | {"mean": self.mean_sizes[index], "goes_with_quality": ", ".join(self.design.goes_with) or None}

    def encroachment_rows(self) -> Iterator[dict[str, Cell]]:
        """Yield a row for each parcel that takes from another, the most first."""
        takers, givers = np.nonzero(self.encroachment > np.finfo(np.float32).eps)
        for index in np.argsort(-self.encroachment[takers, givers]):
            taker = self.maps.parcels[takers[index]]
            giver = self.maps.parcels[givers[index]]
            row: dict[str, Cell] = {"roi": self.maps.roi, "label": taker.number, "name": taker.name}
            effect = self.encroachment[takers[index], givers[index]]
            yield row | {"from_label": giver.number, "from_name": giver.name, "effect": effect}

    def changed(self, sign: int) -> Labels:
        """Map the parcel that gains (``sign`` 1) or loses (-1) most at each element, from 1; 0 where none is found."""
        effects = sign * self.probabilities.effect
        found = np.flatnonzero((self.probabilities.p_corrected < ALPHA) & (effects > 0))
        labels = np.zeros(len(self.maps.start), np.int32)
        for pair in found[np.argsort(effects[found])]:
            labels[self.elements[pair]] = self.labels[pair] + 1
        return labels


def headline(question: Question, answers: Sequence[Answer]) -> str:
    """Say in a sentence or two what was found."""
    n_sizes = sum(answer.n_sizes for answer in answers)
    n_elements = sum(answer.n_elements for answer in answers)
    if not n_sizes + n_elements:
        return f"No size and no element goes with '{question.column}' beyond chance. That does not show them equal."
    of_sizes = f"{n_sizes} of {sum(len(answer.parcels) for answer in answers)} sizes"
    found = f"'{question.column}' goes with {of_sizes}, and with the map at {n_elements} of its elements."
    is_in_doubt = any(answer.design.goes_with for answer in answers)
    return f"{found} It also goes with the scans' quality, which may explain that." if is_in_doubt else found


def write_comparison(folder: Path, question: Question, answers: Sequence[Answer], warnings: Sequence[str]) -> None:
    """Fill a new folder."""
    sizes = [row | {"contrast": question.contrast} for answer in answers for row in answer.size_rows()]
    describe_columns(write_table(folder / "sizes.tsv", list(SIZES), sizes), SIZES, ())
    taken = [row for answer in answers for row in answer.encroachment_rows()]
    describe_columns(write_table(folder / "encroachment.tsv", list(ENCROACHMENT), taken), ENCROACHMENT, ())
    for answer in answers:
        _write_maps(folder, question, answer)
    page = load_template(Path(__file__).with_suffix(".html.jinja")).render(
        headline=headline(question, answers),
        question=question,
        answers=[(answer, _pictures(answer)) for answer in answers],
        warnings=warnings,
        alpha=ALPHA,
        most_givers=MOST_GIVERS,
        made=f"shrinkparc {__version__}, {date.today()}",
    )
    write_text(folder / "report.html", page)


def _write_maps(folder: Path, question: Question, answer: Answer) -> None:
    maps = answer.maps
    about: dict[str, Json] = {"Contrast": question.contrast, "GoesWithQuality": answer.design.goes_with}

    def write(suffix: str, desc: str, values: Array, description: str) -> None:
        names = maps.parcels if values.ndim > 1 or suffix == "dseg" else ()
        stem = folder / maps.writer.stem(suffix, desc, maps.k).name
        maps.writer.values(stem, values, about | {"Description": description}, names)

    numbers = np.array([0, *(parcel.number for parcel in maps.parcels)], np.int32)
    for desc, sign in (("gains", 1), ("loses", -1)):
        write("dseg", desc, numbers[answer.changed(sign)], f"The parcel that {desc} most, where corrected p < {ALPHA}")
    log_p = np.zeros(len(maps.start), np.float32)
    np.maximum.at(log_p, answer.elements, -np.log10(answer.probabilities.p_corrected))
    write("statmap", "logp", log_p, "-log10 of the least corrected p of any parcel; 0 where none was tested")
    if maps.k <= MOST_IN_PROBSEG:
        effects = np.zeros((len(maps.start), maps.k), np.float32)
        effects[answer.elements, answer.labels] = answer.probabilities.effect
        write("statmap", "effect", effects, "The contrast in each parcel's probability; 0 where it was not tested")


def _pictures(answer: Answer) -> dict[str, Json]:
    """Draw where parcels gain and lose, if they do anywhere and there is an anatomy to draw on."""
    maps = answer.maps
    if not answer.n_elements:
        return {}
    changed = {"gains": answer.changed(1), "loses": answer.changed(-1)}
    try:
        view = view_of(maps, np.maximum(changed["gains"], changed["loses"]))
    except StudyError:  # the anatomy's files have moved
        return {}
    if view.partner is not None:
        return {}
    layers: dict[str, Json] = {}
    for verb, labels in changed.items():
        parcels = [maps.parcels[label - 1] for label in np.unique(labels) if label]
        colours = {parcel.name: bytes(parcel.colour).hex() for parcel in parcels}
        layers[verb] = {"image": view.parcels(labels, maps.k, maps.writer.atlas), "colours": colours}
    borders = view.borders(maps.start + 1)
    return {"backdrop": view.backdrop(), "borders": borders, "caption": view.caption, "layers": layers}
