"""How denoising ties one stretch of a run to another, and how to undo that.

Regression makes a whole run orthogonal to each confound. So what the first half has along a confound, the second
half has with the other sign, and the two halves agree even where they hold nothing but noise. A filter does the same
to a few volumes around the cut. For our own denoising, both are known without a look at the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, TimeSeries

TIED = 0.5  # the canonical correlation above which a time course counts as shared by two stretches
MOST_REMOVED = 2 / 3  # of a stretch's degrees of freedom
ABSENT = 1e-3  # of a usual time course's variance
ELEMENTS_A_VOLUME = 3
SURVIVES = 0.01  # the share of its variance that a time course must keep through denoising to count


@dataclass(frozen=True)
class Ties:
    """The covariance in time that denoising gives to white noise.

    ``runs`` has, for each denoised run of a series, its first volume in the series and its (n_volumes, n_volumes)
    covariance. Different runs are independent.
    """

    runs: Sequence[tuple[int, Array]] = ()

    @classmethod
    def shown_by(cls, run: TimeSeries) -> "Ties":
        """Infer the ties of an (n_elements, n_volumes) run that another program has denoised.

        What was regressed or filtered out is a time course that no element has any of. That shows only where the
        elements far outnumber the volumes.
        """
        if len(run) < ELEMENTS_A_VOLUME * run.shape[1]:
            return cls()
        variances, time_courses = np.linalg.eigh((run.T @ run).astype(np.float64))
        usual = np.median(variances[variances > ABSENT * variances.mean()])
        kept = time_courses[:, variances > ABSENT * usual]
        return cls([(0, kept @ kept.T)])

    def within(self, span: slice) -> "Ties":
        """Return the ties of the series cut down to ``span``."""
        kept = []
        for first, covariance in self.runs:
            inside = _overlap(span, first, len(covariance))
            if inside.stop > inside.start:
                kept.append((first + inside.start - span.start, covariance[inside, inside]))
        return Ties(kept)

    def untied(self, series: TimeSeries, span: slice, other: slice) -> tuple[TimeSeries, int]:
        """Cut ``span`` out of a series, less the time courses that denoising makes it share with ``other``.

        ``series`` is (n_elements, n_volumes). Return the stretch, and how many time courses were removed.
        """
        stretch = series[:, span]
        removed = 0
        for first, covariance in self.runs:
            ours = _overlap(span, first, len(covariance))
            theirs = _overlap(other, first, len(covariance))
            if ours.stop > ours.start and theirs.stop > theirs.start:
                filters = _shared_filters(covariance.astype(np.float64), ours, theirs)
                time_courses = covariance[ours, ours] @ filters
                stretch = stretch.copy()  # only now, as most stretches have no ties
                volumes = stretch[:, first + ours.start - span.start : first + ours.stop - span.start]
                volumes -= (volumes @ filters.astype(series.dtype)) @ time_courses.T.astype(series.dtype)
                removed += filters.shape[1]
        return stretch, removed


def _overlap(span: slice, first: int, length: int) -> slice:
    """Return the part of ``span`` that lies in a run, counted from the run's first volume."""
    return slice(max(span.start - first, 0), min(span.stop - first, length))


def _shared_filters(covariance: Array, ours: slice, theirs: slice) -> Array:
    """Find the weights on our volumes whose sums the other stretch predicts, by canonical correlation."""
    our_whitener = _whitener(covariance[ours, ours])
    their_whitener = _whitener(covariance[theirs, theirs])
    between = our_whitener.T @ covariance[ours, theirs] @ their_whitener
    directions, correlations, _ = np.linalg.svd(between, full_matrices=False)
    count = min(int((correlations > TIED).sum()), int(MOST_REMOVED * our_whitener.shape[1]))
    return np.asarray(our_whitener @ directions[:, :count])


def _whitener(covariance: Array) -> Array:
    variances, time_courses = np.linalg.eigh(covariance)
    survives = variances > SURVIVES
    return np.asarray(time_courses[:, survives] / np.sqrt(variances[survives]))
