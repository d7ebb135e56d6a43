"""The records of a study: its settings, its subjects' scans and its ROIs. build.py makes them."""

from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from shrinkparc import records
from shrinkparc.readers.choices import Roi
from shrinkparc.readers.images.grids import FSAVERAGE4_VERTICES
from shrinkparc.readers.names import parse
from shrinkparc.store.runs import Exclusion, Option, Provenance
from shrinkparc.store.series import TARGET
from shrinkparc.study.config.settings import Settings
from shrinkparc.study.scans.scan import Scan


class Region(Struct, frozen=True):
    """An ROI under the user's name for it."""

    name: str
    roi: Roi = Roi()
    geometry: str | None = None  # the prior.json whose elements it has, where the study file gives none
    pending: bool = False  # in a dry run: its named atlas is not fetched yet
    meshes: dict[str, tuple[str, ...]] = {}  # the study's, where they may have to tell its areas from networks

    @property
    def extracted(self) -> "Region":
        """The ROI without its start map, which is all that extraction depends on.

        All of a table's regions are extracted, so that another start map needs no new series.
        """
        meshes = self.meshes if self.roi.labels else {}  # they decide whether there is a parcel lh_motor
        return replace(self, roi=replace(self.roi, parcels=None), meshes=meshes)


class Study(Struct, frozen=True):
    """Who and what is analysed, and how. Subjects and ROIs are keyed by their labels in file names."""

    settings: Settings
    subjects: dict[str, list[Scan]]  # the scans that the design uses, session by session
    rois: dict[str, Region]
    excluded: list[Exclusion]
    priors: dict[str, str]  # each ROI's prior.json of an earlier study
    meshes: dict[str, tuple[str, ...]]  # by side: the surfaces whose mean is the cortex
    pending_mesh: bool = False  # in a dry run: the standard mesh is not fetched yet
    on_fsaverage4: bool = False  # a named atlas or the standard mesh is taken from a finer fsaverage
    surfaces: dict[str, dict[str, tuple[str, ...]]] = {}  # by subject, like ``meshes``: their own, for measuring

    @property
    def output(self) -> Path:
        """The folder of the results, in which the workflow runs."""
        return Path(self.settings.output)

    @property
    def scans(self) -> list[Scan]:
        """Every scan that is used, subject by subject."""
        return [scan for scans in self.subjects.values() for scan in scans]

    @property
    def regions(self) -> dict[str, Region]:
        """All that is extracted: the ROIs, and the target of η²."""
        if self.settings.similarity != "eta2":
            return self.rois
        return self.rois | {TARGET: Region("target", self.settings.target or Roi())}

    @property
    def mesh_vertices(self) -> int | None:
        """The scans' number of vertices, where the meshes' files may be finer."""
        return FSAVERAGE4_VERTICES if self.on_fsaverage4 else None

    @property
    def awaits_download(self) -> bool:
        """Whether a named atlas or the standard mesh is not fetched yet."""
        return self.pending_mesh or any(region.pending for region in self.rois.values())

    @property
    def fits_theta(self) -> bool:
        """Whether θ is fitted to this cohort. A prior brings its own noise, and so needs no fit."""
        shrinkage = self.settings.shrinkage
        return shrinkage.theta == "fit" and shrinkage.uses_theta and not self.priors

    def first_scan(self, subject: str = "") -> Scan:
        """Return a subject's first scan, by default the first subject's."""
        return self.subjects[subject or next(iter(self.subjects))][0]

    def provenance(self) -> Provenance:
        """Describe how the study's series are made, for its prior. Of a path or a command, say only that it is set."""
        options = records.decode(records.encode(self.settings.preprocessing), dict[str, Option])
        for key in ("hook", "wm_mask", "csf_mask"):
            options[key] = bool(options[key])
        scan = self.first_scan()
        entities = parse(scan.bold).labels("space", "cohort", "res", "den", "hemi")
        if scan.right:  # the name is only the left file's
            entities.pop("hemi", None)
        return Provenance(options, entities)

    def entities(self, roi: str, subject: str = "") -> dict[str, str]:
        """Return the BIDS entities of an ROI's outputs, for a subject or else for the group.

        Output names keep the scans' task, hemisphere and space, and sidecars the rest.
        """
        scan = self.first_scan(subject)
        of_scan = parse(scan.bold).labels("task", "hemi", "space", "cohort", "res", "den")
        if scan.right:  # the name is only the left file's
            of_scan.pop("hemi", None)
        entities = {"task": "rest", **of_scan, "seg": roi}
        if subject:
            entities["sub"] = subject
        return entities
