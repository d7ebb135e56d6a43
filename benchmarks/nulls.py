"""A battery of simulated scans in which there is nothing to find, and how often a map is called better all the same.

A null is pure noise, or a person whose parcels are exactly the atlas's. Each draws its own smoothness, band, length and
regressors, is denoised as another pipeline would have done it, and is mapped by `guided` with nothing known of that.
ANNOTATIONS is the folder that real_cortex.py takes. The tests run a seeded sample on an invented atlas.
"""

import argparse
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from nilearn import signal
from scipy import sparse, spatial
from scipy.signal import lfilter

from shrinkparc.readers.images.bundled import nilearn_file
from shrinkparc.stats.evaluation.standing import cohort_standing
from shrinkparc.stats.evaluation.validation import validate
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.spatial import surface_smoothing
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.steps.demo.cortex import area_signals
from shrinkparc.study.geometry import read_cortex

ATLASES = {"networks": "Yeo2011_17Networks_N1000", "areas": "Schaefer2018_400Parcels_7Networks_order"}
TABLES = {"96 regions": (96, 7), "400 regions": (400, 17)}  # the numbers of regions and of networks
VOXEL_MM = 3.0
TR = 2.0
COHORT = 6  # people
CHOICES = {
    "fwhm": (0, 4, 6, 8, 10, 12),  # mm
    "smoothed": ("along the mesh", "in the volume"),
    "band": ((None, None), (0.01, 0.1), (0.01, 0.08), (0.01, 0.03)),  # Hz
    "volumes": (120, 200, 400),
    "regressors": (0, 17, 36),
}
STRENGTHS = (0.1, 0.3, 0.6)  # of an exact person's signals, relative to the noise before smoothing


@dataclass(frozen=True)
class Null:
    """How a simulated scan is made. With a ``strength`` of 0 it is pure noise."""

    strength: float
    fwhm: float
    smoothed: str
    band: tuple[float | None, float | None]
    volumes: int
    regressors: int

    @classmethod
    def draw(cls, random: np.random.Generator, *, exact: bool) -> "Null":
        """Draw each setting at random."""
        settings = {name: values[random.integers(len(values))] for name, values in CHOICES.items()}
        return cls(strength=float(random.choice(STRENGTHS)) if exact else 0, **settings)


class Region:
    """An atlas in which 0 is outside: on a mesh, on a box of voxels, or with neither on a table's regions."""

    def __init__(self, atlas: np.ndarray, mesh: tuple[np.ndarray, np.ndarray] | None = None) -> None:
        self.atlas = atlas.ravel()
        self.mesh = mesh
        self.mapped = np.flatnonzero(atlas)
        self.geometry = Geometry.of_mesh(*mesh) if mesh else None
        if atlas.ndim == 3:
            voxels = np.argwhere(np.ones(atlas.shape))
            neighbours = Neighbours.of_voxels(voxels, np.zeros(len(voxels)))
            self.geometry = Geometry(VOXEL_MM * voxels, np.full(len(voxels), VOXEL_MM**3), neighbours)
        start = np.unique(self.atlas[self.mapped], return_inverse=True)[1]
        self.space = Space.of(start, self.geometry and self.geometry.among(self.mapped))
        self.kernel = cache(self._kernel)

    def _kernel(self, fwhm: float, smoothed: str) -> sparse.csr_array:
        if self.mesh and smoothed == "along the mesh":
            return surface_smoothing.kernel(*self.mesh, fwhm)
        sigma = surface_smoothing.sigma_of(fwhm)
        tree = spatial.KDTree(self.geometry.points)
        near = tree.sparse_distance_matrix(tree, 3 * sigma, output_type="ndarray")
        return sparse.csr_array((np.exp(-((near["v"] / sigma) ** 2) / 2), (near["i"], near["j"])))

    def scan(self, null: Null, random: np.random.Generator) -> Scan:
        """Simulate one run, and denoise it by nilearn."""
        series = random.standard_normal((len(self.atlas), null.volumes))
        series += null.strength * area_signals(self.atlas.max(), null.volumes, random)[self.atlas]
        series = lfilter([1], [1, -0.4], series)
        if self.geometry and null.fwhm:
            series = self.kernel(null.fwhm, null.smoothed) @ series
        confounds = None
        if null.regressors:  # slow drifts, as of the head, and their differences
            drifts = lfilter([1], [1, -0.9], random.standard_normal((null.regressors, null.volumes + 1)))
            confounds = np.vstack([drifts[::2, 1:], np.diff(drifts[1::2])]).T
        high_pass, low_pass = null.band
        identity = np.eye(null.volumes)  # denoising is linear, and so it is worked out once for all elements
        with warnings.catch_warnings(action="ignore"):
            denoiser = signal.clean(
                identity, confounds=confounds, t_r=TR, high_pass=high_pass, low_pass=low_pass, standardize=None
            )
        return Scan.of([series[self.mapped] @ denoiser.T])


def judge(region: Region, null: Null, random: np.random.Generator, people: int = 1) -> dict[str, float]:
    """Map some people who are all made alike. Say whether they are called better, and how much of the atlas is kept."""
    guided = METHODS["guided"]
    space = region.space
    scans = [region.scan(null, random) for _ in range(people)]
    cohort = guided.pool(space, (guided.observe(space, scan) for scan in scans)) if people > 1 else None
    of_halves = [None, None]
    if people > 1:
        of_halves = [
            guided.pool(space, (guided.observe(space, scan.halves[half]) for scan in scans)) for half in (0, 1)
        ]
    maps = [guided.fit(space, scan, cohort) for scan in scans]
    verdicts = [validate(guided, space, scan, of_halves, delivered=fitted) for scan, fitted in zip(scans, maps)]
    verdicts = [verdict for verdict in verdicts if verdict]
    is_better = bool(verdicts) and cohort_standing(verdicts) in ("better than", "better on average")
    return {
        "better": 100.0 * is_better,
        "kept": 100 * np.mean([fitted.labels == space.start for fitted in maps]),
        "gain": np.mean([verdict.gain for verdict in verdicts] or [0]),
        "control": np.mean([verdict.control or 0 for verdict in verdicts] or [0]),
        "freedom": scans[0].degrees_of_freedom,
    }


def battery(regions: Mapping[str, Region], draws: int, cohort_draws: int, seed: int = 0) -> Iterator[dict]:
    """Yield a row for each null: so many of each kind in each region, for one person and for a cohort."""
    random = np.random.default_rng(seed)
    for name, region in regions.items():
        for kind in ("pure noise", "exact"):
            for people in [1] * draws + [COHORT] * cohort_draws:
                null = Null.draw(random, exact=kind == "exact")
                yield {"region": name, "kind": kind, "people": people, **asdict(null)} | judge(
                    region, null, random, people
                )


def ball_of_voxels(width: int, k: int) -> np.ndarray:
    """Invent an atlas of k areas of uneven size, in a ball that is ``width`` voxels across."""
    voxels = np.argwhere(np.ones((width, width, width)))
    is_inside = np.linalg.norm(voxels - (width - 1) / 2, axis=1) < width / 2
    centres = np.random.default_rng(0).choice(voxels[is_inside], k, replace=False)
    return (is_inside * (spatial.KDTree(centres).query(voxels)[1] + 1)).reshape(width, width, width)


def all_regions(annotations: Path) -> dict[str, Region]:
    """Return both atlases on fsaverage5's left side, a small volume, and the tables of regions."""
    mesh = read_cortex([str(nilearn_file("fsaverage5", f"{surface}_left.gii.gz")) for surface in ("white", "pial")])
    regions = {}
    for name, stem in ATLASES.items():
        regions[name] = Region(nib.freesurfer.read_annot(annotations / f"lh.{stem}.annot")[0].clip(0), mesh)
    regions["voxels"] = Region(ball_of_voxels(14, 12))
    for name, (size, k) in TABLES.items():
        regions[name] = Region(np.arange(size) % k + 1)
    return regions


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("annotations", type=Path)
    parser.add_argument("--draws", type=int, default=100, help="of one person, for each region and kind")
    parser.add_argument("--cohorts", type=int, default=20, help=f"draws of {COHORT} people, likewise")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rows", type=Path, help="a .tsv to write every null to")
    arguments = parser.parse_args()
    rows = pd.DataFrame(battery(all_regions(arguments.annotations), arguments.draws, arguments.cohorts, arguments.seed))
    if arguments.rows:
        rows.to_csv(arguments.rows, sep="\t", index=False)
    table = rows.groupby(["kind", "region", "people"], sort=False).agg(
        nulls=("better", "size"), better=("better", "mean"), kept=("kept", "mean"), least_kept=("kept", "min")
    )
    print(table.round(1).to_string(), f"Called better: {rows.better.mean():.1f}% of {len(rows)}", sep="\n")


if __name__ == "__main__":
    main()
