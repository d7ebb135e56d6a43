"""`guided` as docs/guided.md tells it, in float64 and with whole matrices of correlations. Labels run from 0.

It is for runs that lack only their mean, whose halves are their first and last volumes, and for a mesh or a table.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components, dijkstra


def unit(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def halves(series):
    return np.split(series, [series.shape[1] // 2], axis=1)


def fits(r, weights):
    """Twice the mean r with a parcel's other members, less the mean r among those, for (n_elements, k) weights."""
    r = r * (1 - np.eye(len(r)))
    table = np.zeros(weights.shape)
    for element, parcel in np.ndindex(weights.shape):
        others = np.where(np.arange(len(r)) == element, 0, weights[:, parcel])
        among = others @ r @ others / (others.sum() ** 2 - others @ others)
        table[element, parcel] = 2 * r[element] @ others / others.sum() - among
    return table


def softmax(odds):
    chances = np.exp(odds - odds.max(axis=1, keepdims=True))
    return chances / chances.sum(axis=1, keepdims=True)


class Model:
    """``lengths`` has the distances between neighbours and 0 elsewhere, or is None. Any parcel reaches anywhere."""

    def __init__(self, start, lengths, shape_margins):
        self.start = start
        self.atlas = np.eye(start.max() + 1)[start]
        self.lengths = lengths
        self.shape_margins = shape_margins
        if lengths is None:
            self.distances = 2.5 * (1 - self.atlas)
            self.borders = np.nonzero(1 - self.atlas)
            return
        self.averaging = (lengths > 0) / (lengths > 0).sum(axis=1, keepdims=True)
        paths = dijkstra(lengths)
        in_mm = np.column_stack([paths[:, members > 0].min(axis=1) for members in self.atlas.T])
        self.distances = np.sqrt(in_mm / 10)
        at_border = np.flatnonzero(((lengths > 0) & (start[:, None] != start)).any(axis=1))
        self.borders = at_border, np.where(self.atlas > 0, np.inf, in_mm)[at_border].argmin(axis=1)

    def correlations(self, series):
        """Return the correlations of the whitened series."""
        if series.shape[1] > 128:
            return sum(half.shape[1] * self.correlations(half) for half in halves(series)) / series.shape[1]
        scan = smoothed = unit(series - series.mean(axis=1, keepdims=True))
        likeness = 0
        if self.lengths is not None:
            while (likeness := np.mean(np.sum(self.averaging * (smoothed @ smoothed.T), axis=1))) < 0.7:
                smoothed = unit(0.6 * smoothed + 0.4 * self.averaging @ smoothed)
        rest = smoothed - self.atlas @ np.linalg.lstsq(self.atlas, smoothed)[0]
        variances, modes = np.linalg.eigh(rest.T @ rest)
        power = 0.41 / (1 + (3.5 * scan.shape[1] / (len(scan) * (1 - likeness))) ** 2)
        weights = np.maximum(variances / variances.mean(), 1e-4) ** -power
        if self.lengths is not None:
            loadings = scan @ modes
            coherence = np.sum(loadings * (self.averaging @ loadings), axis=0) / (np.sum(loadings**2, axis=0) + 1e-9)
            weights *= np.sqrt(coherence.clip(1e-3, 1))
        whitened = unit(smoothed @ modes * weights)
        return whitened @ whitened.T

    def margins(self, r, weights):
        table = fits(r, weights)
        return table - table[self.atlas > 0][:, None]

    def evidence(self, series):
        """Return the noise, the weight of a fit, and the strength."""
        by_half = [self.margins(self.correlations(half), self.atlas) for half in halves(series)]
        both = np.column_stack([margins[self.borders] for margins in by_half])
        elements, parcels = self.borders
        pairs = (100 * self.start[elements] + parcels) * (self.lengths is None)
        in_group = pairs[:, None] == pairs
        centring = np.eye(len(pairs)) - in_group / in_group.sum(axis=1)
        shapes = centring @ self.shape_margins
        by_shapes = shapes @ np.linalg.lstsq(shapes, both, rcond=1e-6)[0] if self.lengths is not None else 0 * both
        early, late = (centring @ both - by_shapes).T
        noise = np.mean((early - late) ** 2) / 4
        signal = np.mean(early * late)
        strength = (signal - 0.2 * max(np.mean(by_shapes[:, 0] * by_shapes[:, 1]), 0)) / noise
        return noise, np.sqrt(both.mean() ** 2 + signal) / noise, strength

    def passes(self, own_odds, count):
        chances = blurred = self.atlas
        for _ in range(count):
            odds = own_odds(chances)
            if self.lengths is not None:
                mean_squares = np.sum(self.averaging * self.lengths**2, axis=1, keepdims=True)
                gamma = 2 * 4**2 / (2 * 4**2 + mean_squares)
                for _ in range(2):
                    blurred = (1 - gamma) * chances + gamma * self.averaging @ blurred
                odds = odds + 3.7 * blurred
            chances = softmax(odds)
        return odds

    def observe(self, series):
        noise, weight, strength = self.evidence(series)
        pulls = (0.95 + 0.5 / strength**1.5) * self.distances
        r = self.correlations(series)
        followed = []

        def own_odds(chances):
            if not followed or np.abs(chances - followed[-1]).sum() / 2 >= 0.0025 * len(chances):
                followed.append(chances)
            return weight * fits(r, followed[-1]) - pulls

        chances = softmax(self.passes(own_odds, 16))
        return noise, weight, pulls, self.margins(r, chances)

    def odds(self, cohort):
        """Return each person's final log odds over their noise, and their λ."""
        observations = [self.observe(series) for series in cohort]
        margins = np.array([observation[3] for observation in observations])
        share = between = 0
        if len(cohort) >= 3:
            mean_noise = np.mean([observation[0] for observation in observations])
            between = max(margins.var(axis=0, ddof=1)[self.borders].mean() - mean_noise, 0.1 * mean_noise)
            worth = len(cohort) * margins.mean(axis=0)[self.borders].var() / between
            share = worth / (worth + (4 if self.lengths is None else 60))
        for noise, weight, pulls, own in observations:
            of_cohort = share and 4 * share * noise / between
            odds = weight * (own + of_cohort * margins.mean(axis=0)) - (1 - share) * pulls
            yield self.passes(lambda _, odds=odds: odds, 8) / (weight * noise**0.5), of_cohort / (1 + of_cohort)

    def pieces(self, labels):
        return connected_components((self.lengths > 0) & (labels[:, None] == labels))[0]
