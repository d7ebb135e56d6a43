"""Volumes that do not belong are mended, and a scan under two names is told of: in a study and by the estimators."""

import warnings

import numpy as np
import pytest
from nibabel import gifti
from scipy.stats import zscore
from studies import SHAPE, Study, volume, write_image

from shrinkparc import IndividualParcellation, layout, records
from shrinkparc.store.runs import Runs

VOLUMES = 160
FILTER = {"detrend": True, "band_pass": [0.01, 0.1]}
SD = 42  # of a simulated element
SIZE = np.prod(SHAPE)
PATTERN = np.random.default_rng(0).normal(size=(SIZE, 1))
kinds = pytest.mark.parametrize("kind", ["volume", "surface"])


def sound(seed=0):
    return volume(seed, VOLUMES).reshape(SIZE, -1).astype(float)


def write_gifti(path, columns, intent):
    gifti.GiftiImage(darrays=[gifti.GiftiDataArray(column, intent) for column in columns]).to_filename(path)


def study_of(folder, kind, people, **preprocessing):
    """Make a study of each person's list of (elements, volumes) runs."""
    study = Study(folder, "volume", subjects=0, shrinkage={"design": "all-data"}, preprocessing=preprocessing)
    if kind == "surface":
        write_gifti(folder / "roi.L.shape.gii", [np.ones(SIZE, np.float32)], "shape")
        study.settings["rois"] = {"box": {"image": "roi.L.shape.gii"}}
    for subject, runs in enumerate(people, 1):
        for run, series in enumerate(runs, 1):
            row = {"subject": f"{subject:02}", "run": run, "tr": 2}
            if kind == "surface":
                row |= {"bold": f"s{subject}_{run}.L.func.gii", "hemi": "L"}
                write_gifti(folder / row["bold"], series.T.astype(np.float32), "time series")
            else:
                row["bold"] = f"s{subject}_{run}.nii.gz"
                write_image(folder / row["bold"], series.reshape(*SHAPE, -1).astype(np.float32))
            study.rows.append(row)
    return study


def extracted(folder, kind, series, **preprocessing):
    """Return a run's retained volumes, its stored series and its warnings."""
    study = study_of(folder, kind, [[series], *([sound(seed)] for seed in (1, 2))], **preprocessing)
    bundle = study.run(until="extract")
    (runs,) = study.output.glob(layout.runs.format(subject="01", batch="*"))
    return bundle["retained/0"], bundle.volumes("box", 0), " ".join(records.read(runs, Runs).runs[0].warnings)


def unsteady(sign=1):
    series = sound()
    series[:, :3] += sign * SD * np.array([30, 12, 6])
    return series


def spiked(size, volumes, elements=slice(None)):
    series = sound()
    series[elements, volumes] += size * SD * PATTERN[elements]
    return series


def joined():
    series = sound()
    series[:, 70:] = 1.3 * series[:, 70:] + 5 * SD * PATTERN
    return series


@kinds
@pytest.mark.parametrize(
    ("series", "strays", "cause"),
    [
        (unsteady(), [0, 1, 2], "steady state"),
        (unsteady(-1) - 1000, [0, 1, 2], "steady state"),
        (spiked(30, [90]), [90], "spikes"),
        (spiked(30, slice(40, 50), slice(SIZE // 4)), list(range(40, 50)), "spikes"),
    ],
    ids=["bright", "dark", "one spike", "burst in a slab"],
)
def test_gross_strays_are_censored(tmp_path, kind, series, strays, cause):
    retained, _, said = extracted(tmp_path, kind, series, **FILTER)
    assert sorted(set(range(VOLUMES)) - set(retained)) == strays
    assert cause in said
    assert "censored" in said


@kinds
def test_lesser_spikes_are_kept_with_a_warning(tmp_path, kind):
    retained, _, said = extracted(tmp_path, kind, spiked(10, slice(10, None, 30)))
    assert len(retained) == VOLUMES
    assert "(11, 41, 71, 101, 131)" in said
    assert "censor_fd" in said


@kinds
def test_joined_runs_are_standardised_apart_and_lose_an_unsteady_start(tmp_path, kind):
    series = joined()
    series[:, 70] += 15 * SD
    retained, stored, said = extracted(tmp_path / "joined", kind, series)
    assert "joined" in said
    assert sorted(set(range(VOLUMES)) - set(retained)) == [70]
    _, clean, nothing = extracted(tmp_path / "sound", kind, sound())
    assert not nothing
    expected = np.hstack([zscore(clean[:, :70], axis=1), zscore(clean[:, 71:], axis=1)])
    np.testing.assert_allclose(stored, zscore(expected, axis=1, ddof=1), atol=1e-3)


def test_a_filter_does_not_ring_at_a_join(tmp_path):
    _, stored, _ = extracted(tmp_path / "joined", "volume", joined(), **FILTER)
    _, clean, _ = extracted(tmp_path / "sound", "volume", sound(), **FILTER)
    assert np.corrcoef(stored.ravel(), clean.ravel())[0, 1] > 0.97


@kinds
@pytest.mark.parametrize("refines", [False, True])
def test_a_copy_among_several_runs_names_both_people(tmp_path, kind, refines):
    people = [[sound(seed), sound(seed + 10)] for seed in range(4)]
    people[3][1] = people[0][0][:, 4:] / 7
    study = study_of(tmp_path, kind, people)
    if refines:
        study.set("parcellation", algorithm="refine")
    summary = study.run().summary
    (warning,) = [warning for warning in summary.warnings if "same data" in warning]
    assert warning.startswith("Subject 01 (run 1) and subject 04 (run 2)")
    assert summary.about[warning] == ["01", "04"]


def test_the_estimator_warns_as_the_workflow_does(tmp_path):
    spoilt = [unsteady(), joined() + sound(1) - sound(), spiked(30, [90]) + sound(2) - sound(), sound(3), sound(3) * 2]
    study = study_of(tmp_path, "volume", [[series] for series in spoilt])
    expected = [text for text in study.run().summary.warnings if text.startswith(str(tmp_path))]
    study.refined()  # which writes an atlas
    model = IndividualParcellation(tmp_path / "atlas.nii.gz", t_r=2, verbose=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.fit([study.bold(index) for index in range(5)])
    said = [str(warning.message) for warning in caught]
    assert len(expected) == 3
    assert {text.split(":")[0] for text in expected} <= {text.split(":")[0] for text in said}
    assert sum("same data" in text for text in said) == 1
