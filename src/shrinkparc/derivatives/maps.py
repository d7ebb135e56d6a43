"""Writes maps in the format and grid of the scans, under BIDS names and with sidecars.

Paths are relative to the output folder, which is where jobs run.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shrinkparc.derivatives.colours import Named, named_parcels
from shrinkparc.readers.atlases.parcels import Parcel
from shrinkparc.readers.images.grids import (
    STRIDE,
    STRUCTURES,
    CiftiGrid,
    GiftiGrid,
    Layout,
    PairGrid,
    TableGrid,
    VolumeGrid,
)
from shrinkparc.readers.names import parse
from shrinkparc.records import Json
from shrinkparc.stats.arrays import Array, ElementIds, Labels
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.refiner import SURE
from shrinkparc.store.atomic import write_json, writing
from shrinkparc.store.labels import MapFile
from shrinkparc.store.tsv import Cell, write_table

# By the kind of scan: the extension of labels, and that of any other values.
LABEL_EXTENSIONS = {"volume": ".nii.gz", "cifti": ".dlabel.nii", "gifti": ".label.gii", "table": ".tsv"}
VALUE_EXTENSIONS = {"volume": ".nii.gz", "cifti": ".dscalar.nii", "gifti": ".shape.gii", "table": ".tsv"}
ENTITY_ORDER = ("sub", "ses", "task", "run", "hemi", "space", "seg", "scale", "stat", "desc")  # in a file's name
SIDECAR_FIELDS = {"cohort": "Cohort", "res": "Resolution", "den": "Density"}  # for entities that the name leaves out
STANDARD_SPACES = re.compile(
    r"MNI152(Lin|NLin(2009[abc]|6)(Sym|Asym))|MNI305|MNIColin27|Talairach|fsLR|fsaverage(Sym)?"
)
MOST_IN_PROBSEG = 64  # parcels of a person's map; with more, a map for each would fill the disk
HEMISPHERES = (("L", "CortexLeft"), ("R", "CortexRight"))  # as BIDS and GIFTI call them, in the order of STRUCTURES


@dataclass(frozen=True)
class MapWriter:
    """Writes the maps of one ROI: one subject's, or the group's if there is no ``sub`` among the ``entities``.

    The methods that write return the paths of all their files.
    """

    layout: Layout  # of the scans
    ids: ElementIds  # the elements that the maps cover
    entities: Mapping[str, str]  # BIDS's, such as sub, task and space
    atlas: Sequence[Parcel] | None = None  # what the labels stand for, where they come from an atlas
    refined: bool = False  # the maps come from refinement, and not from the paper's clustering
    extended: bool = False  # they also have the voxels that `findings.extend` has labelled

    def named(self, k: int) -> list[Named]:
        """Return the number, name and colour of each of the labels 1 to k."""
        return named_parcels(k, self.atlas)

    def stem(self, suffix: str, desc: str, k: int | None = None) -> Path:
        """Return a file's path with no extension, such as ``sub-01/func/sub-01_seg-motor_scale-5_desc-raw_dseg``."""
        entities = {**self.entities, "scale": k, "desc": f"{desc}Extended" if self.extended else desc}
        folder = Path(f"sub-{entities['sub']}", "func") if "sub" in entities else Path("group")
        if entities.get("ses") and suffix != "timeseries":  # apart, so that no search for whole maps finds a session's
            folder = folder.parent / f"ses-{entities['ses']}" / "func"
        pairs = [f"{key}-{entities[key]}" for key in ENTITY_ORDER if entities.get(key)]
        return folder / "_".join([*pairs, suffix])

    def parcels(self, method: str, k: int, labels: Labels) -> list[Path]:
        """Write a map whose labels run from 1 to k. In the file, an atlas's parcels have the atlas's numbers."""
        stem = self.stem("dseg", method, k)
        parcels = self.named(k)
        numbers = numbers_of(parcels)[labels - 1]
        about: dict[str, Json] = {"Description": f"{k} parcels from {self._source(method)}", "Manual": False}
        about |= self.about_method(method)
        if self.layout.kind == "table":  # the map is itself the .tsv, so the names go into its sidecar
            levels = {str(parcel.number): parcel.name for parcel in parcels}
            about["label"] = {"Description": "The parcel; 0 is outside", "Levels": levels}
            return self.values(stem, numbers, about)
        lookup_table = _write_lookup_table(stem.with_suffix(".tsv"), parcels)
        return [*self.values(stem, numbers, about, parcels), lookup_table]

    def about_method(self, method: str) -> dict[str, Json]:
        """Return the sidecar's fields that name a map's method, and its version: maps of two must not be mixed."""
        return {"Method": method, "MethodVersion": METHODS[method].version if method in METHODS else 1}

    def probabilities(self, method: str, k: int, fitted: Map) -> list[Path]:
        """Write the probability of each element's label, and of each parcel, as far as a map has them."""
        if fitted.probabilities is None or fitted.probability is None:
            return []
        about = self.about_method(method)
        about["Description"] = "The chance, from 0 to 1, that another such scan gives each element the same label"
        written = self.values(self.stem("probability", method, k), fitted.probability, about)
        if k <= MOST_IN_PROBSEG:
            parcels = self.named(k)
            about["Description"] = "The chance that another such scan gives each element each parcel; these sum to 1"
            about["LabelMap"] = [parcel.name for parcel in parcels]
            written += self.values(self.stem("probseg", method, k), fitted.probabilities.toarray(), about, parcels)
        return written

    def _source(self, method: str) -> str:
        """Say what a method's parcels were made from."""
        if not self.refined:
            return f"the {method} similarities"
        if self.extended:
            return f"{method} refinement, extended beyond the ROI; 0 where there is no evidence"
        return "the start map" if method == "group" else f"{method} refinement"

    def support(self, name: str, values: Array) -> list[Path]:
        """Write what a map rests on, as (n_elements,) values.

        If ``name`` is one of the paper's methods, they are its weights λ. If it is ``<method>/k<k>``, they are that
        refined map's confidence.
        """
        method, _, k = name.partition("/k")
        if k:
            stem = self.stem("confidence", method, int(k))
            description = (
                "By how many standard deviations of the noise each element's "
                f"parcel beats the next best, up to {SURE:g}"
            )
        else:
            stem = self.stem("weights", method)
            description = f"The weight of the group mean under {method}, averaged over each element's pairs"
        if "sub" not in self.entities:
            description += "; the mean over subjects"
        return self.values(stem, values.astype("float32"), {"Description": description} | self.about_method(method))

    def values(self, stem: Path, values: Array, about: Mapping[str, Json], parcels: Sequence[Named] = ()) -> list[Path]:
        """Write any map and its sidecar. Where the scans are a file for each hemisphere, so is the map.

        Parameters
        ----------
        values : (n_elements,) or (n_elements, n_parcels)
            Integers are written as labels.
        about
            The sidecar's fields.
        parcels
            They name the labels, or the columns of ``values``.
        """
        grid = self.layout.grid
        if isinstance(grid, PairGrid):
            return self._by_hemisphere(grid, stem, values, about, parcels)
        extensions = LABEL_EXTENSIONS if values.dtype.kind == "i" else VALUE_EXTENSIONS
        path = stem.with_suffix(extensions[self.layout.kind])
        with writing(path) as partial:
            _write_map(partial, self.layout, self.ids, values, parcels)
        return [path, write_json(stem.with_suffix(".json"), {**about, **self._about_grid()})]

    def _about_grid(self) -> dict[str, Json]:
        """Return the sidecar's fields that say where the elements are."""
        if self.layout.kind == "table":
            return {"region": {"Description": "The region's name in the input"}}
        fields: dict[str, Json] = {
            field: self.entities[entity] for entity, field in SIDECAR_FIELDS.items() if entity in self.entities
        }
        if not STANDARD_SPACES.fullmatch(self.entities.get("space", "")):
            fields["SpatialReference"] = "orig"  # the grid of the scans
        return fields

    def _by_hemisphere(
        self, grid: PairGrid, stem: Path, values: Array, about: Mapping[str, Json], parcels: Sequence[Named]
    ) -> list[Path]:
        written = []
        for structure_code, (hemi, gifti_structure) in enumerate(HEMISPHERES):
            in_hemisphere = self.ids // STRIDE == structure_code
            hemisphere_grid = GiftiGrid(grid.vertices[STRUCTURES[structure_code]], gifti_structure)
            writer = MapWriter(Layout(hemisphere_grid), self.ids[in_hemisphere] % STRIDE, self.entities)
            name = re.sub("_(space|seg)-", rf"_hemi-{hemi}_\1-", stem.name, count=1)  # in its place in ENTITY_ORDER
            written += writer.values(stem.with_name(name), values[in_hemisphere], about, parcels)
        return written


def _write_map(path: Path, layout: Layout, ids: ElementIds, values: Array, parcels: Sequence[Named]) -> None:
    """Write values in the format of the scans. Only images need nibabel, so it is imported late."""
    if isinstance(layout.grid, TableGrid):
        _write_regions(path, layout, ids, values, parcels)
        return
    from shrinkparc.derivatives import images

    match layout.grid:
        case VolumeGrid():
            images.write_volume(path, layout.grid, ids, values, parcels)
        case CiftiGrid():
            with path.open("wb") as file:
                images.write_cifti(file, layout.grid, layout.stored, ids, values, parcels)
        case GiftiGrid():
            images.write_gifti(path, layout.grid, ids, values, parcels)


def _write_regions(path: Path, layout: Layout, ids: ElementIds, values: Array, parcels: Sequence[Named]) -> None:
    """Write a row for each of the table's regions, with 0 outside the ROI."""
    if values.ndim > 1:
        columns = [parcel.name for parcel in parcels]
    else:
        columns = ["label" if values.dtype.kind == "i" else "value"]
    map_count = values.size // len(ids)
    values_by_region = dict(zip(ids.tolist(), values.reshape(len(ids), map_count).tolist()))
    rows = []
    for region in layout.stored.tolist():
        cells = values_by_region.get(region, [0] * map_count)
        rows.append({"region": region, **dict(zip(columns, cells))})
    write_table(path, ["region", *columns], rows)


def numbers_of(parcels: Sequence[Named]) -> Array:
    """Return the (k,) numbers that parcels have in a map, in 16 bits where those will do."""
    numbers = [parcel.number for parcel in parcels]
    return np.array(numbers, np.int16 if max(numbers) <= np.iinfo(np.int16).max else np.int32)


def lookup_rows(parcels: Sequence[Named]) -> list[dict[str, Cell]]:
    """Return each parcel's number, name and colour, as BIDS and nilearn have them."""
    return [
        {"index": parcel.number, "name": parcel.name, "color": "#" + bytes(parcel.colour).hex()} for parcel in parcels
    ]


def _write_lookup_table(path: Path, parcels: Sequence[Named]) -> Path:
    """Write BIDS's table of each label's name and colour."""
    return write_table(path, ["index", "name", "color"], lookup_rows(parcels))


def map_files(method: str, k: int, written: Sequence[Path]) -> list[MapFile]:
    """List the label maps among what `MapWriter.parcels` wrote: the first file, and any other hemisphere's."""
    label_maps = [*written[:1], *(path for path in written[1:] if path.suffix == ".gii")]
    return [MapFile(method, k, path.as_posix(), parse(path).entities.get("hemi")) for path in label_maps]
