"""Pulls one subject's similarities toward the group mean, by each of the study's methods.

For each pair, shrunk = λ × mean + (1 − λ) × raw (Mejia et al. 2015). stats/shrinkage/estimators.py has each method's λ.
"""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from msgspec import Struct

from shrinkparc import layout
from shrinkparc.errors import StudyError
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.choices import METHODS, POOLED, Method
from shrinkparc.stats.shrinkage import large_rois
from shrinkparc.steps.file_sets import PairPriorFiles
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import writing
from shrinkparc.store.bundles import Bare, write_bundle
from shrinkparc.store.factors import Factors
from shrinkparc.store.matrices import matrix_writer
from shrinkparc.store.prior import PairPrior
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import matrix_mb

FROM_REPLICATES = {"individual", "scaled"}  # the methods that read the subject's own replicates


class Inputs(Struct, frozen=True):
    """The subject's raw similarities, and the prior."""

    factors: Path
    prior: PairPriorFiles


class Outputs(Struct, frozen=True):
    """A folder with each method's shrunk matrix, and each element's mean λ."""

    matrices: Path
    weights: Path


class Settings(Struct, frozen=True):
    """The methods, and whether the prior is an earlier study's."""

    methods: tuple[Method, ...]
    adopted: bool


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    methods = tuple(method for method in plan.settings.shrinkage.methods if method in METHODS)
    return Settings(methods=methods, adopted=bool(plan.study.priors))


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow disk for everyone's matrices even when they are dropped, since the scheduler may write them all first."""
    sizes = plan.sizes
    roi = wildcards.roi
    methods = len(plan.settings.shrinkage.methods)
    return Needs(
        memory=200 + 2 * sizes.series_mb(roi) + sizes.images_mb,
        seconds=0.02 + sizes.product_s(roi) + (1 + methods) * sizes.stored_s(roi),
        disk=sizes.subjects * methods * matrix_mb(sizes.of(roi)),
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the shrunk matrices and the weights. For a subject who is left out, both outputs are empty."""
    subject = Factors(inputs.factors)
    prior = PairPrior(inputs.prior.description)
    if prior.about.global_noise is None and set(POOLED) & set(settings.methods):
        raise StudyError(
            f"{inputs.prior.description} has no global noise, as a TR was unknown. "
            "Give each scan's TR, or theta as a number."
        )
    with writing(outputs.matrices) as folder:
        folder.mkdir()
        mean_weights = {} if subject.excluded else _write_matrices(folder, subject, prior, settings)
    write_bundle(outputs.weights, Bare(), mean_weights)


def _write_matrices(folder: Path, subject: Factors, prior: PairPrior, settings: Settings) -> dict[str, Array]:
    """Write each method's shrunk matrix, and return its (n_elements,) mean λ over each element's pairs."""
    parts = ["estimate"]
    if FROM_REPLICATES & set(settings.methods):
        parts += ["first", "second"]
    # Within a cohort the paper's estimators give every scan the same noise, whatever its length.
    by_length: Sequence[Method] = settings.methods if settings.adopted else ["moderated"]
    length_factors = dict.fromkeys(by_length, prior.origin.length_factor(subject.meta.length))
    with ExitStack() as stack:
        sinks = {
            method: stack.enter_context(matrix_writer(layout.matrix_in(folder, method), len(prior.ids)))
            for method in settings.methods
        }
        matrices = subject.matrices(prior.ids, parts)
        return large_rois.shrink_subject(matrices, prior.statistics(), sinks, length_factors=length_factors)


STEP = Step("shrink", Inputs, Outputs, pick_settings, estimate_needs, run)
