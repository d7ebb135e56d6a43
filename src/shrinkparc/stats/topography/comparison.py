"""Tests whether people's maps go with a column, such as their group or their age.

Each measure is regressed on the column and the covariates. nilearn's `permuted_ols` gives the distribution of the
largest t over all measures, by permuting the design against what the covariates leave (Freedman and Lane's scheme).

That takes people to be exchangeable, which they are not where scans differ: a noisy scan's map stays nearer the atlas,
and so varies less. So each measure's t is the smaller of the usual one and one that allows for unequal variances.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, stats

from shrinkparc.stats.arrays import Array, Indices, Labels

ALPHA = 0.05
CONTESTED = 0.05  # a parcel is tested at an element if its mean probability is this far from both 0 and 1
FEWEST_SPARE = 2  # degrees of freedom
NOTHING_LEFT = 1e-6  # of a column's spread, once the covariates are taken out
BLOCK_VALUES = 200_000  # that are permuted at a time, so that they stay in the processor's cache
# Labels are 0 or 1, and may fit a design exactly. With a trace of noise, and t capped, such a fit still has a rank.
TRACE = 1e-5
LARGEST_T = 100
TIE = 1e-3  # in t


@dataclass(frozen=True)
class Comparison:
    """How each of some measures goes with a column. Each field has a value for each measure.

    Attributes
    ----------
    effect
        The measure's change for each unit of the column, at equal covariates.
    low, high
        Its 95% interval, for that measure alone.
    p
        The two-sided p that belongs to that interval.
    p_corrected
        The p by permutation, corrected for all the measures.
    """

    effect: Array
    low: Array
    high: Array
    p: Array
    p_corrected: Array


@dataclass(frozen=True)
class Design:
    """The column that is tested, and what it is adjusted for."""

    tested: Array  # (n_people,)
    basis: Array  # (n_people, 1 + n_covariates): orthonormal columns, of which the first is constant
    adjusted_for: list[str] = field(default_factory=list)  # the measures of quality among them
    goes_with: list[str] = field(default_factory=list)  # the measures of quality that go with the column

    @classmethod
    def of(
        cls,
        tested: Array,
        covariates: Mapping[str, Array],
        quality: Mapping[str, Array],
        *,
        ignore_quality: bool = False,
    ) -> Self:
        """Make a design from named (n_people,) or (n_people, n_columns) values. Raise ValueError if it has no test.

        A measure of ``quality`` that would leave nothing of the column, as when each group has its own scan length,
        cannot be a covariate. It is still listed as going with the column.
        """
        levels, counts = np.unique(tested, return_counts=True)
        if len(levels) < 2:
            raise ValueError("everyone has the same value, so there is nothing to compare")
        if counts.max() == len(tested) - 1:
            raise ValueError("one person stands against all the others, and a group needs at least two")
        basis = _extended(np.empty((len(tested), 0)), np.ones(len(tested)))
        for name, values in covariates.items():
            basis = _extended(basis, values)
            if not _is_left(tested, basis):
                raise ValueError(f"the covariates up to '{name}' explain it completely, so leave that one out")
        adjusted_for = []
        goes_with = []
        for name, values in quality.items():
            if not _is_left(values, basis[:, :1]):
                continue
            with_measure = _extended(basis, values)
            is_inseparable = not _is_left(tested, with_measure)
            if is_inseparable or stats.pearsonr(tested, values).pvalue < ALPHA:
                goes_with.append(name)
            if not (ignore_quality or is_inseparable):
                basis = with_measure
                adjusted_for.append(name)
        needed = basis.shape[1] + 1 + FEWEST_SPARE
        if len(tested) < needed:
            raise ValueError(f"{len(tested)} people are too few, as the test and its covariates need {needed}")
        return cls(np.asarray(tested, np.float64), basis, adjusted_for, goes_with)

    def effects(self, values: Array) -> Array:
        """Return each measure's change for each unit of the column. ``values`` is (n_people, n_measures)."""
        column = _residuals(self.tested, self.basis)
        return np.asarray(column @ values / (column @ column))

    def test(self, values: Array, permutations: int, seed: int = 0, families: int = 1) -> Comparison:
        """Test (n_people, n_measures) values. A measure that does not vary has a p of 1.

        The corrected p also allows for as many ``families`` of measures as this one, by Bonferroni's rule.
        """
        from nilearn.mass_univariate import permuted_ols

        effect, margin, t = np.zeros((3, values.shape[1]))
        largest_t = np.zeros(permutations)
        random = np.random.default_rng(seed)
        width = max(BLOCK_VALUES // len(values), 1)
        for start in range(0, values.shape[1], width):
            block = values[:, start : start + width].astype(np.float64)
            varies = _is_left(block, self.basis)
            if not varies.any():
                continue
            measures = start + np.flatnonzero(varies)
            block = _residuals(block[:, varies], self.basis)
            effect[measures], margin[measures], t[measures] = self._estimate(block)
            block += TRACE * block.std(axis=0) * random.standard_normal(block.shape)
            covariates = self.basis[:, 1:] if self.basis.shape[1] > 1 else None  # nilearn adds the constant
            # One seed gives every block the same permutations.
            permuted = permuted_ols(self.tested, block, covariates, n_perm=permutations, random_state=seed)
            largest_t = np.maximum(largest_t, permuted["h0_max_t"][0])
        as_large = permutations - np.searchsorted(np.sort(largest_t), t - TIE)
        p = 2 * stats.t.sf(t, self._freedom)
        p_corrected = np.clip(families * (as_large + 1) / (permutations + 1), p, 1)
        return Comparison(effect, effect - margin, effect + margin, p, p_corrected)

    @property
    def _freedom(self) -> int:
        return int(len(self.tested) - self.basis.shape[1] - 1)

    def _estimate(self, values: Array) -> tuple[Array, Array, Array]:
        """Return each measure's effect, the half width of its interval, and its |t|, by the warier of two errors.

        The second error is HC2, with Bell and McCaffrey's degrees of freedom. For two groups it is Welch's error.
        """
        column = _residuals(self.tested, self.basis)
        full_basis = _extended(self.basis, self.tested)
        squares = _residuals(values, full_basis) ** 2
        effect = self.effects(values)
        usual_error = np.sqrt(squares.sum(axis=0) / self._freedom / (column @ column))

        to_residuals = np.eye(len(column)) - full_basis @ full_basis.T
        weights = (column / (column @ column)) ** 2 / np.maximum(np.diag(to_residuals), NOTHING_LEFT)
        robust_error = np.sqrt(weights @ squares)
        weighted = to_residuals * weights
        robust_freedom = np.trace(weighted) ** 2 / np.sum(weighted * weighted.T)

        p = np.zeros(len(effect))
        margin = np.zeros(len(effect))
        for error, freedom in ((usual_error, self._freedom), (robust_error, robust_freedom)):
            t = np.abs(effect) / np.maximum(error, np.abs(effect) / LARGEST_T + np.finfo(float).tiny)
            p = np.maximum(p, stats.t.sf(t, freedom))
            margin = np.maximum(margin, error * stats.t.isf(ALPHA / 2, freedom))
        return effect, margin, np.minimum(stats.t.isf(p, self._freedom), LARGEST_T)


def _residuals(values: Array, basis: Array) -> Array:
    return np.asarray(values - basis @ (basis.T @ values))


def _is_left(values: Array, basis: Array) -> Array:
    """Tell whether each column varies beyond what an orthonormal basis with a constant explains."""
    centred = values - values[0]
    return np.asarray(np.linalg.norm(_residuals(centred, basis), axis=0) > NOTHING_LEFT * np.ptp(values, axis=0))


def _extended(basis: Array, columns: Array) -> Array:
    """Add to an orthonormal basis what each of some columns has beyond it."""
    for column in np.reshape(columns, (len(basis), -1)).T.astype(np.float64):
        if not basis.size or _is_left(column, basis):
            rest = _residuals(column, basis)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return basis


def evidence_of(confidence: Array) -> float:
    """Sum up how much a scan says, from its map's (n_elements,) confidence.

    This falls with noise and with shortness alike, and does not follow how far a person is from the atlas. The mean
    probability would not serve: it rises again as the evidence gets so weak that the atlas stands.
    """
    return float(np.log1p(confidence.mean(dtype=np.float64)))


class Contested(NamedTuple):
    """The parcels that some people have at an element, and others do not."""

    elements: Indices  # (n_pairs,)
    parcels: Labels  # (n_pairs,), from 0
    values: Array  # (n_people, n_pairs): each person's probability


def contested(people: Sequence[Callable[[], sparse.csr_array]]) -> Contested:
    """Gather the probabilities that are worth a test. Each person's (n_elements, k) are read twice, and not held.

    The choice reads no column of the design, and so biases no test.
    """
    total = people[0]()
    for read in people[1:]:
        total = total + read()
    mean = (total / len(people)).tocoo()
    is_contested = (mean.data >= CONTESTED) & (mean.data <= 1 - CONTESTED)
    elements = mean.row[is_contested]
    parcels = mean.col[is_contested]
    values = np.zeros((len(people), len(elements)), np.float32)
    for person, read in enumerate(people if len(elements) else ()):
        values[person] = read()[elements, parcels]
    return Contested(elements, parcels, values)


def encroachment(design: Design, maps: Sequence[Labels], start: Labels, k: int) -> Array:
    """Return a (k, k) table of the column's effect on what each row's parcel takes from each column's, net.

    A parcel takes the elements that it has in a person's map, and the other in the ``start`` map. The unit is a percent
    of the elements, and a row sums to the effect on its parcel's share of them. Labels run from 0.
    """
    weights = design.effects(np.eye(len(maps)))  # the effect is linear in people's values
    taken = np.zeros(k * k)
    for weight, labels in zip(weights, maps):
        taken += weight * np.bincount(labels.astype(np.int64) * k + start, minlength=k * k)
    percents = 100 * taken.reshape(k, k) / len(start)
    return np.asarray(percents - percents.T)
