"""`shrinkparc compare`: tests a finished study's maps against a column of a participants' table."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from shrinkparc import layout, records
from shrinkparc.derivatives.finished import FinishedMaps, require_finished, rows_of
from shrinkparc.errors import StudyError, first_few
from shrinkparc.readers.participants import Column, Participants
from shrinkparc.report.comparison import Answer, Question, headline, write_comparison
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.topography.comparison import Design, contested, encroachment, evidence_of
from shrinkparc.store.atomic import write_json, writing
from shrinkparc.store.results import Summary, alarm
from shrinkparc.store.tsv import MISSING

PERMUTATIONS_OF_SIZES = 10000
PERMUTATIONS_OF_ELEMENTS = 1000  # for each ROI of the study, as the ROIs share the error rate
LONGEST_NAME = 50  # of a folder, in letters
RECEIPT = ".files.json"


def compare(
    results: Path,
    table: Path,
    by: str,
    adjust: Sequence[str],
    *,
    method: str | None = None,
    k: int | None = None,
    ignore_quality: bool = False,
) -> list[str]:
    """Test every ROI, and write the comparison's folder. Return the lines to print."""
    require_finished(results)
    if not (results / layout.topography).exists():
        raise StudyError(f"{results} has no {layout.topography}. Run the study again, with `algorithm: refine`.")
    folder = results / layout.comparisons_folder / _folder_name(by)
    _require_ours(folder)
    rois = dict.fromkeys(row["roi"] for row in rows_of(results / layout.parcellations))
    maps_of_rois = [FinishedMaps(results, roi, method, k) for roi in rois]
    versions = [maps.version() for maps in maps_of_rois]
    everyone = list(maps_of_rois[0].files)
    participants = Participants(table, everyone)
    subjects, warnings = _match(participants, everyone, [by, *adjust])
    column = participants.column(by, subjects)
    covariates = {}
    for name in adjust:
        covariate = participants.column(name, subjects)
        covariates[f"{name} ({first_few(covariate.levels)})" if covariate.levels else name] = covariate.regressors
    question = _question(table, by, column, list(covariates))

    answers = []
    for maps, version in zip(maps_of_rois, versions):
        topography = _topography(maps, subjects, warnings)
        quality = _quality(maps, subjects, topography, warnings)
        try:
            design = Design.of(column.values, covariates, quality, ignore_quality=ignore_quality)
        except ValueError as error:
            raise StudyError(
                f"{table}: the column '{by}' cannot be tested: {error}. It has {question.people}."
            ) from None
        for name in design.goes_with:
            warnings.append(f"ROI '{maps.roi}': {_of_quality(by, column, name, quality[name], design)}")
        with threadpool_limits(1):
            answers.append(_answer(maps, version, design, subjects, topography, len(rois)))
    warnings = list(dict.fromkeys(_alarms(results) + warnings))
    with writing(folder) as partial_folder:
        write_comparison(partial_folder, question, answers, warnings)
        write_json(partial_folder / RECEIPT, [path.name for path in partial_folder.iterdir()])
        require_finished(results)  # a run may have begun meanwhile
    said = [f"Warning: {warning}" for warning in warnings]
    said += [f"Compared: {question.people}. An effect is {question.contrast}."]
    said += [f"Covariates: {'; '.join(covariates)}."] if covariates else []
    return [*said, headline(question, answers), f"Report: {folder / 'report.html'}"]


def _folder_name(column: str) -> str:
    """Spell a column's name as a folder. One that has to change gets a hash, so that it takes no other's place."""
    safe = re.sub(r"[^\w-]+", "_", column).strip("_-")[:LONGEST_NAME]
    return safe if safe == column else f"{safe}_{records.digest(column)[:6]}"


def _require_ours(folder: Path) -> None:
    """Refuse to replace a folder in which the user keeps files."""
    ours = records.read(folder / RECEIPT, list[str]) if (folder / RECEIPT).exists() else []
    if theirs := [path.name for path in folder.glob("[!.]*") if path.name not in ours]:
        raise StudyError(f"{folder} would be replaced, but holds {first_few(theirs)}. Move those elsewhere.")


def _match(participants: Participants, everyone: Sequence[str], columns: Sequence[str]) -> tuple[list[str], list[str]]:
    """Return the subjects who have a map and all the columns' values, and warnings that name everyone else."""
    left_out = {
        f"they are not in {participants.path.name}": [name for name in everyone if name not in participants.rows],
        **{f"they have no '{column}'": participants.lacking(column) for column in columns},
    }
    lacking = {name for names in left_out.values() for name in names}
    left_out["they have no map in these results"] = participants.unmatched
    warnings = [f"Left out, as {reason}: {', '.join(sorted(names))}." for reason, names in left_out.items() if names]
    if len(lacking) == len(everyone):
        raise StudyError(f"{participants.path} leaves nobody to compare. Fill its gaps.", *warnings)
    return [name for name in everyone if name not in lacking], warnings


def _question(table: Path, by: str, column: Column, adjust: Sequence[str]) -> Question:
    """Put a comparison into words. Refuse more than two groups."""
    if not column.levels:
        low, high = column.values.min(), column.values.max()
        people = f"{len(column.values)} people, with '{by}' from {low:g} to {high:g}"
        return Question(by, f"the change for each unit of '{by}'", people, adjust)
    counts = Counter(column.values.tolist())
    people = first_few(f"{counts[index]} {level}" for index, level in enumerate(column.levels))
    if len(column.levels) > 2:
        raise StudyError(
            f"{table}: the column '{by}' has {len(column.levels)} groups ({people}), and compare takes two. "
            "Correct any misspelling, or write n/a for the other groups."
        )
    return Question(by, f"{column.levels[-1]} less {column.levels[0]}", people, adjust)


def _of_quality(by: str, column: Column, name: str, measure: Array, design: Design) -> str:
    """Warn that a measure of quality goes with the column."""
    rises = np.corrcoef(column.values, measure)[0, 1] > 0
    where = f"in {column.levels[1]}" if column.levels else f"where '{by}' is higher"
    warning = f"the scans' quality goes with '{by}': {name} is {'higher' if rises else 'lower'} {where}."
    if name in design.adjusted_for:
        return f"{warning} The tests are adjusted for it, which costs power and may not be enough."
    return f"{warning} The tests are not adjusted for it, so it may explain any finding."


def _topography(maps: FinishedMaps, subjects: Sequence[str], warnings: list[str]) -> pd.DataFrame:
    """Read these subjects' whole maps' rows of topography.tsv. Leave out a structure that some lack, and warn."""
    rows = [row for row in maps.rows(layout.topography) if row["session"] == MISSING]
    if lacking := set(subjects) - {row["subject"] for row in rows}:
        raise StudyError(
            f"{maps.results / layout.topography} has no {maps.method} sizes for {first_few(sorted(lacking))}. "
            "Choose one of the study's methods, or run the study again."
        )
    table = pd.DataFrame(rows).query("subject in @subjects")
    numbers = ["label", "percent", "signal_percent", "is_start_map"]
    table[numbers] = table[numbers].apply(pd.to_numeric, errors="coerce")
    unknown = table[table.percent.isna()]
    for structure, lacking_it in unknown.groupby("structure").subject:
        warnings.append(f"The sizes in {structure} are not tested, as {first_few(lacking_it.unique())} have none.")
    return table[~table.structure.isin(unknown.structure)]


def _quality(
    maps: FinishedMaps, subjects: Sequence[str], topography: pd.DataFrame, warnings: list[str]
) -> dict[str, Array]:
    """Gather each measure of quality that all the subjects have. Add to the ``warnings`` what only some lack."""
    runs = pd.DataFrame(rows_of(maps.results / layout.quality))
    left_out = [(row["subject"], row["session"], row["run"]) for row in rows_of(maps.results / layout.exclusions)]
    runs = runs[~runs.set_index(["subject", "session", "run"]).index.isin(left_out)]
    freedom = {row["subject"]: row["degrees_of_freedom"] for row in maps.rows(layout.validation)}
    topography = topography.dropna(subset="signal_percent")  # which only the ROI's own structures have
    by_subject = topography.subject
    has_signal = (topography.percent * topography.signal_percent).groupby(by_subject).sum()
    measures = {
        "evidence": pd.Series({name: evidence_of(maps.values(name, "confidence")) for name in subjects}),
        "degrees_of_freedom": np.log(pd.to_numeric(pd.Series(freedom), errors="coerce")),
        "motion": pd.to_numeric(runs.mean_fd, errors="coerce").groupby(runs.subject).mean(),
        "coverage": (has_signal / topography.percent.groupby(by_subject).sum()).round(2),
        "use of own surfaces": (topography.anatomy == "own").groupby(by_subject).max().astype(float),
    }
    table = pd.DataFrame(measures).reindex(subjects)
    for name, is_unknown in table.isna().items():
        if is_unknown.any() and not is_unknown.all():
            warnings.append(
                f"Nothing is adjusted for {name}, which is unknown for {first_few(table.index[is_unknown])}."
            )
    if len(unmoved := by_subject[topography.is_start_map == 1].unique()):
        warnings.append(
            f"ROI '{maps.roi}': the maps of {first_few(unmoved)} are just the start map, and say nothing of them. "
            "Consider leaving them out."
        )
    return {str(name): values.to_numpy(float) for name, values in table.dropna(axis="columns").items()}


def _answer(
    maps: FinishedMaps, version: str, design: Design, subjects: Sequence[str], topography: pd.DataFrame, n_rois: int
) -> Answer:
    """Test one ROI's sizes and its elements."""
    parcel = ["structure", "label", "name"]
    percents = topography.pivot(index="subject", columns=parcel, values="percent").reindex(subjects)
    sizes = percents.to_numpy()
    pairs = contested([partial(maps.probabilities, subject) for subject in subjects])
    families = 2 * n_rois
    return Answer(
        maps=maps,
        version=version,
        design=design,
        parcels=list(percents.columns),
        mean_sizes=sizes.mean(axis=0),
        sizes=design.test(sizes, PERMUTATIONS_OF_SIZES, families=families),
        elements=pairs.elements,
        labels=pairs.parcels,
        probabilities=design.test(pairs.values, n_rois * PERMUTATIONS_OF_ELEMENTS, families=families),
        encroachment=encroachment(design, [maps.labels(subject) for subject in subjects], maps.start, maps.k),
    )


def _alarms(results: Path) -> list[str]:
    """Repeat what the study's report says if its scans, mesh and atlas do not belong together."""
    with suppress(FileNotFoundError):  # the results were copied without work/
        cohorts = records.read(results / layout.summary, Summary).cohorts
        return [alarm(cohort.mismatches) for cohort in cohorts.values() if cohort.mismatches]
    return []
