"""Long scans and large cohorts, against the machine's limit. All scans are simulated, and shaped like the HCP's.

ATLASES has Schaefer400.32k.{L,R}.label.gii, Yeo17.32k.{L,R}.label.gii and midthickness.32k.{L,R}.surf.gii, as
DiedrichsenLab/DCBC publishes them. The *floor* is one read of each run and one float32 ZᵀZ of it, on all cores. It is
timed before and after each study.
"""

import argparse
import os
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import fmean

import nibabel as nib
import numpy as np
import pandas as pd
from measure import CORES, cold_run, earlier_release_s, write_study
from nibabel import cifti2
from threadpoolctl import threadpool_limits

from shrinkparc.steps.demo.cortex import Hemisphere, area_signals
from shrinkparc.study.geometry import read_cortex

CORTEX = {"L": 29_696, "R": 29_716}  # grayordinates, of 32,492 vertices a side
VOXELS = 31_870
STRUCTURES = {"L": "CortexLeft", "R": "CortexRight"}
AREA_SIGNAL = 0.22  # relative to the noise
NETWORK_SIGNAL = 0.15
SHIFT_MM = 1.2  # the standard deviation of a border's displacement, along each axis
CONFOUNDS = 24
AREAS = "Schaefer400"
NETWORKS = "Yeo17"


@dataclass(frozen=True)
class Case:
    people: int = 8
    runs: int = 4  # half of them in each of two sessions
    volumes: int = 1200
    tr: float = 0.72
    filtered: bool = True  # the study has confounds and a band-pass
    atlases: tuple[str, ...] = (AREAS, NETWORKS)
    methods: tuple[str, ...] = ("guided",)


CASES = {
    "hcp": Case(),
    "with_global": Case(methods=("guided", "global")),
    "unfiltered": Case(people=3, filtered=False, atlases=(AREAS,)),
    "two_long": Case(people=3, runs=2, atlases=(AREAS,)),
    "two_short": Case(people=3, runs=2, volumes=200, tr=2, filtered=False, atlases=(AREAS,)),
    "thirty": Case(people=30, runs=2, volumes=200, tr=2, filtered=False, atlases=(AREAS,)),
    "tenth": Case(people=3, volumes=120, filtered=False, atlases=(AREAS,)),
}


def label_files(atlases: Path, name: str) -> list[Path]:
    return [atlases / f"{name}.32k.{side}.label.gii" for side in CORTEX]


class Simulator:
    """Writes people whose areas and networks are the atlases', with the borders moved."""

    def __init__(self, atlases: Path) -> None:
        self.sheets = [Hemisphere(*read_cortex([str(atlases / f"midthickness.32k.{side}.surf.gii")])) for side in "LR"]
        self.areas = [nib.load(file).agg_data().astype(int) for file in label_files(atlases, AREAS)]
        self.areas[1] += self.areas[0].max() * (self.areas[1] > 0)
        self.networks = [nib.load(file).agg_data().astype(int) for file in label_files(atlases, NETWORKS)]
        self.vertices = []  # that are stored: the labelled ones first
        for areas, networks, count in zip(self.areas, self.networks, CORTEX.values()):
            labelled_first = np.argsort(-2 * (areas > 0) - (networks > 0), kind="stable")
            self.vertices.append(np.sort(labelled_first[:count]))
        subcortex = (np.arange(40**3) < VOXELS).reshape(40, 40, 40)
        left, right = (
            cifti2.BrainModelAxis.from_surface(vertices, len(areas), structure)
            for vertices, areas, structure in zip(self.vertices, self.areas, STRUCTURES.values())
        )
        self.models = left + right + cifti2.BrainModelAxis.from_mask(subcortex, "BrainStem", np.diag([2, 2, 2, 1]))

    def true_maps(self, person: int) -> dict[str, list[np.ndarray]]:
        """Return a person's areas and networks, by side. One field moves both."""
        return {
            name: [
                sheet.moved(labels, np.random.default_rng([person, side]), SHIFT_MM)
                for side, (sheet, labels) in enumerate(zip(self.sheets, atlas))
            ]
            for name, atlas in ((AREAS, self.areas), (NETWORKS, self.networks))
        }

    def write_run(self, bold: Path, person: int, run: int, case: Case) -> None:
        """Write a run, and beside it its confounds, which the series hold some of."""
        random = np.random.default_rng([person, run, 2])
        truth = self.true_maps(person)
        of_areas = AREA_SIGNAL * area_signals(self.areas[1].max(), case.volumes, random)
        of_networks = random.standard_normal((self.networks[0].max() + 1, case.volumes), np.float32)
        of_networks *= NETWORK_SIGNAL
        blocks = []
        for sheet, areas, networks, vertices in zip(self.sheets, truth[AREAS], truth[NETWORKS], self.vertices):
            signals = np.vstack([np.zeros_like(of_areas[:1]), of_areas[areas] + of_networks[networks]])
            rows_of_signals = np.where(areas > 0, 1 + np.arange(len(areas)), 0)
            blocks.append(sheet.series(rows_of_signals, signals, random, 1)[vertices])
        blocks.append(1000 + 20 * random.standard_normal((VOXELS, case.volumes), np.float32))
        series = np.vstack(blocks)
        confounds = random.standard_normal((CONFOUNDS, case.volumes), np.float32)
        series += random.standard_normal((len(series), CONFOUNDS), np.float32) @ confounds
        pd.DataFrame(confounds.T).add_prefix("confound").to_csv(confounds_of(bold), sep="\t", index=False)
        image = cifti2.Cifti2Image(series.T, (cifti2.SeriesAxis(0, case.tr, case.volumes), self.models))
        image.to_filename(bold)

    def accuracy(self, results: Path) -> pd.Series:
        """Return the percent of labelled vertices that have their true parcel, by atlas and method."""
        right = {}
        maps = pd.read_csv(results / "parcellations.tsv", sep="\t")
        for row in maps.itertuples():
            truth = self._stored(self.true_maps(row.subject)[row.roi])
            atlas = self._stored(self.areas if row.roi == AREAS else self.networks)
            fitted = nib.load(results / row.path).get_fdata()[0, : len(truth)]
            right[row.roi, row.method, row.subject] = (fitted == truth)[atlas > 0].mean()
            right[row.roi, "atlas", row.subject] = (atlas == truth)[atlas > 0].mean()
        return 100 * pd.Series(right).groupby(level=[0, 1]).mean()

    def _stored(self, sides: list[np.ndarray]) -> np.ndarray:
        return np.concatenate([labels[vertices] for labels, vertices in zip(sides, self.vertices)])


def confounds_of(bold: Path) -> Path:
    return bold.with_name(bold.name.replace("bold.dtseries.nii", "confounds.tsv"))


def write_scans(simulator: Simulator, folder: Path, case: Case) -> pd.DataFrame:
    """Write the runs that are not there yet, and return the scans table. Cases of one length share their runs."""
    folder = folder / f"scans_{case.volumes}_{case.tr}"
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for person, run in product(range(case.people), range(case.runs)):
        bold = folder / f"sub-{person}_run-{run}_space-fsLR_desc-simulated_bold.dtseries.nii"
        if not bold.exists():
            simulator.write_run(bold, person, run, case)
        session = 1 + 2 * run // case.runs
        rows.append({"subject": person, "session": session, "run": run, "bold": bold, "confounds": confounds_of(bold)})
    return pd.DataFrame(rows)


def read_and_multiply(bold: Path, volumes: int) -> None:
    """Do the floor's work for one run. Its values are the end of the file, with a row for each grayordinate."""
    count = (sum(CORTEX.values()) + VOXELS) * volumes
    series = np.fromfile(bold, np.float32, offset=bold.stat().st_size - 4 * count).reshape(-1, volumes)
    with threadpool_limits(1):
        series.T @ series


def floor_s(scans: list[Path], volumes: int) -> float:
    with ProcessPoolExecutor(CORES) as pool:
        started = time.perf_counter()
        list(pool.map(read_and_multiply, scans, [volumes] * len(scans)))
        return time.perf_counter() - started


def write_case(atlases: Path, folder: Path, scans: pd.DataFrame, case: Case, shrinkage: dict[str, object]) -> Path:
    folder.mkdir(exist_ok=True)
    scans.to_csv(folder / "scans.tsv", sep="\t", index=False)
    denoising = {"confounds": "all", "detrend": True, "band_pass": [0.01, 0.1], "filter_padding": "even"}
    return write_study(
        folder,
        scans="scans.tsv",
        rois={name: {"image": list(map(str, label_files(atlases, name)))} for name in case.atlases},
        mesh={side: str(atlases / f"midthickness.32k.{side[0].upper()}.surf.gii") for side in ("left", "right")},
        preprocessing=denoising if case.filtered else {},
        shrinkage=shrinkage,
        parcellation={"algorithm": "refine", "k": "atlas"},
    )


def measure(simulator: Simulator, atlases: Path, folder: Path, name: str, release: Path | None) -> None:
    case = CASES[name]
    scans = write_scans(simulator, folder, case)
    study = write_case(atlases, folder / name, scans, case, {"methods": list(case.methods), "design": "all-data"})
    results = study.parent / "results"
    os.sync()
    floor_s(list(scans.bold), case.volumes)  # so that the scans are as cached for the floor as for the study
    floor_before = floor_s(list(scans.bold), case.volumes)
    usage, stages = cold_run(study)
    floor = fmean([floor_before, floor_s(list(scans.bold), case.volumes)])
    scans_mb = sum(bold.stat().st_size for bold in scans.bold) / 1e6
    output_mb = sum(path.stat().st_size for path in results.rglob("*")) / 1e6
    shares = 100 * stages.cpu_s / stages.cpu_s.sum()
    print("Percent of the jobs' CPU time:", shares.round(1).to_dict())
    print("Percent of vertices right:", simulator.accuracy(results).round(2).to_dict())
    print(
        f"{name}: {usage.wall_s:.1f} s, {usage.wall_s / case.people:.1f} s a person, "
        f"{usage.wall_s / floor:.2f} times the floor of {floor:.1f} s; largest job {stages.peak_mb.max():.0f} MB; "
        f"output {output_mb:.0f} MB, {output_mb / scans_mb:.2f} times the scans",
        flush=True,
    )
    if release and case.runs == 2:  # of which its default design maps the first
        study = write_case(atlases, folder / f"{name}_release", scans, case, {"methods": ["global"]})
        release_s = earlier_release_s(release, study)
        print(f"{name}: the release takes {release_s:.1f} s, and we {usage.wall_s / release_s:.2f} times that")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("atlases", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="+", choices=list(CASES))
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release, to time by its defaults")
    arguments = parser.parse_args()
    atlases = arguments.atlases.resolve()
    simulator = Simulator(atlases)
    for name in arguments.cases:
        measure(simulator, atlases, arguments.folder.resolve(), name, arguments.release)


if __name__ == "__main__":
    main()
