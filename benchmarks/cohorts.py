"""Simulated cohorts of a realistic size, each written once."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from isal import igzip
from nibabel import cifti2
from nilearn.image import resample_img
from scipy.signal import lfilter

VOLUMES, TR = 210, 2.0
MNI_SHAPE = (91, 109, 91)
MNI_AFFINE = np.array([[-2.0, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1]])
PRECENTRAL = [2001, 2002]


def _slow(random: np.random.Generator, count: int) -> np.ndarray:
    return lfilter([0.8], [1, -0.6], random.standard_normal((count, VOLUMES))).astype(np.float32)


def _write_all(folder: Path, subjects: int, write: partial) -> None:
    if not (folder / "scans.tsv").exists():
        scans = list(product(range(1, subjects + 1), (1, 2)))
        with ProcessPoolExecutor() as pool:
            names = list(pool.map(write, *zip(*scans)))
        pd.DataFrame(scans, columns=["subject", "session"]).assign(bold=names, tr=TR).to_csv(
            folder / "scans.tsv", sep="\t", index=False
        )


def _head_scan(folder: Path, subject: int, session: int) -> str:
    """White noise in an ellipsoid the size of a head, and five parcels in the ROI."""
    x, y, z = np.moveaxis(nib.affines.apply_affine(MNI_AFFINE, np.moveaxis(np.indices(MNI_SHAPE), 0, -1)), -1, 0)
    roi = nib.load(folder / "roi.nii.gz").get_fdata() > 0
    head = roi | ((x / 82) ** 2 + ((y + 18) / 102) ** 2 + ((z - 5) / 85) ** 2 < 1)
    upper, lower = np.random.default_rng(subject).normal([62, 42], 3)
    parcels = np.where(z > upper, 0, 1 + (x > 0) + 2 * (z < lower))[roi]
    random = np.random.default_rng([subject, session])
    values = np.zeros((*MNI_SHAPE, VOLUMES), np.float32, order="F")
    inside = np.flatnonzero(head.ravel("F"))
    for volume in values.reshape(-1, VOLUMES, order="F").T:
        volume[inside] = 1000 + 20 * random.standard_normal(len(inside), np.float32)
    values[roi] += 1.2 * _slow(random, 5)[parcels]
    image = nib.Nifti1Image(values, MNI_AFFINE)
    image.header.set_zooms((2, 2, 2, TR))
    name = f"sub-{subject}_ses-{session}_space-MNI152NLin6Asym_bold.nii.gz"
    (folder / name).write_bytes(igzip.compress(image.to_bytes()))
    return name


def whole_heads(folder: Path, atlas: Path, subjects: int) -> None:
    """Two 2 mm float32 .nii.gz scans each, and roi.nii.gz: the precentral gyri of the AAL atlas."""
    folder.mkdir(parents=True, exist_ok=True)
    labels = resample_img(atlas, MNI_AFFINE, MNI_SHAPE, "nearest").get_fdata()
    nib.Nifti1Image(np.isin(labels, PRECENTRAL).astype(np.uint8), MNI_AFFINE).to_filename(folder / "roi.nii.gz")
    _write_all(folder, subjects, partial(_head_scan, folder))


def planted(subject: int, size: int, k: int) -> np.ndarray:
    borders = (np.arange(1, k) + np.random.default_rng(subject).normal(0, 0.1, k - 1)) * size / k
    return np.searchsorted(np.sort(borders), np.arange(size))


def _cortex_scan(folder: Path, size: int, k: int, subject: int, session: int) -> str:
    random = np.random.default_rng([subject, session])
    values = 100 + _slow(random, size) + 0.6 * _slow(random, k)[planted(subject, size, k)]
    axes = cifti2.SeriesAxis(0, TR, VOLUMES), cifti2.BrainModelAxis.from_surface(np.arange(size), size, "CortexLeft")
    name = f"sub-{subject}_ses-{session}_bold.dtseries.nii"
    cifti2.Cifti2Image(values.T, axes).to_filename(folder / name)
    return name


def cortices(folder: Path, subjects: int, size: int, k: int) -> None:
    """Two CIFTI scans each, of ``size`` vertices in k parcels whose borders differ by subject."""
    folder.mkdir(parents=True, exist_ok=True)
    _write_all(folder, subjects, partial(_cortex_scan, folder, size, k))
