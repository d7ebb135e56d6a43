"""Extending networks to simulated voxels: a seeded sample of benchmarks/extension.py."""

from dataclasses import replace

import numpy as np
import pytest
from extension import NULLS, SETTINGS, VOXEL_POINTS, Case, extended, noise_labelled, scores, simulate, true_maps

from shrinkparc.stats.refinement.extension import UNLABELLED


@pytest.mark.slow
def test_it_beats_winner_take_all_and_its_probabilities_hold():
    sample = [("plain", 0.07), ("bleed", 0.2), ("smooth, denoised, bleed", 0.4), ("17 networks, smooth", 0.2)]
    scored = [scores(50, replace(SETTINGS[setting], strength=strength)) for setting, strength in sample]
    assert all(percents["right"] > percents["winner"] for percents in scored)
    assert np.mean([percents["miscalibration"] for percents in scored]) < 10


@pytest.mark.slow
@pytest.mark.parametrize("name", NULLS)
def test_noise_stays_unlabelled(name):
    assert noise_labelled(50, NULLS[name]) <= 5


def test_labels_spread_into_noise_by_less_than_a_voxel():
    assert noise_labelled(50, Case(0.2, silent_half=True)) < 10  # that half is ten voxels deep


def test_taking_out_bleed_leaves_the_network_that_lies_above():
    case = Case(0.3, bleed=1)
    of_vertices, of_voxels = true_maps(50, case)
    x, y, z = (VOXEL_POINTS / 2).astype(int).T
    is_under_its_own = (z >= -2) & (of_vertices.reshape(40, 40)[x, y] == of_voxels)
    labels = extended(50, case, *simulate(50, case)).labels
    assert is_under_its_own.sum() > 30
    assert np.mean((labels == of_voxels)[is_under_its_own]) > 0.8


def test_a_jolt_that_strikes_everything_is_no_evidence():
    cortex, voxels = simulate(50, Case())
    cortex[:, 100] += 10 * np.random.default_rng(0).normal(size=7)[true_maps(50, Case())[0]]
    voxels[:, 100] += 10
    assert (extended(50, Case(), cortex, voxels).labels == UNLABELLED).all()


def test_silent_voxels_and_silent_networks_get_nothing():
    case = Case(0.4)
    cortex, voxels = simulate(50, case)
    cortex[true_maps(50, case)[0] == 3] = 0
    voxels[:200] = 0
    extension = extended(50, case, cortex, voxels)
    assert set(extension.labels[:200]) == {UNLABELLED}
    assert set(extension.labels[200:]) - {UNLABELLED} == {0, 1, 2, 4, 5, 6}
    np.testing.assert_allclose(extension.probabilities.sum(axis=1), extension.labels != UNLABELLED, atol=1e-5)
