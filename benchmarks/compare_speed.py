"""The time and memory of `shrinkparc compare`, on simulated results: people's 17 networks on fsLR 32k.

Give it Yeo's networks and the midthickness surfaces on that mesh. Three simulated people are run through
the workflow. Their results are then joined by more people's, whose borders are moved and blurred directly.
"""

import argparse
from contextlib import chdir
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from measure import shrinkparc, write_study
from scipy import sparse

from shrinkparc.derivatives.finished import FinishedMaps
from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.readers.images.gifti import read_mesh
from shrinkparc.stats.refinement.map import Map
from shrinkparc.steps.demo.cortex import Hemisphere, area_signals

NETWORKS = 17
VOLUMES = 60
SHIFT_MM = 6
BLUR_ROUNDS = 8
SHAPES = 20  # maps that are moved; each person is a blend of two


def run_three(folder: Path, atlases: list[Path], meshes: list[Path], hemispheres: list[Hemisphere]) -> None:
    """Run a small CIFTI study, for its prior and its tables."""
    random = np.random.default_rng(0)
    labels = [nib.load(atlas).agg_data() for atlas in atlases]
    left, right = (
        nib.cifti2.BrainModelAxis.from_mask(of_side > 0, side)
        for of_side, side in zip(labels, ("CortexLeft", "CortexRight"))
    )
    for subject in range(3):
        signals = area_signals(NETWORKS, VOLUMES, random)
        sides = [mesh.series(of_side, signals, random, 0.5)[of_side > 0] for mesh, of_side in zip(hemispheres, labels)]
        axes = (nib.cifti2.SeriesAxis(0, 2, VOLUMES), left + right)
        nib.Cifti2Image(np.vstack(sides).T, axes).to_filename(folder / f"{subject}.dtseries.nii")
    (folder / "scans.tsv").write_text("subject\tbold\n" + "".join(f"{n}\t{n}.dtseries.nii\n" for n in range(3)))
    study = write_study(
        folder,
        scans="scans.tsv",
        rois={"cortex": {"image": list(map(str, atlases))}},
        mesh={"left": str(meshes[0]), "right": str(meshes[1])},
        parcellation={"algorithm": "refine", "k": "atlas"},
        shrinkage={"methods": ["guided"], "design": "all-data"},
    )
    shrinkparc("run", study, "--cores", 1)


def fill_with_people(results: Path, people: int, atlases: list[Path], hemispheres: list[Hemisphere]) -> None:
    """Put simulated people's maps and rows in the place of the study's."""
    random = np.random.default_rng(1)
    maps = FinishedMaps(results)
    shapes = []
    for _ in range(SHAPES):
        sides = []
        for mesh, labels in zip(hemispheres, (nib.load(atlas).agg_data() for atlas in atlases)):
            membership = np.eye(NETWORKS + 1, dtype=np.float32)[mesh.moved(labels, random, SHIFT_MM)]
            sides.append(mesh.smoothed(membership, BLUR_ROUNDS)[labels > 0, 1:])
        shapes.append(np.vstack(sides))
    tables = {name: [] for name in ("parcellations", "topography", "validation", "quality")}
    of_first = {
        name: pd.read_csv(results / f"{name}.tsv", sep="\t", dtype=str, keep_default_na=False).query("subject == '0'")
        for name in tables
    }
    for subject in map(str, range(people)):
        first, second = random.choice(SHAPES, 2, replace=False)
        probabilities = shapes[first] + np.float32(random.random()) * shapes[second]
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        labels = probabilities.argmax(axis=1)
        fitted = Map(labels, random.uniform(2, 5) * probabilities.max(axis=1), None, sparse.csr_array(probabilities))
        entities = {**maps.writer.entities, "sub": subject}
        writer = MapWriter(maps.prior.layout, maps.prior.ids, entities, maps.writer.atlas)
        path, *_ = writer.parcels("guided", NETWORKS, labels + 1)
        writer.probabilities("guided", NETWORKS, fitted)
        writer.support(f"guided/k{NETWORKS}", fitted.confidence)
        changes = {
            "parcellations": {"path": str(path)},
            "topography": {"percent": 100 * np.bincount(labels) / len(labels), "is_start_map": 0},
            "validation": {"degrees_of_freedom": random.integers(100, 200)},
            "quality": {"mean_fd": random.uniform(0.05, 0.3)},
        }
        for name, rows in tables.items():
            rows.append(of_first[name].assign(subject=subject, **changes[name]))
    for name, rows in tables.items():
        pd.concat(rows).to_csv(results / f"{name}.tsv", sep="\t", index=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--atlas", type=Path, nargs=2, required=True, help="the left and the right label file")
    parser.add_argument("--mesh", type=Path, nargs=2, required=True)
    parser.add_argument("--people", type=int, default=200)
    parser.add_argument("--folder", type=Path, required=True, help="an empty one; a second call times it again")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    table = folder / "participants.tsv"
    if not table.exists():
        folder.mkdir(parents=True, exist_ok=True)
        atlases = [path.resolve() for path in arguments.atlas]
        hemispheres = [Hemisphere(*read_mesh(path)) for path in arguments.mesh]
        run_three(folder, atlases, [path.resolve() for path in arguments.mesh], hemispheres)
        with chdir(folder / "results"):
            fill_with_people(Path(), arguments.people, atlases, hemispheres)
        subjects = np.arange(arguments.people)
        columns = {"subject": subjects, "group": subjects % 2, "age": 20 + subjects % 47, "sex": subjects // 2 % 2}
        pd.DataFrame(columns).to_csv(table, sep="\t", index=False)
    print(shrinkparc("compare", folder / "results", "--participants", table, "--by", "group", "--adjust", "age", "sex"))


if __name__ == "__main__":
    main()
