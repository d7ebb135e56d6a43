"""How large each parcel is in a map, and how well that size tells people apart."""

from typing import NamedTuple

import numpy as np

from shrinkparc.stats.arrays import Array, Labels

FEWEST_PEOPLE = 3  # for an ICC
ROUNDING = 1e-9  # of the sizes: people who differ by less do not differ


class Icc(NamedTuple):
    """Each parcel's intraclass correlation, the ends of its 95% interval, and the people whom it rests on."""

    icc: Array
    low: Array
    high: Array
    subjects: Array


def percents(labels: Labels, k: int, element_sizes: Array) -> Array:
    """Return each of the k parcels' percent of the elements' total size."""
    return np.asarray(100 * np.bincount(labels, element_sizes, k) / element_sizes.sum())


def mean_of_others(values: Array) -> Array:
    """Give each person of (n_people, …) values the mean of the other people's. One who is alone gets NaN."""
    return np.asarray((values.sum(axis=0) - values) / (len(values) - 1 or np.nan))


def intraclass_correlation(first: Array, second: Array) -> Icc:
    """Work out ICC(3,1) of Shrout and Fleiss (1979) between two (n_people, n_parcels) measurements.

    That is the consistency of one measurement: a shift that everyone shares does not lower it. A person with NaN is
    left out of that parcel. The ICC is NaN with too few people, and where they all have the same size.
    """
    from scipy.special import fdtri

    sums = np.ma.masked_invalid(first + second)
    subjects = sums.count(axis=0)
    between = sums.var(axis=0).filled(0)  # these two are the mean squares, but for a common factor
    within = np.ma.masked_invalid(first - second).var(axis=0).filled(0)
    differ = np.sqrt(between + within) > ROUNDING * np.abs(sums).mean(axis=0).filled(0)
    between = np.where(differ & (subjects >= FEWEST_PEOPLE), between, np.nan)
    f_quantile = fdtri(subjects - 1, subjects - 1, 0.975)
    icc, low, high = (
        (between - scale * within) / (between + scale * within) for scale in (1, f_quantile, 1 / f_quantile)
    )
    return Icc(icc, low, high, subjects)
