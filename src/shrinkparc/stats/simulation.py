"""Simulates one data set as Mejia et al. (2015) do, and scores each method on it.

The "brain" is a 10 × 10 image whose four quadrants are its parcels. Each subject has the labels of the two middle rows
shuffled, in the left and the right half apart. Voxels of a parcel correlate by the subject's own ρ, and others not at
all. Each subject has two sessions of independent volumes.
"""

import zlib
from dataclasses import asdict, dataclass
from string import ascii_letters
from typing import NamedTuple

import numpy as np

from shrinkparc.stats import choices
from shrinkparc.stats.arrays import Array, Labels, PairValues, TimeSeries
from shrinkparc.stats.clustering.algorithms import spectral_stack
from shrinkparc.stats.evaluation import agreement
from shrinkparc.stats.shrinkage import estimators
from shrinkparc.stats.shrinkage.cohort import Cohort
from shrinkparc.stats.signal.similarity import unit_rows

SIDE = 10  # of the image, in voxels
HALF_SIDE = SIDE // 2
VOXELS = SIDE * SIDE
PARCELS = 4
SESSIONS = 2
_IN_SECOND_HALF = np.arange(SIDE) >= HALF_SIDE
QUADRANTS = np.add.outer(2 * _IN_SECOND_HALF, _IN_SECOND_HALF)  # (SIDE, SIDE): the group's parcels, 0 to 3
MIDDLE_ROWS = [HALF_SIDE - 1, HALF_SIDE]  # where subjects differ
MIDDLE = np.isin(np.arange(VOXELS) // SIDE, MIDDLE_ROWS)  # (VOXELS,)
PAIRS = np.triu_indices(VOXELS, 1)  # the two voxels of each pair
THETA = 0.5  # the volumes are independent, so a whole scan has half the noise of a half scan

# The axes of a data set's scores:
DATA = ("single-scan", "test-retest")  # the replicates are the first session's halves, or the two sessions
BASELINES = ("raw", "group")
METHODS = (*BASELINES, *choices.METHODS)
SCORES = ("shrinkage", "mse", "dice", "dice_middle", "dice_outside")

SYMBOLS = {"subjects": "I", "volumes": "T", "rho": "rho", "variance": "variance"}  # as in a design's name
VARIED: dict[str, list[float]] = {  # the values that S2 tries, one setting at a time
    "subjects": [10, 30, 100],
    "volumes": [100, 300, 1000],
    "rho": [0.01, 0.1],
    "variance": [0.01, 0.03, 0.04, 0.05],
}


@dataclass(frozen=True)
class Design:
    """The settings of one simulated cohort. The defaults are the paper's."""

    subjects: int = 20  # I
    volumes: int = 200  # T, of each session
    rho: float = 0.05  # the correlation within a parcel, around which subjects vary
    variance: float = 0.02  # σ², of that correlation between subjects, on Fisher's z scale

    @property
    def name(self) -> str:
        """Its name in tables and figures, which gives the settings that differ from the paper's."""
        defaults = asdict(Design())
        changes = [f"{SYMBOLS[key]}={value}" for key, value in asdict(self).items() if value != defaults[key]]
        return ",".join(changes) or "default"

    @property
    def label(self) -> str:
        """Its name in paths, which gives every setting. It also seeds the design's data."""
        return f"I{self.subjects}_T{self.volumes}_rho{self.rho}_var{self.variance}"

    @classmethod
    def from_label(cls, label: str) -> "Design":
        """Read a design back from its `label`."""
        subjects, volumes, rho, variance = (word.lstrip(ascii_letters) for word in label.split("_"))
        return cls(int(subjects), int(volumes), float(rho), float(variance))


class _Sample(NamedTuple):
    """A data set. The first axis is the subjects', and all but the labels have a value for each of `PAIRS`."""

    labels: Array  # (n_subjects, VOXELS): the true parcels
    truth: PairValues  # the true correlations
    test: PairValues  # this and the rest are observed, on Fisher's z scale
    retest: PairValues
    first_half: PairValues  # of the test session
    second_half: PairValues


def subject(design: Design, random: np.random.Generator) -> tuple[Labels, float, Array]:
    """Draw one subject: their true labels, their correlation within parcels, and their scans.

    The scans are (SESSIONS, VOXELS, n_volumes), with variance 1.
    """
    image = QUADRANTS.copy()
    for columns in (slice(0, HALF_SIDE), slice(HALF_SIDE, SIDE)):
        border = image[MIDDLE_ROWS, columns]
        image[MIDDLE_ROWS, columns] = random.permutation(border.ravel()).reshape(border.shape)
    labels = image.ravel()
    rho = 0.0
    while rho <= 0:  # drawn again until it is positive
        rho = float(np.tanh(random.normal(np.arctanh(design.rho), np.sqrt(design.variance))))
    signal = random.standard_normal((SESSIONS, PARCELS, design.volumes), np.float32)[:, labels]
    noise = random.standard_normal((SESSIONS, VOXELS, design.volumes), np.float32)
    return labels, rho, rho**0.5 * signal + (1 - rho) ** 0.5 * noise


def dataset(design: Design, seed: int, index: int) -> Array:
    """Simulate a design's data set number ``index``, and score each method on it.

    The scores are (DATA, METHODS, n_subjects, SCORES). They depend on nothing but the arguments.
    """
    random = np.random.default_rng([seed, zlib.crc32(design.label.encode()), index])
    sample = _draw_sample(design, random)
    single_scan = Cohort(sample.test, sample.first_half, sample.second_half, total_from_replicates=False)
    test_retest = Cohort(sample.test, sample.test, sample.retest, total_from_replicates=True)
    scores = np.empty((len(DATA), len(METHODS), design.subjects, len(SCORES)), np.float32)
    scores[:, METHODS.index("raw")] = _score(sample.test, np.zeros((1, 1)), sample, seed)
    scores[:, METHODS.index("group")] = _score(single_scan.group.mean[None], np.ones((1, 1)), sample, seed)
    for data, cohort, theta in (("single-scan", single_scan, THETA), ("test-retest", test_retest, 1.0)):
        for method in choices.METHODS:
            shrunk = cohort.shrink(method, theta=theta)
            scores[DATA.index(data), METHODS.index(method)] = _score(shrunk.values, shrunk.weight, sample, seed)
    return scores


def _draw_sample(design: Design, random: np.random.Generator) -> _Sample:
    half = design.volumes // 2
    subjects = []
    for _ in range(design.subjects):
        labels, rho, (test, retest) = subject(design, random)
        truth = np.float32(rho) * (labels[PAIRS[0]] == labels[PAIRS[1]])
        observed = [_fisher_correlations(series) for series in (test, retest, test[:, :half], test[:, -half:])]
        subjects.append((labels, truth, *observed))
    return _Sample(*(np.array(of_all_subjects) for of_all_subjects in zip(*subjects)))


def _fisher_correlations(series: TimeSeries) -> PairValues:
    factor = unit_rows(series)
    return estimators.to_scale((factor @ factor.T)[PAIRS], "fisher")


def _score(estimates: PairValues, weight: PairValues, sample: _Sample, seed: int) -> Array:
    """Cluster a method's estimates, and return its (n_subjects, SCORES) against the truth.

    ``estimates`` are on Fisher's z scale, and ``weight`` is the group's weight λ in them. Each is
    (n_subjects, n_pairs), or broadcasts to that.
    """
    correlations = estimators.from_scale(estimates, "fisher")
    labels = spectral_stack(_as_matrices(correlations), PARCELS, seed)
    shrinkage = weight.mean(axis=1)
    mse = np.mean((correlations - sample.truth) ** 2, axis=1)
    dice = []
    for voxels in (slice(None), MIDDLE, ~MIDDLE):
        table = agreement.contingency(labels[:, voxels], sample.labels[:, voxels], PARCELS)
        dice.append(agreement.dice(table))
    return np.column_stack(np.broadcast_arrays(shrinkage, mse, *dice))


def _as_matrices(values: PairValues) -> Array:
    """Unfold (n, n_pairs) values to (n, VOXELS, VOXELS). The diagonal, which clustering ignores, is arbitrary."""
    pair_of = np.zeros((VOXELS, VOXELS), int)
    pair_of[PAIRS] = np.arange(len(PAIRS[0]))
    return values.take(pair_of + pair_of.T, axis=1)


def median_interval(values: Array) -> Array:
    """Return the ends of the median ± 2 standard errors, from (n_datasets, n_subjects) values.

    Only whole data sets are independent. So this is Woodruff's interval: that of the share of values below the median,
    which each data set gives once, taken back through the quantiles.
    """
    share_below = (values < np.median(values)).mean(axis=1)
    datasets = len(share_below)
    margin = 2 * share_below.std(ddof=1) / np.sqrt(datasets) if datasets > 1 else 0.5
    return np.asarray(np.quantile(values, np.clip([0.5 - margin, 0.5 + margin], 0, 1)))
