"""The method in plain float64 NumPy, with whole matrices. It shares no code with shrinkparc."""

import itertools

import numpy as np


def standardise(run):
    """A run is volumes × regions."""
    return (run - run.mean(0)) / run.std(0, ddof=1)


def parts(runs_by_session, design):
    """Return the series of W, A, B and the held-out data."""
    sessions = [np.vstack([standardise(run) for run in runs]) for runs in runs_by_session]
    if design == "test-retest":
        return sessions[0], sessions[0], sessions[1], sessions[2] if len(sessions) > 2 else None
    everything = np.vstack(sessions)
    if design == "three-part":
        run_of = np.concatenate([[n] * len(run) for n, run in enumerate(itertools.chain(*runs_by_session))])
        third = len(everything) // 3
        for start, run in itertools.product(range(0, 3 * third, third), np.unique(run_of)):
            piece = start + np.flatnonzero(run_of[start : start + third] == run)
            if len(piece):
                everything[piece] -= everything[piece].mean(0)
        return everything[:third], everything[:third], everything[third : 2 * third], everything[2 * third : 3 * third]
    whole = sessions[0] if design == "single-scan" else everything
    half = len(whole) // 2
    return whole, whole[:half], whole[-half:], sessions[1] if design == "single-scan" and sessions[1:] else None


def pairs(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def correlations(series):
    return pairs(np.corrcoef(series.T))


def shrink(w, a, b, method, *, theta=1.0, scale="correlation", full_length=False, noise=None):
    """Subjects × pairs in; shrunk values and λ out."""
    if scale == "fisher":
        w, a, b = np.arctanh(w), np.arctanh(a), np.arctanh(b)
    d = b - a
    common = d.var(0, ddof=1) / 2
    total = (a.var(0, ddof=1) + b.var(0, ddof=1)) / 2 if full_length else w.var(0, ddof=1)
    pooled = theta * common.mean() if noise is None else noise
    own = {
        "common": common,
        "individual": d**2 / 2,
        "scaled": (d**2).mean(1, keepdims=True) / (d**2).mean() * common,
        "global": pooled,
    }[method]
    signal = np.clip(total - (pooled if method == "global" else common), 0, None)
    weight = own / (signal + own) * np.ones_like(w)
    shrunk = weight * w.mean(0) + (1 - weight) * w
    return np.tanh(shrunk) if scale == "fisher" else shrunk, weight


def spectral(matrix, k):
    from sklearn.cluster import KMeans

    affinity = np.clip(matrix, 0, None) * (1 - np.eye(len(matrix)))
    root = np.sqrt(affinity.sum(1))
    vectors = np.linalg.eigh(affinity / np.outer(root, root))[1][:, -k:]
    return KMeans(k, n_init=20, random_state=0).fit_predict(vectors / np.linalg.norm(vectors, axis=1)[:, None])


def dice(first, second):
    one, other = (pairs(np.equal.outer(labels, labels)) for labels in (np.asarray(first), np.asarray(second)))
    return 2 * (one & other).sum() / (one.sum() + other.sum())


def moderated(w, a, b, theta, scale, full_length, lengths, later):
    if scale == "fisher":
        w, a, b, later = (x if x is None else np.arctanh(x) for x in (w, a, b, later))
    mean, freedom = w.mean(0), len(w) - 1

    def moderate(variance, freedom):
        trend = np.polynomial.Polynomial.fit(mean, variance, 4)(mean)
        kept = max(0, 1 - 2 / (freedom + 2) * np.mean(variance**2) / np.mean((variance - trend) ** 2))
        return np.clip(trend + kept * (variance - trend), 0, None)

    total = (a.var(0, ddof=1) + b.var(0, ddof=1)) / 2 if full_length else w.var(0, ddof=1)
    noise = theta * moderate((b - a).var(0, ddof=1) / 2, freedom)
    signal = np.clip(moderate(total, freedom * (1 + full_length)) - noise, 0, None)
    lasting = 1 if later is None else np.clip(((w - mean) * later).sum() / ((w - mean) * b).sum(), 0, 1)
    own = noise / lengths[:, None] / np.mean(1 / lengths)
    with np.errstate(invalid="ignore"):
        weight = np.nan_to_num(1 - lasting * signal / (signal + own))
    shrunk = weight * mean + (1 - weight) * w
    return np.tanh(shrunk) if scale == "fisher" else shrunk
