"""Maps each of a subject's sessions by itself, held-out ones too, and tests each pair of them for change.

The study's cohort holds this subject's other sessions. So only a method that cannot do without it takes it.
"""

from functools import partial
from itertools import combinations, product
from pathlib import Path

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from shrinkparc import records
from shrinkparc.derivatives.maps import MapWriter, map_files
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.refinement.methods import METHODS
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.shrinkage.theta import Theta
from shrinkparc.stats.topography.change import BEYOND_NOISE, SIGNIFICANT, Session, change_between
from shrinkparc.steps.file_sets import FitPriorFiles, StartFiles
from shrinkparc.steps.refinement import refine_raw
from shrinkparc.steps.series import correlate
from shrinkparc.steps.step import Job, Needs, Step, Wildcards
from shrinkparc.store.bundles import InMemory, write_bundle
from shrinkparc.store.factors import Factors, Noise
from shrinkparc.store.geometry import read_geometry
from shrinkparc.store.labels import ChangeRow, GroupLabels, SubjectLabels, SubjectMeta, map_arrays, session_fold
from shrinkparc.store.refined import FitPrior, FoldStarts
from shrinkparc.store.runs import Parts
from shrinkparc.store.series import Series
from shrinkparc.study.plan import Plan
from shrinkparc.study.scans.parts import plan_parts
from shrinkparc.study.scans.scan import bare_name, file_label

FACTORS = correlate.Settings(with_sessions=False, with_replicates=False, refines=True)
ABOUT_CHANGE = (
    "Where the two sessions' labels differ, the lesser of their confidences, if that is at least "
    f"{BEYOND_NOISE:g} standard deviations of the noise. It is 0 elsewhere, and everywhere unless p < {SIGNIFICANT:g}"
)


class Inputs(Struct, frozen=True):
    """The subject's series and whole maps, the start maps, and the group stage."""

    series: Path
    parts: Path
    labels: Path
    starts: StartFiles
    prior: FitPriorFiles


class Outputs(Struct, frozen=True):
    """The maps of the subject's sessions, and their changes."""

    session_labels: Path


class Settings(Struct, frozen=True):
    """The methods, whether the prior is an earlier study's, and how to name the maps."""

    methods: tuple[str, ...]
    theta: Theta
    adopted: bool
    entities: dict[str, str]  # of BIDS, for the names of published files


def pick_settings(plan: Plan, wildcards: Wildcards) -> Settings:
    """Pick the step's settings from the study."""
    return Settings(
        methods=plan.settings.shrinkage.methods,
        theta=plan.settings.shrinkage.half_theta,
        adopted=bool(plan.study.priors),
        entities=plan.study.entities(wildcards.roi, wildcards.subject),
    )


def estimate_needs(plan: Plan, wildcards: Wildcards) -> Needs:
    """Allow for what `refine_raw` takes, but of all the data and with each method."""
    needs = refine_raw.estimate_needs(plan, wildcards)
    share = plan.sizes.estimate_share
    methods = len(plan.settings.shrinkage.methods)
    return Needs(memory=needs.memory / share, seconds=(1 + methods) * needs.seconds / share, disk=needs.disk)


def run(inputs: Inputs, outputs: Outputs, settings: Settings, job: Job) -> list[Path]:
    """Write the sessions' labels and changes, and return the maps that are published."""
    prior = FitPrior(inputs.prior.description)
    starts = FoldStarts(inputs.starts.start, inputs.starts.fold_starts)
    division = records.read(inputs.parts, Parts)
    scans = {} if division.excluded else _scans(inputs, division, starts, job.wildcards.roi, settings.theta)
    atlas = GroupLabels(inputs.starts.group_labels).meta.atlas

    def writer_of(session: str) -> MapWriter:
        return MapWriter(prior.layout, prior.ids, {**settings.entities, "ses": _label(session)}, atlas, refined=True)

    meta = SubjectMeta(division.subject, maps=[], warnings={}, sessions=list(scans))
    arrays: dict[str, Array] = {}
    published: list[Path] = []
    for k, name in product(starts.ks, settings.methods):
        method = METHODS[name]
        space = starts.space("whole", k)
        cohort = prior.of(method, k) if method.needs_cohort or settings.adopted else None
        sessions = {
            session: Session.of(scan, partial(method.fit, space, prior=cohort)) for session, scan in scans.items()
        }
        for place, (session, mapped) in enumerate(sessions.items()):
            arrays |= map_arrays(name, k, session_fold(place), mapped.map)
            arrays[f"{session_fold(place)}/has_signal"] = mapped.scan.has_signal
            written = writer_of(session).parcels(name, k, mapped.map.labels + 1)
            meta.maps.extend(replace(file, session=session) for file in map_files(name, k, written))
            published += written + writer_of(session).probabilities(name, k, mapped.map)
        for first, second in combinations(sessions, 2):
            *figures, where = change_between(sessions[first], sessions[second], space)
            writer = writer_of(second)
            stem = writer.stem("change", f"{name}Since{_label(first)}", k)
            written = writer.values(stem, where, {"Description": ABOUT_CHANGE} | writer.about_method(name))
            changed, expected, p = (None if np.isnan(figure) else figure for figure in figures)
            meta.changes.append(ChangeRow(name, k, first, second, changed, expected, p))
            published += written
    write_bundle(outputs.session_labels, meta, arrays)
    return published


def _label(session: str) -> str:
    return file_label(bare_name(session, "ses-"))


def _scans(inputs: Inputs, division: Parts, starts: FoldStarts, roi: str, theta: Theta) -> dict[str, Scan]:
    """Make a scan of each session that has data enough, by its name. One without a name is called by its place."""
    series = Series(inputs.series)
    geometry = read_geometry(inputs.starts.geometry)
    start = starts.space("whole", starts.ks[0]).start
    names = {run.position: run.session or f"unnamed{run.position + 1}" for run in reversed(division.runs)}
    scans = {}
    for position in sorted(names):
        runs = [
            run if run.position == position else replace(run, excluded="of another session") for run in division.runs
        ]
        of_session = plan_parts(runs, "all-data")
        if of_session.excluded:
            continue
        stored = InMemory()
        correlate.write_factors(stored, series, roi, of_session, FACTORS)
        factors = Factors(stored)
        # As a newcomer's, a session's λ follows its own length.
        read_scan = partial(factors.scan, starts.ids, Noise(theta, theta), is_newcomer=True)
        refine_raw.without_patches(factors, read_scan, starts.ids, geometry, start)
        factors.silenced = np.union1d(factors.silenced, SubjectLabels(inputs.labels)["silenced"])
        scans[names[position]] = read_scan()
    return scans


STEP = Step("session_maps", Inputs, Outputs, pick_settings, estimate_needs, run)
