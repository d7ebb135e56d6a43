"""The tables of sizes, reliability and patches, against plain calculations from the published maps."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, stats
from studies import AFFINE, SHAPE, Study, box, command, planted, write_image
from trees import sphere

from shrinkparc.errors import Findings
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.neighbours import Neighbours
from shrinkparc.stats.topography.patches import Patches
from shrinkparc.stats.topography.sizes import intraclass_correlation
from shrinkparc.study.build import build_study
from shrinkparc.study.config.studyfile import read_settings


def plain_icc(table):
    """ICC(3,1) and its interval from a two-way analysis of variance of people × 2 values."""
    people = len(table)
    residuals = table - table.mean(axis=0) - table.mean(axis=1, keepdims=True) + table.mean()
    ratio = 2 * table.mean(axis=1).var(ddof=1) / (np.square(residuals).sum() / (people - 1))
    quantile = stats.f.ppf(0.975, people - 1, people - 1)
    return [(value - 1) / (value + 1) for value in (ratio, ratio / quantile, ratio * quantile)]


def test_the_icc_is_that_of_an_analysis_of_variance_and_needs_people_who_differ():
    random = np.random.default_rng(0)
    first, second = random.normal(size=(9, 4)) + random.normal(size=(2, 9, 4))
    first[0, 1] = first[2:, 2] = np.nan
    first[:, 3] = second[:, 3] = 0.1
    found = np.array(intraclass_correlation(first, second))
    np.testing.assert_allclose(found[:, 0], [*plain_icc(np.c_[first[:, 0], second[:, 0]]), 9])
    np.testing.assert_allclose(found[:, 1], [*plain_icc(np.c_[first[1:, 1], second[1:, 1]]), 8])
    assert np.isnan(found[:3, 2:]).all()


def test_sizes_and_patches_follow_from_the_published_maps(tmp_path):
    study = Study(tmp_path, "volume", subjects=0).refined().set("shrinkage", methods=["guided"], design="all-data")
    for subject in range(1, 5):
        for session in (1, 2):
            study.add(subject, session)
    has_signal = np.ones(SHAPE, bool)
    has_signal[0] = False
    study.rows[0]["brain_mask"] = write_image(tmp_path / "brain.nii.gz", np.uint8(has_signal)).name
    results = study.run()
    sizes = results.table("topography")
    assert sizes.session.isna().all()
    assert set(zip(sizes.structure, sizes.unit)) == {("box", "mm3")}
    for row in sizes.itertuples():
        path = str(results.path(row.subject, "guided"))
        inside = results.labels(row.subject, "guided") == row.label
        seen = inside & (has_signal | (row.subject != "01"))
        chances = nib.load(path.replace("dseg", "probseg")).get_fdata()[..., row.label // 10 - 1]
        others = sizes[(sizes.label == row.label) & (sizes.subject != row.subject)]
        assert (row.size, row.percent) == pytest.approx((27 * inside.sum(), 100 * inside.mean()))
        assert row.expected_percent == pytest.approx(100 * chances.mean(), abs=1e-3)
        assert row.cohort_percent == pytest.approx(others.percent.mean())
        assert row.signal_percent == pytest.approx(100 * seen.sum() / inside.sum())

        pieces, count = ndimage.label(seen, np.ones((3, 3, 3)))
        largest = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
        patches = results.table("patches").query("subject == @row.subject and label == @row.label")
        assert patches.patch.tolist() == list(range(1, count + 1))
        centre = nib.affines.apply_affine(AFFINE, ndimage.center_of_mass(chances * largest))
        np.testing.assert_allclose(patches[["x", "y", "z"]].iloc[0], centre, atol=1e-4)
        assert patches["size"].iloc[0] == pytest.approx(27 * largest.sum())
    assert set(results.table("topography_reliability").between) == {"sessions"}


def write_mesh(path, scale=1, count=200):
    points, faces = sphere(count)
    arrays = map(nib.gifti.GiftiDataArray, (points * np.float32(scale), faces), ["pointset", "triangle"])
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.GiftiImage(darrays=list(arrays)).to_filename(path)
    return path.name


def mixed_study(folder):
    """Four simulated people in CIFTI, whose third parcel has vertices and voxels."""
    axis = nib.cifti2.BrainModelAxis
    models = axis.from_mask(np.ones(200), "CortexLeft") + axis.from_mask(box(), "ThalamusLeft", AFFINE)
    study = Study(
        folder, subjects=0, rois={"a": {"image": "a.dlabel.nii"}}, mesh={"left": write_mesh(folder / "L.surf.gii")}
    )
    names = nib.cifti2.LabelAxis(["a"], [{number: (f"n{number}", (number / 3, 0, 0, 1)) for number in range(4)}])
    nib.Cifti2Image(np.float32([planted(0, size=242, subject=1)[1]]), (names, models)).to_filename(
        folder / "a.dlabel.nii"
    )
    for subject in range(4):
        series = np.float32(planted(subject, 120, 242, subject=subject)[0])
        nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, 2, 120), models)).to_filename(
            folder / f"{subject}.dtseries.nii"
        )
        study.rows.append({"subject": subject, "bold": f"{subject}.dtseries.nii"})
    return study.set("parcellation", algorithm="refine", k="atlas").set("shrinkage", methods=["guided"])


def test_mm2_and_mm3_are_never_added(tmp_path):
    results = mixed_study(tmp_path).run()
    sizes = results.table("topography")
    assert set(zip(sizes.structure, sizes.unit)) == {("cortex", "mm2"), ("thalamus_left", "mm3")}
    np.testing.assert_allclose(sizes.groupby(["subject", "structure"]).percent.sum(), 100)
    parcels = results.table("parcels").query("method == 'guided'").set_index(["subject", "label"])
    has_both = (parcels.area > 0) & (parcels.volume > 0)
    assert has_both.any()
    pd.testing.assert_series_equal(parcels["size"].isna(), has_both, check_names=False)
    of_cortex = sizes.query("structure == 'cortex'").set_index(["subject", "label"])["size"]
    np.testing.assert_allclose(parcels.area[of_cortex.index], of_cortex)


def test_own_surfaces_change_sizes_and_places_but_no_icc(tmp_path):
    study = mixed_study(tmp_path)
    results = study.run()
    shared = {name: results.table(name) for name in ("topography", "topography_reliability", "patches")}
    study.rows[0]["surface_left"] = write_mesh(tmp_path / "own.surf.gii", scale=2)
    assert "but not 1, 2, 3" in study.warnings().replace(" and", ",")
    study.run()
    sizes = results.table("topography")
    is_own = (sizes.subject == "0") & (sizes.structure == "cortex")
    np.testing.assert_allclose(sizes["size"], shared["topography"]["size"] * np.where(is_own, 4, 1), rtol=1e-6)
    patches = results.table("patches").query("subject == '0' and structure == 'cortex' and patch == 1")
    before = shared["patches"].query("subject == '0' and structure == 'cortex' and patch == 1")
    np.testing.assert_allclose(patches.z, 2 * before.z, atol=1e-4)
    reliability = (results.table("topography_reliability"), shared["topography_reliability"])
    pd.testing.assert_frame_equal(*(table.drop(columns="shift") for table in reliability))  # which is in their own mm

    write_mesh(tmp_path / "own.surf.gii", count=300)
    assert "own.surf.gii has 300 vertices, and the scans 200" in study.problems()
    points, faces = sphere(200)
    arrays = map(nib.gifti.GiftiDataArray, (points, (faces + 7) % 200), ["pointset", "triangle"])
    nib.GiftiImage(darrays=list(arrays)).to_filename(tmp_path / "own.surf.gii")
    assert "own.surf.gii has other triangles" in study.problems()


@pytest.mark.parametrize(
    ("bold", "surface"),
    [
        (
            "sub-1/ses-a/func/sub-1_ses-a_task-rest_space-fsLR_den-91k_bold.dtseries.nii",
            "sub-1/anat/sub-1_hemi-{}_space-fsLR_den-32k_midthickness.surf.gii",
        ),
        (
            "7/MNINonLinear/Results/rfMRI_REST1_LR/rfMRI_REST1_LR_Atlas_MSMAll_hp2000_clean.dtseries.nii",
            "7/T1w/fsaverage_LR32k/7.{}.midthickness_MSMAll.32k_fs_LR.surf.gii",
        ),
    ],
)
def test_init_finds_the_surfaces_with_the_scans_vertices(tmp_path, bold, surface):
    study = mixed_study(tmp_path / "made")
    scan = tmp_path / "data" / bold
    scan.parent.mkdir(parents=True)
    study.bold().rename(scan)
    for hemi in "LR":
        write_mesh(tmp_path / "data" / surface.format(hemi))
        of_other_vertices = surface.replace("_MSMAll", "").replace("_space-fsLR_den-32k", "")
        write_mesh(tmp_path / "data" / of_other_vertices.format(hemi), count=300)
    command("shrinkparc", "init", "data", "--atlas", "made/a.dlabel.nii", "--study", "study.yaml", cwd=tmp_path)
    (surfaces,) = build_study(read_settings([tmp_path / "study.yaml"]), Findings()).surfaces.values()
    assert surfaces == {side: (str(tmp_path / "data" / surface.format(side[0].upper())),) for side in ("left", "right")}


def test_maps_that_are_just_the_atlas_have_no_icc_and_no_sure_target(tmp_path):
    study = Study(tmp_path, "volume", sessions=1).refined().set("shrinkage", methods=["guided"])
    atlas = nib.load(tmp_path / "atlas.nii.gz").get_fdata().astype(int) // 10 - 1
    for seed in range(4):
        random = np.random.default_rng(seed)
        write_image(study.bold(seed), 100 + random.normal(size=(3, 60))[atlas] + random.normal(size=(*SHAPE, 60)))
    results = study.run("report")
    assert results.table("topography").is_start_map.all()
    assert results.table("topography_reliability").icc.isna().all()
    assert results.table("patches")[["probability", "shift"]].isna().all(axis=None)
    assert "3 sizes have no ICC" in results.page()


def test_a_patch_follows_its_largest_overlap():
    line = Geometry(np.c_[np.arange(10.0), np.zeros((10, 2))], np.ones(10), Neighbours.of_edges(np.c_[0:9, 1:10], 10))
    whole, first, second = (
        Patches.of(np.array(list(labels), int), None, line, np.ones(10, bool))
        for labels in ("0001111001", "0011111111", "0100111000")
    )
    assert whole.sizes.tolist() == [3, 2, 4, 1]
    np.testing.assert_allclose(whole.shifts(first, second), [5 / 3 - 0.5, np.nan, 0.5, np.nan])
