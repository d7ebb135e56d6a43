"""Whether `guided` leaves its start map as readily on a long scan as on a short one.

No long real scan is at hand. So six people's first runs are joined into one scan of 720 volumes, and their second runs
into another. What these scans share is the group's networks. The start map is one person's, from which the group
departs. Each scan is mapped from each of the twelve runs' raw maps, and is scored on the other scan.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from real_cortex import HEMISPHERES, PEOPLE, RUNS, TR, VERTICES, gain, read_series, source_file, wang_networks

from shrinkparc.readers.images.bundled import nilearn_file
from shrinkparc.stats.refinement.methods import METHODS, RAW
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.study.geometry import read_cortex


def fsaverage4_geometry() -> Geometry:
    """Return both hemispheres of fsaverage4, halfway between the white and the pial surface."""
    hemispheres = []
    for side in ("left", "right"):
        surfaces = [str(nilearn_file("fsaverage5", f"{surface}_{side}.gii.gz")) for surface in ("white", "pial")]
        hemispheres.append(Geometry.of_mesh(*read_cortex(surfaces, VERTICES)))
    return Geometry.joined(hemispheres)


def read_run(source: Path, person: str, run: str) -> np.ndarray:
    """Return both hemispheres of a run, as (n_vertices, n_volumes)."""
    return np.vstack([read_series(source_file(source, (person, run), side)) for side in HEMISPHERES.values()])


def gains_when_joined(source: Path) -> pd.DataFrame:
    """Return the gain from each start map: with the runs joined in one file, with each as a run, and of raw maps."""
    guided = METHODS["guided"]
    series = np.array([[read_run(source, person, run) for person in PEOPLE] for run in RUNS])
    atlas = np.concatenate([wang_networks(source, side) for side in HEMISPHERES.values()])
    mapped = np.flatnonzero((atlas > 0) & (series.std(axis=-1) > 0).all(axis=(0, 1)))
    geometry = fsaverage4_geometry().among(mapped)
    runs = unit_rows(series[:, :, mapped])  # (2, n_people, n_vertices, n_volumes)
    joined = np.array([np.hstack(of_people) for of_people in runs])
    atlas_space = Space.of(atlas[mapped] - 1, geometry)

    rows = []
    for run in runs.reshape(-1, *runs.shape[2:]):
        space = Space.of(RAW.fit(atlas_space, Scan.of([run], tr=TR)).labels, geometry)
        scans = {
            "one file": [Scan.of([scan]) for scan in joined],
            "six runs": [Scan.of(list(of_people)) for of_people in runs],
        }
        row = {}
        for name, both_scans in scans.items():
            maps = np.array([guided.fit(space, scan).labels for scan in both_scans])
            row[name] = gain(unit_rows(joined)[None], maps[None], space.start)
        raw_maps = np.array([RAW.fit(space, scan).labels for scan in scans["one file"]])
        rows.append(row | {"raw": gain(unit_rows(joined)[None], raw_maps[None], space.start)})
    return pd.DataFrame(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gsp", type=Path, help="a clone of MeilingAva/Homologous-Functional-Regions")
    gains = gains_when_joined(parser.parse_args().gsp)
    print(gains.agg(["mean", "min", "max"]).round(1).to_string())


if __name__ == "__main__":
    main()
