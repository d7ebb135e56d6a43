"""A scan's grid, as priors and caches store it. The priors of every release hold this shape, so it must not change."""

from pathlib import Path
from typing import Any, NamedTuple, Self

from msgspec import Struct

from shrinkparc import records
from shrinkparc.readers.choices import Kind
from shrinkparc.readers.images.grids import (
    STRUCTURES,
    CiftiGrid,
    GiftiGrid,
    Grid,
    Layout,
    PairGrid,
    TableGrid,
    VolumeGrid,
    is_among,
)
from shrinkparc.stats.arrays import ElementIds
from shrinkparc.store.bundles import Bundle, write_bundle


class StoredGrid(Struct, frozen=True):
    """Any kind of grid, in plain values."""

    kind: Kind
    grid: dict[str, Any]  # for CIFTI, each surface's number of vertices stands beside the voxels' shape and affine
    native: dict[str, Any] = {}  # of a volume: its shape and affine as one file has them, and that affine's code


def pack(grid: Grid) -> StoredGrid:
    """Turn a grid into its stored form."""
    if isinstance(grid, VolumeGrid):
        native = records.plain(grid.native) | {"code": grid.code}
        return StoredGrid(grid.kind, records.plain(grid.voxels), native)
    if isinstance(grid, CiftiGrid):  # a PairGrid is one too
        voxels = records.plain(grid.voxels) or {}
        return StoredGrid(grid.kind, grid.vertices | voxels)
    return StoredGrid(grid.kind, records.plain(grid))


def unpack(stored: StoredGrid) -> Grid:
    """Turn a stored grid back into the grid that was packed."""
    fields = stored.grid
    match stored.kind:
        case "volume":
            native = stored.native
            return records.convert({"voxels": fields, "native": native, "code": native.get("code")}, VolumeGrid)
        case "cifti":
            vertices = {name: count for name, count in fields.items() if name in STRUCTURES}
            voxels = fields if "shape" in fields else None
            return records.convert({"vertices": vertices, "voxels": voxels}, CiftiGrid)
        case "gifti" if "CORTEX_LEFT" in fields:  # both hemispheres
            return records.convert({"vertices": fields}, PairGrid)
        case "gifti":
            return records.convert(fields, GiftiGrid)
        case "table":
            return records.convert(fields, TableGrid)


class _ElementsMeta(Struct):
    """The description of elements.npz."""

    layout: StoredGrid


class Elements(NamedTuple):
    """A prior's elements.npz, which says where its ROI is."""

    layout: Layout  # of its cohort's scans
    ids: ElementIds  # the elements that it uses, in the order of its matrices and maps
    whole: ElementIds  # all the ROI's elements, with those that had no signal in some scan

    @classmethod
    def read(cls, folder: Path) -> Self:
        """Read them from a prior's folder."""
        bundle = Bundle(folder / "elements.npz", _ElementsMeta)
        return cls(Layout(unpack(bundle.meta.layout), bundle["stored"]), bundle["ids"], bundle["roi"])

    def write(self, folder: Path) -> None:
        """Write them to a prior's folder."""
        arrays = {"ids": self.ids, "roi": self.whole, "stored": self.layout.stored}
        write_bundle(folder / "elements.npz", _ElementsMeta(pack(self.layout.grid)), arrays)

    def held_by(self, layout: Layout) -> ElementIds:
        """Return the ROI's elements that scans of this layout hold. A volume holds all of them."""
        return self.whole if layout.kind == "volume" else self.whole[is_among(self.whole, layout.stored)]
