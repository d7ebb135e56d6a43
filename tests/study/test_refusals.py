"""What other tools write is read by their rules, and a refusal names the true cause."""

import gzip

import nibabel as nib
import numpy as np
import pytest
from studies import AFFINE, Study, command, planted, write_tsv

from shrinkparc import IndividualParcellation
from shrinkparc.errors import StudyError
from shrinkparc.study.config.studyfile import read_settings

VERTICES = 30
CORTEX = nib.cifti2.BrainModelAxis.from_mask(np.ones(VERTICES), "CortexLeft")
THALAMUS = nib.cifti2.BrainModelAxis.from_mask(np.ones((2, 2, 2)), "ThalamusLeft", AFFINE)


def write_dtseries(path, models, seed=0, volumes=60):
    """The cortex has the same series with and without the thalamus."""
    series = np.c_[planted(seed, volumes, len(CORTEX))[0], planted(seed + 99, volumes, len(models) - len(CORTEX))[0]]
    nib.Cifti2Image(series.astype("f4"), (nib.cifti2.SeriesAxis(0, 2, volumes), models)).to_filename(path)
    return path


def write_dlabel(path, models, labels):
    table = {number: (f"parcel{number}", (number / 3, 0, 0, 1)) for number in range(4)}
    nib.Cifti2Image(np.float32([labels]), (nib.cifti2.LabelAxis(["a"], [table]), models)).to_filename(path)
    return path


def ciftis(folder, with_thalamus, roi, **settings):
    """Three people with two runs each. ``with_thalamus`` has a 1 for each scan that holds it."""
    study = Study(folder, subjects=0, rois={"a": roi}, **settings)
    for index, flag in enumerate(with_thalamus):
        path = write_dtseries(folder / f"{index}.dtseries.nii", CORTEX + THALAMUS if flag == "1" else CORTEX, index)
        study.rows.append({"subject": f"0{index // 2}", "session": index % 2, "bold": path.name})
    return study


@pytest.mark.parametrize("with_thalamus", ["110010", "001101"])
def test_a_cortex_only_cifti_serves_beside_one_with_subcortex(tmp_path, with_thalamus):
    roi = {"structure": "cortex_left"}
    alike = ciftis(tmp_path / "alike", "111111", roi).run()
    mixed = ciftis(tmp_path / "mixed", with_thalamus, roi).run("report")
    newcomers = ciftis(tmp_path / "new", with_thalamus, roi, shrinkage={"prior": str(alike.output / "prior")}).run()
    for subject in ("00", "01", "02"):
        for results in (mixed, newcomers):
            np.testing.assert_array_equal(results.labels(subject)[0, :VERTICES], alike.labels(subject)[0, :VERTICES])


@pytest.mark.parametrize("with_thalamus", ["110000", "001111"])
def test_but_not_for_an_roi_with_voxels(tmp_path, with_thalamus):
    mask = write_dlabel(tmp_path / "all.dlabel.nii", CORTEX + THALAMUS, np.ones(VERTICES + 8))
    assert "is on another grid" in ciftis(tmp_path, with_thalamus, {"image": mask.name}).problems()


def test_the_estimator_maps_a_cortex_only_cifti_after_others(tmp_path):
    atlas = write_dlabel(tmp_path / "atlas.dlabel.nii", CORTEX, np.arange(VERTICES) // 10 + 1)
    whole = [write_dtseries(tmp_path / f"{seed}.dtseries.nii", CORTEX + THALAMUS, seed) for seed in range(3)]
    with pytest.warns(UserWarning, match="mesh"):
        model = IndividualParcellation(atlas, verbose=0).fit(whole)
    of_cortex = model.predict(write_dtseries(tmp_path / "cortex.dtseries.nii", CORTEX))
    np.testing.assert_array_equal(of_cortex.get_fdata(), model.predict(whole[0]).get_fdata()[:, :VERTICES])


def test_a_named_atlas_says_which_density_it_needs(tmp_path):
    cortex = nib.cifti2.BrainModelAxis.from_mask(np.ones(59292), "CortexLeft")
    path = write_dtseries(tmp_path / "sub-1_space-fsLR_den-170k_bold.dtseries.nii", cortex, volumes=20)
    study = Study(tmp_path, subjects=0, rois={"a": {"atlas": "schaefer400"}})
    study.rows = [{"subject": "1", "bold": path.name}]
    assert "fsLR with 59,292 vertices. It exists in fsLR with 32,492 vertices" in study.problems()


def test_gifti_on_another_mesh_than_its_atlas_is_not_called_cifti(tmp_path):
    study = Study(tmp_path, subjects=0, rois={"a": {"image": ["lh.a.annot", "rh.a.annot"]}}, tr=2)
    for side in ("lh", "rh"):
        colours = np.array([[9, 0, 0, 0], [0, 9, 0, 0]])
        nib.freesurfer.write_annot(tmp_path / f"{side}.a.annot", np.arange(40) // 20, colours, ["a", "b"])
        arrays = list(map(nib.gifti.GiftiDataArray, planted(0, size=37)[0].astype("f4")))
        nib.GiftiImage(darrays=arrays).to_filename(tmp_path / f"{side}.func.gii")
        study.rows.append({"subject": "1", "bold": f"{side}.func.gii"})
    said = study.problems()
    assert "40 vertices of CORTEX_LEFT, against 37" in said
    assert "CIFTI" not in said


@pytest.mark.parametrize("column", ["bold", "confounds"])
def test_a_compressed_table_is_called_one(tmp_path, column):
    study = Study(tmp_path, subjects=3, sessions=1).set("preprocessing", confounds="all")
    (tmp_path / "a.tsv.gz").write_bytes(gzip.compress(study.bold().read_bytes()))
    study.rows[0][column] = "a.tsv.gz"
    assert "a.tsv.gz is a compressed table" in study.problems()


def test_init_points_to_compressed_tables(tmp_path):
    (tmp_path / "sub-01_timeseries.tsv.gz").write_bytes(gzip.compress(b"a\tb\n1\t2\n"))
    assert "unpack them first" in command("shrinkparc", "init", ".", cwd=tmp_path, ok=False)


def test_init_does_not_drop_a_lookup_in_silence(tmp_path):
    said = command("shrinkparc", "init", ".", "--atlas", "yeo17", "--lookup", "names.tsv", cwd=tmp_path, ok=False)
    assert "cannot rename the parcels of yeo17" in said


@pytest.mark.parametrize("suffix", ["", "_hash-0a1b+2c"])
def test_xcpds_filtered_displacement_censors(tmp_path, suffix):
    study = Study(tmp_path, subjects=3, sessions=1).set("preprocessing", censor_fd=0.5, confounds=["trans_x"])
    motion = {
        f"framewise_displacement{suffix}": [0.9] * 30 + [0.1] * 30,
        f"framewise_displacement_filtered{suffix}": [0.1] * 56 + [0.9] * 4,
        f"trans_x{suffix}": np.sin(np.arange(60)),
    }
    for row in study.rows:
        row["confounds"] = write_tsv(tmp_path / "motion.tsv", motion).name
    assert set(study.run().table("quality").retained) == {56}


def test_findings_need_refine_and_tell_masks_from_structures(tmp_path):
    file = tmp_path / "study.yaml"
    file.write_text("scans: scans.tsv\nfindings: {sessions: true, extend: [cerebellum, mask.nii.gz]}\n")
    with pytest.raises(StudyError, match="`findings` needs a start map"):
        read_settings([file])
    guided = {"parcellation": {"algorithm": "refine"}, "shrinkage": {"methods": ["guided"]}}
    findings = read_settings([file], guided).findings
    assert findings.sessions
    assert findings.extend == ("cerebellum", str(tmp_path / "mask.nii.gz"))
