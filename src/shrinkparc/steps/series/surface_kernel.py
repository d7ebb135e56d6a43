"""Works out the weights of smoothing along the study's meshes, once for all its scans. smoothing.py applies them."""

from pathlib import Path

from msgspec import Struct

from shrinkparc.stats.arrays import Array
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import Bare, Place, write_bundle
from shrinkparc.study.geometry import Meshes, read_cortex
from shrinkparc.study.plan import Plan, Surface
from shrinkparc.study.sizes import MB

SPARSE_ARRAYS = ("data", "indices", "indptr")  # of each side's weights, as SciPy's csr_array takes them


class Inputs(Struct, frozen=True):
    """None: the meshes are the user's files."""


class Outputs(Struct, frozen=True):
    """Each side's sparse matrix of weights, vertices × vertices."""

    kernel: Path


class Settings(Struct, frozen=True):
    """The meshes, and the width of the kernel."""

    surface: Surface
    fwhm: float  # mm


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(surface=plan.surface(), fwhm=plan.settings.preprocessing.smoothing_fwhm or 0.0)


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for a few copies of the weights."""
    kernel_mb = size_mb(plan)
    return Needs(memory=400 + 4 * kernel_mb, seconds=1 + kernel_mb / 10, disk=kernel_mb, known=plan.checked)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the weights of each side."""
    write_kernel(outputs.kernel, settings.surface.meshes, settings.surface.vertices, settings.fwhm)


def write_kernel(place: Place, meshes: Meshes, vertices: int | None, fwhm: float) -> None:
    """Store the weights of smoothing by ``fwhm`` mm. ``vertices`` is the scans' number, if the meshes may be finer."""
    from shrinkparc.stats.spatial.surface_smoothing import kernel

    arrays: dict[str, Array] = {}
    for side, paths in meshes.items():
        weights = kernel(*read_cortex(paths, vertices), fwhm)
        arrays |= {f"{side}/{name}": getattr(weights, name) for name in SPARSE_ARRAYS}
    write_bundle(place, Bare(), arrays)


def is_wanted(plan: Plan) -> bool:
    """Tell whether the study smooths along a mesh."""
    return bool(plan.study.meshes and plan.settings.preprocessing.smoothing_fwhm)


def size_mb(plan: Plan) -> float:
    """Bound the size of the weights, at 12 bytes each.

    A vertex has a weight for each vertex in its kernel's disc, of 5 × FWHM². A cortex has about 0.2 m², and the
    bound takes it to be smaller.
    """
    if not is_wanted(plan):
        return 0.0
    fwhm = plan.settings.preprocessing.smoothing_fwhm or 0.0
    vertices = max(plan.sizes.grid, 70_000 if plan.checked else 0)
    in_disc = 7 + min(vertices, 330_000) * 5 * fwhm**2 / 130_000
    return 12 * vertices * in_disc / MB


STEP = Step("surface_kernel", Inputs, Outputs, pick_settings, estimate_needs, run)
