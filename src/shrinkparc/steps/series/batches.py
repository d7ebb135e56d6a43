"""Decides which of a subject's ROIs are extracted together.

A scan is read once for all the ROIs that need it, yet a new ROI must not disturb the others. So `extract` works
on a *batch*, named after the versions of its ROIs, and an ROI stays with the batch that already holds it.
Marking the series ``ancient`` would be simpler, but when a job runs again Snakemake overlooks every other reason
to run the jobs behind its ancient outputs.
"""

from contextlib import suppress
from pathlib import Path

from shrinkparc import layout, records
from shrinkparc.home import code_version
from shrinkparc.records import Json, digest
from shrinkparc.store.runs import Runs
from shrinkparc.store.series import TARGET
from shrinkparc.study import inputs
from shrinkparc.study.plan import Plan


def series_versions(plan: Plan, subject: str) -> dict[str, str]:
    """Return each ROI's version: a digest of all that the subject's series of it depend on."""
    preprocessing = plan.settings.preprocessing
    scans = plan.study.subjects[subject]
    scans_state = plan.state(path for scan in scans for path in inputs.scan_inputs(scan, preprocessing))
    meshes = plan.surface() if preprocessing.smoothing_fwhm else None
    code = code_version("shrinkparc.steps.series.extract")
    shared = digest([code, scans, preprocessing, plan.settings.regions_in, scans_state, meshes])
    if subject in plan.boxes:
        shared = digest([shared, plan.boxes[subject]])
    states: dict[str, Json] = {}
    for roi, region in plan.study.regions.items():
        states[roi] = [region.extracted, plan.state(inputs.roi_inputs(region.extracted))]
    return {roi: digest([shared, states[roi], states.get(TARGET)]) for roi in plan.study.rois}


def assign(plan: Plan, subject: str) -> dict[str, str]:
    """Return each ROI's batch: the one that holds its current version, or else a new one for all such ROIs."""
    versions = series_versions(plan, subject)
    stored = _stored_batches(plan.study.output, subject, versions)
    new_batch = digest({roi: version for roi, version in versions.items() if roi not in stored})
    return {roi: stored.get(roi, new_batch) for roi in versions}


def _stored_batches(output: Path, subject: str, versions: dict[str, str]) -> dict[str, str]:
    """Find the batch of each ROI whose series the output folder holds in this version."""
    batches = {}
    for runs_file in sorted(output.glob(layout.runs.format(subject=subject, batch="*"))):
        batch = runs_file.stem.rpartition("_")[2]
        with suppress(OSError, ValueError):  # a damaged batch is extracted again
            if (output / layout.fill(layout.series, subject=subject, batch=batch)).exists():
                for roi, version in records.read(runs_file, Runs).rois.items():
                    if versions.get(roi) == version:
                        batches[roi] = batch
    return batches
