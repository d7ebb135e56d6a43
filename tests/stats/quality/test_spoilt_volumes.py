"""Spikes, joins and shared runs are found in simulated arrays, and not in sound public scans."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from studies import DATA, needs_data

from shrinkparc.stats.quality import shared_scans
from shrinkparc.stats.quality.spoilt_volumes import find_spoilage, levelled
from shrinkparc.steps.series import mending

NO_JOINS = np.zeros(0, int)


def noise(seed, volumes=240, elements=100):
    series = lfilter([1], [1, -0.4], np.random.default_rng(seed).normal(size=(elements, volumes)))
    return series / series.std()


def spoilage(series, confounds=None, tr=3):
    return find_spoilage(series, np.zeros((series.shape[1], 0)) if confounds is None else confounds, tr)


def signature(series, tr=2):
    sample = series[shared_scans.sampled(np.arange(len(series)))]
    return shared_scans.signature(sample, np.arange(series.shape[1]), NO_JOINS, tr)


@pytest.mark.parametrize("size", [1.5, 100])
@pytest.mark.parametrize("joins", [[120], [50], [70, 150]])
@pytest.mark.parametrize("is_global", [False, True])
def test_steps_are_placed_exactly_in_spite_of_spikes(size, joins, is_global):
    series = noise(0)
    for join in joins:
        series[:, join:] += size * (1 if is_global else noise(join, 1))
    series[:, [20, 200]] += 40 * np.sign(noise(1, 2))
    found = spoilage(series)
    assert found.joins.tolist() == joins
    assert np.flatnonzero(found.strays).tolist() == [20, 200]
    assert found.excess == pytest.approx(2 * 40**2 / 240, rel=0.25)


@pytest.mark.parametrize("gain", [0.01, 4, 100])
def test_a_step_in_gain_is_one_join_and_no_spike(gain):
    found = spoilage(np.hstack([noise(0, 100), gain * noise(1, 140)]))
    assert found.joins.tolist() == [100]
    assert not found.strays.any()


@pytest.mark.parametrize("drift", [np.linspace(0, 1, 240), np.exp(-np.arange(240) / 60), np.sin(np.arange(240) / 30)])
def test_a_drift_is_neither_a_step_nor_an_unsteady_start(drift):
    found = spoilage(noise(0) + 10 * noise(1, 1) * drift)
    assert not len(found.joins)
    assert found.start < mending.UNSTEADY_START
    assert found.excess < mending.NOTABLE_EXCESS


def test_what_the_confounds_explain_does_not_count():
    confounds = np.column_stack([np.arange(240) == 0, np.arange(240) >= 120]).astype(float)
    series = noise(0) + noise(1, 2) * [50, 5] @ confounds.T
    assert spoilage(series).start > 30
    assert spoilage(series).joins.tolist() == [120]
    assert spoilage(series, confounds).peak < 1
    assert not len(spoilage(series, confounds).joins)


def test_spikes_in_a_slab_are_not_lost_among_the_other_elements():
    series = noise(0)
    series[:15, 10::20] += 20
    assert spoilage(series).excess > mending.GROSS_EXCESS


def test_one_faulty_element_is_no_spike_and_flat_ones_do_no_harm():
    series = noise(0)
    series[0, 50] = 1e4
    series[1:10] = 7.1
    series[10, 3] = np.nan
    assert not spoilage(series).strays.any()
    assert not spoilage(np.zeros((20, 100))).strays.any()
    assert not levelled(np.repeat([[0.1, 1000.7]], 50, axis=1), np.array([50]), detrend=True).any()


def test_copies_are_found_among_many_and_viewers_of_one_film_are_not():
    runs = [noise(seed) + 0.6 * noise(999) for seed in range(300)]
    runs[250] = np.rint(1000 + 20 * runs[3][:, 7:-4])
    runs[280] = runs[9] - runs[9].mean(axis=0) + 0.5 * noise(1000)
    runs[21] = runs[20]  # one person's
    people = [str(run // 2) for run in range(300)]
    assert set(shared_scans.shared_runs(list(map(signature, runs)), people)) == {(3, 250), (9, 280)}


def public_runs(name):
    """Yield each run's person, series, confounds and TR."""
    if name.startswith("kirby"):
        for scan in pd.read_csv(DATA / f"kirby21/scans_{name[6:]}.tsv", sep="\t").itertuples():
            confounds = pd.read_csv(DATA / "kirby21" / scan.confounds, sep="\t") if name == "kirby_raw" else None
            series = pd.read_csv(DATA / "kirby21" / scan.bold, sep="\t").to_numpy().T
            yield scan.subject, series, None if confounds is None else confounds.fillna(0).to_numpy(), 2
    elif name == "stages":
        for person, visits in enumerate(np.load(DATA / "stages/series.npz")["series"].astype(float)):
            yield from ((person, visit.T, None, 2) for visit in visits)
    elif name == "sherlock":
        inside = nib.load(DATA / "sherlock/roi.nii.gz").get_fdata() > 0
        for path in sorted(DATA.glob("sherlock/sub-*_movie?.nii.gz")):
            yield path.name[:6], nib.load(path).get_fdata()[inside], None, 1.5
    else:
        for path in sorted(DATA.glob("gsp/scans/*/surf/lh.*")):
            yield path.parts[-3], nib.load(path).get_fdata().reshape(2562, -1, order="F"), None, 3


@needs_data
@pytest.mark.parametrize("name", ["gsp", "kirby_raw", "kirby_clean", "sherlock", "stages"])
def test_sound_public_scans_stay_far_from_every_limit(name):
    people, series, confounds, trs = zip(*public_runs(name))
    for found in map(spoilage, series, confounds, trs):
        assert not len(found.joins)
        assert found.excess < mending.NOTABLE_EXCESS / 1.9
        assert found.peak < mending.GROSS_PEAK / 1.9
        assert found.start < mending.UNSTEADY_START / 2
    assert not shared_scans.shared_runs(list(map(signature, series, trs)), list(map(str, people)))
