"""A scan's degrees of freedom, its halves that share no time course, and the verdict that rests on them."""

import nulls
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from trees import sphere

from shrinkparc.stats.evaluation.halves import split_in_halves
from shrinkparc.stats.evaluation.homogeneity import homogeneity
from shrinkparc.stats.evaluation.validation import Smoothing, Trial, judge
from shrinkparc.stats.refinement.fits import Fitter
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.refiner import passes
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.signal import denoise
from shrinkparc.stats.signal.similarity import factorise
from shrinkparc.stats.signal.time_courses import free_time_courses
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.surface_smoothing import kernel


def regression(volumes, confounds, seed=0):
    table = np.random.default_rng(seed).normal(size=(volumes, confounds))
    return denoise.operator(np.arange(volumes), table, detrend=False, band=None, tr=None)


def agreement(first, second):
    """Return the correlation, over pairs of elements, between two factors' similarities."""
    pairs = np.triu_indices(len(first), 1)
    return np.corrcoef((first @ first.T)[pairs], (second @ second.T)[pairs])[0, 1]


@pytest.mark.parametrize(
    ("lengths", "sessions", "expected"),
    [
        ([100, 100, 100, 100], [0, 0, 0, 1], ("sessions", 3)),
        ([100, 100, 100, 10], [0, 0, 0, 1], ("runs", 2)),
        ([200, 20], [0, 1], ("ends", 0)),
        ([19], [0], None),
    ],
)
def test_halves_are_sessions_or_runs_or_ends(lengths, sessions, expected):
    assert split_in_halves(lengths, sessions) == expected


@settings(max_examples=20)
@given(st.lists(st.tuples(st.integers(20, 60), st.integers(0, 8)), min_size=1, max_size=3))
def test_the_degrees_of_freedom_are_counted_and_the_halves_share_them_out(runs):
    random = np.random.default_rng(0)
    scan = Scan.of([random.normal(size=(400, volumes)) @ regression(volumes, confounds) for volumes, confounds in runs])
    assert scan.degrees_of_freedom == sum(volumes - confounds - 1 for volumes, confounds in runs)
    assert sum(map(len, scan.halves)) == len(scan)
    assert sum(half.length.volumes for half in scan.halves) == pytest.approx(sum(volumes for volumes, _ in runs))
    np.testing.assert_allclose(*(factor @ factor.T for factor in (scan.factor(), scan.time_courses())), atol=1e-4)


@pytest.mark.parametrize("elements", [60, 600])
def test_another_programs_regression_does_not_make_halves_of_noise_agree(elements):
    """Sixty regions are too few to show what was taken out of 120 volumes."""
    plain = []
    untied = []
    for seed in range(5):
        noise = np.random.default_rng(seed).normal(size=(elements, 120)) @ regression(120, 36, seed)
        plain.append(agreement(*map(factorise, np.split(noise, 2, axis=1))))
        untied.append(agreement(*(half.factor() for half in Scan.of([noise]).halves)))
    assert np.mean(plain) > 0.15
    assert -0.1 < np.mean(untied) < 0.03


def test_our_own_denoising_is_known_however_few_the_regions_are():
    confounds = np.random.default_rng(0).normal(size=(200, 17))
    matrix = denoise.operator(np.arange(200), confounds, detrend=True, band=(0.01, 0.1), tr=2)
    basis = free_time_courses(np.random.default_rng(1).normal(size=(20, 200)) @ matrix.T, matrix @ matrix.T)
    assert 20 <= basis.shape[1] <= denoise.freedom(200, 17, (0.01, 0.1), 2) + 10
    np.testing.assert_allclose(basis.T @ basis, np.eye(basis.shape[1]), atol=1e-5)
    assert np.abs(basis.T @ matrix).sum(axis=1).min() > 0.1  # each is a time course that denoising leaves
    assert (np.diff(np.arange(200) @ basis**2) > 0).all()


@pytest.mark.parametrize("confounds", [0, 12])
def test_the_scoring_half_informs_nothing_of_the_map_that_it_scores(confounds):
    random = np.random.default_rng(0)
    start = np.arange(500) % 4
    truth = np.where(random.random(500) < 0.3, 0, start)
    series = (random.normal(size=(4, 100))[truth] + 2 * random.normal(size=(500, 100))) @ regression(100, confounds)
    basis = free_time_courses(series)
    late = np.eye(100)[:, 50:] if basis is None else basis[:, basis.shape[1] // 2 :]
    changed = series - series @ late @ late.T + 3 * random.normal(size=(500, late.shape[1])) @ late.T
    before, after = (
        [METHODS["guided"].fit(Space.of(start), half).labels for half in Scan.of([run]).halves]
        for run in (series, changed)
    )
    assert (before[0] != start).mean() > 0.05
    np.testing.assert_array_equal(before[0], after[0])
    assert (before[1] != after[1]).mean() > 0.05


def test_a_map_that_is_the_atlas_gains_nothing_whatever_its_halves_did():
    random = np.random.default_rng(0)
    start = np.arange(90) % 3
    truth = np.sort(start)
    scan = Scan.of([random.normal(size=(3, 80))[truth] + random.normal(size=(90, 80))])
    trials = [Trial(delivered, (truth, truth), np.ones(90)) for delivered in (truth, start)]
    moved, unmoved = judge(trials, Trial(start, (start, start)), scan, None)
    assert moved.low > 0
    assert unmoved.gain == unmoved.low == 0


def test_the_control_follows_noise_that_is_smooth_in_millimetres_on_an_uneven_mesh():
    points, faces = sphere(3000)
    points *= 1 + 0.45 * np.sin(points[:, :1] / 3) * np.sin(points[:, 1:2] / 3)
    mesh = Geometry.of_mesh(points, faces)
    start = cdist(sphere(3000)[0], sphere(150)[0]).argmin(axis=1).astype(np.int16)
    smoothing = kernel(points, faces, 3)
    first, second = (factorise(smoothing @ np.random.default_rng(seed).normal(size=(3000, 200))) for seed in (0, 1))
    rivals = mesh.rivals(start, 150, "auto")
    labels = passes(Fitter(first, rivals), rivals)

    def gain(factor):
        return homogeneity(factor, labels, 150) - homogeneity(factor, start, 150)

    by_steps, by_distance = (like.share * gain(like.noise) for like in Smoothing.like(second, mesh))
    assert 2 * by_steps < gain(second) < 2 * by_distance


@pytest.fixture(scope="module")
def regions():
    """An invented atlas of areas and one of networks, on a folded sphere; a ball of voxels; and a table."""
    points, faces = sphere(2000)
    areas = cdist(points, 20 * np.random.default_rng(0).normal(size=(60, 3)), "cosine").argmin(axis=1)
    mesh = 1.8 * points * (1 + 0.15 * np.sin(points[:, :1] / 2)), faces
    return {
        "areas": nulls.Region(areas + 1, mesh),
        "networks": nulls.Region(areas % 7 + 1, mesh),
        "voxels": nulls.Region(nulls.ball_of_voxels(11, 8)),
        "table": nulls.Region(np.arange(96) % 7 + 1),
    }


@pytest.mark.slow
def test_a_seeded_sample_of_the_nulls_is_rarely_called_better(regions):
    rows = pd.DataFrame(nulls.battery(regions, draws=6, cohort_draws=1))
    assert rows.better.mean() <= 5
    assert rows.query("kind == 'pure noise'").kept.mean() >= 95


def test_the_battery_calls_a_person_better_whose_parcels_differ(regions):
    region = nulls.Region(regions["networks"].atlas, regions["networks"].mesh)
    region.atlas = np.where(region.mesh[0][:, 2] > 20, 1, region.atlas)  # the truth, and no longer the start map
    person = nulls.Null(0.6, 6, "along the mesh", (0.01, 0.1), 200, 17)
    assert nulls.judge(region, person, np.random.default_rng(0))["better"] == 100
