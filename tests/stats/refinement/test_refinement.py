"""Refinement on arrays."""

import dense_refinement as dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import shrinkparc
from shrinkparc.stats.evaluation import agreement
from shrinkparc.stats.evaluation.homogeneity import homogeneity
from shrinkparc.stats.refinement import refiner, starts
from shrinkparc.stats.refinement.fits import Fitter
from shrinkparc.stats.refinement.methods.shrunk import Variances
from shrinkparc.stats.signal.similarity import factorise
from shrinkparc.stats.spatial.rivals import Rivals

SEEDS = st.integers(0, 2**31)


def cohort(signal, subjects=12, size=120, k=4, volumes=80, seed=0):
    """Simulated series whose borders differ by subject, their true labels, and the start map."""
    random = np.random.default_rng(seed)
    borders = np.arange(1, k) * size / k
    truth = [
        1 + np.searchsorted(np.sort(borders + random.normal(0, 3, k - 1)), np.arange(size)) for _ in range(subjects)
    ]
    series = [signal * random.normal(size=(volumes, k))[:, t - 1] + random.normal(size=(volumes, size)) for t in truth]
    return series, np.array(truth), 1 + np.searchsorted(borders, np.arange(size))


@given(SEEDS, st.integers(2, 6))
def test_fits_and_homogeneity_are_the_dense_ones(seed, k):
    random = np.random.default_rng(seed)
    series, labels = random.normal(size=(20, 15)), random.permutation(np.arange(20) % k).astype(np.int16)
    r, factor = np.corrcoef(series), factorise(series)
    expected = dense.fits(r, labels, k)
    np.testing.assert_allclose(Fitter(factor, Rivals.all(labels, k))(labels), expected, atol=1e-5)
    other = (labels + random.integers(1, k, 20)) % k
    few = Rivals(labels, np.column_stack([labels, np.where(random.random(20) < 0.7, other, -1)]).astype(np.int16), k)
    np.testing.assert_allclose(
        Fitter(factor, few)(labels), np.take_along_axis(expected, few.parcels, 1) * few.valid, atol=1e-5
    )
    within = [r[v, (labels == labels[v]) & (np.arange(20) != v)].mean() for v in range(20)]
    assert homogeneity(factor, labels, k) == pytest.approx(np.mean(within), abs=1e-6)


@pytest.mark.parametrize("k", [2, 4])
def test_the_api_gives_the_dense_result(k):
    series, _, start = cohort(0.7, subjects=6, size=48, k=k, volumes=41)
    spans = {"estimate": slice(41), "first": slice(20), "second": slice(21, 41)}
    parts = [{name: np.corrcoef(own[span].T) for name, span in spans.items()} for own in series]
    theta = 0.590 + 0.129 * np.log(41 * 2 / 60)
    raw, total, noise = dense.cohort(parts, start - 1, k, theta)
    result, alone = (shrinkparc.refine(series, 10 * start, tr=2, method=method) for method in ("global", "anchored"))
    assert (result.raw == 10 * (np.array(raw) + 1)).all()
    assert 0 < result.weight == pytest.approx(noise / total, rel=1e-4)
    everyone = [own["estimate"] for own in parts]
    for n, own in enumerate(parts):
        assert (
            result.labels[n] // 10 - 1 == dense.shrunk(own["estimate"], everyone, start - 1, k, noise / total)
        ).all()
        labels, sigma = dense.anchored(own, raw[n], start - 1, k, theta)
        assert (alone.labels[n] // 10 - 1 == labels).all()
        values = np.sort(dense.fits(own["estimate"], labels, k) + sigma * np.eye(k)[start - 1])
        np.testing.assert_allclose(alone.confidence[n], (values[:, -1] - values[:, -2]) / sigma, atol=1e-3)


def test_shrinkage_costs_nothing_with_a_strong_signal_and_gains_much_with_a_weak_one():
    right = {}
    for signal in (1.5, 0.25):
        series, truth, start = cohort(signal, subjects=20)
        result = shrinkparc.refine(series, start, tr=2)
        right[signal] = (result.raw == truth).mean(), (result.labels == truth).mean()
    assert right[1.5][1] >= right[1.5][0] - 0.002 > 0.99
    assert right[0.25][1] > right[0.25][0] + 0.15


@given(SEEDS, st.sampled_from(["global", "moderated", "anchored"]))
@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:some subject")
def test_any_small_cohort_gives_finite_maps_in_any_order(seed, method):
    random = np.random.default_rng(seed)
    size = random.integers(3, 14)
    start = np.append([1, 2], random.integers(0, 7, size - 2))
    series = [
        random.normal(size=(random.integers(10, 30), size))[:, random.integers(size, size=size)] for _ in range(4)
    ]
    result, reverse = (shrinkparc.refine(own, start, theta=0.5, method=method) for own in (series, series[::-1]))
    assert np.isin(result.labels, start).all()
    assert ((result.labels == 0) == (start == 0)).all()
    assert np.isfinite(result.confidence).all()
    assert (result.raw == reverse.raw[::-1]).all()
    if method != "anchored":
        assert np.all((result.weight >= 0) & (result.weight <= 1))
        np.testing.assert_allclose(np.sort(np.ravel(result.weight)), np.sort(np.ravel(reverse.weight)), atol=1e-6)


def test_a_parcel_of_one_element_keeps_it_and_one_that_empties_is_named():
    series, _, start = cohort(1.5, subjects=4)
    start[0], start[[15, 105]] = 7, 9
    with pytest.warns(UserWarning, match=r"lost the parcels \[9\]"):
        result = shrinkparc.refine(series, start, tr=2)
    assert (result.raw == 7).any(axis=1).all()
    assert np.isfinite(result.confidence).all()


def test_ties_keep_their_label_and_end_the_passes():
    start, calls = np.int16([1, 0, 2, 2, 1, 0]), []
    labels = refiner.passes(lambda labels: calls.append(1) or np.ones((6, 3)), Rivals.all(start, 3))
    assert (labels.tolist(), len(calls)) == (start.tolist(), 1)


@pytest.mark.parametrize("count", [11, 12])
def test_of_two_maps_that_swing_the_better_stays(count):
    start = np.int16([0, 0, 1, 1])
    labels = refiner.passes(lambda labels: np.eye(2)[1 - labels] + labels[0], Rivals.all(start, 2), count)
    assert (labels == 1 - start).all()


def test_nobody_disagrees_and_noise_above_the_total():
    series, truth, _ = cohort(3, subjects=1)
    random = np.random.default_rng(0)
    agreed = shrinkparc.refine([series[0] + random.normal(size=series[0].shape) for _ in range(4)], truth[0], tr=2)
    assert (agreed.labels == truth[0]).all()
    assert 0 < agreed.weight <= 1
    assert shrinkparc.refine(series * 3, truth[0], tr=2).weight == 0  # 0/0
    assert [Variances(1, 2).weight(factor) for factor in (0.1, 1, 10)] == [1, 1, 1]


def test_moderated_follows_the_length():
    series, _, start = cohort(0.6)
    series[0] = series[0][:40]
    weight = shrinkparc.refine(series, start, tr=2, method="moderated").weight
    odds = weight / (1 - weight)
    assert odds[0] == pytest.approx(2 * odds[1])


@pytest.mark.parametrize(("k", "small"), [(4, starts.FULL_KMEANS_LIMIT), (4, 0), (40, starts.FULL_KMEANS_LIMIT)])
def test_the_cohorts_modes_and_own_start(monkeypatch, k, small):
    monkeypatch.setattr(starts, "FULL_KMEANS_LIMIT", small)
    random, truth = np.random.default_rng(0), np.arange(400) * k // 400
    factors = [factorise(2 * random.normal(size=(k, 100))[truth] + random.normal(size=(400, 100))) for _ in range(6)]
    modes = starts.group_modes(lambda rows: (factor[rows] for factor in factors), 400)
    exact = np.linalg.eigvalsh(np.mean([factor @ factor.T for factor in factors], axis=0))[::-1]
    np.testing.assert_allclose(np.square(modes).sum(axis=0)[:k], exact[:k], rtol=1e-3)
    assert (starts.start_from_modes(modes, k, 0) == truth).all()
    rivals = starts.rivals_by_fit(lambda: factors, np.roll(truth, 2), k)
    assert rivals.of(truth).any(axis=1).all()


def test_intervals_and_individuality_of_many_parcels(monkeypatch):
    random = np.random.default_rng(0)
    values = random.normal(size=7)
    assert agreement.mean_interval(values)[1:] == pytest.approx(
        tuple(stats.ttest_1samp(values, 0).confidence_interval())
    )
    maps, held_out = random.integers(9, size=(2, 5, 60))
    expected = agreement.individuality(maps, held_out, 9)
    monkeypatch.setattr(agreement, "FEW_PARCELS", 2)
    np.testing.assert_allclose(agreement.individuality(maps, held_out, 9), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"tr": None}, "give tr"),
        ({"tr": 2000}, "in seconds"),
        ({"method": "common"}, "one of"),
        ({"start": np.ones(120)}, "2 to 1000 parcels"),
        ({"start": np.arange(120) / 7}, "whole number"),
        ({"series": [np.ones((120, 80))] * 3}, "volumes × 120 elements"),
        ({"series": [np.ones((80, 120))]}, "anchored"),
    ],
)
def test_bad_arguments(change, message):
    series, _, start = cohort(1, subjects=3)
    with pytest.raises(ValueError, match=message):
        shrinkparc.refine(**{"series": series, "start": start, "tr": 2} | change)
