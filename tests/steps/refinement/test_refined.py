"""Refined studies."""

import json
import shutil

import dense_refinement as dense
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import DATA, ROOT, Study, needs_data, planted, read_tsv, run_stages, write_image, write_regions, write_tsv
from trees import VERTICES, surface_study, write_labels

from shrinkparc.cli import main

START = np.arange(24) * 3 // 24


@pytest.mark.parametrize(
    ("design", "source", "spans"),
    [
        ("single-scan", "split", {"estimate": (0, 60), "first": (0, 30), "second": (30, 60), "held_out": (60, 120)}),
        ("single-scan", "retest", {"estimate": (0, 60), "first": (0, 60), "second": (60, 120), "held_out": (60, 120)}),
        ("test-retest", "split", {"estimate": (0, 60), "first": (0, 60), "second": (60, 120), "held_out": (120, 180)}),
        ("three-part", "split", {"estimate": (0, 60), "first": (0, 60), "second": (60, 120), "held_out": (120, 180)}),
        ("all-data", "split", {"estimate": (0, 180), "first": (0, 90), "second": (90, 180)}),
    ],
)
def test_every_design_gives_the_dense_result(tmp_path, design, source, spans):
    study = Study(tmp_path, subjects=5, sessions=3).refined((1, 2, 3))
    results = study.set("shrinkage", design=design, global_noise=source, theta=0.6).run()
    series = np.array([stats.zscore(read_tsv(study.bold(n))) for n in range(15)]).reshape(5, 180, 24)
    parts = [{name: np.corrcoef(own[slice(*span)].T) for name, span in spans.items()} for own in series]
    theta, full = 0.6 if spans["first"] != (0, 60) else 1, design in ("test-retest", "three-part")
    _, total, noise = dense.cohort(parts, START, 3, theta, full)
    metrics = results.table().query("method == 'global'").set_index("subject")
    np.testing.assert_allclose(metrics.shrinkage, noise / total, rtol=1e-3)
    assert metrics.mse.isna().all()
    for n, own in enumerate(parts, 1):
        labels = dense.shrunk(own["estimate"], [other["estimate"] for other in parts], START, 3, noise / total)
        assert (results.labels(f"0{n}") == labels + 1).all()
        if "held_out" in own:
            same = (labels == labels[:, None]) & ~np.eye(24, dtype=bool)
            assert metrics.homogeneity[f"0{n}"] == pytest.approx(
                np.mean((own["held_out"] * same).sum(1) / same.sum(1)), abs=1e-5
            )


def test_neither_held_out_data_nor_the_subjects_order_inform_a_map(tmp_path):
    study = Study(tmp_path).set("parcellation", algorithm="refine").set("shrinkage", methods=["global", "anchored"])
    results = study.run()
    maps, before = results.maps(), results.table().set_index(["subject", "method"]).sort_index()
    for index in range(1, 8, 2):
        write_regions(study.bold(index), planted(index, 90, k=2)[0])
    study.rows = sorted(study.rows, key=lambda row: -int(row["subject"]))
    after = study.run().table().set_index(["subject", "method"]).sort_index()
    assert results.maps() == maps
    pd.testing.assert_series_equal(after.shrinkage, before.shrinkage)
    assert (after.homogeneity != before.homogeneity).all()


def test_maps_keep_the_atlas_and_a_parcel_that_dropout_removes_is_named(volumes):
    volumes.refined((7, 40_000, 41_000)).settings["rois"]["box"]["lookup"] = "names.tsv"
    write_tsv(volumes.folder / "names.tsv", {"index": [7, 40_000, 41_000], "name": ["=Left", "run", "<b>Gone"]})
    scan = nib.load(volumes.bold()).get_fdata()
    write_image(volumes.bold(), scan * (nib.load(volumes.folder / "atlas.nii.gz").get_fdata() != 41_000)[..., None])
    results = volumes.run("report")
    labels = results.labels("02")
    assert set(labels.ravel()) == {0, 7, 40_000}
    assert "has lost 1 of its 3 parcels" in results.page()
    assert "<b>Gone" not in results.page()
    rows = results.table("parcels").query("subject == '02' and method == 'global'")
    assert rows.name.tolist() == ["'=Left", "run_40000", "<b>Gone"]
    assert rows.elements.tolist() == [(labels == number).sum() for number in rows.label]
    assert (rows["size"] == 27 * rows.elements).all()
    start = nib.load(next(results.output.glob("group/*group_dseg.nii.gz"))).get_fdata()
    assert rows.overlap.iloc[0] == pytest.approx(
        2 * ((start == 7) & (labels == 7)).sum() / ((start == 7).sum() + (labels == 7).sum())
    )
    confidence = nib.load(str(results.path("02")).replace("_dseg", "_confidence")).get_fdata()
    assert np.median(confidence[labels > 0]) > 3
    assert not confidence[labels == 0].any()
    assert "flatters Dice" in results.page()
    assert not list(results.output.glob("**/*.tiles"))


@pytest.mark.parametrize("kind", ["cifti", "gifti"])
def test_surfaces_keep_names_and_colours(tmp_path, kind):
    study = surface_study(tmp_path, kind).set("parcellation", algorithm="refine", k="atlas")
    labels = np.repeat([1, 5, 6], VERTICES // 3)
    write_labels(tmp_path / "hemi-L_atlas.label.gii", labels, {1: "Medial_Wall", 5: "motor", 6: "visual"})
    study.settings["rois"] = {"cortex": {"image": "hemi-L_atlas.label.gii"}}
    results = study.run("report")
    image = nib.load(results.path("01"))
    table = (
        image.header.get_axis(0).label[0]
        if kind == "cifti"
        else {x.key: (x.label, x.rgba) for x in image.labeltable.labels}
    )
    assert set(results.labels("01").ravel()) == set(table) == {0, 5, 6}
    assert table[6] == ("visual", pytest.approx((6 / 255, 0, 1, 1), abs=1e-5))


@pytest.mark.parametrize("algorithm", ["spectral", "refine"])
def test_gains_are_paired_differences(tables, algorithm):
    results = tables.set("parcellation", algorithm=algorithm).run()
    scores, gains = (
        results.table().pivot(index="subject", columns="method", values="homogeneity"),
        results.table("gains"),
    )
    row = gains.query("method == 'global' and versus == 'group' and score == 'homogeneity'").iloc[0]
    test = stats.ttest_rel(scores["global"], scores.group)
    expected = [(scores["global"] - scores.group).mean(), *test.confidence_interval(), 4]
    assert [row.difference, row.low, row.high, row.subjects] == pytest.approx(expected, abs=1e-6)
    assert (results.table("parcels").groupby(["subject", "method"]).elements.sum() == 24).all()


def test_one_person_and_an_atlas_are_a_study(tmp_path, capsys):
    study = Study(tmp_path, subjects=1).refined(("Visual", "Motor", "Default"))
    assert "`methods: [guided]` need no group" in study.problems()
    assert (
        main(
            [
                "init",
                str(study.file.parent),
                "--atlas",
                str(tmp_path / "start.tsv"),
                "--study",
                str(tmp_path / "b.yaml"),
            ]
        )
        == 0
    )
    assert "about guided; anchored is made too" in capsys.readouterr().out
    results = run_stages(tmp_path / "b.yaml", "report")
    assert (results.labels("01", "anchored") == planted(0, subject=1)[1]).all()
    assert results.table("parcels").name.unique().tolist() == ["Visual", "Motor", "Default"]
    assert not np.load(next(results.output.glob("prior/*/fits.npz"))).files[:-1]  # they would be this person's
    for row in study.rows:
        del row["tr"]
    assert "no known TR" in study.set("shrinkage", methods=["anchored"]).problems()


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"shrinkage": {"methods": ["scaled"]}}, "no method scaled. Use anchored, guided, global, moderated"),
        ({"similarity": "eta2"}, "not on eta2"),
        ({"shrinkage": {"scale": "fisher"}}, "no Fisher scale"),
        ({"shrinkage": {"global_noise": 0.1}}, "Use split or retest"),
        ({"shrinkage": {"theta": "fit"}}, "Use paper, a number"),
        ({"rois": {}}, "needs 2 parcels or more"),
        ({"parcellation": {"k": "atlas"}}, "Set `algorithm: refine`"),
        ({"parcellation": {"k": 201}, "rois": {}}, "takes 2 to 200"),
        ({"parcellation": {}, "rois": {}, "shrinkage": {"methods": "anchored"}}, "holds on to a start map"),
    ],
)
def test_what_has_no_meaning_is_refused(tables, settings, said):
    tables.refined().settings |= settings
    assert said in tables.problems()


def test_a_newcomer_with_the_prior_gets_their_map_in_the_cohort(tmp_path):
    cohort = Study(tmp_path / "cohort", "volume").refined()
    results = cohort.run()
    prior = shutil.copytree(results.output / "prior", tmp_path / "prior")
    assert not any(str(tmp_path).encode() in path.read_bytes() for path in prior.glob("*/*"))
    alone = Study(tmp_path / "alone", "volume", subjects=1, rois={}).set("shrinkage", prior=str(prior))
    assert "Set `algorithm: refine`" in alone.problems()
    assert "`k: atlas` only" in alone.set("parcellation", algorithm="refine", k=4).problems()
    assert "another atlas" in alone.refined((20, 10, 30)).problems()
    alone.settings["rois"] = {}
    assert (alone.run("report").labels("01") == results.labels("01")).all()
    assert (
        "which refine cannot use" in alone.set("shrinkage", prior=str(ROOT / "tests/store/prior_v1/prior")).problems()
    )


def test_a_prior_of_format_version_2_still_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests" / "store" / "prior_v2", tmp_path / "study")
    assert json.loads((folder / "prior/all/prior.json").read_text())["format_version"] == 2
    expected = read_tsv(folder / "expected_metrics.tsv")
    pd.testing.assert_frame_equal(run_stages(folder / "study.yaml").table()[expected.columns], expected, rtol=1e-4)


def sherlock(folder, **settings):
    scans, roi = str(DATA / "sherlock" / "scans_5min.tsv"), {"image": str(DATA / "sherlock" / "roi.nii.gz")}
    return Study(folder, subjects=0, scans=scans, rois={"pmc": roi}, **settings)


@needs_data
def test_the_headline_says_when_the_papers_method_makes_maps_worse(tmp_path):
    page = sherlock(tmp_path, parcellation={"k": 8}).run("report").page()
    assert '<h1 class="doubtful">Shrinkage made the maps worse' in page
    assert "Try “algorithm: refine”" in page


@needs_data
def test_sherlock_subjects_left_out_get_their_maps_from_the_prior(tmp_path):
    options = {"algorithm": "refine", "k": 5}
    whole, everyone, shares = (
        sherlock(tmp_path / "all", parcellation=options).run(),
        {f"{n:02}" for n in range(1, 18)},
        [],
    )
    for subject in ("01", "05", "09", "13", "17"):
        rest = sherlock(tmp_path / subject, parcellation=options, exclude=[subject]).run("prior")
        alone = sherlock(tmp_path / f"{subject}a", parcellation=options, exclude=sorted(everyone - {subject}))
        own, theirs = alone.set("shrinkage", prior=str(rest.output)).run().labels(subject), whole.labels(subject)
        shares.append(pd.crosstab(own[own > 0], theirs[own > 0]).max(axis=1).sum() / (own > 0).sum())
    assert np.median(shares) >= 0.95, shares
