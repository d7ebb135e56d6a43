"""The paper's study on simulated whole-head scans: shrinkparc beside the usual script, and the group stage beside
its bare matrix products. It needs 20 GB of disk and 8 GB of memory."""

import argparse
import json
import re
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from baseline import SOLVERS, dice
from cohorts import VOLUMES, whole_heads
from isal import igzip
from measure import CORES, cold_run, earlier_release_s, shrinkparc, timed, write_study
from threadpoolctl import threadpool_limits

from shrinkparc.stats import tiled_matrices


def bare_products(size: int, subjects: int) -> float:
    """Seconds for just the float32 products of the group stage, on all cores, shared by BLAS or by tile."""
    random, best = np.random.default_rng(0), np.inf
    factors = [random.standard_normal((size, length), np.float32) for length in (VOLUMES, VOLUMES // 2, VOLUMES // 2)]

    def one(span: tuple[slice, slice]) -> None:
        product = None
        for factor in factors * subjects:
            product = np.matmul(factor[span[0]], factor[span[1]].T, out=product)

    for workers, threads in [(1, CORES), (CORES, 1)]:
        with threadpool_limits(threads), ThreadPoolExecutor(workers) as pool:
            started = time.perf_counter()
            list(pool.map(one, tiled_matrices.walk(size)))
            best = min(best, time.perf_counter() - started)
    return best


def bare_read(folder: Path) -> float:
    """Seconds for isal to inflate every scan, on all cores. No study can be faster."""

    def inflate(path: Path) -> None:
        with igzip.open(path) as file:
            while file.read(1 << 22):
                pass

    started = time.perf_counter()
    with ThreadPoolExecutor(CORES) as pool:
        list(pool.map(inflate, [folder / name for name in pd.read_csv(folder / "scans.tsv", sep="\t").bold]))
    return time.perf_counter() - started


def group_stage(study: Path) -> float:
    """Seconds for that job alone, start-up included."""
    shrinkparc("run", study, "--forcerun", "group_variance", "--until", "group_variance")
    log = (study.parent / "results" / "logs" / "group_variance" / "motor.log").read_text()
    return sum(map(float, re.findall(r"(?:wall|startup)_s=(\S+)", log)))


def agreement(folder: Path, roi: np.ndarray) -> None:
    ours, theirs, maps = (
        pd.read_csv(folder / name, sep="\t").set_index(["subject", "method"])
        for name in ("results/metrics.tsv", "baseline/metrics.tsv", "results/parcellations.tsv")
    )
    error = (ours.mse / theirs.mse - 1).abs().max()
    print(f"MSE: the largest relative difference is {error:.1e}")
    print(pd.concat([ours.dice, theirs.filter(like="dice")], axis=1).groupby("method").median().round(3))
    for solver in SOLVERS:
        pairs = [
            (folder / "results" / path, folder / "baseline" / f"{s}_{m}_{solver}.nii.gz")
            for (s, m), path in maps.path.items()
        ]
        scores = [dice(*(nib.load(path).get_fdata()[roi] for path in pair)) for pair in pairs]
        print(f"Dice between our maps and {solver}'s: median {np.median(scores):.3f}, least {min(scores):.3f}")
    if not error < 1e-3:
        sys.exit("The results do not agree.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--atlas", type=Path, required=True, help="AAL2 in MNI space")
    parser.add_argument("--subjects", type=int, default=20)
    parser.add_argument("--no-baseline", action="store_true")
    parser.add_argument("--release", type=Path, help="a checkout of an earlier release, to time by turns with ours")
    arguments = parser.parse_args()
    folder = arguments.folder.resolve()
    whole_heads(folder, arguments.atlas, arguments.subjects)
    steps = {"smoothing_fwhm": 6, "band_pass": [0.01, 0.1]}
    settings = {"scans": "scans.tsv", "rois": {"motor": {"image": "roi.nii.gz"}}, "preprocessing": steps}
    roi = nib.load(folder / "roi.nii.gz").get_fdata() > 0
    bare_read(folder)  # or else the first would be slowed by the disk, and flatter the ratio
    reads = [bare_read(folder)]
    for algorithm in ("refine", "spectral"):
        study = write_study(folder, parcellation={"algorithm": algorithm}, **settings)
        walls = [cold_run(study)[0].wall_s]
        reads.append(bare_read(folder))
        ratio = walls[0] / np.mean(reads[-2:])
        print(
            f"{algorithm}: {walls[0]:.1f} s between bare reads of {np.round(reads[-2:], 1)} s: {ratio:.2f} times",
            flush=True,
        )
    if arguments.release:
        turns = [(earlier_release_s(arguments.release, study), cold_run(study)[0].wall_s) for _ in range(3)]
        for release_s, our_s in turns:
            print(f"spectral: the release takes {release_s:.1f} s, and we {our_s:.1f} s: {our_s / release_s:.2f} times")
    if not arguments.no_baseline:
        both = timed(sys.executable, Path(__file__).with_name("baseline.py"), folder)
        walls.append(cold_run(study)[0].wall_s)  # on both sides, since a shared machine's speed drifts
        seconds = json.loads((folder / "baseline" / "seconds.json").read_text())
        print(f"Baseline with both solvers: {both}; {seconds}")
        for solver, other in (SOLVERS, SOLVERS[::-1]):
            wall = both.wall_s - seconds[other]
            print(f"Baseline with {solver}: {wall:.0f} s, {np.round(wall / np.array(walls), 1)} times shrinkparc's")
        agreement(folder, roi)
        timings = [(group_stage(study), bare_products(int(roi.sum()), arguments.subjects)) for _ in range(5)]
        group, bare = np.min(timings, 0)
        print(
            f"V = {roi.sum()}, best of 5: the job {group:.2f} s, bare products {bare:.2f} s, {group / bare:.2f} times"
        )


if __name__ == "__main__":
    main()
