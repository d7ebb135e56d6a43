"""How many vertices or voxels get their true label, from no signal to a strong one, on one simulated hemisphere.

The people are simulated as in cortex.py, and ATLASES is the same folder. The maps are made in memory, by the functions
that the workflow calls. The same three people are scored alone, as a cohort of three, and within a cohort of eight.
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from cortex import Case, voxel_series

from shrinkparc.stats.refinement.methods import METHODS, RAW
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.steps.demo.cortex import Hemisphere, area_signals
from shrinkparc.study.geometry import read_cortex

ATLASES = ("Schaefer400", "Yeo17", "aal")
STRENGTHS = (0, 0.05, 0.1, 0.15, 0.22, 0.3, 0.5, 1)  # of an area's signal, relative to the noise
PEOPLE = 8
SCORED = 3
TR = 2
GUIDED = ["guided, alone", f"guided, {SCORED} people", f"guided, {PEOPLE} people"]


@dataclass(frozen=True)
class Simulation:
    """One hemisphere of an atlas. Labels run from 0, and a true label of -1 is outside the atlas."""

    geometry: Geometry
    start: np.ndarray  # (n_elements,)
    person: Callable[[int, float], tuple[np.ndarray, np.ndarray]]  # from a seed and a strength, true labels and series


def surface(atlases: Path, name: str) -> Simulation:
    """Simulate people whose borders are the atlas's, moved along a smooth random field."""
    sheet = Hemisphere(*read_cortex([str(atlases / "midthickness.32k.L.surf.gii")]))
    atlas = nib.load(atlases / f"{name}.32k.L.label.gii").agg_data().astype(int)
    cortex = np.flatnonzero(atlas)

    def person(seed: int, strength: float) -> tuple[np.ndarray, np.ndarray]:
        random = np.random.default_rng(seed)
        truth = sheet.moved(atlas, random, Case.shift_mm)
        series = sheet.series(truth, area_signals(atlas.max(), Case.volumes, random), random, strength)
        return truth[cortex] - 1, series[cortex]

    return Simulation(sheet.mesh.among(cortex), atlas[cortex] - 1, person)


def volume(atlases: Path) -> Simulation:
    """Simulate people whose areas are AAL's left of the midline, shifted by a voxel."""
    image = nib.as_closest_canonical(nib.load(atlases / "atlas_aal.nii.gz"))
    midline = int(-image.affine[0, 3] / image.affine[0, 0])
    numbers = np.asarray(image.dataobj)[:midline]
    atlas = np.unique(numbers, return_inverse=True)[1].reshape(numbers.shape)
    brain = atlas > 0
    voxels = np.argwhere(brain)
    geometry = Geometry(
        points=nib.affines.apply_affine(image.affine, voxels),
        sizes=np.full(len(voxels), np.prod(image.header.get_zooms())),
        neighbours=Neighbours.of_voxels(voxels, np.zeros(len(voxels))),
    )

    def person(seed: int, strength: float) -> tuple[np.ndarray, np.ndarray]:
        truth = np.roll(atlas, 1, axis=seed % 3)
        return truth[brain] - 1, voxel_series(truth, brain, Case.volumes, np.random.default_rng(seed), strength)

    return Simulation(geometry, atlas[brain] - 1, person)


def all_maps(factors: list[np.ndarray], space: Space) -> dict[str, list[np.ndarray]]:
    """Return each method's labels for the people who are scored."""
    scans = [Scan.of([factor], tr=TR) for factor in factors]
    labels = {"atlas": [space.start] * SCORED, "raw": [RAW.fit(space, scan).labels for scan in scans[:SCORED]]}
    guided = METHODS["guided"]
    observations = [guided.observe(space, scan) for scan in scans]
    for name, people in zip(GUIDED, (1, SCORED, PEOPLE)):
        cohort = guided.pool(space, observations[:people])
        labels[name] = [
            guided.fit(space, scan, cohort, seen).labels for scan, seen in zip(scans, observations[:SCORED])
        ]
    return labels


def sweep(simulation: Simulation) -> pd.DataFrame:
    """Return the percent of elements that are right, by strength and method."""
    space = Space.of(simulation.start, simulation.geometry)
    truths = []
    noises = []
    signals = []
    for seed in range(PEOPLE):  # a series is linear in the strength, so two simulations give all of them
        truth, noise = simulation.person(seed, 0)
        truths.append(truth)
        noises.append(noise.astype(np.float32))
        signals.append((simulation.person(seed, 1)[1] - noise).astype(np.float32))
    right = {}
    for strength in STRENGTHS:
        factors = [unit_rows(noise + strength * signal) for noise, signal in zip(noises, signals)]
        maps = all_maps(factors, space)
        right[strength] = {method: 100 * np.equal(maps[method], truths[:SCORED]).mean() for method in maps}
    return pd.DataFrame(right).T.rename_axis("strength")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("atlases", type=Path)
    parser.add_argument("--only", nargs="+", choices=ATLASES, default=ATLASES)
    arguments = parser.parse_args()
    for name in arguments.only:
        table = sweep(volume(arguments.atlases) if name == "aal" else surface(arguments.atlases, name))
        table["shortfall"] = table[["atlas", "raw"]].max(axis=1) - table[GUIDED].min(axis=1)
        print(name, table.round(2).to_string(), f"worst shortfall: {table.shortfall.max():.2f}\n", sep="\n", flush=True)


if __name__ == "__main__":
    main()
