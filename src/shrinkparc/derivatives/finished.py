"""Reads a finished study's tables and maps back from its results folder. It needs nothing from work/."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import sparse

from shrinkparc import layout
from shrinkparc.derivatives.maps import LABEL_EXTENSIONS, MOST_IN_PROBSEG, VALUE_EXTENSIONS, MapWriter
from shrinkparc.errors import DamagedFile, StudyError, first_few, suggestion
from shrinkparc.readers.images.cifti import DenseFile
from shrinkparc.readers.images.gifti import read_surface
from shrinkparc.readers.images.grids import STRIDE, positions
from shrinkparc.readers.names import parse
from shrinkparc.readers.sidecars import read_object
from shrinkparc.readers.text import reading
from shrinkparc.stats.arrays import Array, Labels
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.store.prior import Prior
from shrinkparc.store.tsv import FORMULA_STARTS

Row = dict[str, str]


def require_finished(results: Path) -> None:
    """Refuse a folder that does not hold the results of one whole run."""
    if (results / layout.unfinished).exists():
        raise StudyError(f"{results} is unfinished, and may mix two runs. Wait for the run, or run the study again.")
    if not (results / layout.parcellations).exists():
        raise StudyError(f"{results} has no {layout.parcellations}. Give the output folder of a finished study.")


def rows_of(table: Path) -> Iterator[Row]:
    """Read one of our tables as text, without the marks that keep a spreadsheet from running it."""
    escaped = tuple(f"'{start}" for start in FORMULA_STARTS)
    with reading(table, "a table"), table.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file, delimiter="\t"):
            yield {column: cell[1:] if cell.startswith(escaped) else cell for column, cell in row.items()}


def choose(what: str, wanted: str | None, offered: Sequence[str]) -> str:
    """Return what the user asked for, or else the first on offer."""
    if wanted is not None and wanted not in offered:
        raise StudyError(
            f"These results have no {what} '{wanted}'.{suggestion(wanted, offered)} "
            f"They have {first_few(dict.fromkeys(offered), 20)}."
        )
    return offered[0] if wanted is None else wanted


class FinishedMaps:
    """Everyone's maps of one ROI, by one method and k. The default of each is the study's first.

    Attributes
    ----------
    files
        Each subject's label map: one file, or a left and a right one.
    parcels
        What the labels 0 to k − 1 stand for.
    start : (n_elements,)
        The group's map; under refinement, the start map.
    writer
        Writes further maps of the group.
    """

    def __init__(self, results: Path, roi: str | None = None, method: str | None = None, k: int | None = None) -> None:
        require_finished(results)
        rows = sorted(rows_of(results / layout.parcellations), key=lambda row: row["method"] == "raw")
        for column, wanted in {"roi": roi, "method": method, "k": None if k is None else str(k)}.items():
            chosen = choose(column, wanted, [row[column] for row in rows])
            rows = [row for row in rows if row[column] == chosen]
        self.results = results
        self.roi = rows[0]["roi"]
        self.method = rows[0]["method"]
        self.k = int(rows[0]["k"])
        self.files: dict[str, list[Path]] = {}
        for row in rows:
            self.files.setdefault(row["subject"], []).append(results / row["path"])
        entities = parse(rows[0]["path"]).labels("task", "space", "seg", "hemi")
        if len(self.files[rows[0]["subject"]]) > 1:
            del entities["hemi"]
        self.prior = Prior(results / layout.fill(layout.prior, roi=entities["seg"]))
        group = self.prior.group_labels()
        self.start = group.of(self.k) - 1
        self.writer = MapWriter(self.prior.layout, self.prior.ids, entities, group.meta.atlas)
        self.parcels = self.writer.named(self.k)
        tells_probabilities = self.method in METHODS and METHODS[self.method].has_probabilities
        self.has_probseg = tells_probabilities and self.k <= MOST_IN_PROBSEG

    def rows(self, table: str) -> list[Row]:
        """Read the rows of one of the study's tables that are about these maps."""
        key = (self.roi, self.method, str(self.k))
        return [row for row in rows_of(self.results / table) if (row["roi"], row["method"], row["k"]) == key]

    def version(self) -> str:
        """Return the version of the method that made the maps. Refuse a mixture."""
        subjects_by_version: dict[str, dict[str, None]] = {}
        for subject, files in self.files.items():
            for file in files:
                sidecar = read_object(file.with_name(file.name.partition(".")[0] + ".json"))
                subjects_by_version.setdefault(str(sidecar.get("MethodVersion", 1)), {})[subject] = None
        if len(subjects_by_version) > 1:
            mixture = "; ".join(f"{version} for {first_few(who, 3)}" for version, who in subjects_by_version.items())
            raise StudyError(
                f"{self.results} mixes versions of {self.method} ({mixture}), whose difference would pass for one "
                "between people. Run the study again."
            )
        return next(iter(subjects_by_version))

    def labels(self, subject: str) -> Labels:
        """Read a subject's map, with labels from 0."""
        written = self._read(self.files[subject])[:, 0]
        numbers = np.array([parcel.number for parcel in self.parcels])
        if not np.isin(written, numbers).all():
            raise DamagedFile(self.files[subject][0], "it has labels that are none of the study's")
        return positions(written, numbers).astype(np.int32)

    def values(self, subject: str, suffix: str) -> Array:
        """Read the (n_elements, n_maps) values that lie beside a subject's map, such as its ``confidence``."""
        kind = self.prior.layout.kind
        ending = f"_dseg{LABEL_EXTENSIONS[kind]}"
        names = [f"{str(file).removesuffix(ending)}_{suffix}{VALUE_EXTENSIONS[kind]}" for file in self.files[subject]]
        return self._read(list(map(Path, names)))

    def membership(self, subject: str) -> sparse.csr_array:
        """Read (n_elements, k) values that are 1 for each element's parcel, and else 0."""
        return sparse.eye_array(self.k, dtype=np.float32, format="csr")[self.labels(subject)]

    def probabilities(self, subject: str) -> sparse.csr_array:
        """Read each parcel's probability at each element; or where the maps have none, the `membership`."""
        return sparse.csr_array(self.values(subject, "probseg")) if self.has_probseg else self.membership(subject)

    def _read(self, files: Sequence[Path]) -> Array:
        """Read the ROI's rows of a map, as (n_elements, n_maps)."""
        ids = self.prior.ids
        kind = self.prior.layout.kind
        with reading(files[0], "a map"):
            if kind == "volume":
                image = nib.as_closest_canonical(nib.load(files[0]))
                return np.asarray(image.dataobj)[np.unravel_index(ids, image.shape[:3])].reshape(len(ids), -1)
            if kind == "cifti":
                dense = DenseFile(files[0])
                return np.asarray(dense.values()[positions(ids, dense.layout.stored)])
            if kind == "table":
                by_region = {row.pop("region"): list(row.values()) for row in rows_of(files[0])}
                return np.array([by_region[region] for region in ids.tolist()], np.float32)
            sides = [read_surface(file).values for file in files]
            return np.asarray(np.vstack(sides)[ids % STRIDE + ids // STRIDE * len(sides[0])])
