"""The tutorial on findings runs as it is written, and its figures are those of the maps and scans."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.datasets import load_fsaverage
from studies import run_stages
from tutorials import run_page

from shrinkparc.steps.demo import cortex


def vertex_areas(points, triangles):
    """Give each vertex a third of its triangles' areas, by Heron's formula."""
    corners = np.float64(points)[triangles]
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    half = sides.sum(axis=1) / 2
    areas = np.sqrt(half * np.prod(half[:, None] - sides, axis=1))
    return np.bincount(triangles.ravel(), np.repeat(areas / 3, 3))


def read_run(paths):
    """Read the left and the right file of a run, as vertices × volumes."""
    hemispheres = []
    for image in map(nib.load, paths):
        values = image.agg_data() if isinstance(image, nib.GiftiImage) else image.get_fdata()
        hemispheres.append(np.float64(values).T.reshape(values.shape[-1], -1).T)
    return np.vstack(hemispheres)


def standardised(series):
    centred = series - series.mean(axis=1, keepdims=True)
    return centred / centred.std(axis=1, keepdims=True)


def test_on_the_simulated_cortex(tmp_path, monkeypatch):
    for constant, smaller in {"SUBJECTS": 6, "VOLUMES": 40, "AREAS": 6}.items():
        monkeypatch.setattr(cortex, constant, smaller)
    run_stages(cortex.write_study(tmp_path))
    page = run_page("tutorial-findings.md", tmp_path, commands=("compare", "figure"))

    surfaces = load_fsaverage("fsaverage5")
    areas = []
    points = []
    for side in ("left", "right"):
        white, pial = (surfaces[name].parts[side] for name in ("white_matter", "pial"))
        points.append((white.coordinates + pial.coordinates) / 2)
        areas.append(vertex_areas(points[-1], white.faces))
    areas, points = np.concatenate(areas), np.vstack(points)
    for subject in ("01", "06"):
        folder = tmp_path / f"results/sub-{subject}/func"
        labels = np.concatenate([nib.load(file).agg_data() for file in sorted(folder.glob("*guided_dseg.label.gii"))])
        true_areas = np.bincount(labels, areas)[1:]
        percents = page["sizes"].query("subject == @subject").percent
        assert percents.to_numpy() == pytest.approx(100 * true_areas / true_areas.sum(), rel=1e-4)
        (target,) = page["targets"].query("subject == @subject")[["x", "y", "z"]].to_numpy()
        assert target == pytest.approx(np.average(points[labels == 1], 0, areas[labels == 1]), abs=2)

        runs = [read_run(sorted(tmp_path.glob(f"cortex/sub-{subject}_ses-{ses}_*.func.gii"))) for ses in (1, 2)]
        scaled = [
            np.hstack([standardised(run[labels == label]).mean(axis=0) for run in runs]) for label in range(1, 13)
        ]
        written = pd.read_csv(*folder.glob("*guided_relmat.tsv"), sep="\t").select_dtypes("number")
        assert written.to_numpy() == pytest.approx(np.corrcoef(scaled), abs=1e-3)

    assert len(page["differences"]) == 12
    assert page["differences"].p_corrected.min() > 0.05
    assert all((tmp_path / name).stat().st_size > 10_000 for name in ("cohort.pdf", "target.png"))
