"""Folders as each pipeline lays them out, with simulated series."""

import zlib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat
from studies import Study, box, checked, planted, run_stages, volume, write_image, write_regions, write_tsv
from trees import fill, fmriprep, write_dtseries

from shrinkparc.cli import main
from shrinkparc.readers.nuisance.confounds import Confounds

MNI = "space-MNI152NLin2009cAsym"
HCP = "{s}/MNINonLinear/Results/rfMRI_REST1_LR/"
DCAN = "sub-{s}/ses-a/files/MNINonLinear/Results/"
CBIG = "{s}_bld002_rest_skip4_stc_mc"
# For each pipeline: the series to take, its motion file, whether it is denoised, and what else lies there.
LAYOUTS = {
    "HCP": (
        HCP + "rfMRI_REST1_LR_hp2000_clean.nii.gz",
        HCP + "Movement_Regressors.txt",
        True,
        [
            HCP + "rfMRI_REST1_LR.nii.gz",
            HCP + "rfMRI_REST1_LR_SBRef.nii.gz",
            "{s}/MNINonLinear/Results/rfMRI_REST/rfMRI_REST_hp2000_clean.nii.gz",
            "{s}/MNINonLinear/Results/tfMRI_WM_LR/tfMRI_WM_LR_hp2000_clean.nii.gz",
        ],
    ),
    "ABCD-HCP": (
        DCAN + "task-rest01/DCANBOLDProc_v4.0.0/task-rest01_DCANBOLDProc_v4.0.0_Atlas.dtseries.nii",
        DCAN + "task-rest01/Movement_Regressors.txt",
        True,
        [
            DCAN + "task-rest01/task-rest01_Atlas.dtseries.nii",
            DCAN + "task-rest_DCANBOLDProc_v4.0.0_Atlas.dtseries.nii",
        ],
    ),
    "FEAT": (
        "{s}/rest.ica/reg_standard/filtered_func_data_clean.nii.gz",
        "{s}/rest.ica/mc/prefiltered_func_data_mcf.par",
        True,
        [
            "{s}/rest.nii.gz",
            "{s}/rest.ica/filtered_func_data_clean.nii.gz",
            "{s}/rest.ica/filtered_func_data.ica/melodic_IC.nii.gz",
        ],
    ),
    "CONN": ("{s}/dswaurest.nii", "{s}/rp_rest.txt", True, ["{s}/swaurest.nii", "{s}/rest.nii"]),
    "SPM": ("{s}/swrarest.nii", "{s}/rp_arest.txt", False, ["{s}/wrarest.nii", "{s}/rarest.nii", "{s}/arest.nii"]),
    "afni_proc.py": (
        "{s}.results/errts.{s}.fanaticor.nii.gz",
        "{s}.results/dfile_rall.1D",
        True,
        ["{s}.results/all_runs.{s}.nii.gz", "{s}.results/fitts.{s}.nii.gz", "{s}.results/X.xmat.1D"],
    ),
    "DPABI": (
        "FunImgARCWF/{s}/Filtered_4DVolume.nii",
        "RealignParameter/{s}/rp_arest.txt",
        True,
        ["FunImgARC/{s}/CovRegressed_4DVolume.nii", "FunImgARCW/{s}/wCovRegressed_4DVolume.nii", "FunImg/{s}/rest.nii"],
    ),
    "C-PAC": (
        "pipeline_a/sub-{s}/func/sub-{s}_task-rest_space-template_reg-a_desc-preproc_bold.nii.gz",
        "pipeline_a/sub-{s}/func/sub-{s}_task-rest_desc-movementParameters_motion.1D",
        True,
        ["pipeline_a/sub-{s}/func/sub-{s}_task-rest_space-template_desc-head_bold.nii.gz"],
    ),
    "FsFast": (
        "{s}/rest/001/fmcpr.sm5.mni305.2mm.nii.gz",
        "{s}/rest/001/fmcpr.mcdat",
        False,
        ["{s}/rest/001/f.nii.gz", "{s}/bold/002/fmcpr.sm5.mni305.2mm.nii.gz"],
    ),
    "CBIG": (
        "{s}/vol/" + CBIG + "_residc_bp_0.009_0.08_MNI2mm_sm6.nii.gz",
        "{s}/bold/002/" + CBIG + ".par",
        True,
        ["{s}/bold/002/" + CBIG + "_residc.nii.gz"],
    ),
    "tedana": (
        "{s}/dn_ts_OC.nii.gz",
        None,
        True,
        ["{s}/hik_ts_OC.nii.gz", "{s}/lowk_ts_OC.nii.gz", "{s}/ts_OC.nii.gz"],
    ),
    "not recognised": (
        "{s}/rest_mni_smooth.nii.gz",
        None,
        False,
        ["{s}/rest_mni.nii.gz", "{s}/rest.nii.gz", "{s}/dwi.nii.gz"],
    ),
}


def make(folder, *patterns, subjects=("a1", "a2", "a3")):
    for name in (pattern.format(s=subject) for pattern in patterns if pattern for subject in subjects):
        path, seed = folder / "data" / name, zlib.crc32(name.encode())
        path.parent.mkdir(parents=True, exist_ok=True)
        if name.endswith(".dtseries.nii"):
            write_dtseries(path, seed, 80)
        elif ".nii" in name:
            write_image(path, volume(seed, 80))
        else:
            width = 12 if "Movement" in name else 10 if "mcdat" in name else 6
            np.savetxt(path, np.random.default_rng(seed).normal(0, 1e-3, (80, width)))


def init(folder, *options, status=0, within="data"):
    roi = options or ("--roi", write_image(folder / "mask.nii.gz", box()))
    assert main(["init", str(folder / within), "--study", str(folder / "study.yaml"), *map(str, roi)]) == status
    return folder / "study.yaml"


@pytest.mark.parametrize("pipeline", LAYOUTS)
def test_init_takes_one_version_of_each_run(tmp_path, pipeline, capsys):
    series, motion, denoised, others = LAYOUTS[pipeline]
    make(tmp_path, series, motion, *others)
    plan = checked(init(tmp_path, *(["--structure", "cortex_left"] if "dtseries" in series else [])))
    expected = [
        (s, str(tmp_path / "data" / series.format(s=s)), motion and str(tmp_path / "data" / motion.format(s=s)))
        for s in ("a1", "a2", "a3")
    ]
    assert [(scan.subject, scan.bold, scan.motion) for scan in plan.study.scans] == expected
    assert plan.understood[0].startswith(f"Pipeline: {pipeline}")
    assert bool(plan.settings.preprocessing.confounds) == bool(motion and not denoised)
    assert ("is a guess" in capsys.readouterr().out) == (pipeline == "not recognised")
    assert [text for text in plan.warnings if "fewer than 10" not in text] == []


@pytest.mark.parametrize(
    "descs", [["optcomDenoised", "optcomAccepted", "optcom"], ["denoised", "optcom"], ["denoised"]]
)
def test_tedanas_denoised_series_is_taken_and_is_not_called_filtered(tmp_path, descs):
    make(tmp_path, *(f"sub-{{s}}/func/sub-{{s}}_task-rest_{MNI}_desc-{desc}_bold.nii.gz" for desc in descs))
    if len(descs) == 1:
        (tmp_path / "data/dataset_description.json").write_text('{"GeneratedBy": [{"Name": "tedana"}]}')
    plan = checked(init(tmp_path))
    assert all(f"desc-{descs[0]}_" in scan.bold for scan in plan.study.scans)
    assert plan.understood[0].startswith("Pipeline: tedana")
    assert "Denoising done before: ICA clean-up. " in " ".join(plan.understood)


def test_abide_has_sites_and_is_denoised(tmp_path, capsys):
    for n, name in enumerate(("A_1_0000001", "A_1_0000002", "B_0000003")):
        write_regions(tmp_path / "data" / f"{name}_rois_ho.1D", planted(n)[0])
    study = init(tmp_path, "--tr", 2)
    assert "several sites (A_1, B)" in capsys.readouterr().out
    assert checked(study).study.scans[0].subject == "A_1_0000001"
    study.write_text(study.read_text().replace("confounds: null", "confounds: all"))
    assert main(["check", str(study)]) == 1
    assert "asks for it again" in capsys.readouterr().err


def xcpd(*middles):
    return [f"xcp_d-0.11/sub-{{s}}/{middle}_{MNI}_desc-denoised_bold.nii.gz" for middle in middles]


def test_xcpd_with_a_hash_a_concatenation_and_two_directions(tmp_path, capsys):
    stem = "func/sub-{s}_hash-0a+1b_task-restingstate"
    make(
        tmp_path,
        *xcpd(
            f"{stem}_acq-AP_run-1",
            f"{stem}_acq-PA_run-1",
            f"{stem}_acq-PA",
            *(f"func/sub-{{s}}_hash-0a+1b_task-nback_run-{n}" for n in range(5)),
        ),
    )
    scans = checked(init(tmp_path)).study.subjects["a1"]
    assert [scan.run for scan in scans] == [f"task-restingstate_acq-{way}_run-1" for way in ("AP", "PA")]
    assert "concatenations" in capsys.readouterr().out


@pytest.mark.parametrize("cut", [False, True])
def test_xcpds_outliers_and_motion_are_read_unasked(tmp_path, cut):
    make(tmp_path, *xcpd("func/sub-{s}_task-rest"))
    stem, rows = tmp_path / "data/xcp_d-0.11/sub-a1/func/sub-a1_task-rest", 100 if cut else 80
    write_tsv(Path(f"{stem}_outliers.tsv"), {"framewise_displacement": (np.arange(rows) < 20).astype(int)})
    write_tsv(Path(f"{stem}_motion.tsv"), {"framewise_displacement": [0.25] * rows})
    results = run_stages(init(tmp_path), "report")
    row = results.table("quality").iloc[0]
    assert (row.retained, row.censored_upstream, row.mean_fd) == (rows - 20, 20, 0.25)
    assert "Pipeline: XCP-D" in results.page()
    assert "preprocessed with XCP-D, including confound regression and filtering [give" in results.page()


@pytest.mark.parametrize(
    "labels", [("pre", "post"), ("baselineYear1Arm1", "2YearFollowUpYArm1"), ("6mo", "1yr"), ("test", "retest")]
)
def test_sessions_follow_time(tmp_path, labels):
    make(tmp_path, *xcpd(*(f"ses-{label}/func/sub-{{s}}_ses-{label}_task-rest" for label in labels)))
    study = init(tmp_path)
    assert checked(study).settings.shrinkage.sessions == labels
    old = Study(tmp_path, "volume", subjects=0, scans=None, bids={"root": "data/xcp_d-0.11"})
    assert f"in time {labels[0]} comes first" in old.warnings()


def test_sessions_tsv_gives_each_subject_their_own_order(tmp_path):
    make(tmp_path, *xcpd(*(f"ses-{label}/func/sub-{{s}}_ses-{label}_task-rest" for label in ("drug", "placebo"))))
    times = {"session_id": ["ses-drug", "ses-placebo"], "acq_time": ["1920-03-01T10:00:00", "1920-02-01T10:00:00Z"]}
    write_tsv(tmp_path / "data/xcp_d-0.11/sub-a2/sub-a2_sessions.tsv", times)
    assert [scans[0].session for scans in checked(init(tmp_path)).study.subjects.values()] == [
        "drug",
        "placebo",
        "drug",
    ]


def test_native_minimal_and_raw_folders(tmp_path, capsys):
    fill(tmp_path / "data/derivatives/fmriprep-23.2.0", ["sub-1/func/sub-1_task-rest_desc-hmc_boldref.nii.gz"])
    make(tmp_path, "sub-{s}/func/sub-{s}_task-rest_bold.nii.gz")
    init(tmp_path, status=1)
    assert "--level full" in capsys.readouterr().err
    (tmp_path / "data/derivatives").rename(tmp_path / "gone")
    (tmp_path / "data/dataset_description.json").write_text('{"Name": "raw"}')
    assert "own space" in " ".join(checked(init(tmp_path)).warnings)
    assert "raw BIDS scans" in capsys.readouterr().out
    for space in ("res-2", "space-individual"):
        root = fmriprep(tmp_path / space, sessions=1, spaces=[space])
        assert (
            "no shared space" in Study(tmp_path, "volume", subjects=0, scans=None, bids={"root": str(root)}).warnings()
        )


def test_hemispheres_are_never_runs(tmp_path):
    for n, name in enumerate(f"s0{s}/{side}.s0{s}_rest.nii.gz" for s in (1, 2, 3) for side in ("lh", "rh")):
        write_image(tmp_path / "data" / name, planted(n, size=42)[0].T[:, None, None].astype("f4"))
    roi = write_image(tmp_path / "rh.roi.nii.gz", np.ones((42, 1, 1), "u1"))
    assert [Path(scan.bold).name for scan in checked(init(tmp_path, "--roi", roi)).study.scans] == [
        f"rh.s0{s}_rest.nii.gz" for s in (1, 2, 3)
    ]
    study = Study(tmp_path, subjects=0, rois={"a": {"image": roi.name}})
    study.rows = [{"subject": s, "run": 1, "bold": f"data/s0{s}/lh.s0{s}_rest.nii.gz"} for s in (1, 2, 3)]
    assert "is of the right hemisphere" in study.problems()
    study.rows.append({"subject": 1, "run": 2, "bold": "data/s01/rh.s01_rest.nii.gz"})
    assert "mixes the hemispheres" in study.problems()


@pytest.mark.parametrize("column", ["subject", "session"])
def test_a_gap_is_no_subject_and_no_session(tables, column):
    tables.rows[1][column] = "n/a"
    assert "line 3" in tables.problems()
    assert "'n/a'" in tables.problems()


def test_a_volume_mask_never_gets_surfaces_that_are_stored_as_volumes(tmp_path):
    make(tmp_path, LAYOUTS["CBIG"][0])
    for n, subject in enumerate(("a1", "a2", "a3")):
        name = f"data/{subject}/surf/lh.{CBIG.format(s=subject)}_residc_bp_0.009_0.08_fs6_sm6_fs5.nii.gz"
        write_image(tmp_path / name, planted(n, size=42)[0].T[:, None, None].astype("f4"))
    assert all("/vol/" in scan.bold for scan in checked(init(tmp_path)).study.scans)
    study = Study(tmp_path, "volume", subjects=0)
    study.rows = [{"subject": 1, "bold": name}]
    assert "is not on its mesh" in study.problems()


def test_dcans_motion_mask_and_dpabis_second_session(tmp_path):
    stem = "sub-{s}/func/sub-{s}_task-rest"
    make(tmp_path, stem + "_bold_desc-filtered_timeseries.dtseries.nii")
    masks = np.array([{"FD_threshold": n / 10, "frame_removal": np.arange(80) < 12 - n} for n in range(6)])
    savemat(tmp_path / "data" / (stem.format(s="a1") + "_desc-filtered_motion_mask.mat"), {"motion_data": masks})
    study = init(tmp_path, "--structure", "cortex_left")
    assert "(like 1 more) has volumes above 0.3 mm" in " ".join(checked(study).warnings)
    assert run_stages(study).table("quality").retained.tolist() == [71, 80, 80]
    np.savetxt(tmp_path / "S2_rp_a.txt", np.ones((5, 6)))
    assert Confounds(tmp_path / "S2_rp_a.txt", 5).has_motion
