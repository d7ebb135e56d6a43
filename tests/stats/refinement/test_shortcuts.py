"""What spares refinement work on large scans, against the plain computation."""

import dense_guided as dense
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist
from trees import sphere

from shrinkparc.stats.evaluation import validation
from shrinkparc.stats.evaluation.validation import SmoothNoise, homogeneity_by_block
from shrinkparc.stats.refinement import conditioning, contest, fits, guided, starts
from shrinkparc.stats.refinement.fits import Fitter, ParcelProducts, Rivals, parcel_sums
from shrinkparc.stats.refinement.guided import ConditionedScan, Guide, GuidingCohort
from shrinkparc.stats.refinement.refiner import Variances
from shrinkparc.stats.refinement.rings import Rings
from shrinkparc.stats.refinement.tied_fits import TiedFitter
from shrinkparc.stats.signal import denoise
from shrinkparc.stats.signal.similarity import factorise, halves, unit_rows
from shrinkparc.stats.signal.ties import Ties
from shrinkparc.stats.spatial.averaging import averaging_matrix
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


@given(
    st.integers(0, 1000), st.lists(st.tuples(st.sampled_from([0, 1, 3, 30]), st.booleans()), max_size=8), st.booleans()
)
def test_fits_do_not_depend_on_the_maps_that_came_before(seed, changes, is_tied):
    random = np.random.default_rng(seed)
    rivals = rivals_on_a_ring()
    factor = factorise(random.normal(size=(36, 10)))

    def new_fitter():
        return TiedFitter(factor, rivals, np.linspace(0, 0.5, 6)) if is_tied else Fitter(factor, rivals)

    fitter = new_fitter()
    columns = np.zeros(36, int)
    fitter(rivals.start)
    for n_moving, is_narrow in changes:
        moving = random.choice(36, n_moving)
        columns[moving] = random.integers(rivals.valid.sum(axis=1)[moving])
        labels = rivals.pick(columns)
        rows = random.random(36) < (0.3 if is_narrow else 1)
        fitter.products.only = rows if is_narrow else None
        is_compared = rivals.valid & rows[:, None]
        np.testing.assert_allclose(fitter(labels)[is_compared], new_fitter()(labels)[is_compared], atol=1e-5)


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
    assert homogeneity_by_block(factor, [labels]).mean() == pytest.approx(expected, rel=1e-4)


def test_smoothness_that_is_measured_in_some_elements_gives_nearly_the_same_control(sheet, start, monkeypatch):
    factor = simulated_scan(sheet, start)
    from_all = [noise.homogeneity([start]) for noise in SmoothNoise.like(factor, sheet.mesh)]
    monkeypatch.setattr(validation, "FEWEST_MEASURED", 400)
    from_some = [noise.homogeneity([start]) for noise in SmoothNoise.like(factor, sheet.mesh)]
    assert not np.array_equal(from_some, from_all)
    np.testing.assert_allclose(from_some, from_all, rtol=0.05)


@pytest.mark.parametrize("has_cohort", [False, True])
def test_narrow_passes_end_near_the_map_of_full_passes(sheet, start, monkeypatch, has_cohort):
    rivals = sheet.mesh.rivals(start, AREAS, "auto")
    guide = Guide(rivals, Rings.around(rivals, sheet.mesh.neighbours), sheet.mesh.neighbours)
    scan = ConditionedScan.of(simulated_scan(sheet, start), Ties(), guide.neighbours)
    evidence, _ = guide.evidence(scan)
    modes = np.eye(AREAS, dtype=np.float32)[start] / 2
    cohort = GuidingCohort(modes, Variances(5 * evidence.noise, evidence.noise), 10) if has_cohort else None
    full, _ = guide.fit(scan.whole, evidence, cohort)
    was_narrow = []
    with_rivals = ParcelProducts.with_rivals

    def watched(products, sums):
        was_narrow.append(products.only is not None)
        return with_rivals(products, sums)

    monkeypatch.setattr(ParcelProducts, "with_rivals", watched)
    monkeypatch.setattr(contest, "SMALLEST_FACTOR", 0)
    narrow, _ = guide.fit(scan.whole, evidence, cohort)
    assert any(was_narrow)
    assert not was_narrow[-1]
    assert (full.labels != start).mean() > 0.05
    assert (narrow.labels == full.labels).mean() > 0.995


@pytest.mark.parametrize(
    ("constants", "typical_error"),
    [({}, 1e-4), ({"FEWEST_SAMPLED": 0}, 0.02), ({"LEADING_MODES": 4}, 0.005)],
    ids=["plain", "sampled", "trimmed"],
)
def test_sampled_and_trimmed_modes_keep_the_correlations(sheet, start, monkeypatch, constants, typical_error):
    factor = simulated_scan(sheet, start, volumes=60)
    averaging = averaging_matrix(sheet.mesh.neighbours)
    expected, expected_rounds = dense.conditioned_correlations(factor.astype(float), averaging.toarray())
    for name, value in constants.items():
        monkeypatch.setattr(conditioning, name, value)
    conditioned, rounds = conditioning.condition(factor, averaging)
    assert rounds == expected_rounds > 0
    assert (conditioned.shape[1] < 60) == ("LEADING_MODES" in constants)
    error = (conditioned @ conditioned.T - expected).std()
    assert (1e-4 if constants else 0) < error < typical_error


def test_a_long_scan_is_weighed_in_stretches_with_the_strongest_modes_first(sheet, start, monkeypatch):
    monkeypatch.setattr(conditioning, "LONGEST_STRETCH", 50)
    factor = simulated_scan(sheet, start)
    weighted = []
    for stretch in np.split(factor.astype(float), 3, axis=1):
        left, singular, _ = np.linalg.svd(stretch, full_matrices=False)
        variances = singular**2
        weighted.append(left * singular * (variances + 0.01 * (variances**2).sum() / variances.sum()) ** -0.27)
    expected = np.hstack(weighted)
    strongest = expected[:, np.square(expected).sum(axis=0).argmax()]
    lengths = np.linalg.norm(expected, axis=1)
    expected = expected / lengths[:, None]
    conditioned, _ = conditioning.condition(factor, None)
    np.testing.assert_allclose(conditioned @ conditioned.T, expected @ expected.T, atol=1e-4)
    np.testing.assert_allclose(np.abs(conditioned[:, 0]), np.abs(strongest) / lengths, atol=1e-4)


@pytest.mark.parametrize("is_tied", [False, True])
def test_a_long_scan_of_a_large_roi_has_the_mean_correlations_of_its_halves(sheet, start, monkeypatch, is_tied):
    monkeypatch.setattr(guided, "LARGE_ROI", 1000)
    monkeypatch.setattr(guided, "LONG_SCAN", 100)
    factor = simulated_scan(sheet, start)
    averaging = averaging_matrix(sheet.mesh.neighbours).toarray()
    of_halves = [dense.conditioned_correlations(half, averaging) for half in halves(factor.astype(float))]
    (of_first, rounds), (of_second, rounds_of_second) = of_halves
    ties = Ties([(0, np.eye(120) - 1 / 120)] if is_tied else [])
    scan = ConditionedScan.of(factor, ties, sheet.mesh.neighbours)
    assert scan.rounds == rounds == rounds_of_second
    assert scan.second_is_noisier == is_tied
    np.testing.assert_allclose(scan.whole @ scan.whole.T, (of_first + of_second) / 2, atol=1e-3)


def test_a_long_scan_of_a_few_regions_is_weighed_as_a_whole():
    factor = factorise(np.random.default_rng(0).normal(size=(40, 2 * guided.LONG_SCAN)))
    left, singular, _ = np.linalg.svd(factor.astype(float), full_matrices=False)
    variances = singular**2
    expected = left * singular * (variances + 0.01 * (variances**2).sum() / variances.sum()) ** -0.27
    expected /= np.linalg.norm(expected, axis=1, keepdims=True)
    whole = ConditionedScan.of(factor, Ties(), None).whole
    np.testing.assert_allclose(whole @ whole.T, expected @ expected.T, atol=1e-4)


@given(st.integers(1, 6), st.integers(1, 6))
def test_scans_side_by_side_lose_no_mode_and_keep_the_strongest_first(first_modes, second_modes):
    random = np.random.default_rng(0)
    first, second = (random.choice([-1, 1], (600, modes)) / modes**0.5 for modes in (first_modes, second_modes))
    first[0] = second[0] = 0
    joined = conditioning.side_by_side(first, second)
    np.testing.assert_allclose(joined @ joined.T, (first @ first.T + second @ second.T) / 2, atol=1e-9)
    np.testing.assert_allclose(joined[:, :2] * 2**0.5, np.column_stack([first[:, 0], second[:, 0]]))


@pytest.mark.parametrize("long_scan", [100, 120])
@pytest.mark.parametrize("is_tied", [False, True])
def test_halves_that_are_conditioned_already_change_nothing(sheet, start, monkeypatch, is_tied, long_scan):
    monkeypatch.setattr(guided, "LARGE_ROI", 1000)
    monkeypatch.setattr(guided, "LONG_SCAN", long_scan)
    factor = simulated_scan(sheet, start)
    confounds = np.random.default_rng(0).normal(size=(120, 8))
    denoiser = denoise.operator(np.arange(120), confounds, detrend=True, band=None, tr=None)
    ties = Ties([(0, denoiser @ denoiser.T)] if is_tied else [])
    neighbours = sheet.mesh.neighbours
    known = {}
    for span in (slice(0, 60), slice(60, 120)):
        half = ConditionedScan.of(unit_rows(factor[:, span]), ties.within(span), neighbours)
        known[span.start, span.stop] = (half.whole, half.rounds)
    fresh = ConditionedScan.of(factor, ties, neighbours)
    reused = ConditionedScan.of(factor, ties, neighbours, known)
    assert reused.first is known[0, 60][0]
    assert (reused.second is known[60, 120][0]) != is_tied
    for name in ("whole", "first", "second"):
        np.testing.assert_allclose(getattr(reused, name), getattr(fresh, name), atol=1e-6)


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


@pytest.mark.parametrize("sweeps", [guided.COHORT_SWEEPS, starts.SWEEPS])
def test_a_large_cohorts_modes_are_near_those_of_the_dense_mean(sweeps):
    factors = simulated_cohort([np.arange(300) // 50] * (2 * starts.MOST_SEARCHED))
    assert error_of_leading_modes(starts.group_modes(rows_of(factors), 300, 40, sweeps), factors, 6) < 0.05


@pytest.mark.parametrize("sweeps", [guided.COHORT_SWEEPS, starts.SWEEPS])
def test_modes_that_are_searched_in_a_sample_are_near_those_of_the_dense_mean(monkeypatch, sweeps):
    random = np.random.default_rng(0)
    labels = np.arange(1500) // 250
    factors = [factorise(random.normal(size=(6, 40))[labels] + random.normal(size=(1500, 40))) for _ in range(5)]
    from_all = starts.group_modes(rows_of(factors), 1500, 40, sweeps)
    monkeypatch.setattr(starts, "MOST_UNSAMPLED", 1000)
    from_sample = starts.group_modes(rows_of(factors), 1500, 40, sweeps)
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
