"""Publishes the mean time series of a subject's parcels, and the correlations between them, for each of their maps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path

import numpy as np

from shrinkparc.derivatives.columns import describe_columns
from shrinkparc.derivatives.maps import MapWriter
from shrinkparc.readers.images.grids import positions
from shrinkparc.stats.arrays import ElementIds, TimeSeries
from shrinkparc.stats.refinement.fits import parcel_sums
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.steps.results.scoring import MapName, Maps
from shrinkparc.store.runs import RunRecord
from shrinkparc.store.series import Series
from shrinkparc.store.tsv import Cell, rows_as_text, write_numbers
from shrinkparc.study.plan import Plan
from shrinkparc.study.scans.scan import bare_name, file_label
from shrinkparc.study.sizes import MB

TIME_COLUMNS = {"session": "The session", "run": "The run", "volume": "The volume's place in its scan, from 0"}
# As pybids calls them. The files of single runs inherit the sidecar of the table of all runs.
ENTITIES = ("subject", "session", "task", "run", "hemi", "space", "segmentation", "desc", "suffix", "extension")
BYTES_A_NUMBER = 12
SERIES_MEANING = "Mean of the parcel's denoised, standardised series"


def timeseries_mb(plan: Plan, roi: str) -> float:
    """Estimate the size of the tables that one subject gets for an ROI."""
    methods = len(plan.settings.shrinkage.methods)
    by_run = methods if plan.settings.parcellation.k == "atlas" else 0
    volumes = plan.sizes.volumes
    numbers = sum((methods + 2) * k * (k + volumes) + by_run * k * volumes for k in plan.ks(roi))
    return BYTES_A_NUMBER * numbers / MB


def write_timeseries(series: Series, runs: Sequence[RunRecord], maps: Maps, writer: MapWriter) -> list[Path]:
    """Write each map's time series over all kept runs, and its matrix of correlations. Return the files.

    A method's map of an atlas also gets a file for each run. ``runs`` are all the subject's, left out or not.
    """
    kept_runs = [runs[index] for index in series.meta.kept]
    means_by_run = parcel_means(series, writer.entities["seg"], writer.ids, maps)
    times: list[Sequence[Cell]] = []
    for index, run in zip(series.meta.kept, kept_runs):
        times += [(run.session, run.run, volume) for volume in series[f"retained/{index}"].tolist()]

    entities = _run_entities(runs)
    kept_entities = [entities[index] for index in series.meta.kept]
    published = []
    for method, k in maps:
        names = [parcel.name for parcel in writer.named(k)]
        means = np.hstack(means_by_run[method, k])
        means_as_text = rows_as_text(means.T)
        columns = TIME_COLUMNS | dict.fromkeys(names, SERIES_MEANING)
        published += _write_table(writer.stem("timeseries", method, k), columns, times, means_as_text)

        factor = unit_rows(means)
        columns = {"parcel": "The parcel"} | dict.fromkeys(names, "Pearson's r")
        row_names = [[name] for name in names]
        correlations = rows_as_text(factor @ factor.T)
        published += _write_table(writer.stem("relmat", method, k), columns, row_names, correlations)

        if writer.atlas and method not in ("raw", "group"):
            run_ends = accumulate((of_run.shape[1] for of_run in means_by_run[method, k]), initial=0)
            by_run = [means_as_text[start:stop] for start, stop in pairwise(run_ends)]
            published += _write_each_run(writer, method, names, kept_entities, by_run)
    return published


def parcel_means(series: Series, roi: str, ids: ElementIds, maps: Maps) -> dict[MapName, list[TimeSeries]]:
    """Read each kept run once, and return each map's (k, n_volumes) means, run by run. A lost parcel's are NaN."""
    rows = positions(ids, series[f"{roi}/ids"])
    means: dict[MapName, list[TimeSeries]] = {name: [] for name in maps}
    for index in series.meta.kept:
        values = series.columns(roi, index, rows)
        resampling = series.resampling(index)
        for (method, k), labels in maps.items():
            sums = parcel_sums(values, labels - 1, k)
            sizes = np.bincount(labels - 1, minlength=k)[:, None]
            divisors = np.where(sizes > 0, sizes, np.nan)
            means[method, k].append((resampling.volumes(sums) if resampling else sums) / divisors)
    return means


def _write_table(
    stem: Path, columns: Mapping[str, str], keys: Sequence[Sequence[Cell]], numbers: Sequence[str]
) -> list[Path]:
    """Write a table whose rows are ``keys`` and then ``numbers``, and the sidecar that describes its ``columns``."""
    table = write_numbers(stem.with_suffix(".tsv"), list(columns), keys, numbers)
    return [table, describe_columns(table, columns, ENTITIES)]


def _run_entities(runs: Sequence[RunRecord]) -> list[dict[str, str]]:
    """Return each run's `ses` and `run` in file names.

    BIDS wants a run to be a number. It is the run's own, if each of the session's has another, and else its place.
    """
    sessions = [file_label(bare_name(run.session, "ses-")) if run.session else "" for run in runs]
    numbers: dict[int, str] = {}
    for session in set(sessions):
        indices = [index for index, label in enumerate(sessions) if label == session]
        matches = [
            re.fullmatch(r"(?:.*run[-_ ]?)?0*([0-9]+)", bare_name(runs[index].run or "", "")) for index in indices
        ]
        stated = [match[1] for match in matches if match]
        places = [str(place + 1) for place in range(len(indices))]
        numbers |= dict(zip(indices, stated if len(set(stated)) == len(indices) else places))
    return [{"ses": session, "run": numbers[index]} for index, session in enumerate(sessions)]


def _write_each_run(
    writer: MapWriter, method: str, names: list[str], runs: list[dict[str, str]], means_by_run: list[list[str]]
) -> list[Path]:
    """Write a file a run, with volumes × parcels and nothing else, as XCP-D writes them and nilearn takes them."""
    written = []
    for run, means in zip(runs, means_by_run):
        entities = {**writer.entities, **run, "stat": "mean"}
        stem = replace(writer, entities=entities).stem("timeseries", method, len(names))
        no_keys = [()] * len(means)
        written.append(write_numbers(stem.with_suffix(".tsv"), names, no_keys, means))
    return written
