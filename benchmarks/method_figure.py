"""Draws docs/method.png: one simulated person's map by each method, on a flat sheet."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter, map_coordinates

import shrinkparc
from shrinkparc.derivatives.colours import palette
from shrinkparc.stats.arrays import Labels, TimeSeries
from shrinkparc.stats.evaluation.agreement import match
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.neighbours import Neighbours

SIDE = 40
VOXEL_MM = 2.0
PARCELS = 6
PEOPLE = 12
VOLUMES = 120
SIGNAL = 0.3  # relative to the noise
SHIFT = 2.5  # the standard deviation of a border's displacement, in elements
PLACES = np.indices((SIDE, SIDE))
ATLAS = 1 + 3 * PLACES[0] // SIDE + 3 * (2 * PLACES[1] // SIDE)


def simulate_person(random: np.random.Generator) -> tuple[Labels, TimeSeries]:
    """Return a person's true labels, which are the atlas's with the borders moved, and their series."""
    displacement = gaussian_filter(random.normal(size=(2, SIDE, SIDE)), (0, 5, 5))
    truth = map_coordinates(ATLAS, PLACES + SHIFT * displacement / displacement.std(), order=0, mode="nearest").ravel()
    noise = gaussian_filter(random.normal(size=(SIDE, SIDE, VOLUMES)), (0.6, 0.6, 0)).reshape(-1, VOLUMES)
    return truth, noise / noise.std() + SIGNAL * random.normal(size=(PARCELS + 1, VOLUMES))[truth]


def first_persons_maps(cohort: list[TimeSeries]) -> dict[str, Labels]:
    """Map the first person by each method."""
    atlas = ATLAS.ravel()
    whole, first, second = (
        [np.corrcoef(series[:, span]) for series in cohort]
        for span in (slice(None), slice(VOLUMES // 2), slice(VOLUMES // 2, None))
    )
    shrunk = shrinkparc.shrink(whole, first, second, theta=0.5).values[0]
    refined = shrinkparc.refine([series.T for series in cohort], atlas, theta=0.5)
    voxels = np.column_stack([*PLACES.reshape(2, -1), np.zeros(atlas.size, int)])
    neighbours = Neighbours.of_voxels(voxels, np.zeros(atlas.size))
    space = Space.of(atlas - 1, Geometry(VOXEL_MM * voxels, np.full(atlas.size, VOXEL_MM**3), neighbours))
    guided = METHODS["guided"].fit(space, Scan.of([cohort[0]]))
    return {
        "the atlas": atlas,
        "clustered raw": match(shrinkparc.parcellate(whole[0], PARCELS), atlas, PARCELS),
        "the paper's method": match(shrinkparc.parcellate(shrunk, PARCELS), atlas, PARCELS),
        "refined, global": refined.labels[0],
        "guided": guided.labels + 1,
    }


def main() -> None:
    """Simulate the cohort, and save the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", type=Path)
    people = [simulate_person(np.random.default_rng(seed)) for seed in range(PEOPLE)]
    truth = people[0][0]
    maps = {"the person's truth": truth} | first_persons_maps([series for _, series in people])
    figure = Figure((12, 2.5), layout="constrained")
    colours = ListedColormap(np.array(palette(PARCELS)) / 255)
    for axes, (name, labels) in zip(figure.subplots(1, len(maps)), maps.items()):
        axes.imshow(labels.reshape(SIDE, SIDE), cmap=colours, vmin=1, vmax=PARCELS)
        axes.set(title=name, xticks=[], yticks=[], xlabel="" if labels is truth else f"{np.mean(labels == truth):.0%}")
    figure.savefig(parser.parse_args().picture, dpi=90)


if __name__ == "__main__":
    main()
