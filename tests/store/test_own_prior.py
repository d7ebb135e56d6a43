"""A study that is scored against a prior of its own people is told so. All data are simulated."""

import json
import shutil
import warnings

import nibabel as nib
import numpy as np
import pytest
from studies import Study, write_image

from shrinkparc import IndividualParcellation

OWN = "this study's own people"


def with_guided(study):
    return study.refined().set("shrinkage", methods=["guided"], design="all-data")


def later_study(folder, cohort, kind):
    """Return a study with the cohort's prior: of the cohort's subject 02 under a new name, and of a stranger."""
    later = Study(folder, kind, subjects=0)
    later.add(9, 1)
    later.add(9, 2)
    later.rows += [row | {"subject": "again", "bold": str(cohort.folder / row["bold"])} for row in cohort.rows[2:4]]
    return later.set("shrinkage", prior=str(cohort.output))


@pytest.mark.parametrize(("kind", "refined"), [("table", False), ("table", True), ("volume", True)])
def test_a_prior_knows_its_runs_under_other_names_and_settings(tmp_path, kind, refined):
    prepare = with_guided if refined else lambda study: study
    cohort = prepare(Study(tmp_path / "cohort", kind))
    cohort.run()
    moved = shutil.copytree(cohort.output / "prior", tmp_path / "moved")
    later = prepare(later_study(tmp_path / "later", cohort, kind)).set("shrinkage", prior=str(moved))
    for row in later.rows[2:]:
        row["bold"] = shutil.copy(row["bold"], later.folder / f"copy_{row['bold'].rpartition('/')[2]}")
    summary = later.set("preprocessing", detrend=True, drop_volumes=2).run().summary
    assert [summary.about[warning] for warning in summary.warnings if OWN in warning] == [["again"]]


def test_the_estimator_knows_them_at_another_scale_and_beside_other_rois(tmp_path):
    cohort = with_guided(Study(tmp_path, "volume", sessions=1))
    cohort.settings["rois"]["other"] = cohort.settings["rois"]["box"]
    cohort.run()
    doubled = write_image(tmp_path / "doubled.nii", np.float32(2 * nib.load(cohort.bold(1)).get_fdata()))
    cohort.add(9, 1)
    model = IndividualParcellation(prior=cohort.output / "prior" / "box", verbose=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit([cohort.bold(4), doubled])
        model.predict(doubled)  # which scores nothing
    (warning,) = [str(warning.message) for warning in caught if OWN in str(warning.message)]
    assert f"{OWN} (001)" in warning


def test_a_prior_without_marks_is_known_by_the_study_around_it(tmp_path):
    cohort = with_guided(Study(tmp_path / "cohort"))
    cohort.run()
    later = with_guided(later_study(tmp_path / "later", cohort, "table"))
    assert OWN not in later.warnings()  # the marks will tell, and once is enough
    description = cohort.output / "prior" / "all" / "prior.json"
    about = json.loads(description.read_text())
    del about["marks"]
    description.write_text(json.dumps(about))
    assert f"{OWN} (again)" in later.warnings()

    later.run()  # its output has a copy of the prior, which the stranger had no part in
    third = with_guided(Study(tmp_path / "third", subjects=0)).set("shrinkage", prior=str(later.output))
    third.rows = [row | {"bold": str(later.folder / row["bold"])} for row in later.rows[:2]]
    assert OWN not in third.warnings()
