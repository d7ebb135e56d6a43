"""What spares refinement work on large scans, against the plain computation."""

import dense_guided as dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from trees import sphere

from shrinkparc.stats.evaluation import validation
from shrinkparc.stats.evaluation.homogeneity import homogeneity_by_block
from shrinkparc.stats.evaluation.validation import Smoothing
from shrinkparc.stats.refinement import fits, starts
from shrinkparc.stats.refinement.fits import Fitter, parcel_sums
from shrinkparc.stats.signal.similarity import factorise
from shrinkparc.stats.spatial.rivals import Rivals
from shrinkparc.steps.demo.cortex import Hemisphere

AREAS = 12


@pytest.fixture(scope="module")
def sheet():
    return Hemisphere(*sphere(1200))


@pytest.fixture(scope="module")
def start():
    return cdist(sphere(1200)[0], sphere(AREAS)[0]).argmin(axis=1).astype(np.int16)


def simulated_scan(sheet, start, volumes=120):
    random = np.random.default_rng(0)
    truth = sheet.moved(start + 1, random, 5)
    series = sheet.series(truth, random.normal(size=(AREAS + 1, volumes)), random, 0.7)
    return factorise(series + 15 * random.normal(size=series.shape))


def rivals_on_a_ring(k=6, size=36):
    """Let each element take its start parcel or the next, and every other element the one before too."""
    start = np.arange(size) * k // size
    before = np.where(np.arange(size) % 2, (start - 1) % k, -1)
    return Rivals(start, np.column_stack([start, (start + 1) % k, before]), k)


@given(st.integers(0, 1000), st.lists(st.sampled_from([0, 1, 3, 30]), max_size=8))
def test_fits_do_not_depend_on_the_maps_that_came_before(seed, changes):
    random = np.random.default_rng(seed)
    rivals = rivals_on_a_ring()
    factor = factorise(random.normal(size=(36, 10)))
    fitter = Fitter(factor, rivals)
    columns = np.zeros(36, int)
    fitter(rivals.start)
    for n_moving in changes:
        moving = random.choice(36, n_moving)
        columns[moving] = random.integers(rivals.valid.sum(axis=1)[moving])
        labels = rivals.pick(columns)
        np.testing.assert_allclose(fitter(labels), Fitter(factor, rivals)(labels), atol=1e-5)


def test_fits_to_some_rivals_are_those_of_a_dense_version():
    rivals = rivals_on_a_ring()
    factor = factorise(np.random.default_rng(0).normal(size=(36, 10)))
    labels = rivals.pick(np.arange(36) % 2)
    expected = np.take_along_axis(dense.fits(factor @ factor.T, np.eye(6)[labels]), rivals.parcels, axis=1)
    np.testing.assert_allclose(Fitter(factor, rivals)(labels), expected * rivals.valid, atol=1e-5)


def test_parcel_sums_and_homogeneity_allow_for_empty_and_single_parcels(monkeypatch):
    monkeypatch.setattr(fits, "ELEMENTS_AT_ONCE", 512)
    random = np.random.default_rng(0)
    factor = factorise(random.normal(size=(1100, 12)) + random.normal(size=12))
    labels = np.append(random.choice([0, 2, 3], 1099), 4)
    np.testing.assert_allclose(parcel_sums(factor, labels, 6), np.eye(6)[labels].T @ factor, atol=1e-3)
    is_partner = (labels[:, None] == labels) & ~np.eye(1100, dtype=bool)
    expected = np.mean((factor @ factor.T)[:-1].mean(axis=1, where=is_partner[:-1]))
    assert homogeneity_by_block(factor, [labels], 5).mean() == pytest.approx(expected, rel=1e-4)


def test_smoothness_that_is_measured_in_some_elements_gives_nearly_the_same_control(sheet, start, monkeypatch):
    factor = simulated_scan(sheet, start)

    def control():
        return [like.share * homogeneity_by_block(like.noise, [start]) for like in Smoothing.like(factor, sheet.mesh)]

    from_all = control()
    monkeypatch.setattr(validation, "FEWEST_MEASURED", 400)
    from_some = control()
    assert not np.array_equal(from_some, from_all)
    np.testing.assert_allclose(from_some, from_all, rtol=0.05)


def simulated_cohort(maps):
    random = np.random.default_rng(0)
    return [factorise(random.normal(size=(6, 40))[labels] + 2 * random.normal(size=(300, 40))) for labels in maps]


def rows_of(factors):
    return lambda rows: (factor[rows] for factor in factors)


def error_of_leading_modes(modes, factors, count):
    """Return how far the leading modes' products are from those of the dense mean's, as a share of their size."""
    variances, vectors = np.linalg.eigh(np.mean([factor @ factor.T for factor in factors], axis=0))
    expected = (vectors * variances)[:, -count:] @ vectors[:, -count:].T
    return np.linalg.norm(modes[:, :count] @ modes[:, :count].T - expected) / np.linalg.norm(expected)


def test_a_large_cohorts_modes_are_near_those_of_the_dense_mean():
    factors = simulated_cohort([np.arange(300) // 50] * (2 * starts.MOST_SEARCHED))
    assert error_of_leading_modes(starts.group_modes(rows_of(factors), 300, 40), factors, 6) < 0.05


def test_modes_that_are_searched_in_a_sample_are_near_those_of_the_dense_mean(monkeypatch):
    random = np.random.default_rng(0)
    labels = np.arange(1500) // 250
    factors = [factorise(random.normal(size=(6, 40))[labels] + random.normal(size=(1500, 40))) for _ in range(5)]
    from_all = starts.group_modes(rows_of(factors), 1500, 40)
    monkeypatch.setattr(starts, "MOST_UNSAMPLED", 1000)
    from_sample = starts.group_modes(rows_of(factors), 1500, 40)
    assert not np.allclose(np.abs(from_sample), np.abs(from_all), atol=1e-3)
    assert error_of_leading_modes(from_sample, factors, 6) < 0.1


def test_a_cohort_that_is_listed_group_by_group_has_the_modes_of_both():
    maps = [np.arange(300) // 50] * starts.MOST_SEARCHED + [np.arange(300) // 10 % 6] * 2 * starts.MOST_SEARCHED
    factors = simulated_cohort(maps)
    as_listed = starts.group_modes(rows_of(factors), 300, 40)
    mixed = starts.group_modes(rows_of(starts.mixed(factors)), 300, 40)
    assert error_of_leading_modes(mixed, factors, 11) < 0.05
    assert error_of_leading_modes(as_listed, factors, 11) > 0.2
    assert sorted(starts.mixed(range(100))) == list(range(100))
