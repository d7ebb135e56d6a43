"""Units of motion and time, and what aCompCor needs."""

import numpy as np
import pytest
from scipy import signal
from studies import Study, checked, volume, write_image, write_tsv
from trees import MOTION, confounds

from shrinkparc.errors import Findings
from shrinkparc.readers.nuisance.confounds import DEGREES, Confounds
from shrinkparc.stats.signal.butterworth import filtered

DCAN = [f"{turn}{axis}{change}" for change in ("", "Dt") for turn in ("", "Rot") for axis in "XYZ"]


@pytest.mark.parametrize(
    ("name", "header"),
    [("Movement_Regressors.txt", ""), ("a.tsv", " ".join(DCAN)), ("a.tsv", " ".join([*DEGREES, *"abcdef"]))],
)
def test_degrees_become_radians(tmp_path, name, header):
    values = np.random.default_rng(0).normal(size=(20, 12))
    np.savetxt(tmp_path / name, values, header=header, comments="")
    table = Confounds(tmp_path / name, 20)
    np.testing.assert_allclose(table.columns(MOTION), np.hstack([values[:, :3], np.radians(values[:, 3:6])]))
    assert len(table.names) == 12


def with_confounds(study, table):
    write_tsv(study.folder / "c.tsv", table, na_rep="n/a")
    for row in study.rows:
        row["confounds"] = "c.tsv"
    return study


def test_radians_that_look_like_degrees(tables):
    motion = confounds(0)[MOTION]
    assert "degrees" not in with_confounds(tables, motion).set("preprocessing", censor_fd=50).warnings()
    assert "look like degrees" in with_confounds(tables, motion * np.repeat([1, 57], 3)).warnings()
    assert "degrees" not in tables.set("preprocessing", motion_format="hcp").warnings()


def test_acompcor_needs_its_json_and_its_cosines(tables):
    table = confounds(0).assign(cosine00=np.cos(np.linspace(0, np.pi, 60)))
    assert "c.json" not in with_confounds(tables, table).set("preprocessing", confounds="paper").warnings()
    np.testing.assert_allclose(table.cosine00 @ tables.series(), 0, atol=1e-4)
    assert "c.json (like 7 more) is missing" in with_confounds(tables, table.assign(a_comp_cor_06=1)).warnings()
    assert "Add cosine*" in tables.set("preprocessing", confounds=["a_comp_cor_*"]).warnings()


def test_a_headers_tr_of_one_is_doubted_and_the_study_files_wins(tmp_path):
    study = Study(tmp_path, "volume", subjects=3, sessions=1)
    for n, row in enumerate(study.rows):
        write_image(study.bold(n), volume(n), tr=1)
        del row["tr"]
    assert "is doubtful" in study.warnings()
    study.settings["tr"] = 3
    assert "TR" not in study.warnings()
    assert "60 volumes, 3.0 min" in " ".join(checked(study.file).understood)


def test_even_padding_equals_scipys():
    series, sections = (
        np.random.default_rng(0).normal(size=(90, 2)),
        signal.butter(5, [0.01, 0.1], "band", fs=1, output="sos"),
    )
    np.testing.assert_allclose(
        filtered(series, (0.01, 0.1), 1, "even"), signal.sosfiltfilt(sections, series, 0, "even"), atol=1e-8
    )


def test_a_warning_is_given_once():
    findings = Findings()
    findings.warn("twice", "twice")
    findings.warn("twice", "once")
    assert findings.warnings == ["twice", "once"]


def test_a_warning_keeps_all_whom_it_concerns():
    findings = Findings()
    findings.warn("of the study")
    findings.warn("of three", about="01")
    findings.warn("of three", about=["02", "01", "03"])
    for path, subject in [("a.nii", "01"), ("b.nii", "01"), ("c.nii", "04")]:
        findings.like(path, "is odd.", about=subject)
    findings.warn_of_remarks()
    remark = "Subjects 01, 04: a.nii (like 2 more) is odd."
    later = Findings()
    later.adopt(findings.warnings, findings.about)
    assert later.warnings == ["of the study", "of three", remark]
    assert later.about == {"of three": ["01", "02", "03"], remark: ["01", "04"]}
