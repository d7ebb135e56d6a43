"""Sums up in a few lines how a study was read, so that the user can spot a wrong guess. The report repeats them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import median

import numpy as np

from shrinkparc.errors import counted, first_few
from shrinkparc.readers.atlases.parcels import Atlas
from shrinkparc.readers.images.grids import Grid, VolumeGrid, cortex_of
from shrinkparc.readers.names import side_of
from shrinkparc.stats.arrays import ElementIds
from shrinkparc.stats.evaluation.halves import SHORTEST_HALF
from shrinkparc.store.runs import Parts, Upstream
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.model import Study
from shrinkparc.study.pipelines import recognise
from shrinkparc.study.pipelines.recognition import RecognisedSeries
from shrinkparc.study.scans import sessions
from shrinkparc.study.scans.runs import DOUBTFUL_TR
from shrinkparc.study.templates.identity import scan_space

ORDERS_SHOWN = 3
TRS_SHOWN = 4
CONFOUNDS_SHOWN = 4


def summarise(
    study: Study,
    divisions: Sequence[Parts],
    trs: Counter[tuple[float | None, str]],
    grid: Grid | None,
    atlases: Mapping[str, Atlas],
) -> list[str]:
    """Return a line each on the pipeline, the cohort, the sessions, the design, the TR, each ROI and the denoising.

    Parameters
    ----------
    divisions
        How the design divides the runs of each subject who is not left out.
    trs
        The number of scans, by their TR in seconds and by where it was read.
    grid
        The first scan's grid. None if no scan could be opened.
    atlases
        The ROIs that could be placed on that grid, by their labels.
    """
    recognised = [recognise(scan.bold) for scan in study.scans]
    lines = [_pipeline_line(study, recognised), _cohort_line(study, divisions), _sessions_line(study)]
    if divisions:
        lines.append(_design_line(study, divisions))
    lines.append(_tr_line(trs))
    for label, region in study.rois.items():
        if label in atlases and grid:
            lines.append(f"ROI {region.name}: {_describe_roi(atlases[label], grid, study)}")
            lines += [f"ROI {region.name}, {note}" for note in atlases[label].notes]
    upstream = _upstream_denoising(recognised, divisions)
    lines.append(f"Denoising done before: {upstream}. By shrinkparc: {_our_denoising(study.settings.preprocessing)}")
    return lines


def upstream(study: Study, trs: Counter[tuple[float | None, str]]) -> Upstream:
    """Say what holds for all scans, given ``trs`` as for `summarise`."""
    recognised = [series for scan in study.scans if (series := recognise(scan.bold))]
    if len(recognised) < len(study.scans):
        return Upstream(has_doubtful_tr=DOUBTFUL_TR in trs)
    pipelines = list(dict.fromkeys(series.pipeline for series in recognised))
    denoising = [step for step in recognised[0].done if all(step in series.done for series in recognised)]
    return Upstream(pipelines, denoising, DOUBTFUL_TR in trs)


def _pipeline_line(study: Study, recognised: Sequence[RecognisedSeries | None]) -> str:
    pipelines = dict.fromkeys(scan.pipeline if scan else "not recognised" for scan in recognised)
    line = f"Pipeline: {first_few(pipelines)}"
    space = scan_space(study.scans[0].bold)
    return f"{line}, in the space {space}" if space else line


def _cohort_line(study: Study, divisions: Sequence[Parts]) -> str:
    n_held_out = sum("held_out" in division.parts for division in divisions)
    if study.settings.parcellation.refines and not n_held_out:
        n_halved = sum(division.volumes >= 2 * SHORTEST_HALF for division in divisions)
        scoring = f"{n_halved} can be validated on halves of their data"
    else:
        verb = "has" if n_held_out == 1 else "have"
        scoring = f"{counted(n_held_out, 'subject')} {verb} held-out data"
    return f"Cohort: {counted(len(study.subjects), 'subject')}, {counted(len(study.scans), 'scan')}; {scoring}"


def _sessions_line(study: Study) -> str:
    orders = Counter(", ".join(sessions.listed(scans)) or "one, unnamed" for scans in study.subjects.values())
    phrases = []
    for order, n_subjects in orders.most_common(ORDERS_SHOWN):
        phrases.append(f"{order} ({counted(n_subjects, 'subject')})" if len(orders) > 1 else order)
    return f"Sessions, in order: {'; '.join(phrases)}"


def _design_line(study: Study, divisions: Sequence[Parts]) -> str:
    length = f"{median(division.volumes for division in divisions):g} volumes"
    minutes = [division.minutes for division in divisions if division.minutes]
    if minutes:
        length += f", {median(minutes):.1f} min"
    return f"Design: {study.settings.shrinkage.design}; the median estimate has {length}"


def _tr_line(trs: Counter[tuple[float | None, str]]) -> str:
    phrases = [f"{tr:g} s by {source}" if tr else "unknown" for tr, source in trs]
    return f"TR: {first_few(phrases, TRS_SHOWN) or 'unknown'}"


def _describe_roi(atlas: Atlas, grid: Grid, study: Study) -> str:
    """Give an ROI's size and its share in each hemisphere; for an atlas that is fitted, its parcels too."""
    n_elements = len(atlas.ids)
    text = f"{n_elements:,} elements"
    for side, count in _elements_by_side(atlas.ids, grid, study.scans[0].bold).items():
        if count:
            text += f", {side}" if count == n_elements else f", {count / n_elements:.0%} {side}"
    if study.settings.parcellation.k == "atlas" and atlas.parcels:
        text += f"; {len(atlas.parcels)} parcels, of which the scans cover {atlas.covered:.1%}"
        if lost := atlas.lost:
            text += f"; lost: {first_few(parcel.name for parcel in lost)}"
    return text


def _elements_by_side(ids: ElementIds, grid: Grid, first_scan: str) -> dict[str, int]:
    """Count an ROI's elements in each hemisphere. ``ids`` is (n_elements,), and ``first_scan`` is a scan's path."""
    if not isinstance(grid, VolumeGrid):
        return {side: len(hemisphere.places) for side, hemisphere in cortex_of(grid, ids).items()}
    if grid.voxels.is_surface:  # stored as a volume: only its name tells its side
        side = side_of(first_scan)
        return {side: len(ids)} if side else {}
    x_mm = grid.voxels.centres(ids)[:, 0]
    return {"left": int(np.sum(x_mm < 0)), "right": int(np.sum(x_mm > 0))}


def _upstream_denoising(recognised: Sequence[RecognisedSeries | None], divisions: Sequence[Parts]) -> str:
    """List what the scans' pipelines have done to them."""
    steps = dict.fromkeys(step for scan in recognised if scan for step in scan.done)
    text = first_few(steps) or ("none" if all(recognised) else "not known")
    n_censored = sum(run.censored_upstream for division in divisions for run in division.runs)
    return f"{text}, {n_censored:,} volumes censored" if n_censored else text


def _our_denoising(options: Preprocessing) -> str:
    """List the steps of preprocessing that the study asks for."""
    regressors = options.confounds  # a recipe's name, or columns
    confounds = regressors if isinstance(regressors, str) else first_few(regressors or (), CONFOUNDS_SHOWN)
    steps = {
        "a hook": options.hook,
        f"{options.drop_volumes} volumes dropped": options.drop_volumes,
        f"smoothing of {options.smoothing_fwhm} mm": options.smoothing_fwhm,
        f"censoring above {options.censor_fd} mm": options.censor_fd,
        "detrending": options.detrend,
        f"a filter of {list(options.band_pass or ())} Hz": options.band_pass,
        f"regression of confounds ({confounds})": confounds,
    }
    return ", ".join(text for text, wanted in steps.items() if wanted) or "none"
