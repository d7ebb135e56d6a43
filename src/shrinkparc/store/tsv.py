"""Writes TSV that is safe to open in a spreadsheet, with BIDS's n/a for what is missing."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import msgspec
import numpy as np

from shrinkparc.stats.arrays import Array
from shrinkparc.stats.signal.similarity import in_chunks
from shrinkparc.store.atomic import writing

Cell = str | float | None
MISSING = "n/a"
DIGITS = 8
POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])  # all that a float holds exactly
NUMBER_FORMAT = f"%.{DIGITS}g"
FORMULA_STARTS = ("=", "+", "-", "@")  # Excel runs a text that starts so


def write_table(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Cell]]) -> Path:
    """Write these columns of the rows, and return the path. A row may lack a column, or have others."""
    with writing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerow(map(as_text, columns))
        writer.writerows([as_text(row.get(column)) for column in columns] for row in rows)
    return path


def write_numbers(path: Path, columns: Sequence[str], keys: Sequence[Sequence[Cell]], numbers: Sequence[str]) -> Path:
    """Write a table that is mostly numbers, as `write_table` would but faster. Return the path.

    Each row opens with its ``keys``, which may be none, and goes on with its ``numbers``, from `rows_as_text`.
    """
    with writing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, delimiter="\t", lineterminator="\n").writerow(map(as_text, columns))
        key_writer = csv.writer(file, delimiter="\t", lineterminator="\t")
        for row_keys, row_numbers in zip(keys, numbers):
            if row_keys:
                key_writer.writerow(map(as_text, row_keys))
            file.write(f"{row_numbers}\n")
    return path


def rows_as_text(values: Array) -> list[str]:
    """Write out each row of an (n_rows, n_numbers) array, with tabs between its numbers."""
    rows = []
    for chunk in in_chunks(len(values)):
        for row in _to_digits(values[chunk]):
            as_json = msgspec.json.encode(row.tolist()).decode()  # [0.5,null], in half the time that % takes
            rows.append(as_json[1:-1].replace(",", "\t").replace("null", MISSING))
    return rows


def _to_digits(values: Array) -> Array:
    """Round to DIGITS significant digits."""
    values = np.ascontiguousarray(values, np.float64)
    magnitudes = np.abs(values)
    exponents = np.floor(np.log10(magnitudes, where=magnitudes > 0, out=np.zeros(values.shape)))
    decimals = np.clip(DIGITS - 1 - exponents, 0, len(POWERS_OF_TEN) - 1).astype(int)
    scales = POWERS_OF_TEN[decimals]
    return np.asarray(np.rint(values * scales) / scales)


def as_text(value: Cell) -> str:
    """Write out one cell."""
    if isinstance(value, str):
        return f"'{value}" if value.startswith(FORMULA_STARTS) else value
    if value is None or value != value:  # only NaN differs from itself
        return MISSING
    return NUMBER_FORMAT % value if isinstance(value, float) else str(value)
