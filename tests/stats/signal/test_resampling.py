"""A filtered run in fewer columns, against the same run in all its volumes."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from shrinkparc.stats.signal import denoise
from shrinkparc.stats.signal.resampling import Resampling, columns_for

VOLUMES = 480


def denoiser_of(retained, band, tr, n_confounds=0, ends="odd"):
    confounds = np.random.default_rng(0).normal(size=(retained[-1] + 1, n_confounds))
    return denoise.operator(retained, confounds, detrend=True, band=band, tr=tr, ends=ends)


@st.composite
def resampled_runs(draw):
    """Draw a run's resampling, its TR, and 40 denoised series of variance 1 in four parcels."""
    random = np.random.default_rng(draw(st.integers(0, 1000)))
    tr = draw(st.sampled_from([0.5, 0.72, 1.0]))
    band = draw(st.sampled_from([(0.01, 0.1), (0.009, 0.08), (None, 0.1), (0.02, 0.15)]))
    is_kept = random.random(VOLUMES) >= draw(st.sampled_from([0, 0.05, 0.2]))
    gap_start = draw(st.integers(0, VOLUMES - 100))
    is_kept[gap_start : gap_start + draw(st.sampled_from([0, 10, 100]))] = False
    retained = np.flatnonzero(is_kept)
    denoiser = denoiser_of(retained, band, tr, draw(st.sampled_from([0, 12])), draw(st.sampled_from(["odd", "even"])))
    resampling = Resampling.after(denoiser, retained, band, tr)
    assume(resampling)
    series = random.normal(size=(4, len(retained)))[np.arange(40) % 4] + random.normal(size=(40, len(retained)))
    series = series @ denoiser.T
    return resampling, tr, series / series.std(axis=1, keepdims=True)


@settings(max_examples=12)
@given(resampled_runs())
def test_fewer_columns_keep_the_volumes_and_their_correlations(run):
    resampling, _, series = run
    columns = series @ resampling.basis
    assert columns.shape[1] < 0.6 * series.shape[1]
    errors = resampling.volumes(columns) - series
    assert errors.std() < 0.005
    assert np.abs(errors).max() < 0.05
    timed = columns[:, columns_for(resampling.centres, 0, series.shape[1])]
    np.testing.assert_allclose(np.corrcoef(timed), np.corrcoef(series), atol=0.01)


@settings(max_examples=12)
@given(resampled_runs())
def test_a_column_stands_for_a_short_stretch_of_time(run):
    resampling, tr, series = run
    volumes = series.shape[1]
    seconds = tr * (np.arange(volumes) + 0.5)
    shares = resampling.basis[:, : len(resampling.centres)] ** 2
    is_near = np.abs(seconds[:, None] - tr * resampling.centres) < 30
    assert (shares * is_near).sum(axis=0).min() > 0.9
    half_gap = round(15 / tr)
    first_end = columns_for(resampling.centres, 0, volumes // 2 - half_gap)
    assert shares[volumes // 2 + half_gap :, first_end].sum(axis=0).mean() < 0.005


@pytest.mark.parametrize(
    ("volumes", "band", "tr"),
    [(400, None, 0.72), (400, (0.01, None), 0.72), (400, (0.01, 0.1), 2.0), (200, (0.01, 0.1), 0.72)],
    ids=["unfiltered", "high-pass", "slow", "short"],
)
def test_a_run_keeps_its_volumes_where_little_would_be_saved(volumes, band, tr):
    retained = np.arange(volumes)
    assert Resampling.after(denoiser_of(retained, band, tr), retained, band, tr) is None
