"""The script that a competent user would write for the paper's study: python baseline.py FOLDER.

It reads scans on all cores, leaves the rest to a threaded BLAS, and keeps running sums in place of 60 matrices.
Each matrix is clustered with both of scikit-learn's solvers, timed apart, so that one run gives both variants.
"""

import json
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from nilearn.maskers import NiftiMasker
from nilearn.masking import unmask
from scipy.optimize import linear_sum_assignment
from sklearn.cluster import SpectralClustering
from sklearn.metrics.cluster import contingency_matrix, pair_confusion_matrix

K, TR, SOLVERS = 5, 2.0, ("arpack", "lobpcg")
seconds: Counter[str] = Counter()


@contextmanager
def stage(name: str) -> Iterator[None]:
    started = time.perf_counter()
    yield
    seconds[name] += time.perf_counter() - started


def extract(scan: Path, roi: Path) -> np.ndarray:
    masker = NiftiMasker(roi, smoothing_fwhm=6, high_pass=0.01, low_pass=0.1, t_r=TR, standardize="zscore_sample")
    return masker.fit().transform(scan).T


def cluster(matrix: np.ndarray) -> dict[str, np.ndarray]:
    affinity = np.maximum(matrix, 0)
    np.fill_diagonal(affinity, 0)
    found = {}
    for solver in SOLVERS:
        with stage(solver):
            model = SpectralClustering(K, affinity="precomputed", eigen_solver=solver, random_state=0)
            found[solver] = model.fit_predict(affinity)
    return found


def dice(first: np.ndarray, second: np.ndarray) -> float:
    (_, only_second), (only_first, both) = pair_confusion_matrix(first, second)
    return 2 * both / (2 * both + only_first + only_second)


def group(scans: list[np.ndarray], upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and λ."""
    count, half, sums = len(scans), scans[0].shape[1] // 2, np.zeros((4, *upper.shape))
    for series in scans:
        whole, difference = np.corrcoef(series), np.corrcoef(series[:, -half:]) - np.corrcoef(series[:, :half])
        for total, term in zip(sums, (whole, whole**2, difference, difference**2)):
            total += term
    total, doubled = ((sums[n + 1] - sums[n] ** 2 / count) / (count - 1) for n in (0, 2))
    noise = (0.590 + 0.129 * np.log(2 * half * TR / 60)) * doubled[upper].mean() / 2
    return sums[0] / count, noise / (noise + np.maximum(total - noise, 0))


def main(folder: Path) -> None:
    output, roi, table = folder / "baseline", folder / "roi.nii.gz", pd.read_csv(folder / "scans.tsv", sep="\t")
    output.mkdir(exist_ok=True)
    with stage("extract"):
        scans = Parallel(-1)(delayed(extract)(folder / name, roi) for name in table.bold)
    upper = np.triu(np.ones((len(scans[0]),) * 2, bool), 1)
    with stage("group"):
        mean, weight = group(scans[::2], upper)
    shared, rows = cluster(mean), []
    for subject, test, retest in zip(table.subject[::2], scans[::2], scans[1::2]):
        raw, held_out = np.corrcoef(test), np.corrcoef(retest)
        matrices = {"raw": raw, "group": mean, "global": weight * mean + (1 - weight) * raw}
        np.save(output / f"{subject}_global.npy", matrices["global"][upper].astype(np.float32))
        truth = cluster(held_out)
        for method, matrix in matrices.items():
            row = {"subject": subject, "method": method, "mse": np.mean((matrix - held_out)[upper] ** 2)}
            for solver, labels in (shared if method == "group" else cluster(matrix)).items():
                order = linear_sum_assignment(contingency_matrix(labels, shared[solver]), maximize=True)[1]
                unmask(np.int16(order[labels] + 1), roi).to_filename(output / f"{subject}_{method}_{solver}.nii.gz")
                row[f"dice_{solver}"] = dice(labels, truth[solver])
            rows.append(row)
    pd.DataFrame(rows).to_csv(output / "metrics.tsv", sep="\t", index=False)
    (output / "seconds.json").write_text(json.dumps(seconds))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
