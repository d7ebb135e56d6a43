"""Clusters the group mean. Its parcels are the `group` map, and give their numbers to every subject's parcels.

With an adopted prior, the earlier study's parcels are kept wherever they were made in the same way.
"""

from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from shrinkparc import records
from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.readers.images.grids import positions
from shrinkparc.stats.arrays import ElementIds, Labels
from shrinkparc.stats.choices import Algorithm
from shrinkparc.stats.clustering import algorithms
from shrinkparc.stats.evaluation import agreement
from shrinkparc.stats.tiled_matrices import Tiled
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import write_bundle
from shrinkparc.store.geometry import write_geometry
from shrinkparc.store.labels import GroupMeta
from shrinkparc.store.prior import PairPrior
from shrinkparc.study.checks.limits import require_elements
from shrinkparc.study.geometry import geometry_of
from shrinkparc.study.model import Region
from shrinkparc.study.plan import Adopted, Plan, Surface
from shrinkparc.study.sizes import MB, matrix_mb


class Inputs(Struct, frozen=True):
    """The prior. `PairPrior` takes the first of its files, and opens them all."""

    prior: Path
    elements: Path
    prior_matrices: list[Path]


class Outputs(Struct, frozen=True):
    """The group's parcels for each k, and the ROI's geometry, by which maps are scored."""

    group_labels: Path
    geometry: Path


class Clustering(Struct, frozen=True):
    """The study's `parcellation` settings, with the narrower types that they have in the paper's branch."""

    algorithm: Algorithm
    k: tuple[int, ...]
    seed: int

    @classmethod
    def of(cls, plan: Plan) -> "Clustering":
        """Take them from a study."""
        return records.convert(plan.settings.parcellation, cls)

    def apply(self, matrix: Tiled, cache_mb: float) -> algorithms.Parcels:
        """Return a matrix's labels for each k, and any warnings. Tiles that the cache cannot hold are streamed."""
        return algorithms.cluster(matrix, self.k, seed=self.seed, memory=cache_mb * MB, algorithm=self.algorithm)


class Settings(Struct, frozen=True):
    """How to cluster, and how to name the maps."""

    clustering: Clustering
    entities: dict[str, str]  # of BIDS, for the names of published files
    adopted: Adopted | None
    surface: Surface


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(
        clustering=Clustering.of(plan),
        entities=plan.study.entities(wildcards.roi),
        adopted=plan.adopted(wildcards.roi),
        surface=plan.surface(),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for clustering one matrix, with as many of its tiles in memory as `compute.matrix_mem_mb` lets it keep."""
    sizes = plan.sizes
    roi = wildcards.roi
    clustering = Clustering.of(plan)
    size = sizes.of(roi)
    cache_mb = min(matrix_mb(size), plan.settings.compute.matrix_mem_mb)
    if clustering.algorithm == "ward":
        memory = 250 + 9 * size**2 / MB
    else:
        solver_mb = 160 + size * 400 * (max(clustering.k) + 6) / MB  # the Lanczos basis, or k-means' ten starts
        memory = solver_mb + cache_mb
    streaming_s = sizes.stored_s(roi) + sizes.product_s(roi) if matrix_mb(size) > cache_mb else 0
    iteration_s = sizes.product_s(roi, 2 * max(clustering.k) + 40) + streaming_s
    return Needs(memory=memory + sizes.images_mb, seconds=0.03 + sizes.stored_s(roi) + 8 * iteration_s, cache=cache_mb)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the group's labels and the geometry, and return the maps that are published."""
    prior = PairPrior(inputs.prior)
    clustering = settings.clustering
    require_elements(Region(prior.about.roi), len(prior.ids), clustering.k)
    maps, warnings = _group_maps(prior, settings, job.cache_mb)

    writer = MapWriter(prior.layout, prior.ids, settings.entities)
    published = []
    for k, labels in maps.items():
        published += writer.parcels("group", k, labels)
    meta = GroupMeta(clustering.algorithm, clustering.k, clustering.seed, warnings)
    write_bundle(outputs.group_labels, meta, {f"k{k}": labels for k, labels in maps.items()})
    write_geometry(outputs.geometry, geometry_of(prior.layout.grid, prior.ids, settings.surface.meshes))
    return published


def _group_maps(prior: PairPrior, settings: Settings, cache_mb: float) -> tuple[dict[int, Labels], list[str]]:
    """Return the group's labels for each k, and what clustering warned of.

    An adopted prior's maps are kept if they are by the same algorithm. If not, they only lend their parcels' numbers.
    """
    clustering = settings.clustering
    adopted_maps: dict[int, Labels] = {}
    maps: dict[int, Labels] = {}
    if settings.adopted:
        adopted_maps, algorithm = _adopted_maps(Path(settings.adopted.path), prior.ids)
        if algorithm == clustering.algorithm:
            maps = {k: adopted_maps[k] for k in clustering.k if k in adopted_maps}
    missing = tuple(k for k in clustering.k if k not in maps)
    if not missing:
        return maps, []
    new_maps, warnings = replace(clustering, k=missing).apply(prior.group_similarity(), cache_mb)
    for k, labels in new_maps.items():
        maps[k] = agreement.match(labels, adopted_maps[k], k) if k in adopted_maps else labels
    return maps, warnings


def _adopted_maps(description: Path, ids: ElementIds) -> tuple[dict[int, Labels], str]:
    """Return an earlier study's group maps by k, over the elements ``ids``, and the algorithm that made them."""
    adopted = PairPrior(description)
    group = adopted.group_labels()
    rows = positions(ids, adopted.ids)
    return {k: group.of(k)[rows] for k in group.meta.k}, group.meta.algorithm


STEP = Step("parcellate_group", Inputs, Outputs, pick_settings, estimate_needs, run)
