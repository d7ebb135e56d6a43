"""Opens each scan's header once, and checks the scans against each other, the ROIs, the priors and the meshes."""

import math
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np

from shrinkparc.errors import Findings, StudyError, first_few
from shrinkparc.readers import formats
from shrinkparc.readers.atlases.parcels import Atlas, not_a_mask
from shrinkparc.readers.choices import Roi
from shrinkparc.readers.images.grids import CiftiGrid, GiftiGrid, Grid, Layout, VolumeGrid, cortex_of
from shrinkparc.readers.names import side_of
from shrinkparc.readers.scans.opening import open_scan
from shrinkparc.readers.scans.recording import Recording
from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.signal.resampling import expected_columns
from shrinkparc.store.prior import Prior
from shrinkparc.store.refined import FitPrior
from shrinkparc.store.runs import RunRecord
from shrinkparc.store.series import TARGET, Target
from shrinkparc.study import priors, sizes
from shrinkparc.study.checks import vertex_order
from shrinkparc.study.extension import locate_extension
from shrinkparc.study.geometry import read_cortex
from shrinkparc.study.model import Study
from shrinkparc.study.regions import locate
from shrinkparc.study.scans.brain_masks import in_brain
from shrinkparc.study.scans.own_surfaces import check_surfaces
from shrinkparc.study.scans.runs import plan_run, tissue
from shrinkparc.study.scans.scan import Scan
from shrinkparc.study.sizes import MB, Sizes

# The memory that reading a scan takes for each of its values. Volumes are streamed, and so take none.
BYTES_PER_VALUE = {"volume": 0, "cifti": 5, "gifti": 30, "table": 300}
HOOK_PROBLEMS_SHOWN = 5


class HeaderSurvey:
    """Gathers what the headers of a study's scans show, and adds what is wrong to ``findings``.

    Call `inspect` for every scan, then the `check_` methods, and then `warn_of_remarks`. The first scan that opens
    sets the grid that all else is held to.

    Attributes
    ----------
    atlases
        The ROIs on the scans' grid, by their labels. The target of η² is among them.
    layout
        That of the first scan, once one has been opened.
    trs
        The number of scans, by their TR in seconds and by where it was read.
    boxes
        For each subject with a scan that has another bounding box than the study's, the study's grid.
    hook_mb
        The disk space that the hook's output will take.
    """

    def __init__(self, study: Study, findings: Findings) -> None:
        self.atlases: dict[str, Atlas] = {}
        self.trs: Counter[tuple[float | None, str]] = Counter()
        self.boxes: dict[str, VolumeGrid] = {}
        self.hook_mb = 0.0
        self.study = study
        self._preprocessing = study.settings.preprocessing
        self._findings = findings
        # A hook may move, resample or shorten a scan: what is wrong before it need not be wrong after.
        self._unless_hooked = Findings() if self._preprocessing.hook else findings
        self._first_path = Path()
        self.layout: Layout | None = None
        self._used: list[ElementIds] = []  # the ROIs' elements, on each of the scans' grids
        self._other_grids: list[Grid] = []  # of CIFTI scans that differ from the first only in their voxels
        self._extended_for: set[int] = set()
        self._unsteady_volumes: dict[str, int] = {}  # by scan
        self._largest: Counter[str] = Counter()  # by field of `Sizes`; a Counter's |= keeps the larger value
        self._volumes_by_subject: Counter[str] = Counter()
        self._saved_by_subject: dict[str, list[int]] = defaultdict(list)  # each run's volumes less its columns
        self._parcels_by_roi: dict[str, int] = {}

    @property
    def grid(self) -> Grid | None:
        """The scans' grid, once one of them has been opened."""
        return self.layout.grid if self.layout else None

    def hold_to(self, name: Path, layout: Layout, ids: ElementIds) -> None:
        """Hold all scans to a layout, and an ROI's elements on it, that are known already. No ROI is then placed."""
        self._used = [ids]
        self._first_path = name
        self.layout = layout

    def inspect(self, scan: Scan) -> RunRecord | None:
        """Check one scan's header and tables. Return its run's record, or None if a problem leaves none."""
        with self._findings.collect():
            recording = open_scan(scan.files, self.study.settings.regions_in, scan.folded_side)
            recording.verify()
            if recording.volumes > sizes.MAX_VOLUMES:
                raise StudyError(
                    f"{scan.bold} has {recording.volumes:,} volumes; the limit is {sizes.MAX_VOLUMES:,}. "
                    "Divide it into runs."
                )
            self._bring_to_box(scan, recording)
            self._check_layout(scan, recording)
            self._measure(scan, recording)
            with self._unless_hooked.collect(about=scan.subject):
                return self._record_run(scan, recording)
        return None

    def _bring_to_box(self, scan: Scan, recording: Recording) -> None:
        """Give a scan the study's bounding box, if only that differs: the prior's, or else the first scan's."""
        grid = self.grid
        if grid is None and self.study.priors:
            with suppress(StudyError):  # `check_priors` reports it
                grid = Prior(Path(next(iter(self.study.priors.values())))).layout.grid
        if self._preprocessing.hook or not isinstance(grid, VolumeGrid) or not recording.take_box_of(grid):
            return
        if not self.boxes:
            self._findings.notes.append(
                f"Scans with another bounding box, such as {scan.bold}, are matched by their voxels' coordinates"
            )
        self.boxes[scan.subject] = grid

    def _report_cut_rois(self, scan: Scan, recording: Recording) -> None:
        """Warn of each ROI that a scan's own bounding box cuts."""
        for label, atlas in self.atlases.items():
            if n_outside := recording.count_outside(atlas.ids):
                roi_name = self.study.regions[label].name
                self._findings.like(
                    recording.path,
                    f"has a bounding box that leaves out {n_outside:,} of the {len(atlas.ids):,} voxels of ROI "
                    f"'{roi_name}'. They count as having no signal.",
                    about=scan.subject,
                )

    def _check_layout(self, scan: Scan, recording: Recording) -> None:
        """Hold a scan to the first one's layout. The first one also places the ROIs."""
        if self.layout is None:
            self._first_path = recording.path
            self.layout = recording.layout
            self._locate_rois(recording)
        with self._unless_hooked.collect(about=scan.subject):
            layout = recording.layout
            layout.require_same(recording.path, self.layout, self._first_path, self._used)
            if not any(map(layout.grid.matches, [self.layout.grid, *self._other_grids])):
                self._other_grids.append(layout.grid)  # an ROI may have voxels on this one alone
                self._used += [locate(self.study.regions[label], layout, recording.path).ids for label in self.atlases]
                layout.require_same(recording.path, self.layout, self._first_path, self._used)
            self._check_extension(recording)
        self._report_cut_rois(scan, recording)
        for remark in recording.warnings:
            self._findings.like(recording.path, remark, about=scan.subject)

    def _check_extension(self, recording: Recording) -> None:
        """Find the voxels of findings.extend beside each ROI, once for each number of elements that scans hold."""
        entries = self.study.settings.findings.extend
        layout = recording.layout
        if not entries or len(layout.stored) in self._extended_for:
            return
        self._extended_for.add(len(layout.stored))
        for label, atlas in self.atlases.items():
            parts = locate_extension(entries, layout, recording.path, self.study.regions[label].name, atlas.ids)
            self._used += [ids for ids, _ in parts]
            self._largest |= Counter(extended_elements=sum(len(ids) for ids, _ in parts))

    def _locate_rois(self, recording: Recording) -> None:
        for label, region in self.study.regions.items():
            if region.pending:
                continue
            with self._unless_hooked.collect():
                atlas = locate(region, recording.layout, recording.path)
                self.atlases[label] = atlas
                self._used.append(atlas.ids)
                self._parcels_by_roi[label] = len(atlas.parcels)
                self._unless_hooked.warn(*atlas.warnings)
                if not self.study.settings.parcellation.refines:
                    with self._findings.collect():
                        _require_mask(region.roi, atlas)

    def _measure(self, scan: Scan, recording: Recording) -> None:
        """Note the sizes that the jobs' memory and disk space are worked out from."""
        layout = recording.layout
        shape = layout.grid.voxels.shape if isinstance(layout.grid, VolumeGrid) else (len(layout.stored),)
        scan_mb = int(BYTES_PER_VALUE[layout.kind] * shape[0] * recording.volumes / MB)
        self._largest |= Counter(run_volumes=recording.volumes, grid=math.prod(shape), scan_mb=scan_mb)
        self._volumes_by_subject[scan.subject] += recording.volumes
        if self._preprocessing.hook:
            self.hook_mb += sum(file.stat().st_size for file in formats.source_files(recording.path)) / MB

    def _record_run(self, scan: Scan, recording: Recording) -> RunRecord:
        """Plan a run's denoising as `extract` will, which checks its TR, confounds and motion."""
        run = plan_run(scan, recording, self._preprocessing, self._findings)
        self.trs[run.tr, run.tr_source] += 1
        columns = expected_columns(run.retained, self._preprocessing.band_pass, run.tr)
        if not run.excluded:
            self._saved_by_subject[scan.subject].append(len(run.retained) - columns)
        if run.unsteady:
            self._unsteady_volumes[scan.bold] = run.unsteady
        if run.compcor_from_masks:
            tissue_voxels = tissue(scan, recording, self._preprocessing)
            self._largest |= Counter(extra_elements=len(tissue_voxels))
        if (scan.brain_mask or scan.right_brain_mask) and not run.excluded:
            self._check_brain_mask(scan, recording)
        return run.record(scan)

    def _check_brain_mask(self, scan: Scan, recording: Recording) -> None:
        """Refuse a brain mask that cannot be read, or that holds nothing of an ROI."""
        grid = self.grid or recording.layout.grid  # that of the ROIs
        for label, atlas in self.atlases.items():
            if not in_brain(scan, grid, atlas.ids).any():
                mask = scan.brain_mask or scan.right_brain_mask
                raise StudyError(
                    f"ROI '{self.study.regions[label].name}' lies wholly outside {mask}, the brain mask of "
                    f"{scan.bold}. Check their space, give another as brain_mask in a scans table, or list subject "
                    f"{scan.subject} under `exclude`."
                )

    def check_priors(self) -> None:
        """Check that each ROI's prior was made with the settings, the elements and the atlas of this study."""
        for label, description in self.study.priors.items():
            with self._findings.collect():
                self._check_prior(label, Path(description))

    def _check_prior(self, label: str, description: Path) -> None:
        settings = self.study.settings
        prior = priors.open_prior(description, settings)
        priors.compare_settings(prior, self.study, self._findings)
        target_is_known = TARGET in self.atlases and not self._preprocessing.hook
        target = Target.of(self.atlases[TARGET].ids) if target_is_known else prior.origin.target
        priors.require_similarity(prior, settings.similarity, target)
        if self.layout and label in self.atlases:
            atlas = self.atlases[label]
            roi_name = self.study.rois[label].name
            with self._unless_hooked.collect():
                priors.require_geometry(prior, self.layout, atlas.ids, roi_name)
                if isinstance(prior, FitPrior):
                    priors.require_atlas(prior, atlas, roi_name)
        if isinstance(prior, FitPrior):
            self._parcels_by_roi[label] = max(prior.start.meta.k)

    def check_report_images(self) -> None:
        """Open the anatomy and the meshes that the report draws on, so that they cannot fail at the end of a run."""
        options = self.study.settings.report
        if options.anatomy:
            from shrinkparc.readers.images.headers import load_map

            with self._findings.collect():
                load_map(Path(options.anatomy), first_volume=True)
        for side, path in options.meshes.items():
            with self._findings.collect():
                _require_mesh_of_grid(path, side, self.grid)

    def check_meshes(self) -> None:
        """Check the mesh of each hemisphere that an ROI lies in, and say what is lost where there is none."""
        study = self.study
        n_vertices = self._vertices_by_side()
        for side in sorted(n_vertices.keys() & study.meshes.keys()):
            surfaces = study.meshes[side]
            with self._unless_hooked.collect():
                if side_of(surfaces[0]) not in (None, side):
                    raise StudyError(f"{surfaces[0]} is not of the {side} hemisphere. Correct mesh.{side}.")
                read_cortex(surfaces, n_vertices[side])
        check_surfaces(study, n_vertices, self._unless_hooked)
        if study.on_fsaverage4 and self.layout:
            with self._unless_hooked.collect():
                vertex_order.require_freesurfers(study)
        sides_without_mesh = sorted(n_vertices.keys() - study.meshes.keys())
        if sides_without_mesh and not study.pending_mesh:
            self._report_missing_meshes(sides_without_mesh)

    def _vertices_by_side(self) -> dict[str, int]:
        """Count the scans' vertices in each hemisphere that an ROI lies in."""
        n_vertices = {}
        if grid := self.grid:
            for atlas in self.atlases.values():
                for side, hemisphere in cortex_of(grid, atlas.ids).items():
                    n_vertices[side] = hemisphere.count
        return n_vertices

    def _report_missing_meshes(self, sides: list[str]) -> None:
        """Refuse to smooth without a mesh, and warn of what refinement loses without one."""
        options = self.study.settings.parcellation
        remedy = "Give " + " and ".join(f"mesh.{side}" for side in sides)
        if self.study.settings.findings.extend:
            self._findings.problems.append(
                f"findings.extend needs the scans' midthickness, to take out the cortex that lies near. {remedy}."
            )
        elif self._preprocessing.smoothing_fwhm:
            self._findings.problems.append(
                f"smoothing_fwhm needs the scans' mesh, and none is known. {remedy}; or remove it, and smooth "
                "beforehand with wb_command."
            )
        elif options.refines and options.reach_mm:
            loss = "there are no sizes, pieces or DCBC"
            if not self.study.priors:
                loss = f"areas may scatter, cross between hemispheres and have rough borders, and {loss}"
            self._findings.warn(f"No mesh is known for the scans, so {loss}. {remedy}.")

    def warn_of_remarks(self, study: Study) -> None:
        """Give the warnings that concern many of the ``study``'s scans at once, and those that a hook may make void."""
        self._findings.warn_of_remarks(len(study.subjects))
        if self._unsteady_volumes:
            most_unsteady = max(self._unsteady_volumes.values())
            self._findings.warn(
                f"{first_few(self._unsteady_volumes, 1)}: the confounds mark the first volumes as not yet in "
                f"steady state, which inflates correlations. Set preprocessing.drop_volumes to {most_unsteady}.",
                about=[scan.subject for scan in study.scans if scan.bold in self._unsteady_volumes],
            )
        if self._preprocessing.hook:
            for problem in self._unless_hooked.problems[:HOOK_PROBLEMS_SHOWN]:
                subjects = self._unless_hooked.about.get(problem, [])
                self._findings.warn(f"Unless the hook mends it: {problem}", about=subjects)

    def sizes(self) -> Sizes:
        """Return the sizes of the ROIs, and those of the largest scan and subject."""
        elements = {label: len(atlas.ids) for label, atlas in self.atlases.items()}
        target_elements = elements.pop(TARGET, 0)
        # Refinement takes a subject's columns only if all their runs are resampled.
        saved = Counter({subject: sum(runs) for subject, runs in self._saved_by_subject.items() if all(runs)})
        return Sizes(
            elements=elements,
            subjects=len(self.study.subjects),
            parcels=self._parcels_by_roi,
            volumes=max(self._volumes_by_subject.values(), default=0),
            columns=max((self._volumes_by_subject - saved).values(), default=0),
            runs=max(map(len, self.study.subjects.values())),
            distinct_elements=len(np.unique(np.concatenate([[], *(atlas.ids for atlas in self.atlases.values())]))),
            target_elements=target_elements,
            **self._largest,
        )


def _require_mask(roi: Roi, atlas: Atlas) -> None:
    """Refuse an image of several parcels where a mask is meant, unless `labels` picks from it."""
    if roi.images and not roi.labels and len(atlas.parcels) > 1:
        raise not_a_mask(roi, [parcel.number for parcel in atlas.parcels])


def _require_mesh_of_grid(path: str, side: str, grid: Grid | None) -> None:
    """Refuse a mesh that cannot be read, or that has other vertices than the scans have on that side."""
    from shrinkparc.readers.images.gifti import read_mesh

    points, _ = read_mesh(Path(path))
    if isinstance(grid, GiftiGrid):
        scans_vertices = grid.vertices
    elif isinstance(grid, CiftiGrid):
        scans_vertices = grid.vertices.get(f"CORTEX_{side.upper()}", len(points))
    else:
        return
    if scans_vertices != len(points):
        raise StudyError(f"{path} has {len(points)} vertices, and the scans {scans_vertices}. Give their mesh.")
