"""One person's dropout is that person's: brain masks, warnings, and what `guided` keeps for the others."""

import nibabel as nib
import numpy as np
import pytest
from studies import AFFINE, SHAPE, Study, read_tsv, write_image

from shrinkparc.stats.refinement.evidence import Evidence
from shrinkparc.stats.refinement.methods.guided import Guided, Observation
from shrinkparc.stats.refinement.methods.raw import RawMap
from shrinkparc.stats.refinement.methods.shrunk import OwnFits, Shrunk
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.stats.spatial.rivals import Rivals
from shrinkparc.study.scans.brain_masks import find_brain_mask
from shrinkparc.study.scans.scan import Scan

METHODS = ["guided", "global", "anchored"]
PLACES = np.arange(np.prod(SHAPE)).reshape(SHAPE)  # the atlas's first parcel is the first 94


def cohort(folder, methods=METHODS, subjects=4, sessions=1, design="all-data"):
    study = Study(folder, "volume", subjects=subjects, sessions=sessions).refined()
    return study.set("shrinkage", design=design, methods=methods)


def drop(study, index, lost, how="zeros"):
    """Give one run zeros in the ``lost`` voxels, or noise and a brain mask."""
    values = nib.load(study.bold(index)).get_fdata(dtype=np.float32)
    values[lost] = 0 if how == "zeros" else 20 + np.random.default_rng(0).normal(size=values[lost].shape)
    write_image(study.bold(index), values)
    if how == "noise":
        study.rows[index]["brain_mask"] = write_image(study.folder / f"brain{index}.nii.gz", np.uint8(~lost)).name
    return study


def about_people(results):
    return [warning for warning in results.summary.warnings if warning.startswith("Subject ")]


def only(results, pattern):
    (path,) = results.output.glob(pattern)
    return path


def test_the_others_keep_a_parcel_that_one_person_lacks(tmp_path):
    lost = PLACES < 70
    zeros, noise = (drop(cohort(tmp_path / how), 1, lost, how).run() for how in ("zeros", "noise"))
    assert zeros.maps() == noise.maps()
    assert zeros.table().equals(noise.table())
    (warning,) = about_people(noise)
    assert "Subject 02" in warning and "10' (70 of 94 elements)" in warning
    for method in ("raw", *METHODS):
        assert noise.labels("01", method).all()
        assert (noise.labels("02", method)[lost] == 10).all()
        confidence = nib.load(only(noise, f"sub-02/**/*{method}*confidence*.nii.gz")).get_fdata()
        assert not confidence[lost].any() and confidence[~lost].any()


def test_a_person_is_scored_as_if_the_roi_ended_with_their_signal(tmp_path):
    lost = PLACES < 94  # a whole parcel, and in only one of their two sessions
    with_guided, without = (
        drop(cohort(tmp_path / methods[0], methods, sessions=2, design="single-scan"), 2, lost).run()
        for methods in (METHODS, ["global"])
    )
    assert "Subject 02" in about_people(without)[0] and "10' (94 of 94 elements)" in about_people(without)[0]
    assert not without.labels("01")[lost].any()
    rows = [results.table().query("subject == '02' and method == 'group'") for results in (with_guided, without)]
    assert rows[0].homogeneity.item() == pytest.approx(rows[1].homogeneity.item())
    assert rows[0].dcbc.item() == pytest.approx(rows[1].dcbc.item())
    for method in ("raw", *METHODS):
        assert ((with_guided.labels("02", method) == 10) == lost).all()
    series = [read_tsv(only(results, "sub-02/**/*group*timeseries.tsv")) for results in (with_guided, without)]
    assert series[0].iloc[:, -3].isna().all() and series[0].iloc[:, -2:].notna().all(axis=None)
    assert series[0].equals(series[1])


def test_ragged_edges_name_nobody_and_what_most_lack_is_left_out(tmp_path):
    study = cohort(tmp_path, ["guided"])
    for index in range(4):
        drop(study, index, (index == PLACES // 4) | ((PLACES >= 270) & (index > 0)), "noise")
    results = study.run()
    assert not about_people(results)
    assert ((results.labels("01", "guided") == 0) == (PLACES >= 270)).all()


def test_a_newcomer_is_held_to_the_priors_elements(tmp_path):
    prior = cohort(tmp_path / "cohort").run().output / "prior"
    newcomer = cohort(tmp_path / "new", subjects=0).set("shrinkage", prior=str(prior))
    del newcomer.settings["rois"]
    newcomer.add(9, 1)
    results = drop(newcomer, 0, PLACES < 70).run()
    assert "10' (70 of 94 elements)" in about_people(results)[0]
    assert all((results.labels("09", method)[PLACES < 70] == 10).all() for method in METHODS)


def test_a_useless_brain_mask_is_refused_before_the_run(tmp_path):
    study = drop(cohort(tmp_path), 0, PLACES >= 0, "noise")
    assert "brain0.nii.gz, the brain mask of" in study.problems()
    write_image(tmp_path / "brain0.nii.gz", np.ones(SHAPE, np.uint8), AFFINE + 500 * np.eye(4, k=3))
    assert "lies wholly outside" in study.problems()


def test_a_brain_mask_is_found_by_the_scans_entities(tmp_path):
    mask = tmp_path / "sub-1_run-1_space-A_desc-brain_mask.nii.gz"
    write_image(mask, np.ones(SHAPE, np.uint8))
    (tmp_path / "sub-1_run-2_space-A_desc-brain_mask.nii.gz").touch()  # a placeholder
    for name, expected in {
        "sub-1_run-1_space-A_desc-preproc_bold.nii.gz": str(mask),
        "sub-1_run-1_echo-2_space-A_desc-preproc_bold.nii": str(mask),
        "sub-1_run-2_space-A_desc-preproc_bold.nii.gz": None,
        "sub-1_run-1_space-B_desc-preproc_bold.nii.gz": None,
        "sub-1_run-1_space-A_bold.dtseries.nii": None,
    }.items():
        assert find_brain_mask(Scan("1", str(tmp_path / name))) == expected


def test_variances_between_people_pass_over_who_has_no_signal():
    fits = np.random.default_rng(0).normal(size=(5, 40, 3)).astype(np.float32)
    fits[0] = np.nan
    rivals = Rivals.all(np.arange(40) % 3, 3)
    people = [OwnFits(RawMap(own.argmax(axis=1), None, 1), Length(60, 2), own, None, own, 0.5) for own in fits]
    of_all, of_others = (Shrunk().pool(Space(rivals), cohort) for cohort in (people, people[1:]))
    assert np.array_equal(of_all.mean, of_others.mean)
    assert of_all.variances == of_others.variances
    assert of_all.variances.noise == of_all.variances.total / 4 > 0
    margins = fits.reshape(5, -1).copy()
    margins[1, :60] = np.nan
    observations = (Observation(Evidence(noise=0.5 * (index > 0)), 1, row) for index, row in enumerate(margins))
    pooled = Guided().pool(Space(rivals), observations)
    np.testing.assert_allclose(pooled.margins.ravel(), np.nanmean(margins, axis=0), atol=1e-6)
    is_other = ~rivals.of(rivals.start).ravel()
    assert pooled.between == pytest.approx(np.nanvar(margins, axis=0, ddof=1)[is_other].mean() - 0.5, rel=1e-4)
