"""Anchored maps: an element leaves its start parcel only on evidence beyond the person's noise.

This is our extension of Mejia et al. (2015) to one person. docs/method.md has the method.
"""

import numpy as np

from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.methods.method import METHODS
from shrinkparc.stats.refinement.methods.raw import Raw, RawMap
from shrinkparc.stats.refinement.refiner import Refiner
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space


class Anchored(Raw):
    """The method `anchored`."""

    def fit(self, space: Space, scan: Scan, prior: None = None, summary: RawMap | None = None) -> Map:
        """Make passes on the person's fits, plus their noise σ for each element's parcel in the start map."""
        noise = (summary or self.observe(space, scan)).noise
        refiner = Refiner(space, scan.has_signal)
        own_fits = refiner.fitter(scan.factor())
        anchor = np.float32(noise) * refiner.rivals.of(refiner.rivals.start)
        return refiner.refine(lambda labels: own_fits(labels) + anchor, noise)


METHODS["anchored"] = Anchored()
