"""The test of maps against a column: its numbers against independent ones, and its error rates on simulated people."""

import itertools

import group_nulls
import numpy as np
import pandas as pd
import pytest
from nilearn.mass_univariate import permuted_ols
from scipy import sparse, stats

import shrinkparc
from shrinkparc.stats.topography import comparison
from shrinkparc.stats.topography.comparison import Design, contested, encroachment


def test_two_equal_groups_give_students_test():
    values = np.random.default_rng(0).normal(size=(24, 5))
    result = shrinkparc.compare(values, np.repeat([0, 1], 12), permutations=99)
    student = stats.ttest_ind(values[12:], values[:12])
    assert result.effect == pytest.approx(values[12:].mean(axis=0) - values[:12].mean(axis=0))
    assert result.p == pytest.approx(student.pvalue)
    assert np.array([result.low, result.high]) == pytest.approx(np.array(student.confidence_interval()))


def test_a_small_group_that_varies_more_gives_welchs_error():
    values = np.random.default_rng(0).normal(size=(40, 4)) * np.repeat([1, 4], [32, 8])[:, None]
    result = shrinkparc.compare(values, np.repeat([0, 1], [32, 8]), permutations=99)
    freedom = (1 / 32 + 1 / 8) ** 2 / (1 / (32**2 * 31) + 1 / (8**2 * 7))  # Satterthwaite's, for equal variances
    welch = stats.ttest_ind(values[32:], values[:32], equal_var=False)
    assert result.p == pytest.approx(2 * stats.t.sf(abs(welch.statistic), freedom))


def test_covariates_and_blocks(monkeypatch):
    random = np.random.default_rng(1)
    covariates = random.normal(size=(30, 2)) * [1, 1e4] + [0, 1e6]
    column = covariates[:, 0] + random.normal(size=30)
    values = random.normal(size=(30, 40)) + 3 * covariates[:, :1]
    values[:, 0] += 2 * column
    monkeypatch.setattr(comparison, "BLOCK_VALUES", 30 * 7)
    result = shrinkparc.compare(values, column, covariates, permutations=500)
    assert result.effect == pytest.approx(np.linalg.lstsq(np.c_[column, covariates, np.ones(30)], values)[0][0])
    at_once = permuted_ols(column, values, covariates, n_perm=500, random_state=0)
    t = stats.t.isf(result.p / 2, 26)
    assert result.p_corrected == pytest.approx((1 + (at_once["h0_max_t"] >= t[:, None]).sum(axis=1)) / 501, abs=0.005)
    assert (t <= abs(at_once["t"][0]) + 1e-6).all()
    assert result.p_corrected[0] < 0.01


def test_labels_that_match_a_few_peoples_groups_exactly_are_no_surer_than_chance_allows():
    groups = np.repeat([0, 1], 3)
    result = shrinkparc.compare(np.c_[groups, np.full(6, 0.1)], groups, permutations=2000)
    splits = len(list(itertools.combinations(range(6), 3)))
    assert result.p_corrected == pytest.approx([2 / splits, 1], abs=0.02)
    assert result.effect == pytest.approx([1, 0])


@pytest.mark.parametrize(
    ("by", "adjust", "said"),
    [
        ([1, 0, 0, 0, 0, 0], None, "at least two"),
        ([2] * 6, None, "same value"),
        ([0, 0, 0, 1, 1, 1], [5, 5, 5, 7, 7, 7], "explain it completely"),
        ([0, 0, 0, 1, 1, 1], np.eye(6)[:, [0, 1, 3]], "too few"),
        ([0, 0, 0, 1, 1, np.nan], None, "NaN"),
        ([0, 0, 1, 1], None, "a row for each"),
    ],
)
def test_refusals(by, adjust, said):
    with pytest.raises(ValueError, match=said):
        shrinkparc.compare(np.eye(6), by, adjust)


def test_quality_that_is_the_column_itself_is_marked_and_is_no_covariate():
    groups = np.repeat([0, 1], 6)
    quality = {"length": 100.0 + 50 * groups, "noise": np.tile([1.0, 2, 4], 4), "coverage": np.full(12, 0.1)}
    design = Design.of(groups, {}, quality)
    assert (design.goes_with, design.adjusted_for) == (["length"], ["noise"])


def test_contested_pairs_and_encroachment():
    start = np.array([0, 0, 1, 1, 2])
    maps = [start, start, np.array([0, 0, 0, 1, 2]), np.array([0, 0, 0, 2, 2])]
    pairs = contested([sparse.csr_array(np.eye(3)[labels]).copy for labels in maps])
    assert sorted(zip(pairs.elements, pairs.parcels)) == [(2, 0), (2, 1), (3, 1), (3, 2)]
    assert pairs.values[:, (pairs.elements == 3) & (pairs.parcels == 2)].ravel().tolist() == [0, 0, 0, 1]
    taken = encroachment(Design.of(np.array([0, 0, 1, 1]), {}, {}), maps, start, 3)
    assert taken == pytest.approx(np.array([[0, 20, 0], [-20, 0, -10], [0, 10, 0]]))


@pytest.mark.slow
def test_a_seeded_sample_of_the_nulls_gives_few_findings_and_a_larger_network_is_found():
    pool = group_nulls.Pool(40, ["usual", "much noisier", "shorter", "larger"], seed=2)
    random = np.random.default_rng(0)
    cases = [("usual", 20, 20), ("much noisier", 10, 30), ("shorter", 20, 20)]
    nulls = pd.DataFrame(pool.draw(case, random) for case in cases for _ in range(8))
    assert nulls.anything.sum() <= 3  # of 24
    assert nulls.warned[8:].all()
    assert pool.draw(("shorter", 20, 20), random, ignore_quality=True)["anything"]
    larger = pd.DataFrame(pool.draw(("larger", 20, 20), random) for _ in range(8))
    assert larger["an element"].all()
    assert larger["that network"].mean() >= 0.5  # this pool's sizes vary by 12%, so the power is about three in four
