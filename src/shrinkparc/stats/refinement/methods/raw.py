"""Raw maps: passes on a person's own fits. They also measure the noise that `anchored` and `global` go by."""

from dataclasses import dataclass

import numpy as np

from shrinkparc.stats.arrays import Array, Factor, Fits, Labels
from shrinkparc.stats.refinement.fits import fitters_of_halves
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods.method import Method
from shrinkparc.stats.refinement.refiner import Refiner, passes
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space
from shrinkparc.stats.shrinkage.theta import for_length
from shrinkparc.stats.spatial.rivals import Rivals


@dataclass(frozen=True)
class RawMap:
    """A person's raw map, and their noise."""

    labels: Labels
    confidence: Array
    noise: float  # σ, that of the margin between an element's two best parcels


class Raw(Method[RawMap, None]):
    """The method whose values are the person's own fits."""

    keeps_dropout = False
    uses_reach = False
    family = "raw"

    def observe(self, space: Space, scan: Scan) -> RawMap:
        """Make the raw map, and measure the noise."""
        return scan.remembered((Raw, space), lambda: RawFits(space, scan).map)

    def fit(self, space: Space, scan: Scan, prior: None = None, summary: RawMap | None = None) -> Map:
        """Return the raw map, which no cohort has a share in."""
        summary = summary or self.observe(space, scan)
        return Map(summary.labels, summary.confidence, weight=0.0)

    def fit_held_out(self, space: Space, scan: Scan, held_out: Factor) -> Map:
        """Return the raw map of a person's held-out data, whose noise follows from their scan's and from its length."""
        refiner = Refiner(space, scan.has_signal)
        noise = self.observe(space, scan).noise * (scan.factor().shape[1] / held_out.shape[1]) ** 0.5
        return refiner.refine(refiner.fitter(held_out), noise)


class RawFits:
    """The fits of a scan and of its two replicates, and the raw ``map`` that they give.

    The replicates' fits are taken under the whole scan's labels, never under labels of their own.
    """

    def __init__(self, space: Space, scan: Scan) -> None:
        self.refiner = refiner = Refiner(space, scan.has_signal)
        factor = scan.factor()
        self.whole = refiner.fitter(factor)
        if scan.replicates.second:
            self._first = self.whole
            self._second = refiner.fitter(scan.replicates.second())
        else:
            self._first, self._second = fitters_of_halves(factor[refiner.rows], refiner.rivals)
        # Without a TR, the halves' own noise is an upper bound. `check` lets no λ and no anchor rest on that.
        theta = for_length(scan.replicates.theta, scan.length.minutes) or 1.0
        labels = passes(self.whole, refiner.rivals)
        noise = margin_noise(self.whole(labels), self.difference(labels), refiner.rivals, theta)
        finished = refiner.finish(self.whole, labels, noise)
        self.map = RawMap(finished.labels, finished.confidence, noise)

    def difference(self, labels: Labels) -> Fits:
        """Return the second replicate's fits less the first's."""
        return np.asarray(self._second(labels) - self._first(labels))


def margin_noise(fits: Fits, replicate_difference: Fits, rivals: Rivals, theta: float) -> float:
    """Estimate σ, the noise of the margin between an element's two best parcels.

    Parameters
    ----------
    fits : (n_elements, n_rivals)
        Fits from the whole estimate. They decide which two parcels are best.
    replicate_difference : (n_elements, n_rivals)
        The second replicate's fits less the first's, under the same labels.
    theta
        The estimate's noise variance over a replicate's.
    """
    contested = rivals.valid.sum(axis=1) >= 2
    if not contested.any():
        return 0.0
    best_two = rivals.best(fits, count=2)
    margin_change = np.diff(np.take_along_axis(replicate_difference, best_two, axis=1)[contested])
    mean_square = np.square(margin_change, dtype=np.float64).mean()
    return float(np.sqrt(theta * mean_square / 2))  # a difference has both replicates' noise
