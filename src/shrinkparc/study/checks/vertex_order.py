"""Checks that scans on fsaverage4 number its vertices as FreeSurfer does. Some tools sort them as fsaverage5's."""

import numpy as np

from shrinkparc.errors import StudyError
from shrinkparc.readers.images.grids import FSAVERAGE4_VERTICES
from shrinkparc.readers.scans.opening import open_scan
from shrinkparc.stats.signal.similarity import factorise
from shrinkparc.stats.spatial.averaging import neighbour_correlation
from shrinkparc.stats.spatial.geometry import edges_of
from shrinkparc.study.geometry import read_cortex
from shrinkparc.study.model import Study

MOST_VOLUMES = 200  # enough to tell the orders apart
CLEARLY_SMOOTHER = 0.03  # in neighbours' mean correlation; on noise, the two orders differ by about 0.002
SHARED_TRIANGLES = 0.5  # a mesh in any other order has next to none of FreeSurfer's
REMEDY = "Give the atlas as `image`, and `mesh`, as files in the scans' own order."


def require_freesurfers(study: Study) -> None:
    """Refuse a study whose meshes, or whose first scan, show another order of the vertices than FreeSurfer's.

    A scan shows its order by its smoothness: neighbours correlate only if the mesh joins the right vertices.
    """
    from shrinkparc.readers.images.fsaverage import fsaverage4

    coarse = fsaverage4()
    expected = set(map(frozenset, coarse.triangles.tolist()))
    for paths in study.meshes.values():
        _, triangles = read_cortex(paths, FSAVERAGE4_VERTICES)
        shared = expected.intersection(map(frozenset, triangles.tolist()))
        if len(shared) < SHARED_TRIANGLES * len(expected):
            raise StudyError(
                f"{paths[0]} does not have fsaverage4's vertices in FreeSurfer's order, which named atlases and the "
                f"standard mesh are in. If the scans have that order, leave out `mesh`. If not: {REMEDY}"
            )
    scan = study.first_scan()
    recording = open_scan(scan.files, None, scan.folded_side)
    first_hemisphere = np.arange(FSAVERAGE4_VERTICES)
    unsmoothed, _ = recording.read({"cortex": (first_hemisphere, 0.0)})["cortex"]
    factor = factorise(np.nan_to_num(unsmoothed[:, :MOST_VOLUMES], posinf=0, neginf=0))
    starts, ends = edges_of(coarse.triangles).T
    as_freesurfer = neighbour_correlation(factor[starts], factor[ends])
    as_fsaverage5 = neighbour_correlation(factor[coarse.in_fsaverage5[starts]], factor[coarse.in_fsaverage5[ends]])
    if as_fsaverage5 > as_freesurfer + CLEARLY_SMOOTHER:
        raise StudyError(
            f"{scan.bold} has its vertices in the order of fsaverage5's first 2,562, and not in fsaverage4's: "
            f"neighbours correlate at {as_fsaverage5:.2f} in that order, against {as_freesurfer:.2f}. {REMEDY}"
        )
