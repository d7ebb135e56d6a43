"""The shrinkage estimators of Mejia et al. (2015), written to be read beside section 2.1 of the paper.

W is a subject's estimate of the similarity of a pair of elements. A and B are its two replicates, the paper's W₁ and
W₂, and D = B - A. Variances are across subjects, with ddof 1. Every function works pair by pair, so its arrays may be
whole matrices, tiles or vectors of pairs.

Section 2.1.1, "Shrinkage Model", defines the estimate. Section 2.1.2, "Variance Component Estimation", estimates its
terms. The paper numbers only its two equations on θ, so the others are cited by section and heading.

=====================================  ===================================  ========================
in the paper                           equation                             here
=====================================  ===================================  ========================
2.1.1, Fisher's transformation         z = atanh r                          `to_scale`, `from_scale`
2.1.2, Common Noise Variance           common = Var(D) / 2                  `GroupMoments.group`
2.1.2, Individual Noise Variance       noise = D² / 2                       `weight`
2.1.2, Scaled Noise Variance           noise = γ × common                   `gamma`, `weight`
2.1.2, Global Noise Variance           mean of common over pairs            `cohort.Cohort.shrink`
2.1.2, equation (1)                    noise = θ × that mean                `cohort.Cohort.shrink`
2.1.2, equation (2)                    θ = β₀ + β₁ ln(minutes)              `theta.from_curve`
2.1.2, Signal Variance Estimation      total = (Var(A) + Var(B)) / 2        `GroupMoments.group`
2.1.2, Signal Variance Estimation      signal = total - (common or global)  `weight`
2.1.2, Shrinkage Parameter Estimation  λ = noise / (signal + noise)         `weight`
2.1.1, the shrinkage estimator         λ mean(W) + (1 - λ) W                `shrunk_estimate`
=====================================  ===================================  ========================

The paper leaves three things open. Here a negative signal variance counts as 0, and λ = 0/0 is 0. Where the replicates
are the halves of a scan, the total variance is Var(W), from the whole scan: that reproduces the paper's simulation.
The method ``moderated`` and the correction for a subject's scan length are our additions.

`cohort.Cohort` puts these steps together for arrays in memory, and `large_rois` for the workflow's tiles. There
the step `group_variance` takes the mean over pairs and applies θ.
"""

from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, PairValues
from shrinkparc.stats.choices import METHODS, Method, Scale
from shrinkparc.stats.shrinkage.moderation import Moderation
from shrinkparc.stats.shrinkage.moments import Moments

LARGEST_R = 1 - 1e-6  # atanh 1 is infinite


def to_scale(r: PairValues, scale: Scale) -> PairValues:
    """Take correlations to the scale on which they are shrunk: Fisher's z = atanh r, or r itself (section 2.1.1)."""
    return np.arctanh(np.clip(r, -LARGEST_R, LARGEST_R)) if scale == "fisher" else r


def from_scale(values: PairValues, scale: Scale) -> PairValues:
    """Take values on ``scale`` back to correlations."""
    return np.tanh(values) if scale == "fisher" else values


@dataclass(frozen=True)
class Group:
    """What the cohort says about each pair of elements."""

    mean: PairValues  # mean(W)
    total: PairValues  # the total variance, the paper's σ²_W
    common: PairValues  # the common noise variance, the paper's σ²_U with the superscript (C)


class GroupMoments:
    """Builds a `Group` from one subject after another.

    The total variance is Var(W), or with ``total_from_replicates`` the mean of Var(A) and Var(B).
    """

    def __init__(self, *, total_from_replicates: bool) -> None:
        self._total_from_replicates = total_from_replicates
        self._estimate = Moments()
        self._first = Moments()
        self._second = Moments()
        self._difference = Moments()

    def add(self, estimate: PairValues, first: PairValues, second: PairValues) -> None:
        """Add one subject's W, A and B, which have one shape."""
        self._estimate.add(estimate)
        self._difference.add(second - first)
        if self._total_from_replicates:
            self._first.add(first)
            self._second.add(second)

    def group(self) -> Group:
        """Return the mean and the variances of the subjects so far.

        They are those of section 2.1.2, under "Signal Variance Estimation" and "Common Noise Variance".
        """
        if self._total_from_replicates:
            total = (self._first.variance() + self._second.variance()) / 2
        else:
            total = self._estimate.variance()
        return Group(mean=self._estimate.mean(), total=total, common=self._difference.variance() / 2)

    def mean_square_difference(self, group: Group) -> PairValues:
        """Return the cohort's mean of D², whose mean over pairs is the denominator of γ.

        For I subjects it is Var(D) (I - 1) / I + mean(D)², and Var(D) is twice the common noise variance.
        """
        return np.asarray(group.common * (2 - 2 / self._difference.count) + self._difference.mean() ** 2)


def gamma(subject_square_difference: float, cohort_square_difference: float) -> float:
    """Return γ, a subject's mean of D² over pairs relative to the cohort's (2.1.2, "Scaled Noise Variance")."""
    return subject_square_difference / cohort_square_difference if cohort_square_difference > 0 else 0.0


def weight(
    method: Method,
    group: Group,
    *,
    global_noise: float,
    difference: PairValues | None = None,
    gamma: Array | float = 1.0,
    length_factor: Array | float = 1.0,
    moderation: Moderation | None = None,
) -> PairValues:
    """Compute λ = noise / (signal + noise), the weight of the group mean (2.1.2, "Shrinkage Parameter Estimation").

    The methods differ in the subject's noise variance. The signal variance belongs to the population, so it is the
    total less the common or the global noise, even where the subject has a noise of their own (2.1.2, "Signal
    Variance Estimation").

    For several subjects at once, ``difference`` is (n_subjects, n_pairs), and ``gamma`` and ``length_factor`` are
    (n_subjects, 1). The result broadcasts against the estimates.

    Parameters
    ----------
    global_noise
        The global noise variance, with θ already in it. For ``global`` and ``moderated``.
    difference
        The subject's D. For ``individual``.
    gamma
        The subject's γ. For ``scaled``.
    length_factor
        The noise of a scan of the subject's length relative to the cohort's; 1 gives the paper's estimators.
        ``individual`` and ``scaled`` have no use for it: they measure the subject's own noise.
    moderation
        The trends of the variances. For ``moderated``.
    """
    noise: PairValues | float  # the subject's
    cohort_noise: PairValues | float  # what is taken off the total
    total = group.total
    lasting = 1.0
    if method == "common":
        cohort_noise = group.common
        noise = length_factor * group.common
    elif method == "individual" and difference is not None:
        cohort_noise = group.common
        noise = difference**2 / 2
    elif method == "scaled":
        cohort_noise = group.common
        noise = gamma * group.common
    elif method == "global":
        cohort_noise = global_noise
        noise = length_factor * global_noise
    elif method == "moderated" and moderation:
        total, cohort_noise = moderation.variances(group.mean, group.total, group.common, global_noise)
        noise = length_factor * cohort_noise
        lasting = moderation.lasting
    else:
        raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")

    signal = np.clip(total - cohort_noise, 0, np.inf)
    if lasting < 1:  # only under `moderated`: signal that does not last to another session is noise
        noise = noise + (1 - lasting) * signal
        signal = lasting * signal
    smallest = np.finfo(signal.dtype).tiny  # so that 0/0 is 0
    return np.asarray(noise / np.clip(signal + noise, smallest, np.inf))


def shrunk_estimate(estimate: PairValues, mean: PairValues, weight: PairValues) -> PairValues:
    """Return the shrinkage estimator of section 2.1.1, λ mean(W) + (1 - λ) W, computed as W + λ (mean(W) - W)."""
    return np.asarray(estimate + weight * (mean - estimate))
