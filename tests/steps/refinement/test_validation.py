"""validation.tsv and the verdict: maps fitted on one half of a person's data, and scored on the other."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.ndimage import gaussian_filter
from studies import ROOT, Study, checked, planted, read_tsv, run_stages, write_image, write_regions, write_tsv

from shrinkparc import layout
from shrinkparc.cli import main
from shrinkparc.store.labels import SubjectLabels

METHODS = ["guided", "global", "moderated", "anchored"]


def half_maps(study):
    """Run a study, and return every map of each half, by subject and name."""
    output = study.run().output
    maps = {"half1": {}, "half2": {}}
    for labels in map(SubjectLabels, output.glob(layout.labels.format(subject="*", roi="*"))):
        for name in labels.names:
            maps.get(name.partition("/")[0], {})[labels.meta.subject, name] = labels[name].tolist()
    return maps


def noisy_regions(seed, volumes, size, subject, k=3):
    series = planted(seed, volumes, size, k, subject)[0]
    return series + 1.5 * np.random.default_rng(seed).normal(size=series.shape)


@pytest.mark.parametrize(("sessions", "k"), [(1, "atlas"), (2, "atlas"), (2, 3), (2, 33)])
def test_the_scoring_half_informs_nothing_of_the_map_that_it_scores(tmp_path, sessions, k):
    study = Study(tmp_path, subjects=3, sessions=sessions, size=150).set(
        "shrinkage", design="all-data", methods=METHODS
    )
    study = study.refined() if k == "atlas" else study.set("parcellation", algorithm="refine", k=k)
    for index, row in enumerate(study.rows):
        write_regions(study.bold(index), noisy_regions(index, 120 // sessions, 150, int(row["subject"])))
    before = half_maps(study)
    for index in range(sessions - 1, len(study.rows), sessions):
        series = read_tsv(study.bold(index)).to_numpy().copy()
        series[-60:] = 1.5 * noisy_regions(100 + index, 60, 150, 0, k=2)
        write_regions(study.bold(index), series)
    after = half_maps(study)
    assert len(after["half1"]) == 3 * (len(METHODS) + 2)
    for name, labels in before["half1"].items():  # a start map of the cohort's own may be numbered otherwise
        assert len(set(zip(labels, after["half1"][name]))) == len(set(labels)) == len(set(after["half1"][name])), name
        assert k != "atlas" or labels == after["half1"][name]
    assert after["half2"] != before["half2"]


def test_the_scores_are_those_of_each_run_mapped_alone_and_scored_on_the_other(tmp_path):
    study = Study(tmp_path, size=60).refined((1, 2, 3)).set("shrinkage", methods=METHODS)
    for index, row in enumerate(study.rows):
        write_regions(study.bold(index), noisy_regions(index, 60, 60, int(row["subject"])))
    maps = []
    homogeneities = []
    for order in ([1, 2], [2, 1]):
        results = study.set("shrinkage", sessions=order).run()
        maps.append({(row["subject"], m): results.labels(row["subject"], m) for row in study.rows for m in METHODS})
        homogeneities.append(results.table().set_index(["subject", "method"]).homogeneity)
    homogeneity = (homogeneities[0] + homogeneities[1]) / 2
    results = study.set("shrinkage", design="all-data", sessions=[1, 2]).run()
    validation = results.table("validation")
    assert list(validation.columns[:6]) == ["subject", "roi", "method", "k", "gain", "retest"]
    assert set(validation.halves) == {"sessions"}
    assert validation.retest.min() < 100
    for row in validation.query("method in @METHODS").itertuples():
        name = row.subject, row.method
        assert row.gain == pytest.approx(100 * (homogeneity[name] / homogeneity[row.subject, "group"] - 1), abs=1e-3)
        if row.method == "guided":
            probability = read_tsv(str(results.path(*name)).replace("dseg", "probability")).value
            assert row.retest == pytest.approx(100 * probability.mean())
        else:
            assert row.retest == pytest.approx(100 * (maps[0][name] == maps[1][name]).mean())
    metrics = results.table().set_index(["subject", "method"])
    pd.testing.assert_series_equal(metrics.homogeneity, homogeneity, atol=1e-6)
    assert set(metrics.scored_on) == {"halves"}
    assert metrics[["dice", "individuality"]].notna().all(axis=None)
    assert (results.table("gains").subjects == 4).all()


def test_where_some_have_a_session_held_out_the_halves_do_not_mix_with_it(tables):
    del tables.refined().rows[1]
    results = tables.run()
    assert results.table().query("subject == '01'").homogeneity.isna().all()
    assert results.table("validation").subject.nunique() == 4


def smooth_volumes(folder, subjects, strength, width=4):
    """One simulated run each of smooth noise, under an atlas of long boxes, whose true borders are a voxel off."""
    x, y, z = np.indices((16, 12, 8))
    atlas = np.int16(1 + x // width + 8 * (y // 6) + 16 * (z // 4))
    study = Study(folder, subjects=0, rois={"box": {"image": write_image(folder / "atlas.nii", atlas).name}})
    for subject in range(subjects):
        random = np.random.default_rng(subject)
        noise = gaussian_filter(random.normal(size=(*atlas.shape, 160)), (1, 1, 1, 0), mode="wrap")
        signal = random.normal(size=(33, 160))[np.roll(atlas, 1, subject % 3)]
        path = write_image(folder / f"{subject}.nii", np.float32(100 + noise / noise.std() + strength * signal))
        confounds = write_tsv(folder / f"{subject}.tsv", pd.DataFrame(random.normal(size=(160, 14))).add_prefix("c"))
        study.rows.append({"subject": subject, "bold": path.name, "confounds": confounds.name})
    return study.set("parcellation", algorithm="refine", k="atlas").set("shrinkage", design="all-data")


def headline(results):
    return json.loads((results.output / layout.reported).read_text())["lines"][1]


@pytest.mark.parametrize(("subjects", "methods"), [(1, ["guided", "anchored"]), (3, ["global", "guided"])])
@pytest.mark.parametrize("denoising", [{}, {"confounds": "all", "detrend": True, "band_pass": [0.01, 0.1]}])
def test_on_smooth_noise_no_gain_is_claimed(tmp_path, subjects, methods, denoising):
    study = smooth_volumes(tmp_path, subjects, strength=0, width=2).set("shrinkage", methods=methods)
    results = study.set("preprocessing", **denoising).run("report")
    validation = results.table("validation")
    assert denoising or validation.query("method == 'raw'").gain.mean() > 1  # by getting rounder
    assert (validation.low <= 0).all()
    assert "no better than the atlas" in headline(results)
    assert (results.labels("0", "guided") == nib.load(tmp_path / "atlas.nii").get_fdata()).mean() > 0.99


def test_one_person_with_one_run_gets_a_verdict(tmp_path):
    results = smooth_volumes(tmp_path, 1, strength=1).set("shrinkage", methods=["guided"]).run("report")
    assert "The guided map predicts unseen data better than the atlas" in headline(results)
    assert "two ends of a run" in results.page()
    assert "Halves understate" in results.page()


def test_scans_too_short_to_halve_still_get_maps(tmp_path):
    results = Study(tmp_path, sessions=1, volumes=18).refined().set("shrinkage", methods=METHODS).run("report")
    assert "too short to be halved" in headline(results)
    assert len(results.labels("01", "guided")) == 24


@pytest.mark.parametrize("kind", ["table", "volume"])
def test_init_maps_all_the_data_and_lists_guided_first(tmp_path, kind):
    study = Study(tmp_path, kind).refined()
    atlas = tmp_path / ("start.tsv" if kind == "table" else "atlas.nii.gz")
    assert main(["init", str(study.file.parent), "--atlas", str(atlas), "--study", str(tmp_path / "b.yaml")]) == 0
    shrinkage = yaml.safe_load((tmp_path / "b.yaml").read_text())["shrinkage"]
    assert (shrinkage["methods"], shrinkage["design"]) == (["guided", "global"], "all-data")


def test_a_newcomer_with_a_guided_prior_gets_their_map_in_the_cohort(tmp_path):
    cohort = smooth_volumes(tmp_path / "cohort", 3, strength=0.7).set("shrinkage", methods=["guided"])
    results = cohort.run()
    assert json.loads((results.output / "prior/box/prior.json").read_text())["format_version"] == 4
    alone = smooth_volumes(tmp_path / "alone", 1, strength=0.7)
    newcomer = alone.set("shrinkage", methods=["guided"], prior=str(results.output)).run()
    assert (newcomer.labels("0", "guided") == results.labels("0", "guided")).all()
    assert newcomer.table().query("method == 'guided'").shrinkage.item() > 0
    assert newcomer.table("validation").query("method == 'guided'").gain.item() > 5


def test_a_prior_of_format_version_2_guides_by_its_start_map_alone(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "store" / "prior_v2", tmp_path / "study")
    study = Study(folder, subjects=0, **yaml.safe_load((folder / "study.yaml").read_text()))
    assert "has no cohort for guided" in study.set("shrinkage", methods=["guided"]).warnings()
    assert study.run().table().query("method == 'guided'").shrinkage.item() == 0


def test_a_prior_of_format_version_3_still_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "store" / "prior_v3", tmp_path / "study")
    assert json.loads((folder / "prior/all/prior.json").read_text())["format_version"] == 3
    expected = read_tsv(folder / "expected_metrics.tsv")
    table = run_stages(folder / "study.yaml").table()[expected.columns]
    is_guided = expected.method == "guided"  # which takes the start map, and not that version's cohort
    pd.testing.assert_frame_equal(table[~is_guided], expected[~is_guided], rtol=1e-4)
    assert table[is_guided].shrinkage.item() == 0
    assert table[is_guided].homogeneity.item() >= expected[is_guided].homogeneity.item()
    assert "no cohort for guided in its present version" in "".join(checked(folder / "study.yaml").warnings)


def test_a_prior_of_format_version_4_still_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "store" / "prior_v4", tmp_path / "study")
    assert json.loads((folder / "prior/all/prior.json").read_text())["format_version"] == 4
    expected = read_tsv(folder / "expected_metrics.tsv")
    assert expected.query("method == 'guided'").shrinkage.item() > 0
    pd.testing.assert_frame_equal(run_stages(folder / "study.yaml").table()[expected.columns], expected, rtol=1e-3)


def test_few_degrees_of_freedom_are_reported_whoever_took_the_others(tmp_path):
    study = Study(tmp_path, subjects=2, sessions=1, size=200).refined().set("shrinkage", methods=["guided"])
    series = read_tsv(study.bold(1)).to_numpy()
    confounds = np.column_stack([np.ones(60), np.random.default_rng(0).normal(size=(60, 36))])
    write_regions(study.bold(1), series - confounds @ np.linalg.lstsq(confounds, series)[0])
    results = study.run("report")
    assert results.table("validation").query("method == 'guided'").degrees_of_freedom.tolist() == [59, 23]
    (warning,) = [warning for warning in results.summary.warnings if "degrees of freedom" in warning]
    assert warning.startswith("Subject 02 has only 23 degrees of freedom in 60 volumes")
    assert warning in (results.output / "sub-02.html").read_text()


def test_each_guided_map_has_its_probabilities_and_names_its_version(tmp_path):
    results = smooth_volumes(tmp_path, 1, strength=0.5).set("shrinkage", methods=["guided", "anchored"]).run()
    path = str(results.path("0", "guided"))
    probability, probseg = (nib.load(path.replace("dseg", suffix)).get_fdata() for suffix in ("probability", "probseg"))
    labels = results.labels("0", "guided")
    np.testing.assert_allclose(probseg.sum(axis=-1), 1, atol=1e-5)
    np.testing.assert_array_equal(np.unique(labels)[probseg.argmax(axis=-1)], labels)
    np.testing.assert_array_equal(probseg.max(axis=-1), probability)
    assert probability.min() < 0.7 < probability.max()
    for suffix in ("dseg", "confidence", "probability", "probseg"):
        sidecar = json.loads(Path(path.replace("dseg.nii.gz", f"{suffix}.json")).read_text())
        assert (sidecar["Method"], sidecar["MethodVersion"]) == ("guided", 2)
    assert len(sidecar["LabelMap"]) == probseg.shape[-1]
    assert not list(results.output.glob("sub-*/func/*anchored_prob*"))
