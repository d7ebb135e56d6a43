"""Stores the similarity matrix of each of a subject's parts, for one ROI.

A matrix is stored as its *factor*, of elements × volumes, whose rows' products are the similarities. That is far
smaller than elements × elements, and any tile of the matrix is one product.
"""

from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path

import numpy as np
from msgspec import Struct

from shrinkparc import records
from shrinkparc.errors import StudyError
from shrinkparc.stats.arrays import Factor, Mask, TimeSeries
from shrinkparc.stats.refinement.scan import Stretch
from shrinkparc.stats.shrinkage.lengths import Length
from shrinkparc.stats.signal.denoise import spreads_of
from shrinkparc.stats.signal.resampling import columns_for
from shrinkparc.stats.signal.similarity import factorise, in_chunks, unit_rows
from shrinkparc.stats.signal.time_courses import free_time_courses
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import BundleWriter, Place, bundle_writer
from shrinkparc.store.factors import FactorsMeta, RunColumns, add_stretches
from shrinkparc.store.runs import SESSIONS, Parts, Piece
from shrinkparc.store.series import Series, join
from shrinkparc.study.plan import Plan
from shrinkparc.study.sizes import MB

FLAT = 1e-3  # an element has no signal in a part where its standardised series has no more deviation than this
FEWEST_TARGETS = 3  # elements with signal, in the target of η²


class Inputs(Struct, frozen=True):
    """The subject's series, and which of their volumes make each part."""

    series: Path
    parts: Path


class Outputs(Struct, frozen=True):
    """The factor of each part."""

    factors: Path


class Settings(Struct, frozen=True):
    """What is stored beside the estimate and the held-out data."""

    with_sessions: bool  # the first two sessions, where they are not parts already
    with_replicates: bool  # not where they are the estimate's halves, which refinement cuts for itself
    refines: bool  # then a factor keeps the series' columns, and its time courses are stored for the halves


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Work out which factors the later steps will ask for."""
    shrinkage = plan.settings.shrinkage
    refines = plan.settings.parcellation.refines
    return Settings(
        with_sessions=shrinkage.design in ("three-part", "all-data") and shrinkage.global_noise == "retest",
        with_replicates=not (refines and shrinkage.halved),
        refines=refines,
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for a few copies of the series, and for η²'s products of volumes × volumes."""
    sizes = plan.sizes
    settings = pick_settings(plan, wildcards)
    size = sizes.of(wildcards.roi)
    series_mb = 4 * size * (sizes.columns if settings.refines else sizes.volumes) / MB
    stored_mb = sizes.stored_mb(size) if settings.refines else series_mb
    copies_on_disk = 1 + sizes.estimate_share * settings.with_replicates + settings.with_sessions
    eta2_s = 1e-10 * (sizes.target_elements + size) * sizes.volumes**2 if sizes.target_elements else 0
    return Needs(
        memory=150 + 3 * series_mb + sizes.stored_mb(sizes.distinct_elements) / sizes.runs + sizes.target_mb,
        seconds=0.03 + series_mb / 330 + eta2_s,
        disk=copies_on_disk * sizes.subjects * stored_mb,
    )


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> None:
    """Write the subject's factors."""
    division = records.read(inputs.parts, Parts)
    write_factors(outputs.factors, Series(inputs.series), job.wildcards.roi, division, settings)


def write_factors(place: Place, series: Series, roi: str, division: Parts, settings: Settings) -> None:
    """Store the factors of one subject's parts. For one who is left out, the bundle holds only the reason."""
    array_of_part: dict[str, str] = {}
    runs: list[RunColumns] = []
    with bundle_writer(place) as writer:
        if not division.excluded:
            array_of_part, usable, runs = _add_factors(writer, series, roi, division, settings)
            writer.add("ids", series[f"{roi}/ids"])
            writer.add("usable", usable)
            writer.add("stored", series["stored"])
        writer.describe(
            FactorsMeta(
                subject=division.subject,
                excluded=division.excluded,
                length=Length(division.volumes, division.minutes),
                layout=series.meta.layout,
                similarity=series.similarity,
                target=series.meta.target,
                arrays=array_of_part,
                runs=runs,
                marks=[mark for record in division.runs if (mark := record.marks.get(roi))],
            )
        )


def _add_factors(
    writer: BundleWriter, series: Series, roi: str, division: Parts, settings: Settings
) -> tuple[dict[str, str], Mask, list[RunColumns]]:
    """Store each part's factor. Parts with the same volumes share one array.

    Return the name of the array that holds each part; which elements have signal in every part; and for refinement,
    the columns of the estimate's runs.
    """
    is_resampled = settings.refines and series.is_resampled
    read_run = cache(partial(series.columns if is_resampled else series.volumes, roi))
    array_of_part: dict[str, str] = {}
    usable = series.usable(roi)
    runs = []
    for part, pieces in division.parts.items():
        same_volumes = [earlier for earlier in array_of_part if division.parts[earlier] == pieces]
        if same_volumes:
            array_of_part[part] = same_volumes[0]
            continue
        if part in SESSIONS and not settings.with_sessions:
            continue
        demean = division.design == "three-part" and part not in SESSIONS  # a third may span two runs
        spans = _in_columns(series, pieces) if is_resampled else pieces
        stretches = [read_run(run)[:, start:stop] for run, start, stop in spans]
        target = series.target(pieces, demean=demean)
        if target is not None and len(target) < FEWEST_TARGETS:
            raise StudyError(f"Subject {division.subject} has no signal in the `target`. Check its space.")
        spreads = [spreads_of(values) for _, values in _joined_in_chunks(stretches, demean=demean)]
        usable &= np.concatenate(spreads) > FLAT
        if part in ("first", "second") and not settings.with_replicates:
            continue
        factor = _factor(stretches, target, demean=demean)
        writer.add(part, factor, np.int16 if is_resampled else None)
        array_of_part[part] = part
        if part == "estimate" and settings.refines:
            runs = add_stretches(writer, _stretches(factor, series, division))
        del factor  # before the next part's is made
    return array_of_part, usable, runs


def _joined_in_chunks(stretches: list[TimeSeries], *, demean: bool) -> Iterator[tuple[slice, TimeSeries]]:
    """Yield a few rows at a time, with their stretches joined. That spares a copy of all the series."""
    for rows in in_chunks(len(stretches[0])):
        yield rows, join([stretch[rows] for stretch in stretches], demean=demean)


def _factor(stretches: list[TimeSeries], target: TimeSeries | None, *, demean: bool) -> Factor:
    """Return the factor of some stretches of the series, one after another."""
    if target is not None:
        return factorise(join(stretches, demean=demean), target)
    factor = np.empty((len(stretches[0]), sum(stretch.shape[1] for stretch in stretches)), np.float32)
    for rows, values in _joined_in_chunks(stretches, demean=demean):
        factor[rows] = unit_rows(values)  # standardised series have digits enough in float32
    return factor


def _in_columns(series: Series, pieces: list[Piece]) -> list[Piece]:
    """Restate pieces of runs in the columns that the runs give to a factor for refinement."""
    restated = []
    for run_index, start, stop in pieces:
        columns = columns_for(series.factor_centres(run_index), start, stop)
        restated.append((run_index, columns.start, columns.stop))
    return restated


def _stretches(factor: Factor, series: Series, division: Parts) -> list[Stretch]:
    """Find the time courses that each run of the estimate's factor holds."""
    stretches = []
    first = 0
    for run_index, start, stop in division.parts["estimate"]:
        in_run = columns_for(series.factor_centres(run_index), start, stop)
        columns = range(first, first + in_run.stop - in_run.start)
        if len(columns) == 0:  # a few volumes of a resampled run
            continue
        ties = series.factor_ties(run_index)
        basis = free_time_courses(factor[:, first : columns.stop], None if ties is None else ties[in_run, in_run])
        stretches.append(Stretch(columns, basis, stop - start, division.runs[run_index].position))
        first = columns.stop
    return stretches


STEP = Step("correlate", Inputs, Outputs, pick_settings, estimate_needs, run, outlasts_subject=True)
