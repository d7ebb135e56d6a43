"""How well `findings.extend` labels a simulated cerebellum, beside winner-take-all, and how much noise it labels.

A flat cortex lies over a block of voxels, and bleeds into it. The cortex's map is taken as known. Everything runs in
memory, on the functions that the workflow calls.
"""

import argparse
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from shrinkparc.stats.refinement.extension import UNLABELLED, Cortex, Extension, extend
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.signal import denoise
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.neighbours import Neighbours

SHEET = (40, 40)  # vertices
BLOCK = (20, 16, 10)  # voxels
MM = 2  # between either
TR = 2
VOXELS = np.indices(BLOCK).reshape(3, -1).T
VOXEL_POINTS = np.add(VOXELS, [10, 12, -BLOCK[2]]) * float(MM)  # the top layer is 2 mm under the cortex
VERTEX_POINTS = np.indices((*SHEET, 1)).reshape(3, -1).T * float(MM)
GEOMETRY = Geometry(VOXEL_POINTS, np.full(len(VOXELS), MM**3), Neighbours.of_voxels(VOXELS, np.zeros(len(VOXELS))))
MISPLACED_MM = [2, 1, -1]  # the true cortex, from where the mesh has it
CLOSENESS = np.exp(-cdist(VOXEL_POINTS, VERTEX_POINTS + MISPLACED_MM) / 2).astype(np.float32)
STRENGTHS = (0.02, 0.05, 0.1, 0.2, 0.4, 1)


@dataclass(frozen=True)
class Case:
    """How a person is simulated. Amplitudes are relative to the voxels' noise."""

    strength: float = 0  # of a network's signal; it varies threefold between voxels
    bleed: float = 0  # in the top layer
    smooth_mm: float = 0  # the noise's FWHM
    shared: float = 0  # a signal that the whole brain has
    pulse: float = 0  # a time course that all voxels have, and the cortex lacks
    denoised: bool = False  # by a filter and 24 regressors
    silent_half: bool = False  # half of the voxels are in no network
    k: int = 7
    volumes: int = 300


SETTINGS = {
    "plain": Case(),
    "bleed": Case(bleed=1),
    "smooth, denoised, bleed": Case(bleed=1, smooth_mm=4, denoised=True),
    "17 networks, smooth": Case(smooth_mm=4, k=17),
}
NULLS = {
    "white": Case(),
    "smooth, denoised": Case(smooth_mm=6, denoised=True),
    "the same, 5 minutes": Case(smooth_mm=6, denoised=True, volumes=150),
    "bleed": Case(bleed=1),
    "strong bleed": Case(bleed=3),
    "smooth, denoised, bleed": Case(bleed=1, smooth_mm=6, denoised=True),
    "a pulse": Case(pulse=0.5),
    "a global signal": Case(shared=0.3),
}


def true_maps(person: int, case: Case) -> tuple[np.ndarray, np.ndarray]:
    """Draw the networks of a person's vertices and voxels."""
    random = np.random.default_rng(person)
    of_vertices, of_voxels = (_noise(random, shape, 14, case.k).argmax(axis=1) for shape in (SHEET, BLOCK))
    return of_vertices, np.where(case.silent_half & (VOXELS[:, 0] < BLOCK[0] / 2), UNLABELLED, of_voxels)


def simulate(person: int, case: Case, visit: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return the series of a person's vertices and voxels at one visit."""
    of_vertices, of_voxels = true_maps(person, case)
    random = np.random.default_rng([person, visit, 1])
    sources = _slow(random.normal(size=(case.k + 2, case.volumes)), 0.7)
    signals = 0.9 * sources[: case.k] + 0.4 * np.roll(sources[: case.k], 1, axis=0)  # networks are correlated
    shared = case.shared * sources[-1]
    local = _slow(_noise(random, SHEET, 8, case.volumes), 0.7)
    cortex = 0.6 * signals[of_vertices] + 0.6 * local + 0.5 * _noise(random, SHEET, 0, case.volumes) + shared

    bleed = CLOSENESS @ cortex.astype(np.float32) / CLOSENESS.sum(axis=1).max()
    gains = 1 + 0.5 * np.tanh(_noise(np.random.default_rng([person, 2]), BLOCK, 20, 1))
    voxels = case.strength * gains * signals[of_voxels] * (of_voxels != UNLABELLED)[:, None]
    voxels += _slow(_noise(random, BLOCK, case.smooth_mm, case.volumes), 0.3)
    voxels += case.bleed * bleed + case.pulse * sources[-2] + shared
    if not case.denoised:
        return cortex, voxels
    confounds = _slow(random.normal(size=(24, case.volumes)), 0.7).T
    cleaning = denoise.operator(np.arange(case.volumes), confounds, detrend=True, band=(0.01, 0.1), tr=TR)
    return cortex @ cleaning.T, voxels @ cleaning.T


def _noise(random: np.random.Generator, shape: tuple[int, ...], fwhm: float, count: int) -> np.ndarray:
    """Return (n_elements, count) smooth fields of variance 1."""
    fields = random.standard_normal((*shape, count), np.float32)
    fields = gaussian_filter(fields, [fwhm / 2.355 / MM] * len(shape) + [0], mode="wrap")
    return fields.reshape(-1, count) / fields.std()


def _slow(series: np.ndarray, autocorrelation: float) -> np.ndarray:
    return lfilter([(1 - autocorrelation**2) ** 0.5], [1, -autocorrelation], series)


def extended(person: int, case: Case, cortex: np.ndarray, voxels: np.ndarray) -> Extension:
    """Extend a person's true cortical map to their voxels."""
    summary = Cortex.of(Scan.of([cortex]), true_maps(person, case)[0], case.k, VERTEX_POINTS)
    return extend(summary, unit_rows(voxels), GEOMETRY)


def winner_takes_all(person: int, case: Case, cortex: np.ndarray, voxels: np.ndarray, fwhm: float = 0) -> np.ndarray:
    """Give each voxel the network whose mean series it correlates with most."""
    means = np.eye(case.k)[true_maps(person, case)[0]].T @ unit_rows(cortex)
    smoothed = gaussian_filter(voxels.reshape(*BLOCK, -1), [fwhm / 2.355 / MM] * 3 + [0]).reshape(voxels.shape)
    return (smoothed @ unit_rows(means).T).argmax(axis=1)


def scores(person: int, case: Case) -> dict[str, float]:
    """Score one person's extension, in percent of the voxels. An unlabelled voxel is not right."""
    truth = true_maps(person, case)[1]
    series = simulate(person, case)
    first = extended(person, case, *series)
    second = extended(person, case, *simulate(person, case, visit=1))
    is_labelled = first.labels != UNLABELLED
    in_both = is_labelled & (second.labels != UNLABELLED)
    probability = first.probabilities.max(axis=1)
    shares = {
        "winner": np.mean(winner_takes_all(person, case, *series) == truth),
        "winner, 6 mm": np.mean(winner_takes_all(person, case, *series, fwhm=6) == truth),
        "right": np.mean(first.labels == truth),
        "labelled": is_labelled.mean(),
    }
    if is_labelled.any():
        shares["right of labelled"] = np.mean((first.labels == truth)[is_labelled])
    if in_both.any():
        shares["probability"] = probability[in_both].mean()
        shares["repeats"] = np.mean((first.labels == second.labels)[in_both])
        shares["miscalibration"] = miscalibration(probability[in_both], (first.labels == second.labels)[in_both])
    return {name: 100 * share for name, share in shares.items()}


def miscalibration(probabilities: np.ndarray, outcomes: np.ndarray) -> float:
    """Bin probabilities by tenths, and average the gap between each bin's mean and its share of outcomes."""
    return np.abs(np.bincount((10 * probabilities).astype(int), probabilities - outcomes)).sum() / len(outcomes)


def noise_labelled(person: int, case: Case) -> float:
    """Return the percent that get a label, of the voxels that are in no network."""
    labels = extended(person, case, *simulate(person, case)).labels
    is_noise = (true_maps(person, case)[1] == UNLABELLED) | (case.strength == 0)
    return 100 * np.mean(labels[is_noise] != UNLABELLED)


def main() -> None:
    """Print the scores from weak signal to strong, and then those of noise."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--people", type=int, default=2, help="for each strength; each kind of noise has ten times that"
    )
    parser.add_argument("--first", type=int, default=300, help="the first person's seed")
    options = parser.parse_args()
    people = range(options.first, options.first + options.people)
    rows = {
        (name, strength): pd.DataFrame(scores(person, replace(case, strength=strength)) for person in people).mean()
        for name, case in SETTINGS.items()
        for strength in STRENGTHS
    }
    print(pd.DataFrame(rows).T.round(1).to_string())

    halves = {f"beside a signal of {strength}": Case(strength, silent_half=True) for strength in (0.07, 0.2)}
    people = range(options.first, options.first + 10 * options.people)
    labelled = {name: [noise_labelled(person, case) for person in people] for name, case in (NULLS | halves).items()}
    print("\nPercent of noise that is labelled")
    print(pd.DataFrame(labelled).agg(["mean", "max"]).T.round(1).to_string())


if __name__ == "__main__":
    main()
