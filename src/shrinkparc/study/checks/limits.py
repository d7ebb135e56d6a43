"""The limits on a study's size: those that the methods set to a cohort and an ROI, and those of the machine.

Each `require_` function raises a `StudyError` that says what to change. Steps call some of them again, since
subjects and elements can still drop out once the data are read.
"""

import os
import resource
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.readers.atlases.parcels import Atlas
from shrinkparc.stats.choices import AnyAlgorithm
from shrinkparc.stats.shrinkage import designs
from shrinkparc.study import sizes
from shrinkparc.study.model import Region
from shrinkparc.study.sizes import MB

EXCLUSIONS_SHOWN = 3
DISK_DOUBT = 0.25  # the share by which the forecast of the disk may well be off
LARGEST_LABEL = 2**24 - 1  # float32 holds every whole number up to here


def require_subjects(count: int, excluded: Mapping[str, str], findings: Findings) -> None:
    """Require enough usable subjects for the group's variances, and warn if they are few.

    ``excluded`` has the reason for each subject who is left out, and so is not in ``count``.
    """
    if count < sizes.MIN_SUBJECTS:
        reasons = [f"{subject}: {reason}" for subject, reason in excluded.items()]
        left_out = f" (left out: {first_few(reasons, EXCLUSIONS_SHOWN)})" if reasons else ""
        raise StudyError(
            f"The study has {count} usable subjects{left_out}, but the group's "
            f"variances need at least {sizes.MIN_SUBJECTS}. Add subjects, or give shrinkage.prior. With an atlas, "
            "`algorithm: refine` and `methods: [guided]` need no group."
        )
    if count < sizes.FEW_SUBJECTS:
        findings.warn(f"With {count} subjects, fewer than {sizes.FEW_SUBJECTS}, the group's variances are noisy.")


def require_retests(count: int) -> None:
    """Require enough subjects with two usable sessions to fit θ."""
    if count < sizes.MIN_SUBJECTS:
        raise StudyError(
            f"`theta: fit` needs {sizes.MIN_SUBJECTS} subjects with two sessions of a known TR and at least "
            f"{designs.MIN_VOLUMES_TO_FIT} volumes, and the study has {count}. Add sessions, or use `theta: paper`."
        )


def require_elements(region: Region, size: int, ks: Sequence[int], algorithm: AnyAlgorithm = "spectral") -> None:
    """Require that an ROI of ``size`` elements is small enough for the algorithm, and large enough for every k."""
    name = f"ROI '{region.name}'"
    if region.roi.source:
        name += f" ({region.roi.source})"
    if algorithm == "refine" and (size > sizes.MAX_REFINED or max(ks) > sizes.MAX_PARCELS):
        raise StudyError(
            f"{name} has {size:,} elements in {max(ks):,} parcels; the limits are {sizes.MAX_REFINED:,} and "
            f"{sizes.MAX_PARCELS:,}. Pick part of it with `labels`, or use coarser scans."
        )
    if algorithm != "refine" and size > sizes.MAX_ELEMENTS:
        matrix_gb = sizes.matrix_mb(size) / 1e3
        raise StudyError(
            f"{name} has {size:,} elements, and each of its matrices would need {matrix_gb:.0f} GB; "
            f"the limit is {sizes.MAX_ELEMENTS:,} elements. Divide the ROI, or use `algorithm: refine`."
        )
    if algorithm == "ward" and size > sizes.MAX_WARD:
        distances_gb = 8 * size**2 / 1e9  # 8 bytes for each pair of elements
        raise StudyError(
            f"{name} has {size:,} elements, and Ward's method would need {distances_gb:.0f} GB of memory; its "
            f"limit is {sizes.MAX_WARD:,} elements. Use the algorithm spectral or kmeans."
        )
    if size < max(ks):
        raise StudyError(f"{name} has {size} elements, fewer than k = {max(ks)}. Lower k, or enlarge the ROI.")


def require_parcels(region: Region, atlas: Atlas) -> None:
    """Require that an atlas can be the start map, as `k: atlas` asks."""
    source = region.roi.source
    n_present = len(atlas.parcels) - len(atlas.lost)
    if n_present < 2:
        in_source = f" in {source}" if source else ""
        raise StudyError(
            f"`k: atlas` needs 2 parcels or more, and ROI '{region.name}' has {n_present}{in_source}. "
            "Give an atlas as its `image`, or for tables a start map as its `parcels`; or give numbers for k."
        )
    if not all(0 < parcel.number <= LARGEST_LABEL for parcel in atlas.parcels):
        raise StudyError(f"{source} has labels outside 1 to {LARGEST_LABEL:,}. Renumber them, or pick `labels`.")
    # Parcels that the scans lack count toward the most parcels, but need no element.
    k = len(atlas.parcels) if len(atlas.parcels) > sizes.MAX_PARCELS else n_present
    require_elements(region, len(atlas.ids), [k], "refine")


def require_memory(need: int, rule: str) -> None:
    """Require that this machine has the ``need``, in MB, of one job of a rule."""
    limit = memory_mb()
    if need > limit:
        raise StudyError(
            f"The {rule} step needs {need:,} MB of memory, but the limit here is {limit:,} MB. Lower "
            "compute.matrix_mem_mb, use a smaller ROI, or submit to a cluster with --profile."
        )


def memory_mb() -> int:
    """Return what this process may use: the machine's memory, or a limit on its cgroups or address space."""
    physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    data_segment, _ = resource.getrlimit(resource.RLIMIT_DATA)
    limits = [physical, *cgroup_limits(), address_space, data_segment]  # in bytes; negative where there is none
    return int(min(limit for limit in limits if limit > 0) / MB)


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Yield the limits, in bytes, of this process's cgroup and of its ancestors, in either version of cgroups.

    Slurm and containers limit a process's memory by its cgroup, which the machine's own figure does not show.
    """
    lines = ["0::/", "1:memory:/"]  # all that some containers show
    with suppress(OSError):
        lines += (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        _, controllers, group_path = line.split(":", 2)
        if not controllers:  # version 2
            mount = root / "sys/fs/cgroup"
            limit_file = "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            mount = root / "sys/fs/cgroup/memory"
            limit_file = "memory.limit_in_bytes"
        else:
            continue
        innermost = Path(group_path.lstrip("/"))
        for group in (innermost, *innermost.parents):
            with suppress(OSError, ValueError):  # a group with no limit has no such file, or the word max in it
                yield int((mount / group / limit_file).read_text())


def cores() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def require_disk(need: float, output: Path, findings: Findings) -> None:
    """Require room for an output folder of about ``need`` MB, and warn if the room may be too little.

    What an earlier run left in that folder will be reused or replaced, and so counts as room.
    """
    room = free_mb(output)
    if need * (1 + DISK_DOUBT) > room:
        room += _earlier_results_mb(output)
    message = (
        f"{output} needs about {need:,.0f} MB of disk space, but has {room:,.0f} MB. "
        "Free some, set `output` to a larger disk, or use fewer methods or a smaller ROI."
    )
    if need * (1 - DISK_DOUBT) > room:
        raise StudyError(message)
    if need * (1 + DISK_DOUBT) > room:
        findings.warn(f"The disk may be too small. {message}")


def free_mb(folder: Path) -> float:
    """Return the free space on the disk that holds a folder, or that will hold it."""
    nearest_existing = next(parent for parent in (folder, *folder.parents) if parent.exists())
    return shutil.disk_usage(nearest_existing).free / MB


def _earlier_results_mb(output: Path) -> float:
    n_bytes = 0
    for folder in ("work", "prior", "matrices"):
        n_bytes += sum(path.stat().st_size for path in (output / folder).rglob("*") if path.is_file())
    return n_bytes / MB
