"""A table with a row for each person, such as BIDS's participants.tsv, as people save it."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from shrinkparc.errors import StudyError, first_few, suggestion
from shrinkparc.readers.tables import MISSING, Row, column_key, is_text, read_rows, to_numbers
from shrinkparc.stats.arrays import Array

ID_COLUMNS = ("participant_id", "subject", "subject_id", "participant")  # the first that a table has counts
GAPS = (MISSING | {"-", ".", "?"}) - {"none"}  # among words, "none" is a level, as of medication


class Column(NamedTuple):
    """Some people's values in one column."""

    values: Array  # (n_people,): numbers, or each person's place among the levels
    levels: list[str]  # in alphabetical order; none if the column holds numbers

    @property
    def regressors(self) -> Array:
        """The numbers, or a column of 0 and 1 for each level."""
        return np.eye(len(self.levels))[self.values.astype(int)] if self.levels else self.values


class Participants:
    """The rows of a table that belong to a study's ``subjects``.

    Attributes
    ----------
    rows
        By subject, for those who are in the table.
    unmatched
        The table's IDs that are no subject's.
    """

    def __init__(self, path: Path, subjects: Sequence[str]) -> None:
        self.path = path
        rows = read_rows(path)
        headers = [row for row in rows if set(map(column_key, row.cells)) & set(ID_COLUMNS)]
        if not headers:
            raise StudyError(
                f"{path} needs a column participant_id or subject. It starts with: {first_few(rows[0].cells)}."
            )
        self.header = headers[0].cells
        id_column = self._place(next(name for name in ID_COLUMNS if name in map(column_key, self.header)))
        self.rows: dict[str, Row] = {}
        self.unmatched: list[str] = []
        for row in rows:
            if row.line > headers[0].line and row.cells != self.header:
                self._add(row, row.cells[id_column], subjects)
        if not self.rows:
            raise StudyError(
                f"{path} has none of the study's subjects: it has {first_few(self.unmatched, 3) or 'nobody'}, "
                f"and the study {first_few(subjects, 3)}. Use the study's IDs."
            )

    def _add(self, row: Row, written_id: str, subjects: Sequence[str]) -> None:
        """Give a row to the subject with its ID; or else with that ID but for sub-, case, marks and leading zeros."""
        for spell in (str, _label, _without_zeros):
            spelled = spell(written_id)
            if matches := [subject for subject in subjects if spell(subject) == spelled]:
                break
        if not matches:
            self.unmatched.append(written_id or f"line {row.line}")
        elif len(matches) > 1:
            raise StudyError(f"{self.path}, line {row.line}: '{written_id}' could be {first_few(matches)}. Say which.")
        elif (earlier := self.rows.setdefault(matches[0], row)).cells != row.cells:
            raise StudyError(
                f"{self.path} has subject {matches[0]} on lines {earlier.line} and {row.line}. Keep one row a person."
            )

    def _place(self, name: str) -> int:
        places = [place for place, cell in enumerate(self.header) if column_key(cell) == column_key(name)]
        if not places:
            hint = suggestion(name, self.header)
            raise StudyError(f"{self.path} has no column '{name}'.{hint} It has {first_few(self.header, 20)}.")
        if len(places) > 1:
            raise StudyError(f"{self.path} has two columns named '{name}'. Keep one.")
        return places[0]

    def lacking(self, name: str) -> list[str]:
        """List the subjects whose row has no value in a column."""
        place = self._place(name)
        cells = {subject: row.cells[place].lower() for subject, row in self.rows.items()}
        has_words = any(is_text(cell) and cell not in GAPS for cell in cells.values())
        return [subject for subject, cell in cells.items() if cell in GAPS or (cell in MISSING and not has_words)]

    def column(self, name: str, subjects: Sequence[str]) -> Column:
        """Read a column for subjects who have a value in it: as numbers, or as levels whatever their case."""
        place = self._place(name)
        rows = [Row(self.rows[subject].line, [self.rows[subject].cells[place]]) for subject in subjects]
        cells = [" ".join(row.cells[0].split()) for row in rows]
        spellings = Counter(cells)
        n_words = sum(map(is_text, cells))
        has_stray_words = len(spellings) > 2 and n_words <= len(cells) / 2
        has_units = len(spellings) > max(len(cells) / 2, 2) and all(re.search(r"\d", cell) for cell in cells)
        if not n_words or has_stray_words or has_units:  # `to_numbers` refuses the last two
            numbers = [number for (number,) in to_numbers(self.path, rows)]
            if not all(map(math.isfinite, numbers)):
                raise StudyError(f"{self.path} has an infinite number in the column '{name}'. Write n/a for a gap.")
            return Column(np.array(numbers), [])
        commonest = {_level(cell): cell for cell, _ in reversed(spellings.most_common())}
        keys = sorted(commonest)
        return Column(np.array([keys.index(_level(cell)) for cell in cells], float), [commonest[key] for key in keys])


def _level(cell: str) -> str:
    """Spell a level so that its case, the encoding of its accents and a closing full stop do not count."""
    return unicodedata.normalize("NFKC", cell).casefold().rstrip(".")


@cache
def _label(subject: str) -> str:
    return re.sub(r"[\W_]", "", re.sub(r"^'?sub[-_]?", "", _level(subject)))


@cache
def _without_zeros(subject: str) -> str:
    """Spell an ID as a spreadsheet may have left it: 007 as 7, or as 7.0."""
    return _label(re.sub(r"^(\d+)[.,]0+$", r"\1", subject)).lstrip("0")
