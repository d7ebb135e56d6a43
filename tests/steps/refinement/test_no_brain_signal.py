"""Places that hold no brain signal keep the atlas, and are named. All scans here are simulated."""

import nibabel as nib
import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from nibabel import cifti2
from studies import Study, run_stages, write_image, write_tsv
from trees import VERTICES, brain_models, surface_study, write_labels

from shrinkparc import IndividualParcellation
from shrinkparc.readers.images.bundled import nilearn_file
from shrinkparc.stats.quality.patches import without_brain_signal
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.signal.denoise import stalls
from shrinkparc.study.geometry import read_cortex

SHAPE = (18, 20, 14)
AFFINE = nib.affines.from_matvec(8 * np.eye(3), -4 * (np.array(SHAPE) - 1))
VOXELS = nib.affines.apply_affine(AFFINE, np.argwhere(np.ones(SHAPE)))
NETWORKS = 8
VOLUMES = 160


def cortex():
    sides = [read_cortex([str(nilearn_file("fsaverage5", f"pial_{side}.gii.gz"))], 2562) for side in ("left", "right")]
    return np.vstack([points for points, _ in sides])


def brain(points, seed=0):
    """Return an atlas of networks with many pieces, which are the same on both sides, and a scan that follows it."""
    mirrored = np.column_stack([np.abs(points[:, 0]), points[:, 1:]])
    centres = np.random.default_rng(0).choice(mirrored, 5 * NETWORKS, replace=False)
    atlas = np.linalg.norm(mirrored[:, None] - centres, axis=2).argmin(axis=1) % NETWORKS
    random = np.random.default_rng(seed)
    return atlas, random.normal(size=(NETWORKS, VOLUMES))[atlas] + 2 * random.normal(size=(len(points), VOLUMES))


def with_cavity(series, points, fluid=1, volumes=slice(None)):
    cavity = np.linalg.norm(points - [-45, -15, 15], axis=1) < 32
    random = np.random.default_rng(7)
    spoilt = series.copy()
    spoilt[cavity, volumes] = (2 * random.normal(size=series.shape) + fluid * random.normal(size=VOLUMES))[
        cavity, volumes
    ]
    return cavity, spoilt


@pytest.mark.parametrize("points", [VOXELS, cortex()], ids=["volume", "surface"])
@pytest.mark.parametrize(("fluid", "volumes"), [(0, slice(None)), (2, slice(None)), (1, slice(VOLUMES // 2, None))])
def test_a_cavity_is_found_and_a_sound_scan_is_not(points, fluid, volumes):
    atlas, series = brain(points)
    assert not without_brain_signal(Scan.of([series]), points, atlas).any()
    cavity, spoilt = with_cavity(series, points, fluid, volumes)
    flagged = without_brain_signal(Scan.of([spoilt]), points, atlas)
    assert flagged[cavity].mean() > 0.75
    assert flagged[~cavity].mean() < 0.05


def test_noise_and_a_parcel_with_a_signal_of_its_own_are_no_cavity():
    atlas, series = brain(VOXELS)
    cavity, spoilt = with_cavity(series, VOXELS)
    assert not without_brain_signal(Scan.of([spoilt]), VOXELS, np.where(cavity, NETWORKS, atlas)).any()
    assert not without_brain_signal(Scan.of([np.random.default_rng(0).normal(size=series.shape)]), VOXELS, atlas).any()


def test_the_workflow_and_the_estimator_keep_the_atlas_in_a_cavity_and_say_so(tmp_path):
    files = []
    for subject in (1, 2):
        atlas, series = brain(VOXELS, subject)
        cavity, spoilt = with_cavity(series, VOXELS)
        values = (spoilt if subject == 2 else series).reshape(*SHAPE, -1)
        files.append(write_image(tmp_path / f"{subject}.nii", np.float32(values), AFFINE))
    atlas_file = write_image(tmp_path / "atlas.nii", np.int16(atlas + 1).reshape(SHAPE), AFFINE)
    write_tsv(
        tmp_path / "scans.tsv", [{"subject": f"00{index}", "bold": file.name} for index, file in enumerate(files)]
    )
    settings = {
        "scans": "scans.tsv",
        "rois": {"atlas": {"image": "atlas.nii"}},
        "shrinkage": {"methods": ["guided"], "design": "all-data"},
        "parcellation": {"algorithm": "refine", "k": "atlas"},
    }
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(settings))
    results = run_stages(tmp_path / "study.yaml")
    (warning,) = [warning for warning in results.summary.warnings if "no brain signal" in warning]
    assert results.summary.silenced == results.summary.about[warning]
    assert warning.startswith("Subject 001 ")
    assert results.summary.about[warning] == ["001"]
    lacking = results.summary.cohorts["atlas"].lacking
    assert lacking["000"] == 0 and lacking["001"] > 0.75 * cavity.sum()
    assert (results.labels("001", "guided").ravel() == atlas + 1)[cavity].mean() > 0.85

    with pytest.warns(UserWarning) as caught:
        model = IndividualParcellation(atlas_file).fit(files)
        predicted = model.predict(files[1])
    assert str(caught[0].message) == warning
    assert "no brain signal" in str(caught[-1].message) and len(caught) == 2
    np.testing.assert_array_equal(predicted.dataobj, results.labels("001", "guided"))
    probability = model.probability_imgs_[1].get_fdata().ravel()
    assert np.median(probability[cavity]) < 0.6 < np.median(probability[~cavity])


@given(st.integers(40, 400), st.floats(0, 0.75), st.integers(0, 100))
def test_a_series_that_stalls_for_a_quarter_of_its_run_has_no_signal(volumes, start, seed):
    random = np.random.default_rng(seed)
    series = np.vstack([random.normal(1000, 10, (2, volumes)).round(), random.normal(5, 0.3, (20, volumes)).round()])
    first = int(start * volumes)
    series[0, first : first + max(volumes // 4, 16) + 1] = 0
    if first + 16 <= volumes:
        assert np.flatnonzero(stalls(series)).tolist() == [0]


def test_voxels_that_leave_the_field_of_view_are_dropout(tmp_path):
    study = Study(tmp_path, "volume", sessions=1, shrinkage={"methods": ["guided"], "design": "all-data"}).refined()
    values = nib.load(study.bold(1)).get_fdata()
    values[:2, ..., 40:] = 0
    write_image(study.bold(1), values)
    results = study.run()
    assert results.summary.cohorts["box"].lacking == {"01": 0, "02": 70, "03": 0, "04": 0}


@pytest.mark.parametrize("kind", ["cifti", "gifti"])
def test_a_known_lesion_is_given_as_a_mask_on_the_surface(tmp_path, kind):
    study = surface_study(tmp_path, kind)
    sound = next(iter(study.run().summary.cohorts.values())).lacking
    if kind == "cifti":
        models = brain_models()
        inside = np.arange(len(models))[None] >= 9
        cifti2.Cifti2Image(np.float32(inside), (cifti2.ScalarAxis(["mask"]), models)).to_filename(
            tmp_path / "m.dscalar.nii"
        )
        study.rows[0]["brain_mask"] = "m.dscalar.nii"
    else:
        study.rows[0]["brain_mask"] = write_labels(tmp_path / "m.label.gii", np.int32(np.arange(VERTICES) >= 9)).name
    masked = next(iter(study.run().summary.cohorts.values())).lacking
    assert 0 < masked["01"] - sound["01"] <= 9
    assert masked["02"] == sound["02"]
    study.rows[0]["brain_mask"] = write_labels(tmp_path / "lh.short.label.gii", np.ones(VERTICES - 1, np.int32)).name
    assert "does not have the vertices" in study.problems()
