"""Writes the folder viewer/, and then each person's page in turn."""

import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from msgspec import Struct

from shrinkparc import layout, records
from shrinkparc.errors import Findings
from shrinkparc.report import quality
from shrinkparc.report.answer import name_rois
from shrinkparc.report.common.templating import load_template, study_title
from shrinkparc.report.pages import account
from shrinkparc.report.pages.layers import RoiMaps, person_maps
from shrinkparc.report.pages.packing import script_json
from shrinkparc.report.pages.shared import Shared
from shrinkparc.report.pages.tables import Table
from shrinkparc.store.atomic import write_text, writing
from shrinkparc.store.results import PersonPage, Summary
from shrinkparc.store.runs import Parts
from shrinkparc.study.plan import Plan

HERE = Path(__file__).parent
# In the order in which a page loads them:
SCRIPTS = ("common.js", "address.js", "layers.js", "panes.js", "cortex.js", "volume.js", "parcels.js", "page.js")
COPIED = {  # by their names in viewer/
    "niivue.umd.js": HERE / "vendor" / "niivue" / "niivue.umd.js",
    "niivue.LICENSE.txt": HERE / "vendor" / "niivue" / "LICENSE.txt",
    **{name: HERE / "scripts" / name for name in SCRIPTS},
}


class Person(Struct, frozen=True):
    """All that is read for one person's page."""

    label: str
    parts: Parts
    maps: list[RoiMaps]


class Neighbour(Struct, frozen=True):
    """The person before, or the next."""

    name: str
    page: str


def write_viewer(shared: Shared) -> list[Path]:
    """Write what the pages share, and return the files.

    The study's script has a digest in its name. A page holds only its departures from the group's map, so it must
    never be drawn with another study's.
    """
    folder = Path(layout.viewer)
    written = [write_text(folder / f"study-{records.digest(shared)}.js", f"const STUDY = {script_json(shared)};\n")]
    for name, source in COPIED.items():
        with writing(folder / name) as partial:
            shutil.copyfile(source, partial)
        written.append(folder / name)
    return written


class PageWriter:
    """Writes the pages of one study.

    Parameters
    ----------
    plan
        It has the warnings from checking the study, before it ran.
    viewer_files
        From `write_viewer`.
    tables
        Those whose rows the pages show, by their names without .tsv.
    """

    def __init__(self, summary: Summary, plan: Plan, viewer_files: Sequence[Path], tables: Mapping[str, Table]) -> None:
        study = plan.settings
        self._summary = summary
        self._tables = tables
        self._study_title = study_title(plan)
        self._methods = [*study.shrinkage.methods, "raw"]
        self._verdicts = account.Verdicts(summary, refined=study.parcellation.refines)
        self._flags = {row.subject: row.flags for row in quality.subject_rows(summary)}
        self._study_warnings, self._own_warnings = _share_out(summary, plan)
        self._scripts = [path.as_posix() for path in viewer_files if path.suffix == ".js"]
        self._template = load_template(HERE / "person.html.jinja", plan)

    def write(self, person: Person) -> tuple[Path, PersonPage]:
        """Write one person's page. Return its path, and what the report lists of it."""
        subject = person.parts.subject
        rois = {stored.label: stored.roi for stored in person.maps}
        maps, unshown_methods = person_maps(person.maps, self._methods, self._tables)
        verdicts = {}
        for shown in maps:
            roi = rois[shown.roi]
            verdicts[shown.key] = self._verdicts.of(subject, roi.name, shown.k, shown.method, roi.start)
        outliers = [f"They stand out from the cohort: {flag}." for flag in self._flags[subject]]
        page = self._template.render(
            subject=subject,
            study_title=self._study_title,
            neighbours=self._neighbours(person.label),
            report=layout.report,
            rois=rois,
            coverages=self._summary.cohorts,
            verdicts=verdicts,
            unshown_methods=unshown_methods,
            parts=person.parts,
            runs=account.run_uses(person.parts),
            exclusions=[exclusion for exclusion in self._summary.exclusions if exclusion.subject == subject],
            warnings=[*outliers, *self._warnings_of(person)],
            study_warnings=self._study_warnings,
            maps_json=script_json({shown.key: shown for shown in maps}),
            scripts=self._scripts,
        )
        path = Path(layout.page.format(subject=person.label))
        write_text(path, page.encode(errors="replace").decode())  # a path may hold bytes that are no UTF-8
        return path, self._listing(person, path, verdicts)

    def _listing(self, person: Person, path: Path, verdicts: Mapping[str, account.Verdict]) -> PersonPage:
        """Say in a few words why a person needs a look. ``verdicts`` are by the keys of their maps."""
        subject = person.parts.subject
        method = self._methods[0]
        address = quote(path.as_posix())
        rois_of: dict[str, list[str]] = {}  # by doubt
        for stored in person.maps:
            key = f"{stored.label}/{self._summary.ks(stored.roi.name)[0]}/{method}"
            if doubt := verdicts[key].doubt:
                if not rois_of:
                    address += f"#{key}@own"
                rois_of.setdefault(doubt, []).append(stored.roi.name)
        n_rois = len(person.maps)
        doubts = [doubt if n_rois == 1 else f"{doubt} in {name_rois(rois, n_rois)}" for doubt, rois in rois_of.items()]
        at_fault = [mismatch.subjects for cohort in self._summary.cohorts.values() for mismatch in cohort.mismatches]
        is_at_fault = any(subject in names and not self._summary.concerns_everyone(names) for names in at_fault)
        faults = ["their scans do not match the mesh or the atlas"] if is_at_fault else []
        has_warning = bool(self._warnings_of(person, method))
        return PersonPage(address, faults, self._flags[subject], doubts, has_warning)

    def _neighbours(self, label: str) -> Mapping[str, Neighbour | None]:
        """Return the person before and the next, by their links' words. Who is left out has no page, and is passed."""
        labels = list(self._summary.subjects)
        position = labels.index(label)
        neighbours: dict[str, Neighbour | None] = {"Previous": None, "Next": None}
        for word, other in (("Previous", position - 1), ("Next", position + 1)):
            if 0 <= other < len(labels):
                label = labels[other]
                neighbours[word] = Neighbour(self._summary.subjects[label], layout.page.format(subject=label))
        return neighbours

    def _warnings_of(self, person: Person, only_method: str | None = None) -> list[str]:
        """List all that was said of a person's scans, their coverage, and their maps, or their map of one method."""
        warnings = list(self._own_warnings.get(person.parts.subject, []))
        for stored in person.maps:
            for method, texts in stored.labels.meta.warnings.items():
                if only_method in (None, method):
                    warnings += [f"ROI '{stored.roi.name}', {method} map: {text}." for text in texts]
        return list(dict.fromkeys(warnings))


def _share_out(summary: Summary, plan: Plan) -> tuple[list[str], dict[str, list[str]]]:
    """Return the study's warnings, and by each subject's name their own, but for those about their maps."""
    findings = Findings()
    findings.adopt(plan.warnings, plan.about)
    findings.adopt((warning for warning in summary.warnings if warning not in summary.of_maps), summary.about)
    of_study = []
    by_subject: dict[str, list[str]] = {}
    for warning in findings.warnings:
        subjects = findings.about.get(warning, [])
        if summary.concerns_everyone(subjects):
            of_study.append(warning)
        else:
            for subject in subjects:
                by_subject.setdefault(subject, []).append(warning)
    return of_study, by_subject
