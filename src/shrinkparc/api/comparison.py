"""The public function that tests people's measures against a group or a continuous column."""

import numpy as np
from numpy.typing import ArrayLike

from shrinkparc.stats.topography.comparison import Comparison, Design


def compare(
    values: ArrayLike, by: ArrayLike, adjust: ArrayLike | None = None, *, permutations: int = 10000, seed: int = 0
) -> Comparison:
    """Test whether measures go with a column, by permutation with family-wise correction.

    This is the test of the command `shrinkparc compare`. It allows for unequal variances. It knows nothing of the
    scans, so put their quality into ``adjust``.

    Parameters
    ----------
    values : (n_people, n_measures)
        Such as each network's percent of the cortex.
    by : (n_people,)
        Numbers, or 0 and 1 for two groups.
    adjust : (n_people,) or (n_people, n_covariates), optional
        The covariates. A constant is added.
    permutations, seed
        How many permutations are drawn, and from which seed.

    Returns
    -------
    Comparison
        Each measure's ``effect``, ``low``, ``high``, ``p`` and ``p_corrected``.
    """
    measures = np.asarray(values, np.float64)
    tested = np.asarray(by, np.float64)
    covariates = np.zeros((tested.size, 0)) if adjust is None else np.asarray(adjust, np.float64)
    if measures.ndim != 2 or tested.shape != measures.shape[:1] or covariates.shape[:1] != tested.shape:
        raise ValueError("values must be people × measures, and by and adjust need a row for each of those people")
    if not all(np.isfinite(array).all() for array in (measures, tested, covariates)):
        raise ValueError("values, by or adjust holds NaN or infinity; leave out those people")
    if permutations < 2:
        raise ValueError(f"permutations must be at least 2, not {permutations}")
    columns = np.column_stack([covariates]).T
    try:
        design = Design.of(tested, {f"adjust[:, {index}]": column for index, column in enumerate(columns)}, {})
    except ValueError as error:
        raise ValueError(f"by cannot be tested: {error}") from None
    return design.test(measures, permutations, seed)
