"""What happens to one run in time: its TR, the volumes that it keeps, and its regressors.

All but what the series itself shows follows from headers and tables, so `shrinkparc check` and extraction decide alike.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from shrinkparc.errors import Findings, StudyError
from shrinkparc.readers import sidecars
from shrinkparc.readers.atlases.rois import read_roi
from shrinkparc.readers.choices import Roi
from shrinkparc.readers.images.grids import VolumeGrid
from shrinkparc.readers.nuisance.censoring import read_kept
from shrinkparc.readers.scans.recording import Recording
from shrinkparc.stats.arrays import Array, ElementIds, Indices, Mask
from shrinkparc.stats.shrinkage import designs
from shrinkparc.stats.signal import butterworth, denoise
from shrinkparc.store.runs import RunRecord
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.scans.nuisance import NuisanceFiles
from shrinkparc.study.scans.scan import Scan

# Where a TR may come from, in the words of the messages.
SCANS_TABLE = "the scans table"
STUDY_FILE = "the study file"
HEADER = "its header"
DOUBTFUL_TR = (1.0, HEADER)  # in seconds, with its source

TR_RANGE = (0.02, 30.0)  # seconds
TR_TOLERANCE = 0.005  # the share by which two sources may differ without a warning
MIN_FREEDOM = 3  # degrees of freedom that a run must keep through denoising
DEFAULT_MIN_MINUTES = 2.0  # that censoring must leave of a run; of a short run, half will do


@dataclass(frozen=True)
class Run:
    """All that is decided about one run before its series is denoised."""

    tr: float | None  # seconds
    tr_source: str
    retained: Indices  # (n_retained,): the volumes that are neither dropped nor censored
    confounds: Array  # (n_volumes, n_regressors), for all the scan's volumes
    compcor_from_masks: bool  # aCompCor is still to be computed, and added to the confounds
    mean_fd: float | None  # framewise displacement, in mm
    excluded: str | None  # the reason
    unsteady: int  # the drop_volumes that would remove the unsettled volumes which nothing else removes
    censored_upstream: int  # how many volumes the scan's own pipeline has censored

    def record(self, scan: Scan) -> RunRecord:
        """Sum up the run, for the later steps and the report."""
        return RunRecord(
            subject=scan.subject,
            session=scan.session or None,
            run=scan.run or None,
            position=scan.position,
            tr=self.tr,
            mean_fd=self.mean_fd,
            excluded=self.excluded,
            volumes=len(self.confounds),
            retained=len(self.retained),
            censored_upstream=self.censored_upstream,
        )


def plan_run(
    scan: Scan, recording: Recording, preprocessing: Preprocessing, findings: Findings, filled: Mask | None = None
) -> Run:
    """Decide a run's TR, the volumes that it keeps and its regressors, and whether enough of it is left.

    Settings that cannot be applied to the scan are an error. A run that only loses too much is ``excluded``.

    Parameters
    ----------
    recording
        The scan, opened. Only its header is used.
    filled : (n_volumes,), optional
        The volumes that the series itself shows to be censored, once it has been read.
    """
    tr, tr_source = repetition_time(scan, recording, findings)
    _require_smoothable(scan, recording, preprocessing)
    _require_suitable_tr(scan, tr, preprocessing)
    _require_length(scan, recording.volumes, preprocessing)

    censored, kept_rows = _censored_by_pipeline(scan, recording.volumes)
    if filled is not None:
        censored = censored | filled
    already_cut = 0 if kept_rows is None else int((~kept_rows).sum())

    nuisance = NuisanceFiles(scan, recording.volumes, preprocessing, findings, kept_rows)
    displacement = nuisance.displacement()
    retained = _retained_volumes(censored, displacement, preprocessing)
    confounds, compcor_from_masks = nuisance.regressors()
    n_regressors = _count_regressors(confounds[retained], compcor_from_masks, preprocessing.detrend)
    start = preprocessing.drop_volumes
    return Run(
        tr=tr,
        tr_source=tr_source,
        retained=retained,
        confounds=confounds,
        compcor_from_masks=compcor_from_masks,
        mean_fd=None if displacement is None else float(displacement[start:].mean()),
        excluded=_reason_to_exclude(retained, recording.volumes - start, n_regressors, tr, preprocessing),
        unsteady=nuisance.unsteady(retained, confounds),
        censored_upstream=already_cut + int(censored.sum()),
    )


def repetition_time(scan: Scan, recording: Recording, findings: Findings) -> tuple[float | None, str]:
    """Return the TR in seconds, and its source.

    That is the first of the scans table, the study file, a sidecar and the header to give one. There is no default.
    """
    stated = _stated_trs(scan, recording)
    if not stated:
        return None, ""
    source, tr = stated[0]
    if not TR_RANGE[0] <= tr <= TR_RANGE[1]:
        raise StudyError(
            f"{scan.bold}: {source} gives a TR of {tr:g} s, which may be milliseconds. "
            "Give the TR in seconds, in the table's tr column, as `tr` in the study file, or in the sidecar."
        )
    if (tr, source) == DOUBTFUL_TR:
        findings.like(
            scan.bold,
            "has a TR of 1 s by its header alone, which is doubtful: many tools write that by default. "
            "Give the true one, or confirm it, as `tr` in the study file.",
            about=scan.subject,
        )
    for other_source, other_tr in stated[1:]:
        corrects_default = source == STUDY_FILE and other_source == HEADER and other_tr == 1  # as advised above
        if abs(other_tr - tr) > TR_TOLERANCE * tr and not corrects_default:
            findings.like(
                scan.bold,
                f"has a TR of {tr:g} s by {source}, which is used, but {other_tr:g} s by {other_source}.",
                about=scan.subject,
            )
    return tr, source if source in (SCANS_TABLE, STUDY_FILE, HEADER) else "its sidecar"


def _stated_trs(scan: Scan, recording: Recording) -> list[tuple[str, float]]:
    """List each source that gives a TR, with that TR, the most trusted first. A sidecar goes by its path."""
    trs = {SCANS_TABLE: scan.tr, STUDY_FILE: scan.study_tr}
    for sidecar in map(Path, scan.sidecars):
        sidecar_tr = sidecars.repetition_time(sidecar)
        if sidecar_tr is not None:
            trs[str(sidecar)] = sidecar_tr
            break
    trs[HEADER] = recording.tr
    return [(source, tr) for source, tr in trs.items() if tr is not None]


def missing_tr(scan: Scan, purpose: str) -> StudyError:
    """Make the error for a scan whose TR is unknown, though ``purpose``, such as an option's name, needs it."""
    return StudyError(
        f"{scan.bold} has no known TR, which {purpose} needs. "
        "Give it in seconds, in the table's tr column, as `tr` in the study "
        "file, or as RepetitionTime in a JSON sidecar."
    )


def _require_smoothable(scan: Scan, recording: Recording, preprocessing: Preprocessing) -> None:
    """Refuse to smooth a scan whose elements have no positions: a table, or a surface that is read as a volume."""
    if not preprocessing.smoothing_fwhm:
        return
    grid = recording.layout.grid
    if grid.kind == "table" or (isinstance(grid, VolumeGrid) and grid.voxels.is_surface):
        raise StudyError(
            f"{scan.bold} is not a volume, CIFTI or GIFTI, so smoothing_fwhm cannot be applied. "
            "Remove it, or use a hook."
        )


def _require_suitable_tr(scan: Scan, tr: float | None, preprocessing: Preprocessing) -> None:
    """Refuse an unknown TR where an option needs it, and one too long for the filter's band."""
    band = preprocessing.band_pass
    if tr is None:
        for option in ("band_pass", "censor_fd", "min_minutes"):
            if getattr(preprocessing, option):
                raise missing_tr(scan, option)
    elif band:
        nyquist_hz = 0.5 / tr
        if max(edge or 0 for edge in band) >= nyquist_hz:
            raise StudyError(
                f"{scan.bold}: band_pass {list(band)} reaches the Nyquist frequency, {nyquist_hz:.3g} Hz at a TR of "
                f"{tr:g} s. Lower the band, or correct the TR."
            )


def _fewest_volumes(preprocessing: Preprocessing) -> int:
    """Return how many volumes a run must span. The filter needs more than it pads the series with."""
    band = preprocessing.band_pass
    return butterworth.padding(band) + 1 if band else designs.MIN_VOLUMES


def _require_length(scan: Scan, volumes: int, preprocessing: Preprocessing) -> None:
    """Refuse a scan that is too short even before censoring."""
    remaining = max(volumes - preprocessing.drop_volumes, 0)
    fewest = _fewest_volumes(preprocessing)
    if remaining < fewest:
        too_short = "too short to filter" if preprocessing.band_pass else "too short"
        raise StudyError(
            f"{scan.bold} is {too_short}: it has {remaining} volumes "
            f"after drop_volumes, and needs {fewest}. Leave it out."
        )


def _censored_by_pipeline(scan: Scan, volumes: int) -> tuple[Mask, Mask | None]:
    """Read the scan's list of censored volumes, if it has one.

    Returns
    -------
    censored : (n_volumes,)
        The censored volumes that are still in the scan.
    kept_rows : (n_rows,) or None
        If the pipeline has cut them out instead, the rows of its list that the scan still has.
    """
    kept = read_kept(Path(scan.censored)) if scan.censored else np.ones(volumes, bool)
    if len(kept) == volumes:
        return ~kept, None
    if kept.sum() != volumes:
        raise StudyError(
            f"{scan.censored} has {len(kept)} rows and keeps {kept.sum()}, but {scan.bold} has {volumes} volumes. "
            "Give this scan's own list of censored volumes, or move this one away."
        )
    return np.zeros(volumes, bool), kept


def _retained_volumes(censored: Mask, displacement: Array | None, preprocessing: Preprocessing) -> Indices:
    """List the volumes that are not dropped, not ``censored`` and not moved by more than `censor_fd`.

    Both arrays are (n_volumes,), and the displacement is in mm.
    """
    start = preprocessing.drop_volumes
    retained = np.arange(start, len(censored))
    if displacement is not None and preprocessing.censor_fd:
        retained = retained[displacement[start:] <= preprocessing.censor_fd]
    return np.asarray(retained[~censored[retained]])


def _count_regressors(confounds: Array, compcor_from_masks: bool, detrend: bool) -> int:
    """Count the regressors that cost a degree of freedom, given the (n_retained, n_regressors) confounds.

    A constant column, such as the spike at a censored volume, costs none.
    """
    count = int((np.ptp(confounds, axis=0) > 0).sum()) if len(confounds) else 0
    if compcor_from_masks:
        count += denoise.COMPONENTS
    if detrend:
        count += 1
    return count


def _reason_to_exclude(
    retained: Indices, volumes: int, n_regressors: int, tr: float | None, preprocessing: Preprocessing
) -> str | None:
    """Say why too little is left of a run that had ``volumes`` before censoring, or return None if it will do."""
    n_retained = len(retained)
    if tr:
        min_minutes = preprocessing.min_minutes
        if min_minutes is None and preprocessing.censor_fd:
            min_minutes = min(DEFAULT_MIN_MINUTES, volumes * tr / 60 / 2)
        minutes = n_retained * tr / 60
        if min_minutes and minutes < min_minutes:
            return (
                f"only {n_retained} of {volumes} volumes ({minutes:.2f} min) are retained, under {min_minutes:.3g} min"
            )
    if n_retained < designs.MIN_VOLUMES:
        return f"only {n_retained} of {volumes} volumes are retained"
    if denoise.freedom(n_retained, n_regressors, preprocessing.band_pass, tr) < MIN_FREEDOM:
        available = denoise.freedom(n_retained, 0, preprocessing.band_pass, tr)
        return f"{n_regressors} regressors leave under {MIN_FREEDOM} of its {available:.0f} degrees of freedom"
    fewest = _fewest_volumes(preprocessing)
    if retained[-1] - retained[0] + 1 < fewest:
        return f"its retained volumes span fewer than the {fewest} that the filter needs"
    return None


def tissue(scan: Scan, recording: Recording, preprocessing: Preprocessing) -> ElementIds:
    """Return the (n_voxels,) ids of white matter and CSF, from which aCompCor is computed.

    A mask's threshold is a fraction of its largest value.
    """
    masks = [path for path in (scan.wm_mask, scan.csf_mask) if path]
    if recording.layout.kind != "volume":
        raise StudyError(f"{scan.bold} is not a volume, so {masks[0]} cannot give aCompCor. Use a_comp_cor columns.")
    from shrinkparc.readers.images.headers import load_map

    voxels_by_mask = []
    for path in masks:
        values = load_map(Path(path))[0]
        peak = float(np.nan_to_num(values).max())
        roi = Roi(path, threshold=preprocessing.tissue_threshold * peak)
        voxels_by_mask.append(read_roi(roi, recording.layout, scan.bold).ids)
    voxels = np.unique(np.concatenate(voxels_by_mask))
    if len(voxels) <= denoise.COMPONENTS:
        raise StudyError(f"{masks[0]} has {len(voxels)} voxels, too few for aCompCor. Lower tissue_threshold.")
    return voxels
