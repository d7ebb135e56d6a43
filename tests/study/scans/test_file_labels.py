"""A name that is changed for BIDS does not come to read as another's."""

import pytest
from studies import Study, checked, write_tsv

from shrinkparc.study.scans.scan import file_label

AS_RELEASED = {
    "sub-01": "01",
    "P-01": "P01",
    "Site_0099001": "Site0099001",
    "002_S_0295": "002S0295",
    "01-001": "01001",
    "2020-01-15": "20200115",
    "Schaefer2018_400Parcels_7Networks": "Schaefer2018400Parcels7Networks",
    "größer": "groer",
    "1e3": "1e3",
}
NUMBERS = {"1.0": "1", "100307.0": "100307", "2,0": "2", "1.5": "1p5", "1.10": "1p10", "1001.5": "1001p5"}
NUMBERS |= {"1,000": "1p000", "1-2": "1x2", "1_2": "1x2", "P1 2": "P1x2", "-1": "m1", "1e-3": "1em3"}


@pytest.mark.parametrize(("name", "label"), (AS_RELEASED | NUMBERS).items())
def test_labels(name, label):
    assert file_label(name) == label


def test_a_table_in_which_pandas_made_every_name_a_float(tmp_path):
    study = Study(tmp_path, subjects=5, exclude=[4, 5.0]).refined().set("shrinkage", sessions=[2, 1.0])
    for row in study.rows:
        row |= {column: float(row[column]) for column in ("subject", "session", "run")}
    results = study.run()
    assert {folder.name for folder in results.output.glob("sub-*")} == {"sub-1", "sub-2", "sub-3"}
    by_run = sorted(path.name.split("_seg")[0] for path in results.output.glob("sub-1/func/*run-*"))
    assert by_run == ["sub-1_ses-1_task-rest_run-1", "sub-1_ses-2_task-rest_run-1"]
    assert [scan.session for scan in checked(study.file).study.subjects["1"]] == ["2.0", "1.0"]


@pytest.mark.parametrize(
    ("runs", "numbers"), [(["1", "2", "3"], "23"), (["5", "run-04", "2.0"], "42"), (["a", "b", "c"], "23")]
)
def test_a_runs_file_never_has_another_runs_number(tmp_path, runs, numbers):
    """The first run is left out for its motion. The lengths tell the others apart."""
    study = Study(tmp_path, subjects=0).refined().set("preprocessing", censor_fd=0.5)
    for subject in (1, 2, 3):
        for index, (run, volumes) in enumerate(zip(runs, (60, 70, 80))):
            study.add(subject, 1, volumes, run=index)
            motion = {"framewise_displacement": [0.1 if index else 1.0] * volumes}
            study.rows[-1] |= {"run": run, "confounds": write_tsv(tmp_path / f"fd{index}.tsv", motion).name}
    files = study.run().output.glob("sub-01/func/*run-*")
    lengths = {path.name.split("run-")[1][0]: len(path.read_text().splitlines()) - 1 for path in files}
    assert lengths == dict(zip(numbers, (70, 80)))


def test_a_spreadsheets_error_is_nobodys_name(tables):
    tables.rows[0]["subject"] = "#REF!"
    assert "Say whose scan it is" in tables.problems()


def test_names_that_would_share_a_label(tmp_path):
    study = Study(tmp_path, subjects=4, sessions=1, exclude=["01"])
    study.rows[1]["subject"] = "0_1_"
    study.rows[2]["subject"] = "01_"
    assert "the files of '01_' read as those of '01'" in study.warnings()
    study.add(4, 2)
    study.rows[-2]["session"] = "1-2"
    study.rows[-1]["session"] = "1_2"
    assert "the sessions '1-2' and '1_2' would share" in study.problems()


def test_an_roi_whose_name_has_two_numbers_keeps_its_released_label(volumes):
    volumes.settings["rois"] = {"schaefer400_7": next(iter(volumes.settings["rois"].values()))}
    assert list(volumes.run().summary.rois) == ["schaefer4007"]
