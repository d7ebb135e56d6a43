"""The tutorial on a study's results runs as it is written, and its figures are those of the maps and scans."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.datasets import load_fsaverage
from studies import DATA, needs_data, read_tsv, run_stages
from tutorials import run_page

from shrinkparc.cli import main
from shrinkparc.steps.demo import cortex

PAGE = "tutorial-results.md"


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


def assert_figures_are_right(folder, page, subject, method, areas, runs):
    """Compute one person's figures again from their label files and ``runs``, without the tables or nilearn."""
    files = sorted(folder.glob(f"results/sub-{subject.replace('_', '')}/func/*desc-{method}_dseg.label.gii"))
    labels = np.concatenate([nib.load(file).agg_data() for file in files])
    name_of = nib.load(files[0]).labeltable.get_labels_as_dict()
    numbers = np.unique(labels[labels > 0])
    names = [name_of[number] for number in numbers]

    sizes = read_tsv(folder / "network_sizes.tsv").query("subject == @subject").set_index("name")
    true_areas = np.array([areas[labels == number].sum() for number in numbers])
    assert list(sizes.index) == names
    assert sizes.area_mm2.to_numpy() == pytest.approx(true_areas, rel=1e-4)
    assert sizes.percent_of_cortex.to_numpy() == pytest.approx(100 * true_areas / areas[labels > 0].sum(), rel=1e-4)

    means = [standardised(np.array([run[labels == number].mean(axis=0) for number in numbers])) for run in runs]
    by_masker = page["masker_connectivity"][subject].loc[names, names]
    assert by_masker.to_numpy() == pytest.approx(np.corrcoef(np.hstack(means)), abs=1e-3)

    scaled = [np.hstack([standardised(run[labels == number]).mean(axis=0) for run in runs]) for number in numbers]
    written = read_tsv(folder / "connectivity.tsv").query("subject == @subject").set_index("network")
    assert written.loc[names, names].to_numpy() == pytest.approx(np.corrcoef(scaled), abs=1e-3)


def test_on_the_simulated_cortex(tmp_path, monkeypatch):
    for constant, smaller in {"SUBJECTS": 3, "VOLUMES": 40, "AREAS": 6}.items():
        monkeypatch.setattr(cortex, constant, smaller)
    run_stages(cortex.write_study(tmp_path))
    page = run_page(PAGE, tmp_path)

    surfaces = load_fsaverage("fsaverage5")
    areas = []
    for side in ("left", "right"):
        white, pial = (surfaces[name].parts[side] for name in ("white_matter", "pial"))
        areas.append(vertex_areas((white.coordinates + pial.coordinates) / 2, white.faces))
    for subject in ("01", "02", "03"):
        runs = [read_run(sorted(tmp_path.glob(f"cortex/sub-{subject}_ses-{ses}_*.func.gii"))) for ses in (1, 2)]
        assert_figures_are_right(tmp_path, page, subject, "guided", np.concatenate(areas), runs)

    without_one = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 12)), columns=page["names"])
    without_one["parcel3"] = np.nan
    assert page["connectivity"](without_one).to_numpy() == pytest.approx(without_one.corr().to_numpy(), nan_ok=True)


@needs_data
def test_on_a_real_person(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gsp = DATA / "gsp"
    atlas = [str(gsp / f"fsaverage4/{side}.wang18.annot") for side in ("lh", "rh")]
    meshes = [str(gsp / f"fsaverage4/{side}.midthickness.surf.gii") for side in ("lh", "rh")]
    assert main(["init", str(gsp / "scans"), "--tr", "3", "--atlas", *atlas, "--mesh", *meshes]) == 0
    study = tmp_path / "study.yaml"
    others = [f"sub_00{number}" for number in range(2, 7)]
    study.write_text(study.read_text().replace("[guided, global]", "[guided]") + f"exclude: {others}\n")
    run_stages(study)
    page = run_page(PAGE, tmp_path)

    areas = np.concatenate([vertex_areas(*nib.load(mesh).agg_data(("pointset", "triangle"))) for mesh in meshes])
    runs = [read_run(sorted(gsp.glob(f"scans/sub_001/surf/?h.*_bld{run}_*.nii.gz"))) for run in ("013", "014")]
    assert_figures_are_right(tmp_path, page, "sub_001", "guided", areas, runs)
