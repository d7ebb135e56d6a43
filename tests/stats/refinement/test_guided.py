"""Guided maps of simulated people, against a dense version and against the truth."""

import dense_guided as dense
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from trees import sphere

import shrinkparc
from shrinkparc.stats.refinement.mean_field import SoftFitter
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.signal.similarity import factorise
from shrinkparc.stats.spatial.rivals import Rivals
from shrinkparc.steps.demo.cortex import Hemisphere

GUIDED = METHODS["guided"]


def cortex(vertices, areas, networks=None):
    """Return a simulated sheet, with about 3 mm between vertices, and its start map.

    With ``networks``, areas far apart share a label.
    """
    points, faces = sphere(vertices)
    start = cdist(points, sphere(areas)[0]).argmin(axis=1)
    return Hemisphere(points * np.sqrt(vertices / 600), faces), (start % (networks or areas)).astype(np.int16)


def person(sheet, start, seed, strength, volumes=120, shift_mm=3, run=0):
    """Return a simulated person's true labels, and the series of one of their runs."""
    truth = sheet.moved(start + 1, np.random.default_rng(seed), shift_mm)
    random = np.random.default_rng([seed, run])
    series = sheet.series(truth, random.normal(size=(start.max() + 2, volumes)), random, strength)
    return truth - 1, series + 15 * random.normal(size=series.shape)


def guided_maps(space, cohort):
    scans = [Scan.of([series]) for series in cohort]
    pooled = GUIDED.pool(space, (GUIDED.observe(space, scan) for scan in scans))
    return [GUIDED.fit(space, scan, pooled) for scan in scans]


@pytest.mark.parametrize(
    ("on_mesh", "people", "networks", "volumes"),
    [(True, 1, None, 60), (True, 3, 4, 60), (True, 1, 4, 140), (False, 3, 4, 60)],
)
def test_maps_and_probabilities_are_those_of_a_dense_version(on_mesh, people, networks, volumes):
    sheet, start = cortex(300, 10, networks)
    geometry = sheet.mesh if on_mesh else None
    space = Space(Rivals.all(start, start.max() + 1), geometry and geometry.neighbours, geometry, reach_mm=None)
    cohort = [person(sheet, start, seed, 1, volumes)[1] for seed in range(people)]
    lengths = geometry.neighbours.graph(geometry.points).toarray() if on_mesh else None
    model = dense.Model(start, lengths, space.borders.shape_margins)
    temperatures = np.where(space.is_area[start], 1.9, 1.33 if on_mesh else 1.15)[:, None]
    for fitted, (odds, weight) in zip(guided_maps(space, cohort), model.odds(cohort), strict=True):
        assert (fitted.labels != start).mean() > 0.05
        np.testing.assert_array_equal(fitted.labels, odds.argmax(axis=1))
        np.testing.assert_allclose(fitted.probabilities.toarray(), dense.softmax(odds / temperatures), atol=3e-3)
        assert fitted.weight == pytest.approx(weight, abs=1e-3)
        assert (weight > 0) == (people == 3)


@given(st.integers(0, 1000))
def test_soft_fits_are_weighted_means_without_the_element(seed):
    random = np.random.default_rng(seed)
    reach = Space.of(np.arange(20) % 3).reach
    stretches = [factorise(random.normal(size=(20, columns))) for columns in (6, 12)]
    weights = random.dirichlet(np.ones(3), 20).astype(np.float32)
    has_signal = np.arange(20) > 1
    r = (stretches[0] @ stretches[0].T + 2 * stretches[1] @ stretches[1].T) / 3
    fits = reach.table(SoftFitter(stretches, reach, has_signal)(reach.flat(weights)))
    np.testing.assert_allclose(fits[has_signal], dense.fits(r[2:, 2:], weights[has_signal]), atol=1e-5)
    assert not fits[~has_signal].any()


def test_claims_are_averaged_as_a_dense_map_is_where_parcels_reach_only_so_far():
    sheet, start = cortex(600, 30)
    space = Space.of(start, sheet.mesh)
    values = np.random.default_rng(0).random(len(space.reach.parcels), np.float32)
    by_parcel = space.reach.by_parcel(values).toarray()
    assert (by_parcel == 0).mean() > 0.5
    averaged = space.reach.by_parcel(space.claim_averaging @ values).toarray()
    np.testing.assert_allclose(averaged, (space.averaging @ by_parcel) * (by_parcel > 0), atol=1e-6)


@pytest.mark.parametrize("networks", [None, 7])
def test_the_weaker_the_signal_the_more_a_map_leans_on_the_atlas(networks):
    sheet, start = cortex(3000, 40, networks)
    space = Space.of(start, sheet.mesh)
    moved = []
    for strength in (0, 0.3, 1):
        truth, series = person(sheet, start, 0, strength, shift_mm=2)
        (fitted,) = guided_maps(space, [series])
        moved.append((fitted.labels != start).mean())
        assert (fitted.labels == truth).mean() >= (start == truth).mean()
        assert networks or (sheet.mesh.neighbours.pieces(fitted.labels, 40) == 1).all()
    assert 0 == moved[0] < moved[1] < moved[2]
    assert (fitted.labels == truth).mean() > 0.95 > (start == truth).mean()


def test_labels_with_a_higher_probability_repeat_more_often():
    sheet, start = cortex(3000, 40, 7)
    space = Space.of(start, sheet.mesh)
    first, second = (guided_maps(space, [person(sheet, start, 0, 0.35, shift_mm=5, run=run)[1]])[0] for run in (0, 1))
    repeats = first.labels == second.labels
    bins = np.digitize(first.probability, [0.6, 0.9])
    assert (np.diff(np.bincount(bins, repeats) / np.bincount(bins)) > 0.05).all()
    assert first.probability.mean() == pytest.approx(repeats.mean(), abs=0.08)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.sampled_from([0, 0.5, 3]), st.sampled_from([12, 40, 90]), st.booleans())
def test_any_map_keeps_its_parcels_and_its_likeliest_labels(seed, strength, areas, has_dropout):
    sheet, start = cortex(400, areas)
    start = np.unique(start, return_inverse=True)[1]
    series = person(sheet, start, seed, strength, volumes=40, shift_mm=8)[1]
    series[(sheet.mesh.points[:, 0] > 8) & has_dropout] = 0
    (fitted,) = guided_maps(Space.of(start, sheet.mesh), [series])
    assert set(fitted.labels) == set(start)
    probabilities = fitted.probabilities.toarray()
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(probabilities.argmax(axis=1), fitted.labels)
    assert ((fitted.confidence >= 0) & (fitted.confidence <= 100)).all()


def test_a_person_with_no_signal_keeps_the_atlas_in_a_cohort_that_has_some():
    sheet, start = cortex(3000, 40)
    cohort = [person(sheet, start, seed, 0.8 * bool(seed))[1] for seed in range(3)]
    maps = guided_maps(Space.of(start, sheet.mesh), cohort)
    assert [(fitted.labels == start).all() for fitted in maps] == [True, False, False]


def test_elements_with_no_signal_keep_the_atlas_and_are_not_sure():
    sheet, start = cortex(1000, 12)
    truth, series = person(sheet, start, 0, 1)
    silent = sheet.mesh.points[:, 2] > 10
    series[silent] = 0
    (fitted,) = guided_maps(Space.of(start, sheet.mesh), [series])
    assert (fitted.labels == start)[silent].all()
    assert not fitted.confidence[silent].any()
    assert fitted.probability[silent].mean() < 0.6 < 0.8 < fitted.probability[~silent].mean()
    assert (fitted.labels == truth)[~silent].mean() > (start == truth)[~silent].mean() + 0.05


def test_silent_elements_do_not_dilute_the_noise():
    random = np.random.default_rng(0)
    start = np.arange(600) % 3
    series = random.normal(size=(3, 80))[start] + 2 * random.normal(size=(600, 80))
    series[:300] = 0
    observation = GUIDED.observe(Space.of(start), Scan.of([series]))
    expected = GUIDED.observe(Space.of(start[300:]), Scan.of([series[300:]]))
    assert observation.evidence.noise == pytest.approx(expected.evidence.noise, rel=1e-3)
    assert np.isnan(observation.margins).mean() == 0.5


@pytest.mark.parametrize("volumes", [60, 200])
def test_a_few_elements_that_clearly_differ_are_moved(volumes):
    truth = np.repeat([1, 2, 3], [8, 12, 10])
    random = np.random.default_rng(0)
    series = random.normal(size=(volumes, 4))[:, truth] + random.normal(size=(volumes, 30))
    result = shrinkparc.refine([series], np.repeat([1, 2, 3], 10), tr=2, method="guided")
    assert (result.labels[0] == truth).all()
    assert result.weight.tolist() == [0]
