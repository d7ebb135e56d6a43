"""Guided maps, against a dense version and on scans with no signal."""

import dense_guided as dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from trees import sphere

import shrinkparc
from shrinkparc import records
from shrinkparc.stats.evaluation.homogeneity import homogeneity
from shrinkparc.stats.evaluation.validation import SmoothNoise
from shrinkparc.stats.refinement.cohort import guide_cohort
from shrinkparc.stats.refinement.evidence import weigh_evidence
from shrinkparc.stats.refinement.fits import Fitter, Rivals
from shrinkparc.stats.refinement.guided import ConditionedScan, Guide
from shrinkparc.stats.refinement.refiner import passes
from shrinkparc.stats.refinement.rings import Rings
from shrinkparc.stats.refinement.tied_fits import TiedFitter
from shrinkparc.stats.signal import denoise
from shrinkparc.stats.signal.similarity import factorise
from shrinkparc.stats.signal.ties import Ties
from shrinkparc.stats.spatial.averaging import averaging_matrix
from shrinkparc.stats.spatial.geometry import Geometry
from shrinkparc.stats.spatial.surface_smoothing import kernel
from shrinkparc.steps.demo.cortex import Hemisphere


def cortex(vertices, areas, networks=None):
    """Return a simulated sheet and its start map. With ``networks``, areas far apart share a label."""
    points, faces = sphere(vertices)
    start = cdist(points, sphere(areas)[0]).argmin(axis=1)
    return Hemisphere(points, faces), (start % (networks or areas)).astype(np.int16)


def guide_for(sheet, start, reach=None):
    k = start.max() + 1
    rivals = sheet.mesh.rivals(start, k, reach) if reach else Rivals.all(start, k)
    return Guide(rivals, Rings.around(rivals, sheet.mesh.neighbours), sheet.mesh.neighbours)


def person(sheet, start, seed, strength, volumes=120, shift_mm=3):
    """Return a simulated person's true labels and their series."""
    random = np.random.default_rng(seed)
    truth = sheet.moved(start + 1, random, shift_mm)
    series = sheet.series(truth, random.normal(size=(start.max() + 2, volumes)), random, strength)
    return truth - 1, series + 15 * random.normal(size=series.shape)


@pytest.mark.parametrize(("people", "networks"), [(1, None), (3, None), (3, 4)])
def test_guided_maps_are_those_of_a_dense_version(people, networks):
    sheet, start = cortex(190, 8, networks)
    cohort = [person(sheet, start, seed, 0.9, shift_mm=5)[1] for seed in range(people)]
    averaging = averaging_matrix(sheet.mesh.neighbours).toarray().astype(float)
    maps, weights = guide_cohort(map(factorise, cohort), guide_for(sheet, start))
    for fitted, weight, (labels, dense_weight) in zip(
        maps, weights, dense.guided(cohort, averaging, start, start.max() + 1)
    ):
        assert (labels != start).sum() > 5
        assert (fitted.labels == labels).all()
        assert weight == pytest.approx(dense_weight, rel=1e-3)
        assert (weight > 0) == (people == 3)


def test_the_pulls_are_those_of_the_dense_version():
    sheet, start = cortex(190, 8)
    series = person(sheet, start, 0, 0.9, shift_mm=5)[1]
    guide = guide_for(sheet, start)
    evidence, _ = guide.evidence(ConditionedScan.of(factorise(series), Ties(), guide.neighbours))
    _, pulls, noise, _ = dense.evidence(series, averaging_matrix(guide.neighbours).toarray().astype(float), start, 8)
    assert 0 < evidence.pulls[1] <= evidence.pulls[2] < 1
    np.testing.assert_allclose(np.array(evidence.pulls)[guide.rings.of_rivals], pulls, rtol=2e-3)
    assert evidence.noise == pytest.approx(noise, rel=1e-3)


@given(st.integers(0, 1000), st.floats(0, 0.9))
def test_tied_fits_are_weighted_means_without_the_element(seed, tie):
    random = np.random.default_rng(seed)
    start = np.arange(24) % 3
    factor = factorise(random.normal(size=(24, 10)))
    ties = np.array([tie, 0, 0.2])
    fitter = TiedFitter(factor, Rivals.all(start, 3), ties)
    for _ in range(2):  # the second call follows only the elements that moved
        labels = random.permutation(start)
        members = (1 - ties) * np.eye(3)[labels] + ties * np.eye(3)[start]
        np.testing.assert_allclose(fitter(labels), dense.fits(factor @ factor.T, members), atol=1e-5)


@pytest.mark.parametrize("networks", [None, 7])
def test_the_weaker_the_signal_the_more_a_map_leans_on_the_atlas(networks):
    sheet, start = cortex(3000, 40, networks)
    guide = guide_for(sheet, start, "auto")
    moved = []
    for strength in (0, 0.4, 1):
        truth, series = person(sheet, start, 0, strength, shift_mm=1)
        labels = guide_cohort([factorise(series)], guide)[0][0].labels
        moved.append((labels != start).mean())
        assert (labels == truth).mean() >= (start == truth).mean()
        assert networks or (sheet.mesh.neighbours.pieces(labels, 40) == 1).all()
    assert 0 == moved[0] < moved[1] < moved[2]
    assert (labels == truth).mean() > 0.95 > (start == truth).mean()


def test_a_person_with_no_signal_keeps_the_atlas_in_a_cohort_that_has_some():
    sheet, start = cortex(3000, 40)
    cohort = [factorise(person(sheet, start, seed, 0.8 * bool(seed))[1]) for seed in range(3)]
    maps, _ = guide_cohort(cohort, guide_for(sheet, start, "auto"))
    assert [(fitted.labels == start).all() for fitted in maps] == [True, False, False]


def test_elements_with_no_signal_keep_the_atlas():
    sheet, start = cortex(1000, 12)
    truth, series = person(sheet, start, 0, 1)
    silent = sheet.mesh.points[:, 2] > 8
    series[silent] = 0
    fitted = guide_cohort([factorise(series)], guide_for(sheet, start, "auto"))[0][0]
    assert (fitted.labels == start)[silent].mean() > 0.99
    assert not fitted.confidence[silent].any()
    assert (fitted.labels == truth)[~silent].mean() > (start == truth)[~silent].mean() + 0.05


def test_our_own_denoising_does_not_pass_for_signal():
    """Regression makes the halves of a run agree, even where they are noise."""
    sheet, start = cortex(3000, 40)
    random = np.random.default_rng(0)
    matrix = denoise.operator(np.arange(200), random.normal(size=(200, 17)), detrend=True, band=(0.01, 0.1), tr=2)
    factor = factorise(person(sheet, start, 0, 0, 200)[1] @ matrix.T)
    guide = guide_for(sheet, start, "auto")
    pulls = [
        guide.evidence(ConditionedScan.of(factor, ties, guide.neighbours))[0].pulls[1]
        for ties in (Ties(), Ties([(0, matrix @ matrix.T)]))
    ]
    assert pulls[0] < 1 < pulls[1]


@given(st.integers(0, 1000), st.integers(1, 8))
def test_an_untied_stretch_is_uncorrelated_with_the_other(seed, confounds):
    regressors = np.random.default_rng(seed).normal(size=(60, confounds))
    matrix = denoise.operator(np.arange(60), regressors, detrend=False, band=None, tr=None)
    ties = Ties([(10, matrix @ matrix.T)]).within(slice(10, 70))
    untied, removed = ties.untied(matrix.T, slice(30, 60), slice(0, 30))  # each row is one source of white noise
    assert removed == confounds + 1  # the mean is regressed out too
    np.testing.assert_allclose(untied.T @ matrix.T[:, :30], 0, atol=1e-8)


def test_a_pull_can_be_stored_whichever_term_sets_it():
    sheet, start = cortex(190, 8)
    rings = guide_for(sheet, start).rings
    shared, first, second = np.random.default_rng(0).normal(size=(3, len(rings.elements)))
    for mean in (0, -5):
        evidence = weigh_evidence(rings, shared + mean, shared + first, shared + second, second_is_noisier=False)
        assert records.decode(records.encode(evidence), type(evidence)) == evidence


def test_the_control_follows_noise_that_is_smooth_in_millimetres_on_an_uneven_mesh():
    points, faces = sphere(3000)
    points *= 1 + 0.45 * np.sin(points[:, :1] / 3) * np.sin(points[:, 1:2] / 3)
    mesh = Geometry.of_mesh(points, faces)
    start = cdist(sphere(3000)[0], sphere(150)[0]).argmin(axis=1).astype(np.int16)
    smoothing = kernel(points, faces, 3)
    first, second = (factorise(smoothing @ np.random.default_rng(seed).normal(size=(3000, 200))) for seed in (0, 1))
    rivals = mesh.rivals(start, 150, "auto")
    labels = passes(Fitter(first, rivals), rivals)
    gain = homogeneity(second, labels, 150) - homogeneity(second, start, 150)
    by_steps, by_distance = (
        np.subtract(*noise.homogeneity([labels, start])) for noise in SmoothNoise.like(second, mesh)
    )
    assert 2 * by_steps < gain < 2 * by_distance


def test_another_programs_regression_shows_in_the_data():
    random = np.random.default_rng(0)
    matrix = denoise.operator(np.arange(60), random.normal(size=(60, 6)), detrend=False, band=None, tr=None)
    run = (random.normal(size=(500, 60)) + 5 * random.normal(size=(500, 2)) @ random.normal(size=(2, 60))) @ matrix.T
    np.testing.assert_allclose(Ties.shown_by(run).runs[0][1], matrix @ matrix.T, atol=1e-8)
    assert not Ties.shown_by(run[:100]).runs


def test_the_array_function_guides_one_person():
    truth = np.repeat([1, 2, 3], [8, 12, 10])
    random = np.random.default_rng(0)
    series = random.normal(size=(200, 4))[:, truth] + random.normal(size=(200, 30))
    result = shrinkparc.refine([series], np.repeat([1, 2, 3], 10), tr=2, method="guided")
    assert (result.labels[0] == truth).all()
    assert result.weight.tolist() == [0]
