"""What an ROI tells about the scans that suit it, and what to call it in a new study file."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from shrinkparc.errors import StudyError
from shrinkparc.readers import formats
from shrinkparc.readers.atlases.label_files import LabelMap, read_label_file
from shrinkparc.readers.choices import Kind, Roi
from shrinkparc.readers.images.grids import CiftiGrid
from shrinkparc.readers.names import parse, side_of, side_of_word
from shrinkparc.study.scans.scan import plain_label
from shrinkparc.study.templates import identity
from shrinkparc.study.templates.sources import SURFACES, named_atlas

# A hemisphere's vertices by the entity den. 91k and 170k count both hemispheres of a CIFTI file, and its voxels.
VERTICES_BY_DENSITY = {
    "3k": 2562,
    "4k": 4002,
    "8k": 7842,
    "10k": 10242,
    "32k": 32492,
    "41k": 40962,
    "59k": 59292,
    "91k": 32492,
    "164k": 163_842,
    "170k": 59292,
}
STANDARD_MESHES = SURFACES | {163_842: "fsaverage"}

Suitability = Callable[[str], bool]  # takes a scan's path


def suited_kinds(roi: Roi) -> list[Kind]:
    """List the kinds of scan that an ROI suits, the best first; none if it does not tell."""
    if roi.atlas:
        spaces = named_atlas(roi.atlas).spaces
        kinds: list[Kind] = ["cifti", "gifti"] if "fsLR" in spaces else []
        if any(space.startswith("MNI") for space in spaces):
            kinds.append("volume")
        return kinds
    if roi.structure:
        return ["cifti"]
    if roi.parcels:
        return ["table"]
    if not roi.images:
        return []
    kind = formats.kind_of(Path(roi.images[0]))
    return ["gifti", "cifti"] if kind == "gifti" or len(roi.images) > 1 else [kind]


def suited_entities(roi: Roi) -> dict[str, list[str]]:
    """Return, by BIDS entity, the labels of the scans that an ROI suits, the best first."""
    wanted: dict[str, list[str]] = {"format": list(suited_kinds(roi))}
    if len(roi.images) > 1:
        wanted["format"].reverse()  # an atlas of both hemispheres is as a rule on fsLR, like CIFTI
    if roi.atlas:
        wanted["space"] = list(named_atlas(roi.atlas).spaces)
    if sides := sides_of(roi):
        wanted["hemi"] = [side[0].upper() for side in sides]
    return wanted


def suitability(roi: Roi) -> Suitability:
    """Return a function that tells from a scan's name whether an ROI suits its kind, its template and its density."""
    kinds = suited_kinds(roi)
    of_roi = identity.of_file(roi.images[0] if roi.images else "")
    roi_vertices = _count_vertices(roi)
    atlas_spaces = named_atlas(roi.atlas).spaces if roi.atlas else {}

    def suits(bold: str) -> bool:
        kind = formats.kind_of(Path(bold))
        if kind == "volume" and side_of(bold):  # a surface that is stored as a volume
            kind = "gifti"
        if kinds and kind not in kinds:
            return False
        template = identity.of_scan(bold)
        vertices = _vertices_by_name(bold, template) if kind != "volume" else None
        if not roi.atlas:
            same_density = not (vertices and roi_vertices) or vertices == roi_vertices
            return same_density and not template.differs_from(of_roi)
        if kind == "volume":
            return template.space in atlas_spaces and template.is_adult_mni
        space = STANDARD_MESHES.get(vertices, "") if vertices else template.space
        return space in atlas_spaces and identity.Template(space).family == template.family

    return suits


def _vertices_by_name(bold: str, template: identity.Template) -> int | None:
    """Return the vertices of a hemisphere that a scan's name tells, by its density or by its space."""
    density = parse(bold).entities.get("den", "")
    by_space = {space: vertices for vertices, space in STANDARD_MESHES.items()}
    return VERTICES_BY_DENSITY.get(density) or by_space.get(template.space)


def has_both_hemispheres(roi: Roi) -> bool:
    """Tell whether an ROI is a named atlas or a pair of files, and so takes a run's left and right file together."""
    return bool(roi.atlas) or len(roi.images) > 1


def hemi_label(path: str) -> str | None:
    """Return L or R, as BIDS writes them, if a file's name tells its hemisphere."""
    side = side_of(path)
    return side[0].upper() if side else None


def sides_of(roi: Roi) -> list[str]:
    """List the hemispheres that an ROI covers, where it tells them."""
    if has_both_hemispheres(roi):
        return ["left", "right"]
    labels = _first_label_file(roi)
    side = side_of_word(labels.side or "") if labels else side_of(roi.source)
    return [side] if side else []


def standard_mesh(roi: Roi) -> str | None:
    """Name the standard mesh that an ROI's label files are on, by their number of vertices."""
    return SURFACES.get(_count_vertices(roi) or 0)


def _count_vertices(roi: Roi) -> int | None:
    """Read a hemisphere's number of vertices from an ROI's first file, if that is on a surface."""
    if labels := _first_label_file(roi):
        n_vertices = len(labels.values)
        has_both_sides = not labels.side and n_vertices / 2 in VERTICES_BY_DENSITY.values()
        return n_vertices // 2 if has_both_sides else n_vertices
    if roi.images and formats.kind_of(Path(roi.images[0])) == "cifti":
        from shrinkparc.readers.images.cifti import DenseFile

        with suppress(StudyError):  # the check of the written study reports it
            grid = DenseFile(Path(roi.images[0])).layout.grid
            return max(grid.vertices.values(), default=None) if isinstance(grid, CiftiGrid) else None
    return None


def _first_label_file(roi: Roi) -> LabelMap | None:
    if roi.images and formats.kind_of(Path(roi.images[0])) == "gifti":
        with suppress(StudyError):  # the check of the written study reports it
            return read_label_file(Path(roi.images[0]))
    return None


def roi_name(roi: Roi) -> str:
    """Name an ROI after its file, its atlas or its structures, in the letters and digits that file names allow."""
    if len(roi.images) > 1:
        return "cortex"
    if roi.image:
        return plain_label(formats.stem(Path(roi.images[0])))
    return plain_label(roi.atlas or "".join(roi.structure or ["roi"]))
