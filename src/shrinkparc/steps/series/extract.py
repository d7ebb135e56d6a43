"""Reads each of a subject's scans once, and stores every ROI's smoothed, denoised, standardised series.

A job works on a batch of ROIs (batches.py). For each run it reads and smooths their elements, censors the volumes that
do not belong (mending.py), and denoises the rest with one matrix (cleaning.py).
"""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from shrinkparc.errors import Findings
from shrinkparc.readers.choices import RegionsIn
from shrinkparc.readers.images.grids import VolumeGrid
from shrinkparc.readers.scans.opening import open_scan
from shrinkparc.readers.scans.recording import Recording
from shrinkparc.stats.arrays import ElementIds, TimeSeries
from shrinkparc.stats.quality import shared_scans
from shrinkparc.stats.signal.copied_volumes import Fingerprint, mark_of
from shrinkparc.steps.series import preprocess, surface_kernel
from shrinkparc.steps.series.batches import series_versions
from shrinkparc.steps.series.cleaning import Cleaner
from shrinkparc.steps.series.copies import require_distinct
from shrinkparc.steps.series.mending import Mended, mend
from shrinkparc.steps.series.smoothing import read_smoothed
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.atomic import write_json
from shrinkparc.store.bundles import Place, bundle_writer
from shrinkparc.store.runs import RunRecord, Runs
from shrinkparc.store.series import TARGET, Series, SeriesWriter, Source
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.model import Region
from shrinkparc.study.plan import Plan
from shrinkparc.study.regions import locate
from shrinkparc.study.scans.brain_masks import in_brain
from shrinkparc.study.scans.runs import Run, plan_run, tissue
from shrinkparc.study.scans.scan import Scan
from shrinkparc.study.sizes import MB

TISSUE = "-tissue"  # the tissue masks' voxels are read like an ROI; no ROI's label has a dash
PROBE = 192  # elements in which filled-in, stray and copied volumes are looked for
FEWEST_PROBED = 16  # elements of any one ROI

RawAndSmoothed = dict[str, tuple[TimeSeries, TimeSeries]]  # by source


class Inputs(Struct, frozen=True):
    """What must be made before the scans are read. The scans themselves are the user's files."""

    hooked: list[Path]  # the hook's folder for each of the subject's files, if there is a hook
    kernel: Path | None  # where the study smooths along a mesh


class Outputs(Struct, frozen=True):
    """The series, and what is known of each run."""

    series: Path
    runs: Path


class Settings(Struct, frozen=True):
    """The scans, the batch's ROIs, and how to clean them. The batch's name stands for these: its rule tracks none."""

    scans: list[Scan]
    regions: dict[str, Region]
    versions: dict[str, str]  # of each ROI's series
    preprocessing: Preprocessing
    regions_in: RegionsIn | None
    box: VolumeGrid | None  # the study's grid, if any of these scans has another bounding box


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the ROIs of the job's batch. Every batch has the target of η²."""
    batch_of_roi = plan.batches[wildcards.subject]
    regions = {}
    for roi, region in plan.study.regions.items():
        if roi == TARGET or batch_of_roi[roi] == wildcards.batch:
            regions[roi] = region.extracted
    versions = series_versions(plan, wildcards.subject)
    return Settings(
        scans=plan.study.subjects[wildcards.subject],
        regions=regions,
        versions={roi: version for roi, version in versions.items() if roi in regions},
        preprocessing=plan.settings.preprocessing,
        regions_in=plan.settings.regions_in,
        box=plan.boxes.get(wildcards.subject),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for one run at a time: its ROIs' series, and its matrices of volumes × volumes."""
    sizes = plan.sizes
    preprocessing = plan.settings.preprocessing
    elements = sum(sizes.elements.values()) + sizes.target_elements
    if not preprocessing.smoothing_fwhm:  # then ROIs that overlap share their series
        elements = sizes.distinct_elements or elements
    copies = 4 if preprocessing.smoothing_fwhm else 2
    series_mb = 4 * sizes.run_volumes * (elements + sizes.extra_elements) / MB
    denoising_s = 0.0
    if preprocessing.denoises:
        denoising_s = 3e-7 * sizes.volumes * sizes.run_volumes + 3e-11 * elements * sizes.run_volumes * sizes.columns
    run_mb = sizes.scan_mb + copies * series_mb + 80 * sizes.run_volumes**2 / MB
    return Needs(
        memory=150 + sizes.images_mb + run_mb + 3 * surface_kernel.size_mb(plan),
        seconds=0.05 * sizes.runs + 7e-9 * (sizes.grid + (copies - 2) * elements) * sizes.volumes + denoising_s,
        disk=sizes.subjects * sizes.stored_mb(elements),
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the series of every run that is not left out, and a record of every run."""

    def locate_rois(recording: Recording) -> dict[str, ElementIds]:
        return {roi: locate(region, recording.layout, recording.path).ids for roi, region in settings.regions.items()}

    recordings = open_scans(settings.scans, settings.box, settings.regions_in, inputs.hooked)
    run_records, signatures, _ = write_series(
        outputs.series, recordings, locate_rois, settings.preprocessing, inputs.kernel
    )
    write_json(outputs.runs, Runs(settings.versions, run_records, signatures))


def write_series(
    place: Place,
    recordings: Iterable[tuple[Scan, Recording]],
    locate_rois: Callable[[Recording], dict[str, ElementIds]],
    preprocessing: Preprocessing,
    kernel: Place | None,
) -> tuple[list[RunRecord], list[bytes], list[str]]:
    """Denoise and store one subject's runs. Return each one's record and signature, and the kept ones' digests."""
    run_records: list[RunRecord] = []
    signatures: list[bytes] = []
    fingerprints: dict[str, Fingerprint] = {}
    with bundle_writer(place) as bundle:
        for index, (scan, recording) in enumerate(recordings):
            if index == 0:
                first = recording
                rois = locate_rois(first)
                # What is smoothed into an element may depend on its ROI.
                writer = SeriesWriter(bundle, first.layout, rois, share=not preprocessing.smoothing_fwhm)
            recording.layout.require_same(scan.bold, first.layout, first.path, rois.values())
            record, signature, fingerprint = _add_run(writer, index, scan, recording, preprocessing, kernel)
            run_records.append(record)
            signatures.append(signature)
            if fingerprint is not None:
                fingerprints[scan.bold] = fingerprint
        run_records[0].warnings.extend(require_distinct(fingerprints))
        writer.finish()
    return run_records, signatures, [fingerprint.digest for fingerprint in fingerprints.values()]


def write_series_like(
    place: Place,
    recordings: Iterable[tuple[Scan, Recording]],
    voxels: dict[str, ElementIds],
    preprocessing: Preprocessing,
    earlier: Series,
) -> None:
    """Denoise and store more of a subject's voxels, with the very runs and volumes that ``earlier`` series kept."""
    with bundle_writer(place) as bundle:
        for index, (scan, recording) in enumerate(recordings):
            if index == 0:
                first = recording
                writer = SeriesWriter(bundle, first.layout, voxels, share=False)
            recording.layout.require_same(scan.bold, first.layout, first.path)
            if index in earlier.meta.kept:
                run = plan_run(scan, recording, preprocessing, Findings())
                mended = Mended(
                    dataclasses.replace(run, retained=earlier[f"retained/{index}"]), earlier[f"joins/{index}"], []
                )
                series = _read(scan, recording, run, writer.sources, preprocessing, None)
                _store(writer, index, scan, recording, mended, preprocessing, series)
        writer.finish()


def open_scans(
    scans: Sequence[Scan], box: VolumeGrid | None, regions_in: RegionsIn | None = None, hooked: Sequence[Path] = ()
) -> Iterator[tuple[Scan, Recording]]:
    """Open each scan in turn, in the study's bounding ``box``; or where there is a hook, what that made of it."""
    hooked_folders = iter(hooked)
    for scan in scans:
        recording = open_scan(scan.files, regions_in, scan.folded_side)
        if box:
            recording.take_box_of(box)
        if hooked:
            original_tr = recording.tr
            hooked_files = [preprocess.hooked_file(next(hooked_folders), file) for file in scan.files]
            recording = open_scan(hooked_files, regions_in, scan.folded_side)
            recording.tr = original_tr  # many tools reset a header's TR
            scan = replace(scan, bold=f"{scan.bold} (after the hook)")
        yield scan, recording


def _add_run(
    writer: SeriesWriter,
    index: int,
    scan: Scan,
    recording: Recording,
    preprocessing: Preprocessing,
    kernel: Place | None,
) -> tuple[RunRecord, bytes, Fingerprint | None]:
    """Read, denoise and store one run. Return its record, and its signature and fingerprint unless it is left out."""
    run = plan_run(scan, recording, preprocessing, Findings())
    if run.excluded:
        return run.record(scan), b"", None
    series = _read(scan, recording, run, writer.sources, preprocessing, kernel)

    probe = _probe(series, recording, writer.sources)
    mended = mend(scan, recording, run, preprocessing, probe)
    run = mended.run
    record = replace(run.record(scan), warnings=mended.warnings, spoilt=mended.spoilt, joins=len(mended.joins))
    if run.excluded:
        return record, b"", None
    for source in writer.sources:
        record.marks.update({roi: mark_of(series[source.name][0], rows) for roi, rows in source.rows.items()})

    # The first ROI alone gives the same elements in everyone, however the others fall into batches.
    first = writer.sources[0]
    sample = series[first.name][0][shared_scans.sampled(next(iter(first.rows.values())))]
    signature = shared_scans.signature(sample, run.retained, mended.joins, run.tr)
    _store(writer, index, scan, recording, mended, preprocessing, series)
    return record, signature, Fingerprint(probe, run.retained, run.tr)


def _store(
    writer: SeriesWriter,
    index: int,
    scan: Scan,
    recording: Recording,
    mended: Mended,
    preprocessing: Preprocessing,
    series: RawAndSmoothed,
) -> None:
    """Denoise and store the series of one run, which are used up."""
    run = mended.run
    cleaner = Cleaner.of(scan, mended, preprocessing, series.pop(TISSUE)[0] if run.compcor_from_masks else None)
    writer.add_run(index, run.retained, mended.joins, cleaner.ties(), cleaner.resampling)
    for source in writer.sources:
        cleaned = cleaner(*series.pop(source.name))  # popped, to free each in turn
        is_in_brain = in_brain(scan, recording.layout.grid, source.ids)
        usable = {roi: cleaned.usable(rows) & is_in_brain[rows] for roi, rows in source.rows.items()}
        writer.add_series(index, source, cleaned.series, usable)


def _read(
    scan: Scan,
    recording: Recording,
    run: Run,
    sources: Sequence[Source],
    preprocessing: Preprocessing,
    kernel: Place | None,
) -> RawAndSmoothed:
    """Read every source's series, and under TISSUE those of the tissue masks if CompCor needs them."""
    fwhm = preprocessing.smoothing_fwhm or 0.0
    if fwhm and recording.layout.kind in ("cifti", "gifti"):
        return {source.name: read_smoothed(recording, source.ids, fwhm, kernel) for source in sources}
    wanted = {source.name: (source.ids, fwhm) for source in sources}
    if run.compcor_from_masks:
        wanted[TISSUE] = (tissue(scan, recording, preprocessing), 0.0)
    return recording.read(wanted)


def _probe(series: RawAndSmoothed, recording: Recording, sources: Sequence[Source]) -> TimeSeries:
    """Take the same few elements from each run, evenly over the ROIs, with their values as the file has them."""
    count = max(PROBE // sum(len(source.rows) for source in sources), FEWEST_PROBED)
    samples = []
    for source in sources:
        raw, _ = series[source.name]
        for roi_rows in source.rows.values():
            rows = roi_rows[np.unique(np.linspace(0, len(roi_rows) - 1, count).astype(int))]
            offsets = recording.offsets[source.name][rows, None] if recording.offsets else 0
            samples.append(raw[rows].astype(np.float64) + offsets)
    return np.vstack(samples)


STEP = Step("extract", Inputs, Outputs, pick_settings, estimate_needs, run)
