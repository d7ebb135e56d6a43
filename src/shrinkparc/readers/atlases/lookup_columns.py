"""Finds the numbers, the names and the colours in a lookup table with columns, by what each column holds.

A header settles what the contents leave open. It cannot be trusted alone: a column `roi` may only count the rows.
"""

import re
from collections.abc import Collection, Sequence
from itertools import takewhile
from pathlib import Path

from shrinkparc.errors import StudyError
from shrinkparc.readers.atlases.parcels import Colour, Parcel, is_no_parcel, to_colour
from shrinkparc.readers.tables import UNNAMED, Row, column_key, is_text, read_rows, to_number
from shrinkparc.readers.text import plain

# What a header may call its columns, the likeliest first.
NUMBER_KEYS = ("index", "id", "value", "label", "roi_label", "label_id", "key", "code")
COUNT_KEYS = ("no.", "#no.", "roi", "number")  # as likely to count the rows as to hold the labels
NAME_KEYS = ("name", "label_name", "label_name:", "roi_name", "region_name", "label", "region", "structure")
SHADE_KEYS = (("r", "g", "b"), ("red", "green", "blue"), ("color_r", "color_g", "color_b"))
OTHER_KEYS = ("a", "alpha", "opacity", "x", "y", "z", "color", "colour", "hex", "rgb", "rgba")  # no label, and no name

HEX_COLOUR = re.compile("#([0-9a-fA-F]{6})([0-9a-fA-F]{2})?")
LISTED_COLOUR = re.compile(r"(?:rgba?)?[(\[]?(\d+)[, ]+(\d+)[, ]+(\d+)(?:[, ]+[\d.]+)?[)\]]?")  # rgb(255, 0, 0)

Column = Sequence[str]


def not_a_lookup(path: Path) -> StudyError:
    """Make the error for a file in which no numbers or no names are found."""
    return StudyError(f"{path} is not a lookup table. Give it the columns index (whole numbers) and name.")


def read_columns(path: Path, levels: Collection[int], *, spaced: bool) -> tuple[list[Parcel], str | None]:
    """Read a table's labels. Return them, and what was guessed about their numbers, if anything.

    ``levels`` are the labels in the atlas's image. ``spaced`` says that spaces divide the columns.
    """
    rows = [Row(line, list(map(plain, cells))) for line, cells in read_rows(path)]
    header = []
    if not any(map(_is_whole, rows[0].cells)):
        header = [column_key(cell) for cell in rows.pop(0).cells]
    rows = [row for row in rows if list(map(column_key, row.cells)) != header]  # a header may be repeated
    if not rows:
        raise not_a_lookup(path)
    if spaced:
        header, rows = _with_whole_names(header, rows)
    columns: list[Column] = list(zip(*(row.cells for row in rows)))
    header = [*header, *[""] * len(columns)][: len(columns)] if header else []

    shade_columns = _find_shades(columns, header)
    others = [*shade_columns, *_columns_called(OTHER_KEYS, header)]
    candidates = {index: column for index, column in enumerate(columns) if index not in others}
    _require_whole_numbers(path, rows, candidates, header)
    numberings = {index: _numbers(column) for index, column in candidates.items() if all(map(_is_whole, column))}
    texts = {index: column for index, column in candidates.items() if _may_be_names(column)}
    if not (numberings and texts):
        raise not_a_lookup(path)
    names = _find_names(texts, header)
    numbers, guess = _find_numbers(numberings, names, header, set(levels))
    colours = _colours(columns, shade_columns)
    labels = zip(numbers, names, colours)
    return [Parcel(number, name or f"parcel{number}", colour) for number, name, colour in labels], guess


def _is_whole(cell: str) -> bool:
    number = to_number(cell)
    return number is not None and number.is_integer()


def _numbers(column: Column) -> list[int]:
    return [int(number) for number in map(to_number, column) if number is not None]


def _columns_called(keys: Sequence[str], header: list[str]) -> list[int]:
    """List the columns that have one of these names, in the order of ``keys``."""
    return [header.index(key) for key in keys if key in header]


def _with_whole_names(header: list[str], rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Put names together again that their own spaces have cut up, as in `7 Frontal Pole 255 0 0`."""
    words_by_row = [[cell for cell in row.cells if cell] for row in rows]
    n_before = min(_count_leading_numbers(words) for words in words_by_row)
    n_after = min(_count_leading_numbers(words[::-1]) for words in words_by_row)
    if n_before and n_after < 3:  # too few for a colour: the name may end in a number
        n_after = 0
    names = [words[n_before : len(words) - n_after] for words in words_by_row]
    is_ragged = len(set(map(len, names))) > 1
    a_word_tells_all_apart = any(len(set(words)) == len(rows) for words in zip(*names))
    header = [key for key in header if key]
    if not is_ragged and (len(header) == len(words_by_row[0]) or (a_word_tells_all_apart and not header)):
        return header, rows
    joined = []
    for row, words, name in zip(rows, words_by_row, names):
        joined.append(Row(row.line, [*words[:n_before], " ".join(name), *words[len(words) - n_after :]]))
    return header, joined


def _count_leading_numbers(words: Sequence[str]) -> int:
    return len(list(takewhile(lambda word: word[-1].isdigit() and not is_text(word), words)))


def _require_whole_numbers(path: Path, rows: list[Row], columns: dict[int, Column], header: list[str]) -> None:
    """Name the line that spoils the labels' column, so that no other column is taken in its place."""
    likeliest = [index for index in _columns_called(NUMBER_KEYS, header) if index in columns] or list(columns)[:1]
    for index in likeliest:
        spoilers = [row for row in rows if not _is_whole(row.cells[index])]
        if not spoilers:
            return
        if len(spoilers) <= len(rows) / 2:
            line, cells = spoilers[0]
            raise StudyError(
                f"{path}, line {line}: '{cells[index]}' is no label's number. Give a whole number, or delete the line."
            )


def _may_be_names(column: Column) -> bool:
    texts = [cell for cell in column if is_text(cell)]
    return bool(texts) and not all(map(_colour_in, texts))


def _find_names(texts: dict[int, Column], header: list[str]) -> Column:
    """Return the names: the column that a header points to, or else the one that tells most labels apart."""
    for index in _columns_called(NAME_KEYS, header):
        if index in texts and len(set(texts[index])) > 1:
            return texts[index]
    if header:
        return max(texts.values(), key=lambda column: len(set(column)))
    return max(texts.values(), key=lambda column: (len(set(column)), sum(map(len, column))))


def _find_numbers(
    numberings: dict[int, list[int]], names: Column, header: list[str], levels: set[int]
) -> tuple[list[int], str | None]:
    """Return the labels' numbers, from the column that has most of the image's labels, and what is a guess in that."""
    called = [index for index in _columns_called(NUMBER_KEYS, header) if index in numberings]
    distinct = [index for index, numbers in numberings.items() if len(set(numbers)) == len(set(zip(numbers, names)))]
    candidates = list(dict.fromkeys([*called, *distinct])) or list(numberings)[:1]
    shifted = {index: _counted_from_one(numberings[index], names, levels) for index in candidates}

    def merit(index: int) -> tuple[int, bool, bool, bool, bool]:
        key = header[index] if header else "?"
        return (
            len(levels & set(shifted[index])),
            shifted[index] == numberings[index],
            index in called,
            not _counts_rows(numberings[index]) and key not in UNNAMED,
            key in COUNT_KEYS,
        )

    best, *others = sorted(candidates, key=merit, reverse=True)
    numbers = shifted[best]
    column = f"column {header[best]}" if header and header[best] else f"column {best + 1}"
    if numbers != numberings[best]:
        return numbers, "counts from 0 and its image from 1, so 1 was added"
    rivals = [index for index in others if merit(index)[0] == merit(best)[0] and shifted[index] != numbers]
    passed_over = [index for index in called if shifted[index] != numbers and not _counts_rows(numberings[index])]
    is_unnamed_count = bool(header) and header[best] in UNNAMED and bool(others)
    if ((rivals or passed_over) and best not in called) or is_unnamed_count:
        return numbers, f"has several columns that may be the labels' numbers, so {column} was taken"
    return numbers, None


def _counts_rows(numbers: list[int]) -> bool:
    return numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def _counted_from_one(numbers: list[int], names: Column, levels: set[int]) -> list[int]:
    """Add 1 to numbers that give 0 to a parcel, and end one short of the image's labels."""
    zero_is_a_parcel = 0 in numbers and not is_no_parcel(names[numbers.index(0)])
    if zero_is_a_parcel and max(levels, default=0) == max(numbers) + 1:
        return [number + 1 for number in numbers]
    return numbers


def _find_shades(columns: list[Column], header: list[str]) -> list[int]:
    """Find the columns of red, green and blue, and without a header those that follow them, such as the opacity.

    Without a header, they are the first three or more in a row that hold 0 to 255, after the labels' own column.
    """
    if header:
        return next((called for keys in SHADE_KEYS if len(called := _columns_called(keys, header)) == 3), [])
    numeric = [index for index, column in enumerate(columns) if not any(map(is_text, column))]
    shades = [index for index in numeric[1:] if all(0 <= (to_number(cell) or 0) <= 255 for cell in columns[index])]
    for first in shades:
        adjacent = list(takewhile(shades.__contains__, range(first, len(columns))))
        if len(adjacent) >= 3:
            return adjacent
    return []


def _colours(columns: list[Column], shade_columns: list[int]) -> list[Colour | None]:
    """Return each row's colour, from one cell or from three, which may run up to 1 or up to 255."""
    rows = list(zip(*columns))
    if not shade_columns:
        return [next(filter(None, map(_colour_in, row)), None) for row in rows]
    shades_by_row = [[to_number(row[index]) for index in shade_columns[:3]] for row in rows]
    valid_by_row = [[shade for shade in shades if shade is not None and shade >= 0] for shades in shades_by_row]
    scale = 255 if any(shade > 1 for shades in valid_by_row for shade in shades) else 1
    return [to_colour([shade / scale for shade in shades]) if len(shades) == 3 else None for shades in valid_by_row]


def _colour_in(cell: str) -> Colour | None:
    if match := HEX_COLOUR.fullmatch(cell):
        red, green, blue = bytes.fromhex(match[1])
        return red, green, blue
    match = LISTED_COLOUR.fullmatch(cell)
    return to_colour([int(shade) / 255 for shade in match.groups()]) if match else None
