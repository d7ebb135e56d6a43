"""Tables as editors and spreadsheets save them, with any delimiter, decimal mark, title or comments."""

import csv
import io
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from shrinkparc.errors import StudyError
from shrinkparc.readers.text import read_text, reading

if TYPE_CHECKING:
    from openpyxl.cell import Cell

SPREADSHEETS = (".xlsx", ".xlsm")
MISSING = {"", "n/a", "na", "nan", "#n/a", "null", "none"}  # the ways to write a gap, in lower case
UNNAMED = ("", "unnamed:_0")  # the `column_key` of a column with no name, such as the index that pandas saves
DELIMITERS = "\t;,|"  # in the order in which they are tried
FIRST_LINES = 200  # the delimiter is sought among these,
SAMPLED_LINES = 50  # and in the last of them, which lie below any title
MOST_TITLE_CELLS = 3
ZERO_WIDTH_SPACE = "\u200b"
MINUS_SIGN = "\u2212"

DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>.)"?\s*\n')  # a first line for Excel: sep=;
COMMENT_CELL = re.compile(r"#(\s|$)")  # "# a remark", but not "#2001"
COMMENT_LINE = re.compile(r"^#(?!\d+ +#\d).*")  # any line that starts with #, but not a header: "#2001 #2002"
ZERO_PADDED_FORMAT = re.compile("00+")  # Excel's number format 000 shows 1 as 001


class Row(NamedTuple):
    """A table's row, with its line in the file for messages. Lines count from 1."""

    line: int
    cells: list[str]


def read_rows(path: Path) -> list[Row]:
    """Read a table as trimmed rows of equal width, without title lines, comments, or empty rows and columns."""
    with reading(path, "a table"):
        rows = _read_sheet(path) if path.suffix.lower() in SPREADSHEETS else _split_text(read_text(path))
    rows = [Row(line, _trimmed(cells)) for line, cells in rows]
    rows = [row for row in rows if any(row.cells)]
    if not rows:
        raise StudyError(f"{path} is empty, or holds only comments. Fill it, or correct the path.")
    rows = _without_titles(rows)
    rows[0].cells[0] = rows[0].cells[0].removeprefix("# ")  # a header as numpy.savetxt writes it
    rows = [row for row in rows if not COMMENT_CELL.match(row.cells[0])]
    if not any(any(row.cells) for row in rows):
        raise StudyError(f"{path} holds only comments. Fill it, or correct the path.")
    return _rectangular(rows)


def take_columns(rows: Sequence[Row], columns: Sequence[int]) -> list[Row]:
    """Cut every row down to these columns, in this order."""
    return [Row(line, [cells[column] for column in columns]) for line, cells in rows]


def _trimmed(cells: list[str]) -> list[str]:
    return [cell.strip().strip(ZERO_WIDTH_SPACE) for cell in cells]


def _count_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _without_titles(rows: list[Row]) -> list[Row]:
    """Drop the lines above a table. In a table of one column, they cannot be told from its rows."""
    width = max(_count_filled(row.cells) for row in rows)
    start = 0
    while width > 1 and start < len(rows) - 1 and _is_title(rows[start].cells, width):
        start += 1
    return rows[start:]


def _is_title(cells: list[str], width: int) -> bool:
    """Tell whether a row is a comment, or text that fills far fewer cells than the table's ``width``."""
    filled = _count_filled(cells)
    if cells[0].startswith("#") and filled < width:
        return True
    is_short = filled == 1 or (filled < width / 2 and filled <= MOST_TITLE_CELLS)
    return is_short and is_text(cells[0])


def _rectangular(rows: list[Row]) -> list[Row]:
    """Pad the rows to one width, and drop the columns that are empty throughout."""
    width = max(len(row.cells) for row in rows)
    rows = [Row(line, cells + [""] * (width - len(cells))) for line, cells in rows]
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    return rows if len(used) == width else take_columns(rows, used)


def _split_text(text: str) -> list[Row]:
    """Split text into cells at the delimiter that most of its lines have, or else at spaces."""
    candidates = DELIMITERS
    if declared := DECLARED_DELIMITER.match(text):
        candidates = declared["delimiter"]
        text = "\n" + text[declared.end() :]  # the empty line keeps the others' numbers
    if delimiter := find_delimiter(text, candidates):
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        return [Row(reader.line_num, cells) for cells in reader]
    lines = (COMMENT_LINE.sub("", line).strip() for line in text.split("\n"))
    reader = csv.reader(lines, delimiter=" ", skipinitialspace=True)
    return [Row(line, cells) for line, cells in enumerate(reader, 1)]


def find_delimiter(text: str, candidates: str = DELIMITERS) -> str | None:
    """Return the first of the candidates that more than half of a sample of lines have."""
    first_lines = text.split("\n", FIRST_LINES)[:FIRST_LINES]
    sample = [line for line in first_lines if line.strip() and not line.startswith("#")][-SAMPLED_LINES:]
    for delimiter in candidates:
        if sum(delimiter in line for line in sample) > len(sample) / 2:
            return delimiter
    return None


def _read_sheet(path: Path) -> list[Row]:
    """Read the first sheet of an Excel workbook, with each formula's value."""
    from openpyxl import load_workbook

    sheet = load_workbook(path, data_only=True).worksheets[0]
    return [Row(line, list(map(_cell_text, cells))) for line, cells in enumerate(sheet.iter_rows(), 1)]


def _cell_text(cell: "Cell") -> str:
    if isinstance(cell.value, int | float) and ZERO_PADDED_FORMAT.fullmatch(cell.number_format):
        digits = len(cell.number_format)
        return f"{cell.value:0{digits}.0f}"  # the ID that the user sees: 01
    return "" if cell.value is None else str(cell.value)


def to_number(cell: str) -> float | None:
    """Return a cell's number, NaN for a gap, or None for text. A comma is a decimal mark."""
    if cell.lower() in MISSING:
        return math.nan
    if "_" in cell:  # Python would read 1_0 as 10
        return None
    try:
        return float(cell.replace(",", ".").replace(MINUS_SIGN, "-"))
    except ValueError:
        return None


def is_text(cell: str) -> bool:
    """Tell whether a cell is neither a number nor a gap."""
    return to_number(cell) is None


def to_numbers(path: Path, rows: Sequence[Row]) -> list[list[float]]:
    """Convert all cells to numbers, with NaN for a gap. ``path`` names the table in a message.

    A comma is a decimal mark, unless the table also has points.
    """
    if not any("_" in "".join(cells) for _, cells in rows):  # Python would read 1_0 as 10
        with suppress(ValueError):  # the fast way serves most tables
            return [list(map(float, cells)) for _, cells in rows]
    has_points = any("." in cell for row in rows for cell in row.cells)
    converted = []
    for line, cells in rows:
        numbers = []
        for cell in cells:
            number = to_number(cell)
            if number is None or (has_points and "," in cell):
                raise StudyError(
                    f"{path}, line {line}: '{cell}' is not a plain number. "
                    "Use one kind of decimal mark, and no units or thousands separators."
                )
            numbers.append(number)
        converted.append(numbers)
    return converted


def column_key(name: str) -> str:
    """Spell a column's name so that it can be compared: `ROI Name` and `roi-name` both become `roi_name`."""
    return re.sub(r"[\s-]+", "_", name.lower())
