"""Finds and checks each person's own midthickness surfaces, on which their sizes and patches are measured."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.readers.names import parse, side_of
from shrinkparc.stats.arrays import Array, Triangles
from shrinkparc.study.geometry import read_cortex
from shrinkparc.study.model import Study
from shrinkparc.study.pipelines.recognition import find_file
from shrinkparc.study.scans.scan import Scan


def with_found_surfaces(scan: Scan) -> Scan:
    """Give a scan on fsLR 32k the surfaces that fMRIPrep or the HCP wrote for it, if both are there.

    A placeholder, which is a broken link or a file of no bytes, counts as no surface.
    """
    left, right = (_find(Path(scan.bold), hemi) if scan.kind in ("cifti", "gifti") else None for hemi in "LR")
    if left and right and Path(left).is_file() and Path(right).is_file() and Path(left).stat().st_size:
        return replace(scan, surface_left=left, surface_right=right)
    return scan


def _find(bold: Path, hemi: str) -> str | None:
    """Find one hemisphere's surface. Of the HCP's two, that of the head's own size comes before the warped one."""
    entities = parse(bold).entities
    for folder in bold.parents:
        if folder.name == "MNINonLinear" and "1.6mm" not in bold.name:
            registration = "_MSMAll" if "MSMAll" in bold.name else ""
            name = f"fsaverage_LR32k/*.{hemi}.midthickness{registration}.32k_fs_LR.surf.gii"
            return find_file(folder.parent, f"T1w/{name}", f"MNINonLinear/{name}")
        is_subjects = folder.name == f"sub-{entities.get('sub')}"
        if is_subjects and entities.get("space") == "fsLR" and entities.get("den", "32k") in ("32k", "91k"):
            name = f"anat/*_hemi-{hemi}_space-fsLR_den-32k*_midthickness.surf.gii"
            return find_file(folder, f"ses-{entities.get('ses')}/{name}", name, f"ses-*/{name}")
    return None


def surfaces_of(scans: Sequence[Scan], findings: Findings) -> dict[str, tuple[str, ...]]:
    """Return one subject's surface of each side that has one: the first that their scans name."""
    by_side = {"left": [scan.surface_left for scan in scans], "right": [scan.surface_right for scan in scans]}
    surfaces: dict[str, tuple[str, ...]] = {}
    for side, cells in by_side.items():
        paths = list(dict.fromkeys(path for path in cells if path))
        if len(paths) > 1:
            subject = scans[0].subject
            findings.warn(
                f"Subject {subject} has several {side} surfaces. All maps are measured on {paths[0]}.", about=subject
            )
        if paths:
            surfaces[side] = (paths[0],)
    return surfaces


def check_surfaces(study: Study, n_vertices: Mapping[str, int], findings: Findings) -> None:
    """Check everyone's surfaces against the scans' number of vertices on each side, and against the study's mesh."""
    if not (study.surfaces and n_vertices):
        return
    for side, count in n_vertices.items():
        shared = None
        with findings.collect():
            shared = _as_set(read_cortex(study.meshes[side], count)[1]) if side in study.meshes else None
        for label, surfaces in study.surfaces.items():
            remedy = f"Give their {side} midthickness on the scans' vertices as surface_{side}."
            with findings.collect():
                if side not in surfaces:
                    raise StudyError(f"Subject {study.first_scan(label).subject} has only one surface. {remedy}")
                (path,) = surfaces[side]
                points, triangles = read_cortex([path])
                if side_of(path) not in (None, side):
                    raise StudyError(f"{path} is not of the {side} hemisphere. {remedy}")
                if len(points) != count:
                    raise StudyError(f"{path} has {len(points)} vertices, and the scans {count}. {remedy}")
                if shared is not None and not np.array_equal(_as_set(triangles), shared):
                    raise StudyError(f"{path} has other triangles than the study's mesh, so other vertices. {remedy}")
    if without := [scans[0].subject for label, scans in study.subjects.items() if label not in study.surfaces]:
        findings.warn(
            f"Some subjects have surfaces of their own, but not {first_few(without)}. Their sizes in topography.tsv "
            "are of the study's mesh, and do not compare with the others'. Give surfaces for all, or for none."
        )


def _as_set(triangles: Triangles) -> Array:
    """Give each triangle a number that does not depend on the order of its corners, and sort those."""
    return np.sort(np.sort(triangles, axis=1) @ (int(triangles.max()) + 1) ** np.arange(3))
