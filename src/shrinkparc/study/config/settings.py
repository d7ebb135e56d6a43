"""The study file as typed records, one for each of its sections.

docs/configuration.md explains every option. The schema, in workflow/schemas, has the defaults and the limits.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from msgspec import Struct

from shrinkparc.readers.choices import Kind, MotionFormat, RegionsIn, Roi
from shrinkparc.stats.choices import AnyAlgorithm, Design, Padding, Scale, SimilarityKind
from shrinkparc.stats.shrinkage import designs

Entity = str | tuple[str, ...] | None  # the label or labels that a BIDS entity may have; None allows any


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """A section of the study file.

    An option that the schema has and the record lacks is an error, so the two cannot drift apart.
    """


class BidsQuery(Section, frozen=True):
    """The section `bids`: a derivatives folder, and the entities that choose among its scans."""

    root: str
    format: Kind | None = None
    subject: Entity = None
    session: Entity = None
    task: Entity = None
    acq: Entity = None
    ce: Entity = None
    rec: Entity = None
    dir: Entity = None
    run: Entity = None
    echo: Entity = None
    part: Entity = None
    hemi: Entity = None
    space: Entity = None
    cohort: Entity = None
    res: Entity = None
    den: Entity = None
    desc: Entity = None
    hash: Entity = None

    def wanted(self) -> dict[str, tuple[str, ...]]:
        """Return the labels that are asked for, for each option that is set."""
        labels_by_option = {}
        for option in self.__struct_fields__:
            labels: Entity = getattr(self, option)
            if option != "root" and labels is not None:
                labels_by_option[option] = (labels,) if isinstance(labels, str) else labels
        return labels_by_option


class Preprocessing(Section, frozen=True):
    """The section `preprocessing`: what is done to each run before its similarities are computed."""

    hook: str | None
    drop_volumes: int
    confounds: Literal["paper", "all"] | tuple[str, ...] | None
    detrend: bool
    smoothing_fwhm: float | None  # mm
    band_pass: tuple[float | None, float | None] | None  # the low and the high edge, in Hz
    filter_padding: Padding
    censor_fd: float | None  # mm of framewise displacement
    min_minutes: float | None
    motion_format: MotionFormat | None
    wm_mask: str | None
    csf_mask: str | None
    tissue_threshold: float

    @property
    def denoises(self) -> bool:
        """Whether anything but its mean is taken out of a series."""
        return bool(self.detrend or self.band_pass or self.confounds)


class Shrinkage(Section, frozen=True):
    """The section `shrinkage`: how a subject's data are divided, and how their noise is estimated."""

    design: Design
    sessions: tuple[str, ...] | None
    session_order: Literal["listed", "time"]
    methods: tuple[str, ...]
    scale: Scale
    theta: Literal["paper", "fit"] | float
    global_noise: Literal["split", "retest"] | float
    prior: str | None
    keep_matrices: bool

    @property
    def halved(self) -> bool:
        """Whether the replicates are half as long as the estimate."""
        return self.design not in designs.FULL_LENGTH

    @property
    def fixed_theta(self) -> Literal["paper"] | float:
        """θ, the estimate's noise variance over a replicate's, where it is not fitted."""
        if not self.halved:
            return 1.0
        return "paper" if isinstance(self.theta, str) else self.theta

    @property
    def half_theta(self) -> Literal["paper"] | float:
        """θ for a half of the data, whose replicates are its own halves in every design."""
        return "paper" if isinstance(self.theta, str) else self.theta

    @property
    def uses_theta(self) -> bool:
        """Whether the global noise is measured on halves, so that θ must scale it to the estimate's length."""
        return self.halved and self.global_noise == "split"


class Parcellation(Section, frozen=True):
    """The section `parcellation`: how the elements are assigned to parcels, and to how many."""

    algorithm: AnyAlgorithm
    k: Literal["atlas"] | tuple[int, ...]
    reach_mm: Literal["auto"] | float | None
    seed: int

    @property
    def refines(self) -> bool:
        """Whether maps are refined from a start map, and not clustered as in the paper."""
        return self.algorithm == "refine"


class FindingsSection(Section, frozen=True):
    """The section `findings`: what refinement maps beside each person's ROIs."""

    sessions: bool = False
    extend: tuple[str, ...] = ()  # names of CIFTI structures, or absolute paths of masks

    @property
    def masks(self) -> list[str]:
        """The entries of ``extend`` that are files."""
        return [entry for entry in self.extend if Path(entry).is_absolute()]


class Mesh(Section, frozen=True):
    """The section `mesh`: the surface file of each hemisphere, which gives the vertices their positions."""

    left: str | None
    right: str | None


class Report(Section, frozen=True):
    """The section `report`: the anatomy and the surfaces that the report draws its maps on."""

    anatomy: str | None
    mesh_left: str | None
    mesh_right: str | None

    @property
    def meshes(self) -> dict[str, str]:
        """The report's surface files, for each side that has one."""
        return {side: path for side, path in (("left", self.mesh_left), ("right", self.mesh_right)) if path}


class Compute(Section, frozen=True):
    """The section `compute`: the threads, jobs and memory that the work on large matrices may take."""

    group_threads: int
    group_jobs: int | None
    matrix_mem_mb: int


class Settings(Section, frozen=True):
    """A whole study file, with its defaults filled in and its paths made absolute."""

    scans: str | None
    bids: BidsQuery | None
    tr: float | None
    space: str | None
    regions_in: RegionsIn | None
    exclude: tuple[str, ...]
    output: str
    rois: Mapping[str, Roi]
    mesh: Mesh
    preprocessing: Preprocessing
    similarity: SimilarityKind
    target: Roi | None
    shrinkage: Shrinkage
    parcellation: Parcellation
    report: Report
    compute: Compute
    findings: FindingsSection = FindingsSection()

    @property
    def paired(self) -> bool:
        """Whether a run may have a file for each hemisphere."""
        asks_for_both = self.bids and len(self.bids.wanted().get("hemi", ())) > 1
        roi_spans_both = any(roi.atlas or len(roi.images) > 1 for roi in self.rois.values())
        prior_may_span_both = self.shrinkage.prior and not self.rois and self.parcellation.refines
        return bool(asks_for_both or roi_spans_both or prior_may_span_both)

    @property
    def source(self) -> str:
        """The derivatives folder or the table that lists the scans."""
        return self.bids.root if self.bids else self.scans or ""
