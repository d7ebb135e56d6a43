"""The promises to the release 5f8215b, which added `guided`, the validation on halves and the estimator.

Two kinds of numbers are no promise: all that comes from `guided`, and all that is scored on halves. They must be there,
in the same form, and guided's maps must be about as near to the simulated truth as the atlas is, or nearer. A later
release may add files, tables, columns at a table's end, keys of sidecars, and rows for new methods or scores.
"""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import yaml
from sklearn.base import clone
from studies import command, read_tsv, run_stages

import shrinkparc
from shrinkparc import cli

from .. import checks
from ..second.inputs import SUBJECTS
from ..second.record import choices, filled_columns, read_numbers
from . import calls, record
from .inputs import HERE, LOST_REGIONS, LOST_VERTICES, LOST_VOXELS, WITH_DROPOUT, labels_of, write_inputs
from .record import COHORTS, EXPECTED, INITS, NEWCOMERS

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # the estimator's, of dropout and of short scans

RELEASED = json.loads((HERE / "interface.json").read_text())
SCORE_TABLES = ("metrics.tsv", "reliability.tsv", "gains.tsv")
# The columns that say what a row is about. They are a promise in every row.
KEYS = ["subject", "roi", "method", "k", "hemi", "path", "label", "name"]
KEYS += ["subjects", "versus", "score", "scored_on", "halves"]
# For each study in which guided fits an atlas: the kind of atlas, and the elements that a subject with dropout lacks.
GUIDED = {
    "volumes": ("volume", LOST_VOXELS),
    "volumes_newcomer": ("volume", LOST_VOXELS),
    "init_volumes": ("volume", LOST_VOXELS),
    "gifti": ("areas", LOST_VERTICES),
    "gifti_newcomer": ("areas", LOST_VERTICES),
    "older_prior": ("areas", LOST_VERTICES),
    "init_cortex": ("areas", []),
    "cifti": ("networks", []),
    "tables": ("regions", LOST_REGIONS),
    "tables_newcomer": ("regions", LOST_REGIONS),
    "in_place": ("regions", []),
}
SLACK = 0.05  # of the elements: so many fewer than in the atlas may be right in guided's maps


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    return write_inputs(tmp_path_factory.mktemp("third_release"))


@pytest.fixture
def folder(inputs, monkeypatch):
    """The inputs, with their cache of named atlases in use. Each test writes to a subfolder of its own."""
    monkeypatch.setenv("SHRINKPARC_CACHE", str(inputs / "cache"))
    return inputs


def test_the_interface_has_only_grown():
    checks.assert_interface_has_only_grown(RELEASED)
    for name, words in RELEASED["choices"].items():
        assert set(words) <= set(choices()[name]), name
    for name, parameters in RELEASED["estimator"].items():
        now = record.estimator_methods()[name]
        assert now[: len(parameters)] == parameters
        assert all("=" in added for added in now[len(parameters) :])


def test_the_three_releases_studies_use_every_option():
    used = set()
    for release in (HERE.parent, HERE.parent / "second", HERE):
        used |= checks.options_used(release / "studies")
    assert set(RELEASED["options"]) <= used


def test_options_prints_a_study_file(capsys):
    assert cli.main(["options"]) == 0
    printed = capsys.readouterr().out
    assert {"shrinkage", "parcellation"} <= yaml.safe_load(printed).keys()
    for option in RELEASED["options"]:
        assert option.rpartition(".")[2] in printed, option


def free_cells(released, on_halves):
    """Flag the cells of a released table whose values are no promise. The weight λ is not scored on halves."""
    free = pd.DataFrame(False, released.index, released.columns)
    values = released.columns.difference(KEYS)
    if "method" in released:
        free.loc[released.method == "guided", values] = True
    if on_halves:
        free[values.difference(["shrinkage"])] = True
    return free


def assert_rows_as_released(rows, released_path, on_halves):
    """Compare a table with the release's. A cell that is no promise must have a number, if it had one."""
    released = read_tsv(released_path)
    assert list(rows.columns[: released.shape[1]]) == list(released.columns), released_path.name
    rows = rows[released.columns]
    for column in released.columns.intersection(["method", "score"]):
        rows = rows[rows[column].isin(released[column])]
    rows = rows.reset_index(drop=True)
    assert len(rows) == len(released), released_path.name

    free = free_cells(released, on_halves)
    for column in released.columns:
        name = f"{released_path.name}: {column}"
        filled = free[column] & released[column].notna()
        assert np.isfinite(rows[column][filled].astype(float)).all(), name
        fixed = ~free[column]
        pd.testing.assert_series_equal(
            rows[column][fixed], released[column][fixed], check_dtype=False, rtol=1e-3, atol=1e-5, obj=name
        )


def assert_sensible(maps, kind):
    """Check guided's maps, by subject, against the simulated truth. Elements that are left out have the label 0."""
    maps_right = []
    atlas_right = []
    for subject, labels in maps.items():
        labels = np.ravel(labels)
        truth = labels_of(kind, subject)[labels > 0]
        maps_right.append(np.mean(labels[labels > 0] == truth))
        atlas_right.append(np.mean(labels_of(kind)[labels > 0] == truth))
    assert np.mean(maps_right) >= np.mean(atlas_right) - SLACK


def assert_is_confidence(confidence):
    assert np.all((confidence >= 0) & (confidence <= 100))


def guided_map(output, subject, suffix):
    """Read a subject's "dseg" or "confidence" of guided as one row, with the left hemisphere first."""
    paths = sorted(output.glob(f"sub-{subject}/func/*_desc-guided_{suffix}.*"))
    images = [path for path in paths if path.suffix not in (".json", ".tsv")]
    tables = [path for path in paths if path.suffix == ".tsv"]
    return np.concatenate([read_numbers(path).ravel() for path in images or tables])


def assert_guided_is_sensible(output, kind, lost):
    """Check guided's maps against the truth, and that the atlas decides wherever a subject has no signal."""
    maps = {}
    for subject in read_tsv(output / "parcellations.tsv").subject.unique():
        maps[subject] = guided_map(output, subject, "dseg")
        confidence = guided_map(output, subject, "confidence")
        assert_is_confidence(confidence)
        np.testing.assert_array_equal(maps[subject] > 0, labels_of(kind) > 0)
        if subject in WITH_DROPOUT:
            np.testing.assert_array_equal(maps[subject][lost], labels_of(kind)[lost])
            assert not confidence[lost].any()
    assert_sensible(maps, kind)


def assert_as_released(output, name):
    expected = EXPECTED / name
    checks.assert_files_as_listed(output, expected, record.describe)
    scored_on_halves = (read_tsv(expected / "metrics.tsv").scored_on == "halves").any()
    for path in expected.glob("*.tsv"):
        on_halves = path.name == "validation.tsv" or (scored_on_halves and path.name in SCORE_TABLES)
        assert_rows_as_released(read_tsv(output / path.name), path, on_halves)
    with np.load(expected / "numbers.npz") as released:
        for file, numbers in released.items():
            tolerance = 0.01 if "_confidence." in file else 1e-3
            np.testing.assert_allclose(read_numbers(output / file), numbers, atol=tolerance, err_msg=file)
    for file, keys in json.loads((expected / "sidecars.json").read_text()).items():
        if file != "dataset_description.json" or name != "in_place":  # which the user has written anew there
            assert set(keys.split()) <= json.loads((output / file).read_text()).keys(), file
    if name in GUIDED:
        assert_guided_is_sensible(output, *GUIDED[name])


@pytest.mark.parametrize("name", [*COHORTS, *NEWCOMERS])
def test_a_study_gives_what_it_gave(folder, name):
    if name in NEWCOMERS:
        record.lend_prior(folder, name)
    assert_as_released(run_stages(folder / f"{name}.yaml", until="report").output, name)


@pytest.mark.parametrize("name", INITS)
def test_a_study_that_init_wrote_gives_what_it_gave(folder, name):
    (folder / name).mkdir()
    shutil.copy(EXPECTED / name / "study.yaml", folder / name)
    assert_as_released(run_stages(folder / name / "study.yaml", until="report").output, name)


def test_an_output_folder_runs_again_in_place_and_loses_nothing(folder):
    checks.assert_rerun_loses_nothing(EXPECTED / "in_place" / "folder.zip", folder / "in_place")
    assert_as_released(folder / "in_place", "in_place")


def assert_a_script_finds_its_files_and_columns(output, name):
    """The numbers and the order of the methods are no promise here, since `init` and the BIDS App choose them."""
    for line in (EXPECTED / name / "files.txt").read_text().splitlines():
        assert (output / line.partition("\t")[0]).is_file(), line
    filled = filled_columns(output)
    for table, methods in filled_columns(EXPECTED / name).items():
        for method, columns in methods.items():
            assert set(columns.split()) <= set(filled[table][method].split()), (table, method)


@pytest.mark.parametrize("name", INITS)
def test_a_script_that_calls_init_finds_its_files_and_columns(folder, name):
    study_file = record.run_init(folder, name, folder / f"{name}_anew")
    assert_a_script_finds_its_files_and_columns(run_stages(study_file, until="report").output, name)


def test_a_script_that_gives_the_bids_app_a_mesh_finds_its_files_and_columns(inputs):
    """Without the mesh, these scans would have no `control`, `dcbc`, `size` or `pieces`."""
    scans, *flags = record.paths_of(inputs, INITS["init_cortex"])
    command("shrinkparc-bids", scans, inputs / "app", "group", *flags, "--cores", 2)
    assert_a_script_finds_its_files_and_columns(inputs / "app", "init_cortex")


def assert_same_form(arrays, released):
    """Check that arrays have the released shapes, kinds of number and sets of labels, and no new gaps."""
    for field, values in released.items():
        assert arrays[field].shape == values.shape, field
        assert arrays[field].dtype.kind == values.dtype.kind, field
        assert np.isfinite(arrays[field][np.isfinite(values)]).all(), field
        if field in ("labels", "predicted"):
            np.testing.assert_array_equal(np.unique(arrays[field]), np.unique(values), err_msg=field)
            np.testing.assert_array_equal(arrays[field] == 0, values == 0, err_msg=field)
    assert_is_confidence(arrays["confidence"])


@pytest.mark.parametrize(("kind", "method"), calls.FITS)
def test_the_estimator_gives_what_it_gave(folder, kind, method):
    expected = EXPECTED / "estimator" / f"{kind}_{method}"
    model, arrays, types = calls.use_estimator(folder, kind, method)
    assert types == json.loads((expected / "types.json").read_text())
    assert isinstance(model.verdict_, str) and model.verdict_
    assert_rows_as_released(model.lut_, expected / "lut.tsv", on_halves=False)
    assert model.validation_.subject.tolist() == [0, 1, 2]
    assert_rows_as_released(model.validation_.astype({"subject": str}), expected / "validation.tsv", on_halves=True)

    released = dict(np.load(expected / "arrays.npz"))
    assert_same_form(arrays, released)
    if method == "guided":
        assert_sensible(dict(zip(calls.COHORT, arrays["labels"])), calls.ATLAS_OF[kind])
        assert_sensible({calls.NEWCOMER: arrays["predicted"]}, calls.ATLAS_OF[kind])
    else:
        for field, values in released.items():
            tolerance = 0.01 if field == "confidence" else 1e-3
            np.testing.assert_allclose(arrays[field], values, atol=tolerance, err_msg=field)


def test_the_estimator_is_one_of_scikit_learns():
    model = clone(shrinkparc.IndividualParcellation("aal", t_r=2).set_params(method="anchored"))
    assert {"atlas": "aal", "t_r": 2, "method": "anchored"}.items() <= model.get_params().items()


def test_the_estimator_maps_a_newcomer_with_a_released_prior(folder):
    prior = record.lend_prior(folder, "volumes_newcomer")
    released = np.load(EXPECTED / "estimator" / "from_prior.npy")
    np.testing.assert_array_equal(calls.predict_from_prior(folder, prior, "global"), released)
    guided = calls.predict_from_prior(folder, prior, "guided")
    np.testing.assert_array_equal(np.unique(guided), np.unique(labels_of("volume")))
    assert_sensible({calls.NEWCOMER: guided}, "volume")


def test_refine_by_guided_gives_the_fields_that_it_gave():
    arrays = calls.refine_guided()
    released = dict(np.load(EXPECTED / "refine_guided.npz"))
    assert_same_form(arrays, released)
    np.testing.assert_array_equal(arrays["raw"], released["raw"])
    assert np.all((arrays["weight"] >= 0) & (arrays["weight"] <= 1))
    assert_sensible(dict(zip(SUBJECTS, arrays["labels"] // 10)), "regions")


def test_no_fixture_holds_a_machines_path():
    checks.assert_no_machines_path(EXPECTED)
