"""Reads one person's rows from the study's tables, so that their page shows the tables' own figures."""

import csv
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from shrinkparc.store.tsv import as_text

Row = dict[str, str]  # cells as they are written, by column
KEYS = ("roi", "method", "k", "subject")  # the columns that say whose map a row is about; a table may lack the last
UNSHOWN = (*KEYS, "name")  # the page has these already


class Table:
    """A table whose rows are about maps. It may have millions, so only their places in the file are kept."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._runs: dict[tuple[str, ...], list[list[int]]] = {}  # by key: each run of rows' offset and length
        with path.open("rb") as file:
            rows = _rows(file)
            self._columns = next(rows)
            key_places = [self._columns.index(name) for name in KEYS if name in self._columns]
            self._n_keys = len(key_places)
            last_key = None
            offset = file.tell()
            for cells in rows:
                key = tuple(cells[place] for place in key_places)
                if key != last_key:
                    self._runs.setdefault(key, []).append([offset, 0])
                self._runs[key][-1][1] += 1
                last_key = key
                offset = file.tell()

    def about(self, roi: str, method: str, k: int, subject: str) -> list[Row]:
        """Read the rows about one map. The ROI and the subject go by their names."""
        key = tuple(as_text(cell) for cell in (roi, method, k, subject))[: self._n_keys]
        rows = []
        with self._path.open("rb") as file:
            for offset, length in self._runs.get(key, []):
                file.seek(offset)
                for _, cells in zip(range(length), _rows(file)):
                    rows.append({name: cell for name, cell in zip(self._columns, cells) if name not in UNSHOWN})
        return rows


def _rows(file: BinaryIO) -> Iterator[list[str]]:
    """Read rows from where the file stands, and never further than the row that is asked for."""
    return csv.reader((line.decode() for line in file), delimiter="\t")
