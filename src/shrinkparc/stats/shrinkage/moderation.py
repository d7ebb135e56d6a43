"""Empirical Bayes for the variances themselves, for the ``moderated`` estimator. This is not in the paper.

A pair's variance, from a few subjects, is noisy. It is pulled toward its *trend*, which is what pairs with the same
group mean have, and keeps only as much of its own departure as sampling error cannot explain. docs/shrinkage.md has
the formulas.

`cross_products` gathers the sums of a regression on the group mean, `trends` solves it, and `Moderation` applies it.
"""

from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, PairValues

DEGREE = 4  # of the trend: a correlation's sampling variance goes with (1 - r²)²

# The regression's variables: the powers of the standardised group mean from 0, and then the two variances.
POWERS = slice(0, DEGREE + 1)
TOTAL = DEGREE + 1
COMMON = DEGREE + 2
N_VARIABLES = DEGREE + 3


@dataclass(frozen=True)
class Trend:
    """A variance as a polynomial in the standardised group mean, which is (mean - centre) / unit."""

    centre: float
    unit: float
    coefficients: list[float]  # the constant first
    kept: float  # the share of a variance's departure from the trend that is real

    def moderate(self, variance: PairValues, mean: PairValues) -> PairValues:
        """Pull each pair's variance toward the trend at its group mean: trend + kept × (variance - trend)."""
        standardised = (mean - self.centre) / self.unit
        moderated = np.full_like(standardised, self.coefficients[-1])
        for coefficient in reversed(self.coefficients[:-1]):  # the trend, by Horner's rule and in place
            moderated *= standardised
            moderated += coefficient
        moderated += self.kept * (variance - moderated)
        return np.maximum(moderated, 0, out=moderated)


@dataclass(frozen=True)
class Moderation:
    """All that ``moderated`` needs of a cohort, beyond each pair's mean and variances."""

    total: Trend
    common: Trend
    common_noise: float  # the mean over pairs
    lasting: float = 1.0  # the share of the signal that carries over to another session

    def variances(
        self, mean: PairValues, total: PairValues, common: PairValues, global_noise: float
    ) -> tuple[PairValues, PairValues]:
        """Return the moderated total and noise variance of each pair.

        The noise varies over pairs as the moderated common variance does, and has the level of ``global_noise``.
        """
        noise = np.full_like(mean, global_noise)
        if self.common_noise > 0:
            noise *= self.common.moderate(common, mean) / self.common_noise
        return self.total.moderate(total, mean), noise


def cross_products(mean: PairValues, total: PairValues, common: PairValues, centre: float, unit: float) -> Array:
    """Sum the product of every two of the regression's variables over pairs. The sums of several tiles add up.

    Parameters
    ----------
    mean, total, common : (n_pairs,)
        The group's mean, total variance and common noise variance.
    centre, unit
        The mean and standard deviation of the group mean over all the ROI's pairs.

    Returns
    -------
    (N_VARIABLES, N_VARIABLES)
    """
    standardised = (mean.astype(np.float64) - centre) / unit
    variables = np.ones((N_VARIABLES, len(mean)))
    for power in range(1, DEGREE + 1):
        variables[power] = variables[power - 1] * standardised
    variables[TOTAL] = total
    variables[COMMON] = common
    return variables @ variables.T


def trends(sums: Array, centre: float, unit: float, subjects: int, total_from_replicates: bool) -> dict[str, Trend]:
    """Fit the trends of the ``total`` and of the ``common`` noise variance, by least squares.

    Parameters
    ----------
    sums : (N_VARIABLES, N_VARIABLES)
        `cross_products` over all pairs, with this ``centre`` and ``unit``.
    subjects
        The number of subjects that the variances come from.
    total_from_replicates
        The total is the mean of two replicates' variances, and counts as having twice the degrees of freedom.
    """
    inverse = _scaled_inverse(sums[POWERS, POWERS])

    def fit(variable: int, freedom: int) -> Trend:
        coefficients = inverse @ sums[POWERS, variable]
        sum_of_squares = sums[variable, variable]
        departure = sum_of_squares - coefficients @ sums[POWERS, variable]  # the residual sum of squares
        sampling = 2 / (freedom + 2) * sum_of_squares  # what a scaled χ² with that freedom gives by chance
        kept = 1 - sampling / departure if departure > sampling else 0.0
        return Trend(centre, unit, coefficients.tolist(), float(kept))

    common_freedom = subjects - 1
    total_freedom = 2 * common_freedom if total_from_replicates else common_freedom
    return {"total": fit(TOTAL, total_freedom), "common": fit(COMMON, common_freedom)}


def _scaled_inverse(gram: Array) -> Array:
    """Return a pseudo-inverse of the powers' cross products, which are first scaled to a diagonal of 1."""
    scaling = 1 / np.sqrt(np.maximum(np.diag(gram), 1e-12))
    return np.asarray(scaling[:, None] * np.linalg.pinv(gram * np.outer(scaling, scaling), rcond=1e-10) * scaling)
