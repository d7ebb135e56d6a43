"""Finds the runs that two people have in common, in a cohort of any size.

Each run leaves a *signature* of a few kB: the slow fluctuations of a few elements. Which element leads which in them is
mostly chance, and so peculiar to the run, whatever its scale and wherever it was trimmed. One product of those leads
gives each run its nearest in another person, and only these two are compared in time.
"""

from collections.abc import Sequence

import numpy as np

from shrinkparc.stats.arrays import Array, Indices, TimeSeries
from shrinkparc.stats.quality.spoilt_volumes import SAMPLE_S, levelled
from shrinkparc.stats.signal.copied_volumes import (
    ASSUMED_TR,
    FEWEST_ELEMENTS,
    SAME,
    correlation_at_best_shift,
    slow_fluctuations,
)
from shrinkparc.stats.signal.similarity import in_chunks, unit_rows

ELEMENTS = 32
SAMPLES = 192  # at most, from the run's start and SAMPLE_S apart
LEVELS = 30  # of int8, to a standard deviation


def sampled(rows: Indices) -> Indices:
    """Pick the ELEMENTS rows of an ROI that make a signature. A small ROI gives some twice."""
    return np.asarray(rows[np.linspace(0, len(rows) - 1, ELEMENTS).astype(int)])


def signature(sample: TimeSeries, retained: Indices, joins: Indices, tr: float | None) -> bytes:
    """Sum up a run's (ELEMENTS, n_volumes) sample, less any steps at its ``joins``. Too few elements give nothing."""
    tr = tr or ASSUMED_TR
    series = levelled(np.nan_to_num(sample[:, retained], posinf=0, neginf=0), joins)
    has_signal = series.any(axis=1)
    if len({row.tobytes() for row in series[has_signal]}) < FEWEST_ELEMENTS:
        return b""
    slow = slow_fluctuations(series, retained, tr)
    slow[has_signal] -= slow[has_signal].mean(axis=0)  # the global signal, which one version may have lost
    samples = unit_rows(slow[:, retained[0] :: max(round(SAMPLE_S / tr), 1)][:, :SAMPLES])
    return bytes(np.rint(samples * LEVELS * samples.shape[1] ** 0.5).clip(-127, 127).astype(np.int8).tobytes())


def shared_runs(signatures: Sequence[bytes], people: Sequence[str]) -> dict[tuple[int, int], float]:
    """Find the pairs of runs, of different ``people``, that hold the same data. Return each one's correlation."""
    if len(set(people)) < 2:
        return {}
    leads = np.array([_leads(_samples(run)) for run in signatures])
    _, owners = np.unique(people, return_inverse=True)
    pairs = set()
    for rows in in_chunks(len(leads)):
        likeness = np.where(owners[rows, None] == owners, -np.inf, leads[rows] @ leads.T)
        for run, nearest in enumerate(likeness.argmax(axis=1).tolist(), rows.start):
            pairs.add((min(run, nearest), max(run, nearest)))
    correlations = {}
    for pair in sorted(pairs):
        first, second = (_samples(signatures[run]) for run in pair)
        correlations[pair] = correlation_at_best_shift(first, second, min(first.shape[1], second.shape[1]) // 2)
    return {pair: correlation for pair, correlation in correlations.items() if correlation > SAME}


def _samples(run: bytes) -> Array:
    return np.frombuffer(run, np.int8).reshape(ELEMENTS, -1).astype(np.float32)


def _leads(samples: Array) -> Array:
    """Measure how far each element leads each other by one sample, as a vector of length 1."""
    lagged = samples[:, :-1] @ samples[:, 1:].T
    return unit_rows((lagged - lagged.T)[np.triu_indices(ELEMENTS, 1)])
