"""Gives a study the files of its named atlases, and its standard mesh, in the scans' own space.

The space is taken from the study file or the scans' names, and for a surface from its number of vertices too.
sources.py says which files a space needs, and cache.py finds or fetches them.
"""

import re
from pathlib import Path

from msgspec.structs import replace

from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.readers import formats
from shrinkparc.readers.images.bundled import nilearn_file
from shrinkparc.readers.images.grids import CiftiGrid, GiftiGrid
from shrinkparc.readers.names import parse
from shrinkparc.readers.scans.opening import open_scan
from shrinkparc.study.model import Region, Study
from shrinkparc.study.scans.scan import Scan
from shrinkparc.study.templates import sources
from shrinkparc.study.templates.cache import Cache
from shrinkparc.study.templates.downloads import File
from shrinkparc.study.templates.identity import scan_space

SPELLINGS = {  # of the spaces that we know, by their names in lower case
    space.lower(): space
    for space in (*sources.DENSITIES, sources.FSAVERAGE4, "fsLR", sources.FSL, sources.ICBM, sources.COLIN)
}
FSAVERAGE_VERTICES = 163_842  # fsLR comes in this density too, so the number alone does not tell the space
FSLR_IN_FULL = "fsLR with 32,492 vertices (den-32k, or den-91k in CIFTI)"

MeshFiles = dict[str, tuple[str, ...]]  # by side: the surfaces whose mean is the cortex


def resolve(study: Study, findings: Findings, *, fetch: bool, stand_ins: bool = True) -> Study:
    """Return the study with files in place of its atlases' names, and with the standard mesh where it has none.

    Without ``fetch``, as in a dry run, an atlas or a mesh that is not yet in the cache stays pending.
    Without ``stand_ins``, so does one that a download would replace.
    """
    cache = Cache(findings, fetch=fetch, stand_ins=stand_ins)
    scan = study.first_scan()
    if scan.kind in ("cifti", "gifti"):
        return _with_meshes_in_rois(_resolve_on_surface(study, findings, cache))
    if study.meshes:
        findings.warn(
            f"`mesh` is not used, as {scan.bold} is not read as a surface. "
            "If it is one, give label files as the ROI's `image`."
        )
    rois = _with_atlases(study, _named_space(study), findings, cache)
    return replace(study, rois=rois, meshes={}, on_fsaverage4=False)


def _with_meshes_in_rois(study: Study) -> Study:
    """Give the study's meshes to each ROI whose labels may be areas or networks, as their shapes tell which."""
    rois = dict(study.rois)
    for label, region in study.rois.items():
        if region.roi.images and region.roi.sides == "auto":
            rois[label] = replace(region, meshes=study.meshes)
    return replace(study, rois=rois)


def _resolve_on_surface(study: Study, findings: Findings, cache: Cache) -> Study:
    """Do the work of `resolve` for CIFTI and GIFTI scans, which may need a mesh beside their atlases."""
    parcellation = study.settings.parcellation
    needs_mesh = bool((parcellation.refines and parcellation.reach_mm) or study.settings.preprocessing.smoothing_fwhm)
    has_named_atlas = any(region.roi.atlas for region in study.rois.values())
    space = _surface_space(study, has_named_atlas, needs_mesh)

    wants_download = needs_mesh and not study.meshes
    lacks_a_side = len(study.meshes) < 2
    standard_mesh, missing = _standard_mesh(space, cache, download=wants_download) if lacks_a_side else ({}, [])
    mesh_problems = [cache.failures[file] for file in missing if file in cache.failures]
    try:
        rois = _with_atlases(study, space, findings, cache)
    except StudyError as error:  # whoever is offline then hears of all the files at once
        raise StudyError(*error.problems, *mesh_problems) from None
    if mesh_problems:
        findings.warn(f"The standard mesh is missing. {'; '.join(mesh_problems)}")
    if wants_download and missing and not cache.fetches:
        findings.notes.append("The standard mesh is fetched when the study runs")
        return replace(study, rois=rois, pending_mesh=True)

    on_fsaverage4 = space == sources.FSAVERAGE4 and (has_named_atlas or lacks_a_side)
    if on_fsaverage4:
        findings.notes.append("The scans' vertices are taken to be fsaverage4's, in FreeSurfer's order")
    return replace(study, rois=rois, meshes=standard_mesh | study.meshes, on_fsaverage4=on_fsaverage4)


def _named_space(study: Study) -> str:
    """Return the space that the study file or the first scan's name tells, spelled as sources.py has it."""
    bold = study.first_scan().bold
    space = study.settings.space or scan_space(bold)
    if space.lower() == "fsaverage":  # space-fsaverage_den-10k is fsaverage5
        by_density = {density: name for name, density in sources.DENSITIES.items()}
        space = by_density.get(parse(bold).entities.get("den", ""), space)
    return SPELLINGS.get(re.sub("(?<=fslr)32k", "", space.lower()), space)


def _surface_space(study: Study, has_named_atlas: bool, needs_mesh: bool) -> str:
    """Return the space of surface scans. Their vertices are counted only if an atlas or a mesh hangs on it."""
    named_space = _named_space(study)
    if not (has_named_atlas or needs_mesh or _mesh_at_hand(named_space)):
        return named_space
    space = _counted_space(study.first_scan(), named_space)
    if space == sources.FSAVERAGE4 and not (has_named_atlas or named_space.startswith("fsaverage")):
        return ""  # many a sphere has as many vertices
    return space


def _counted_space(scan: Scan, named_space: str) -> str:
    """Return the space that has the scan's number of vertices, if that is of the family of ``named_space``.

    Otherwise return a description for messages, under which no atlas or mesh is found.
    """
    try:
        vertices = _count_vertices(scan)
    except StudyError:  # checking the study reports an unreadable scan
        return named_space or "fsLR"
    if vertices == FSAVERAGE_VERTICES and named_space == "fsaverage":
        return named_space
    space = sources.SURFACES.get(vertices)
    family = named_space.rstrip("0123456789")
    if space and space.startswith(family):
        return space
    return f"{named_space or 'a mesh'} with {vertices:,} vertices"


def _count_vertices(scan: Scan) -> int:
    """Read a hemisphere's number of vertices from a scan's header. This is the one image that planning may open."""
    is_pair_of_volumes = scan.right and formats.kind_of(Path(scan.bold)) == "volume"
    folded_side = "left" if is_pair_of_volumes else scan.folded_side
    grid = open_scan([scan.bold], None, folded_side).layout.grid
    if isinstance(grid, CiftiGrid):
        return max(grid.vertices.values(), default=0)
    return grid.vertices if isinstance(grid, GiftiGrid) else 0


def _mesh_at_hand(space: str) -> bool:
    """Tell whether a side of a space's standard mesh needs no download."""
    mesh, _ = _standard_mesh(space, Cache(Findings(), fetch=False), download=False)
    return bool(mesh)


def _standard_mesh(space: str, cache: Cache, *, download: bool) -> tuple[MeshFiles, list[File]]:
    """Return the sides of a space's standard mesh that nilearn or the cache has, and the files that are missing."""
    if space in ("fsaverage5", sources.FSAVERAGE4):
        bundled = _nilearns_fsaverage5()
        if bundled:
            return bundled, []
    mesh = {}
    missing = []
    for side, files in sources.standard_mesh(space).items():
        paths = [cache.find(file, download=download) for file in files]
        missing += [file for file, path in zip(files, paths) if not path]
        if all(paths):
            mesh[side] = tuple(map(str, paths))
    return mesh, missing


def _nilearns_fsaverage5() -> MeshFiles:
    """Return the white and pial surfaces that come with nilearn, or nothing if any of them is missing."""
    mesh = {}
    for side in ("left", "right"):
        paths = [nilearn_file("fsaverage5", f"{surface}_{side}.gii.gz") for surface in ("white", "pial")]
        if not all(paths):
            return {}
        mesh[side] = tuple(map(str, paths))
    return mesh


def _with_atlases(study: Study, space: str, findings: Findings, cache: Cache) -> dict[str, Region]:
    """Return the study's ROIs, with the files of each named atlas."""
    rois = dict(study.rois)
    for label, region in study.rois.items():
        if region.roi.atlas:
            _require_space(region.roi.atlas, study.first_scan(), space)
            rois[label] = _with_atlas_files(region, region.roi.atlas, space, findings, cache)
    return rois


def _require_space(name: str, scan: Scan, space: str) -> None:
    """Refuse a named atlas that does not exist in the scan's space."""
    atlas = sources.named_atlas(name)
    if scan.kind == "table":
        offered = []
    elif scan.kind == "volume":
        offered = [candidate for candidate in atlas.spaces if candidate.startswith("MNI")]
    else:
        offered = [candidate for candidate in atlas.spaces if not candidate.startswith("MNI")]
    if space in offered:
        return
    if offered and space in ("", "MNI", "MNI152"):
        raise StudyError(
            f"The name of {scan.bold} does not tell which template it is in, which {name} needs. "
            f"Set `space` to one of {first_few(offered)}."
        )
    spaces = [FSLR_IN_FULL if candidate == "fsLR" else candidate for candidate in atlas.spaces]
    raise StudyError(
        f"{name} does not exist for {scan.bold}, which is in {space or 'no known space'}. It exists in "
        f"{first_few(spaces)}. Use scans in one of those, or give an atlas of your own as `image`."
    )


def _with_atlas_files(region: Region, name: str, space: str, findings: Findings, cache: Cache) -> Region:
    """Give an ROI the files of the atlas called ``name``, or mark it as pending if they are not there yet."""
    atlas = sources.named_atlas(name)
    files = atlas.spaces[space]
    cached = cache.find_atlas(files)
    sentences = [f"Atlas {name}: {atlas.title}, in {space}", files.on_count, atlas.caveat.rstrip(".")]
    findings.notes.append(". ".join(filter(None, sentences)))
    if files.warning:
        findings.warn(f"{name} in {space} comes from TemplateFlow. {files.warning}")
    if not cached:
        findings.notes.append(f"{name} is fetched when the study runs, so its ROI is not checked")
        return replace(region, pending=True)
    images, lookup = cached
    paths = tuple(map(str, images))
    roi = replace(region.roi, image=paths if len(paths) > 1 else paths[0], lookup=str(lookup) if lookup else None)
    return replace(region, roi=roi)
