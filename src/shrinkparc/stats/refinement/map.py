"""What a method of refinement gives a person. Labels run from 0 to k − 1."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from shrinkparc.stats.arrays import Array, Labels

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class Map:
    """A person's parcels, and how sure each element's parcel is."""

    labels: Labels
    confidence: Array  # (n_elements,): by how many standard deviations of the noise the parcel beats the next best
    weight: float | None = None  # λ, the cohort's share in the fits, if the method has one
    probabilities: "csr_array | None" = None  # (n_elements, k): the chance that another such scan gives each parcel

    @property
    def probability(self) -> Array | None:
        """The chance that another such scan gives each element the same label, if the method tells."""
        if self.probabilities is None:
            return None
        return np.asarray(self.probabilities[np.arange(len(self.labels)), self.labels])
