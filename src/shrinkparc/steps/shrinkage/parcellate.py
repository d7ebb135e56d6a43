"""Clusters a subject's raw, shrunk and held-out matrices, and numbers their parcels as the group's are numbered."""

from pathlib import Path

from msgspec import Struct

from shrinkparc import layout
from shrinkparc.derivatives.maps import MapWriter, map_files
from shrinkparc.stats.arrays import ElementIds, Labels
from shrinkparc.stats.evaluation import agreement
from shrinkparc.stats.tiled_matrices import Tiled
from shrinkparc.steps.file_sets import PairPriorFiles
from shrinkparc.steps.shrinkage import parcellate_group
from shrinkparc.steps.shrinkage.parcellate_group import Clustering
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import Bare, Bundle, write_bundle
from shrinkparc.store.factors import Factors
from shrinkparc.store.labels import GroupLabels, SubjectMeta, map_key
from shrinkparc.store.matrices import StoredMatrix
from shrinkparc.store.prior import PairPrior
from shrinkparc.study.plan import Plan


class Inputs(Struct, frozen=True):
    """The subject's raw and shrunk matrices and their weights, the prior, and the group's parcels."""

    factors: Path
    matrices: Path
    weights: Path
    prior: PairPriorFiles
    group_labels: Path


class Outputs(Struct, frozen=True):
    """All the subject's maps, in one file for the later steps."""

    labels: Path


class Settings(Struct, frozen=True):
    """Which matrices to cluster and how, and how to name the maps."""

    methods: tuple[str, ...]
    clustering: Clustering
    entities: dict[str, str]  # of BIDS, for the names of published files


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(
        methods=plan.settings.shrinkage.methods,
        clustering=Clustering.of(plan),
        entities=plan.study.entities(wildcards.roi, wildcards.subject),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for clustering each method's matrix, the raw and the held-out one, in turn."""
    per_matrix = parcellate_group.estimate_needs(plan, wildcards)
    matrices = len(plan.settings.shrinkage.methods) + 2
    return Needs(
        memory=per_matrix.memory + 2 * plan.sizes.series_mb(wildcards.roi),
        seconds=matrices * (plan.sizes.product_s(wildcards.roi) / 3 + per_matrix.seconds),
        cache=per_matrix.cache,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the subject's labels, and return what is published: the weights, and every map but the held-out one."""
    subject = Factors(inputs.factors)
    group = GroupLabels(inputs.group_labels)
    meta = SubjectMeta(subject.subject, maps=[], warnings={})
    if subject.excluded:
        write_bundle(outputs.labels, meta, {})
        return []

    ids = PairPrior(inputs.prior.description).ids
    weights = Bundle(inputs.weights, Bare)
    writer = MapWriter(subject.layout, ids, settings.entities)
    published = []
    for method in settings.methods:
        published += writer.support(method, weights[method])

    maps: dict[str, Labels] = {}
    for method, matrix in open_matrices(subject, ids, inputs.matrices, settings.methods).items():
        labels_by_k, warnings = settings.clustering.apply(matrix, job.cache_mb)
        meta.warnings[method] = warnings
        for k, labels in labels_by_k.items():
            matched = agreement.match(labels, group.of(k), k)
            maps[map_key(method, k)] = matched
            if method != "held_out":
                written = writer.parcels(method, k, matched)
                meta.maps.extend(map_files(method, k, written))
                published += written
    write_bundle(outputs.labels, meta, maps)
    return published


def open_matrices(subject: Factors, ids: ElementIds, folder: Path, methods: tuple[str, ...]) -> dict[str, Tiled]:
    """Open the raw matrix, each method's shrunk one, and the held-out one if the subject has it."""
    unshrunk = subject.matrices(ids, ["estimate", "held_out"])
    matrices: dict[str, Tiled] = {"raw": unshrunk["estimate"]}
    for method in methods:
        matrices[method] = StoredMatrix(layout.matrix_in(folder, method))
    if "held_out" in unshrunk:
        matrices["held_out"] = unshrunk["held_out"]
    return matrices


STEP = Step("parcellate", Inputs, Outputs, pick_settings, estimate_needs, run)
