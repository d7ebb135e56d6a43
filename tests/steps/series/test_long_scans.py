"""Simulated studies of fast, filtered runs, against nilearn and against the same studies with no resampling."""

import numpy as np
import pandas as pd
import pytest
from nilearn.signal import clean
from scipy.ndimage import gaussian_filter
from studies import SHAPE, Study, box, read_tsv, volume, write_image, write_regions, write_tsv

from shrinkparc import layout, load_matrix
from shrinkparc.stats.signal.resampling import Resampling
from shrinkparc.store.refined import Records
from shrinkparc.store.series import Series

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::DeprecationWarning", "ignore::FutureWarning")
TR = 0.72
BAND = {"detrend": True, "band_pass": [0.01, 0.1]}
NILEARN = {"detrend": True, "high_pass": 0.01, "low_pass": 0.1, "t_r": TR, "standardize": "zscore_sample"}
REGIONS = 120


def add_confounds(study, row, volumes):
    table = pd.DataFrame(np.random.default_rng(len(study.rows)).normal(size=(volumes, 6))).add_prefix("c")
    row["confounds"] = write_tsv(study.folder / f"confounds{len(study.rows)}.tsv", table).name
    study.rows.append(row)


def long_study(folder, runs, subjects=3, **shrinkage):
    """Make a study of tables, whose people's borders are off the atlas's. A run is its session, volumes and TR."""
    study = Study(folder, subjects=0, size=REGIONS).refined((1, 2, 3))
    for subject in range(1, subjects + 1):
        truth = np.roll(np.arange(REGIONS) * 3 // REGIONS, 4 * subject)
        for run, (session, volumes, tr) in enumerate(runs, 1):
            random = np.random.default_rng([subject, run])
            series = random.normal(size=(volumes, 3))[:, truth] + 1.5 * random.normal(size=(volumes, REGIONS))
            path = write_regions(folder / f"s{subject}_{run}.tsv", np.rint(100 * series).astype(int))
            row = {"subject": f"{subject:02}", "session": session, "run": run, "bold": path.name, "tr": tr}
            add_confounds(study, row, volumes)
    return study.set("preprocessing", confounds="all", **BAND).set("shrinkage", **shrinkage)


def with_and_without_resampling(study, monkeypatch):
    resampled = study.run()
    monkeypatch.setattr(Resampling, "after", lambda *_: None)
    study.settings["output"] = "plain"
    return resampled, study.run()


def cache_bytes(results):
    return sum(path.stat().st_size for path in results.output.glob("work/sub-*/*.npz"))


def test_published_series_are_near_nilearns(tmp_path):
    study = long_study(tmp_path, [(1, 600, TR)], subjects=1, design="all-data", methods=["guided"])
    results = study.run()
    confounds = read_tsv(tmp_path / study.rows[0]["confounds"]).to_numpy()
    scan = read_tsv(study.bold()).astype(float)
    cleaned = pd.DataFrame(clean(scan.to_numpy(), confounds=confounds, **NILEARN), columns=scan.columns)
    labels = read_tsv(results.path("01", "guided")).set_index("region").label
    expected = cleaned.T.groupby(labels).mean().T.to_numpy()
    (series_file,) = (
        path for path in results.output.glob("sub-01/func/*guided_timeseries.tsv") if "run-" not in path.name
    )
    published = read_tsv(series_file).iloc[:, 3:].to_numpy()
    assert 1e-4 < (published - expected).std() < 0.003  # the lower bound shows that the run was resampled
    np.testing.assert_allclose(published, expected, atol=0.02)
    (matrix_file,) = results.output.glob("sub-01/func/*guided_relmat.tsv")
    np.testing.assert_allclose(read_tsv(matrix_file).iloc[:, 1:], np.corrcoef(expected.T), atol=1e-4)


@pytest.mark.parametrize(
    ("runs", "shrinkage"),
    [
        ([(1, 600, TR)], {"design": "all-data"}),
        ([(1, 400, TR), (2, 300, 1.0)], {"design": "single-scan", "global_noise": "retest"}),
        ([(1, 400, TR), (2, 400, TR)], {"design": "test-retest"}),
        ([(1, 400, TR), (1, 400, TR), (2, 400, TR)], {"design": "three-part"}),
    ],
    ids=["ends", "two TRs", "test-retest", "three-part"],
)
def test_resampling_keeps_maps_and_scores_in_a_smaller_cache(tmp_path, monkeypatch, runs, shrinkage):
    study = long_study(tmp_path, runs, methods=["guided", "global"], **shrinkage)
    resampled, plain = with_and_without_resampling(study, monkeypatch)
    for method in ("raw", "guided", "global"):
        maps = np.array([[results.labels(s, method) for s in ("01", "02", "03")] for results in (resampled, plain)])
        assert (maps[0] == maps[1]).mean() > 0.98
    np.testing.assert_allclose(resampled.table().homogeneity, plain.table().homogeneity, atol=0.02)
    weights = [results.table().groupby("method").shrinkage.mean() for results in (resampled, plain)]
    assert weights[0]["global"] == pytest.approx(weights[1]["global"], abs=0.03)
    assert weights[0]["guided"] == pytest.approx(weights[1]["guided"], abs=0.15)  # three people make it unsteady
    gains = [results.table("validation").groupby("method").gain.mean() for results in (resampled, plain)]
    assert gains[1]["guided"] > 10
    np.testing.assert_allclose(*gains, rtol=0.15)  # a half has only some 20 degrees of freedom
    assert cache_bytes(resampled) < 0.6 * cache_bytes(plain)


@pytest.mark.parametrize("similarity", ["correlation", "eta2"])
def test_resampling_keeps_the_papers_matrices(tmp_path, monkeypatch, similarity):
    study = long_study(tmp_path, [(1, 400, TR), (2, 400, TR)])
    del study.settings["rois"]
    study.settings |= {"parcellation": {"k": [3]}, "similarity": similarity}
    resampled, plain = (
        load_matrix(results.output / "matrices/all/sub-01/global.tiles")
        for results in with_and_without_resampling(study, monkeypatch)
    )
    assert 0 < np.abs(resampled - plain).max() < 0.002


def test_noise_in_one_filtered_run_is_no_better_than_the_atlas(tmp_path):
    x, y, z = np.indices((12, 8, 6))
    atlas = np.int16(1 + x // 2 + 6 * (y // 4) + 12 * (z // 3))
    study = Study(tmp_path, subjects=0, rois={"box": {"image": write_image(tmp_path / "atlas.nii", atlas).name}})
    for subject in range(3):
        noise = gaussian_filter(
            np.random.default_rng(subject).normal(size=(*atlas.shape, 600)), (1, 1, 1, 0), mode="wrap"
        )
        path = write_image(tmp_path / f"{subject}.nii", np.float32(100 + noise), tr=TR)
        add_confounds(study, {"subject": subject, "bold": path.name}, 600)
    study.set("parcellation", algorithm="refine", k="atlas").set("preprocessing", confounds="all", **BAND)
    results = study.set("shrinkage", design="all-data", methods=["guided", "global"]).run()
    assert Series(next(results.output.glob(layout.series.format(subject=0, batch="*")))).resampling(0)
    validation = results.table("validation")
    assert set(validation.halves) == {"ends"}
    assert (validation.low <= 0).all()
    assert (results.labels("0", "guided") == atlas).mean() > 0.995


@pytest.mark.parametrize("fwhm", [None, 4])
def test_dead_voxels_and_gaps_spoil_no_other_voxel(tmp_path, monkeypatch, fwhm):
    study = Study(tmp_path, "volume", subjects=0).refined().set("shrinkage", design="all-data", methods=["guided"])
    scan = volume(0, 400)
    scan[0, 0, 0] = 0
    scan[2, 2, 2] = np.nan
    scan[4, 4, 4, 100] = np.nan
    scan[6, 5, 1, 0] = np.inf
    study.rows.append({"subject": "01", "bold": write_image(tmp_path / "scan.nii", scan, tr=TR).name})
    resampled = study.set("preprocessing", smoothing_fwhm=fwhm, **BAND).series()
    monkeypatch.setattr(Resampling, "after", lambda *_: None)
    study.settings["output"] = "plain"
    assert (~resampled.any(axis=0)).sum() == 4
    np.testing.assert_allclose(resampled, study.series(), atol=0.03, equal_nan=False)


@pytest.mark.parametrize(("tr", "tolerance"), [(2.0, 1e-5), (TR, 1e-3)])
def test_rois_that_share_a_source_have_the_series_of_separate_studies(tmp_path, tr, tolerance):
    faint = np.zeros(SHAPE, np.uint8)
    faint[0, :3, :3] = 1
    scan = volume(0, 400) - 1000
    scan[faint > 0] *= 1e-4  # flat beside the whole's other voxels, but not beside each other
    masks = {"whole": np.ones(SHAPE, np.uint8), "most": 1 - box(), "faint": faint}
    rois = {roi: {"image": write_image(tmp_path / f"{roi}.nii", mask).name} for roi, mask in masks.items()}
    study = Study(tmp_path, "volume", subjects=0, rois=rois).set("preprocessing", **BAND)
    study.set("parcellation", algorithm="refine").set("shrinkage", design="all-data", methods=["anchored"])
    study.rows.append({"subject": "01", "bold": write_image(tmp_path / "scan.nii", scan, tr=tr).name})
    together = study.run("extract")
    assert len(set(together.meta.sources.values())) == 1
    assert together.usable("faint").all()
    assert (~together.usable("whole")).sum() == faint.sum()
    for roi, region in rois.items():
        study.settings |= {"rois": {roi: region}, "output": roi}
        alone = study.run("extract")
        np.testing.assert_array_equal(together[f"{roi}/ids"], alone[f"{roi}/ids"])
        np.testing.assert_array_equal(together.usable(roi), alone.usable(roi))
        np.testing.assert_allclose(together.volumes(roi, 0), alone.volumes(roi, 0), atol=tolerance)


def test_a_run_that_is_not_resampled_takes_no_more_than_its_share_of_the_halves(tmp_path, monkeypatch):
    study = long_study(tmp_path, [(1, 800, TR), (1, 140, TR)], subjects=1, design="all-data", methods=["guided"])
    studies = with_and_without_resampling(study, monkeypatch)
    mixed, plain = (Records(results.output / layout.fits.format(subject="01", roi="all")) for results in studies)
    assert mixed.meta.records.keys() == plain.meta.records.keys()
    for key, summary in plain.meta.records.items():
        if "shrunk" not in key:
            noises = (record.get("evidence", record)["noise"] for record in (summary, mixed.meta.records[key]))
            np.testing.assert_allclose(*noises, rtol=0.02)
    np.testing.assert_allclose(*(results.table("validation").low for results in studies), atol=0.5)


def test_a_region_that_is_all_confound_has_no_signal_whatever_its_baseline(tmp_path):
    study = long_study(tmp_path, [(1, 400, TR)], subjects=1, design="all-data", methods=["guided"])
    confounds = read_tsv(tmp_path / study.rows[0]["confounds"])
    write_tsv(study.bold(), read_tsv(study.bold()).div(100).assign(r7=confounds.c0) + 10_000)
    series = study.run("extract")
    assert series["all/ids"][~series.usable("all")].tolist() == ["r7"]


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_third_may_have_too_few_volumes_of_a_run_for_a_column(tmp_path):
    runs = [(1, 300, TR), (1, 300, TR), (2, 303, TR)]
    results = long_study(tmp_path, runs, subjects=1, design="three-part", methods=["anchored"]).run()
    assert (results.table().homogeneity > 0.1).all()
