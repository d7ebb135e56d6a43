"""Simulated studies in the forms that only the report's tests need."""

import contextlib

import numpy as np
from msgspec.structs import replace
from studies import Study, volume, write_image, write_regions, write_tsv
from trees import confounds

from shrinkparc import layout
from shrinkparc.report.page import RoiFiles, render
from shrinkparc.steps.results.averages import average_scores, paired_gains
from shrinkparc.store.results import PersonPage
from shrinkparc.study.plan import Plan


def paper_study(folder):
    """The paper's method, with the widest tables: two ROIs and k, five methods, motion, and long names.

    Everyone's TR is doubtful. Subject 01 has a spike, and subject 02 a step in the baseline.
    """
    study = Study(folder, "volume", subjects=5).set("parcellation", k=[3, 2]).set("preprocessing", censor_fd=0.5)
    study.set("shrinkage", methods=["global", "common", "individual", "scaled", "moderated"])
    study.settings["rois"]["the same box again"] = study.settings["rois"]["box"]
    for index, row in enumerate(study.rows):
        series = volume(index, 200, subject=int(row["subject"]))
        if index == 0:
            series[..., 40] += 1500 * np.random.default_rng(0).normal(size=series.shape[:3])
        if index == 2:
            series[..., 100:] += 200 * np.random.default_rng(1).normal(size=(*series.shape[:3], 1))
        write_image(study.bold(index), series, tr=1)
        del row["tr"]
        row["confounds"] = write_tsv(folder / f"{index}.tsv", confounds(index, 200), na_rep="n/a").name
        row["subject"] = row["subject"].replace("05", "NDARINV0123456789ABCDEF")
    return study


def fifty_study(folder):
    return Study(folder, subjects=50, sessions=1).refined().set("shrinkage", methods=["guided"], design="all-data")


def noise_study(folder):
    """Scans that hold no parcels, and so a bad verdict."""
    study = Study(folder, sessions=1).refined().set("shrinkage", methods=["guided"], design="all-data")
    for index in range(len(study.rows)):
        write_regions(study.bold(index), np.random.default_rng(index).normal(size=(60, 24)))
    return study


def report_on_copies(results, n_people, **changes):
    """Return the report on so many copies of a finished study's first person, each with other scores and a warning.

    ``changes`` are made to the summary.
    """
    summary = results.summary
    label, name = next(iter(summary.subjects.items()))
    names = [f"NDAR{number:08}" for number in range(n_people)]
    random = np.random.default_rng(0)

    def copies(rows, *varied):
        return [
            replace(row, subject=copy, **{field: getattr(row, field) * random.uniform(0.9, 1) for field in varied})
            for copy in names
            for row in rows
            if row.subject == name
        ]

    metrics = copies(summary.metrics, "homogeneity", "dice", "dcbc", "individuality")
    summary = replace(
        summary,
        subjects=dict(zip(names, names)),
        metrics=metrics,
        averages=average_scores(metrics),
        gains=paired_gains(metrics),
        validation=copies(summary.validation, "gain", "retest"),
        runs=copies(summary.runs),
        measured=replace(summary.measured, changes=copies(summary.measured.changes)),
        cohorts={roi: replace(cohort, lacking=dict.fromkeys(names, 0)) for roi, cohort in summary.cohorts.items()},
        warnings=[f"/data/sub-{copy}_bold.nii has spikes. {'It is as long as any warning. ' * 10}" for copy in names],
        **changes,
    )
    pages = {copy: PersonPage(f"sub-{copy}.html", [], [], [], has_warning=True) for copy in names}
    files = {
        roi: RoiFiles(
            layout.fill(layout.prior, roi=roi),
            layout.fill(layout.group_labels, roi=roi),
            dict.fromkeys(names, layout.fill(layout.labels, subject=label, roi=roi)),
            dict.fromkeys(names, layout.fill(layout.weights, subject=label, roi=roi)),
        )
        for roi in summary.rois
    }
    with contextlib.chdir(results.output):
        return render(summary, pages, files, Plan.thaw(results.output))
