"""Shrinkage of a cohort that fits in memory."""

from dataclasses import dataclass

import numpy as np

from shrinkparc.stats import estimators
from shrinkparc.stats.tiles import Array


@dataclass(frozen=True)
class Shrunk:
    """Shrunk ``values``, the ``weight`` (λ) that the group mean has in each, and the global noise variance."""

    values: Array
    weight: Array
    global_noise: float


class Cohort:
    """Estimates and their two replicates, each subjects × pairs, on the scale on which to shrink."""

    def __init__(self, estimate: Array, first: Array, second: Array, *, total_from_replicates: bool) -> None:
        moments = estimators.GroupMoments(total_from_replicates=total_from_replicates)
        for subject in zip(estimate, first, second):
            moments.add(*subject)
        self.estimate = estimate
        self.group = moments.group()
        self.difference = second - first
        squares = np.mean(self.difference**2, axis=1)
        self.gamma = np.array([[estimators.gamma(own, squares.mean())] for own in squares], estimate.dtype)

    def shrink(self, method: str, *, theta: float = 1.0, global_noise: float | None = None) -> Shrunk:
        if global_noise is None:
            global_noise = theta * float(self.group.common.mean())
        weight = estimators.weight(
            method, self.group, global_noise=global_noise, difference=self.difference, gamma=self.gamma
        )
        values = estimators.pull(self.estimate, self.group.mean, weight)
        return Shrunk(values, np.broadcast_to(weight, values.shape), global_noise)
