"""Simulates the cohort of `shrinkparc demo --cortex`. Tests and benchmarks simulate their people with it too.

A person's cortical areas are an atlas's with the borders moved, under noise that is smooth in space and time.
"""

from pathlib import Path

import numpy as np
from nibabel import gifti
from scipy.signal import lfilter
from scipy.sparse import csr_array

from shrinkparc.derivatives.colours import named_parcels
from shrinkparc.derivatives.images import write_gifti
from shrinkparc.errors import StudyError
from shrinkparc.readers.images.bundled import nilearn_file
from shrinkparc.readers.images.grids import GiftiGrid
from shrinkparc.records import Json
from shrinkparc.stats.arrays import Array, Labels, Points, TimeSeries, Triangles
from shrinkparc.stats.clustering import kmeans
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.steps.demo.cohort import AMPLITUDE, AUTOCORRELATION, BASELINE, MARKER, claim
from shrinkparc.store.atomic import write_text, writing
from shrinkparc.store.tsv import Cell, write_table
from shrinkparc.study.config.example import example, with_values
from shrinkparc.study.geometry import read_cortex

FOLDER = "cortex"
SUBJECTS = 8
SESSIONS = (1, 2)
VOLUMES = 120
TR = 2.0  # seconds
AREAS = 50  # of one hemisphere
NETWORKS = 7  # an area shares half its signal's variance with one of these
SIGNAL = 0.28  # an area's shared signal, relative to the noise
SHIFT_MM = 4  # the standard deviation, along each axis, by which a person's borders are moved
SHIFT_SMOOTHING_ROUNDS = 150  # so that vertices far apart still move together
MOST_SHIFT_STEPS = 8  # between neighbours
NOISE_SMOOTHING_ROUNDS = 2
MEDIAL_WALL_MM = (0, -15, 10)  # the area nearest to this point stands for it
AS_INIT_WRITES: dict[str, Json] = {
    "algorithm": "refine",
    "k": "atlas",
    "methods": ["guided", "global"],
    "design": "all-data",
}
SIDES = (("L", "left"), ("R", "right"))


class Hemisphere:
    """A mesh on which people's areas and scans are simulated. In its labels, 0 is the medial wall."""

    def __init__(self, points: Points, faces: Triangles) -> None:
        self.mesh = Geometry.of_mesh(points, faces)
        neighbours = self.mesh.neighbours.table
        vertices = np.arange(len(neighbours))
        # Each vertex and its neighbours. One with fewer neighbours than others fills its row with itself.
        self._nearby = np.column_stack([vertices, np.where(neighbours < 0, vertices[:, None], neighbours)])
        n_nearby = self._nearby.shape[1]
        weights = np.full(self._nearby.size, 1 / n_nearby, np.float32)
        self._averaging = csr_array((weights, (np.repeat(vertices, n_nearby), self._nearby.ravel())))

    def smoothed(self, values: Array, rounds: int) -> Array:
        """Average (n_vertices, n_columns) values with their neighbours', so many times over."""
        for _ in range(rounds):
            values = self._averaging @ values
        return values

    def moved(self, labels: Labels, random: np.random.Generator, shift_mm: float) -> Labels:
        """Move the areas' borders along a smooth, random field, whose standard deviation is ``shift_mm``.

        Each vertex takes the label that lies a few steps along the field. The medial wall stays.
        """
        points = self.mesh.points
        field = self.smoothed(random.standard_normal((len(labels), 3)), SHIFT_SMOOTHING_ROUNDS)
        goals = points + shift_mm * field / field.std()
        vertices = np.arange(len(labels))
        reached = vertices
        for _ in range(MOST_SHIFT_STEPS):
            candidates = self._nearby[reached]
            to_goal = np.square(points[candidates] - goals[:, None]).sum(axis=2)
            reached = candidates[vertices, to_goal.argmin(axis=1)]
        return np.where((labels > 0) & (labels[reached] > 0), labels[reached], labels)

    def series(self, labels: Labels, signals: Array, random: np.random.Generator, strength: float) -> TimeSeries:
        """Simulate a scan: smooth noise of variance 1, plus ``strength`` times the signal of each vertex's area.

        ``signals`` is (n_labels, n_volumes), with a row for the medial wall that is not used.
        """
        white = random.standard_normal((len(labels), signals.shape[1]), np.float32)
        noise = self.smoothed(white, NOISE_SMOOTHING_ROUNDS)
        values = noise / noise.std() + strength * signals[labels] * (labels > 0)[:, None]
        return np.asarray(BASELINE + AMPLITUDE * lfilter([1], [1, -AUTOCORRELATION], values), np.float32)


def area_signals(areas: int, volumes: int, random: np.random.Generator) -> Array:
    """Draw (areas + 1, volumes) signals of variance 1. Which areas share a network is the same in every scan."""
    network_of_area = np.random.default_rng(0).integers(NETWORKS, size=areas + 1)
    shared = random.standard_normal((NETWORKS, volumes))[network_of_area]
    specific = random.standard_normal((areas + 1, volumes))
    return np.asarray((shared + specific) / np.sqrt(2), np.float32)


def write_func(path: Path, series: TimeSeries) -> None:
    """Write one hemisphere's scan as a .func.gii."""
    arrays = [gifti.GiftiDataArray(volume, "time series", encoding="GIFTI_ENCODING_B64BIN") for volume in series.T]
    with writing(path) as partial:
        gifti.GiftiImage(darrays=arrays).to_filename(partial)


def write_study(folder: Path) -> Path:
    """Put the demo in ``folder``, keeping what is already there of it. Return its study file."""
    study_file = folder / "study.yaml"
    data = folder / FOLDER
    if study_file.exists() and not (data / MARKER).exists():
        raise StudyError(f"{study_file} exists and is not this demo's. Give an empty folder.")
    if not ((data / "scans.tsv").exists() and (data / MARKER).exists()):
        _write_cohort(data)
    if not study_file.exists():
        atlas = [f"{FOLDER}/atlas_hemi-{hemi}.label.gii" for hemi, _ in SIDES]
        text = example().replace("\n  motor:", "\n  cortex:")
        text = with_values(text, {"scans": f"{FOLDER}/scans.tsv", "image": atlas, **AS_INIT_WRITES})
        write_text(study_file, text)
    return study_file


def _write_cohort(folder: Path) -> None:
    claim(folder)
    rows = []
    for side_number in range(len(SIDES)):
        rows += _write_side(folder, side_number)
    write_table(folder / "scans.tsv", ["subject", "session", "hemi", "bold", "tr"], rows)


def _write_side(folder: Path, side_number: int) -> list[dict[str, Cell]]:
    """Write one side's atlas, and each subject's true areas and scans. Return its rows of the scans table."""
    hemi, side = SIDES[side_number]
    hemisphere = Hemisphere(*_fsaverage5(side, "white", "pial"))
    atlas = _invent_atlas(hemisphere, side_number)
    _write_labels(folder / f"atlas_hemi-{hemi}.label.gii", atlas, side)
    rows: list[dict[str, Cell]] = []
    for subject in range(1, SUBJECTS + 1):
        truth = hemisphere.moved(atlas, np.random.default_rng([subject, side_number]), SHIFT_MM)
        _write_labels(folder / "truth" / f"sub-{subject:02}_hemi-{hemi}.label.gii", truth, side)
        for session in SESSIONS:
            # The signals' seed is the same on both sides, so that networks span them. The noise's is not.
            signals = area_signals(2 * AREAS, VOLUMES, np.random.default_rng([subject, session, 2]))
            random = np.random.default_rng([subject, session, side_number, 1])
            name = f"sub-{subject:02}_ses-{session}_hemi-{hemi}_space-fsaverage5_desc-simulated_bold.func.gii"
            write_func(folder / name, hemisphere.series(truth, signals, random, SIGNAL))
            rows.append({"subject": f"{subject:02}", "session": session, "hemi": hemi, "bold": name, "tr": TR})
    return rows


def _fsaverage5(side: str, *surfaces: str) -> tuple[Points, Triangles]:
    """Read one of nilearn's surfaces, or the mean of several."""
    return read_cortex([str(nilearn_file("fsaverage5", f"{surface}_{side}.gii.gz")) for surface in surfaces])


def _invent_atlas(hemisphere: Hemisphere, side_number: int) -> Labels:
    """Divide a side into areas of like size, and a medial wall. The right side's numbers follow the left's."""
    _, side = SIDES[side_number]
    sphere, _ = _fsaverage5(side, "sphere")
    clusters = kmeans.kmeans(sphere[None], AREAS + 1, side_number)[0]
    wall = clusters[np.square(hemisphere.mesh.points - MEDIAL_WALL_MM).sum(axis=1).argmin()]
    areas = clusters + (clusters < wall)  # 1 to AREAS: those below the wall's number close its gap
    return np.where(clusters == wall, 0, areas + side_number * AREAS)


def _write_labels(path: Path, labels: Labels, side: str) -> None:
    grid = GiftiGrid(len(labels), f"Cortex{side.title()}")
    with writing(path) as partial:
        write_gifti(partial, grid, np.arange(len(labels)), labels.astype(np.int16), named_parcels(2 * AREAS))
