"""Lists every step, and says which of them a study has. The Snakefile includes the rules of the same ones."""

from collections.abc import Callable
from pathlib import Path

from shrinkparc import layout, records
from shrinkparc.steps.demo import step as demo
from shrinkparc.steps.findings import extend, session_maps, topography
from shrinkparc.steps.refinement import adopt_start, refine_evaluate, refine_group, refine_raw, refine_shrunk, start_map
from shrinkparc.steps.results import cohort_maps, pages, report, summarise
from shrinkparc.steps.series import correlate, extract, preprocess, split, surface_kernel
from shrinkparc.steps.shrinkage import (
    adopt_prior,
    evaluate,
    fit_theta,
    group_block,
    group_variance,
    parcellate,
    parcellate_group,
    shrink,
)
from shrinkparc.steps.simulation import chunk, summary
from shrinkparc.steps.simulation.designs import Simulation
from shrinkparc.steps.step import Job, Published, Step
from shrinkparc.study.plan import Plan

SERIES = [demo.STEP, preprocess.STEP, surface_kernel.STEP, extract.STEP, split.STEP, correlate.STEP]

# The paper's branch. Its prior is estimated from the cohort, or adopted from an earlier study.
ESTIMATED_PRIOR = [fit_theta.STEP, group_block.STEP, group_variance.STEP]
ADOPTED_PRIOR = [adopt_prior.STEP]
SHRUNK_MAPS = [shrink.STEP, parcellate_group.STEP, parcellate.STEP, evaluate.STEP]

# Refinement's branch, with the same choice.
ESTIMATED_START = [start_map.STEP, refine_group.STEP]
ADOPTED_START = [adopt_start.STEP]
REFINED_MAPS = [refine_raw.STEP, refine_shrunk.STEP, refine_evaluate.STEP, topography.STEP]
SESSION_MAPS = [session_maps.STEP]  # on request
EXTENDED_MAPS = [extend.STEP]  # likewise

RESULTS = [cohort_maps.STEP, summarise.STEP, pages.STEP, report.STEP]

_STAGES = [SERIES, ESTIMATED_PRIOR, ADOPTED_PRIOR, SHRUNK_MAPS, ESTIMATED_START, ADOPTED_START, REFINED_MAPS, RESULTS]
STUDY = {step.name: step for stage in [*_STAGES, SESSION_MAPS, EXTENDED_MAPS] for step in stage}
SIMULATION = {step.name: step for step in (chunk.STEP, summary.STEP)}

# The slow modules that every study imports sooner or later, and that a run can load while its study is checked.
HEAVY = (
    "shrinkparc.derivatives.images",
    "shrinkparc.report.page",
    "matplotlib.backends.backend_svg",
    "scipy.special",
    "scipy.sparse.csgraph",
)


def branch(plan: Plan) -> list[Step[Plan]]:
    """List the steps whose rules a study includes. No two of them write the same file."""
    if plan.settings.parcellation.refines:
        group_stage = ADOPTED_START if plan.study.priors else ESTIMATED_START
        extended = EXTENDED_MAPS if plan.settings.findings.extend else []
        sessions = SESSION_MAPS if plan.settings.findings.sessions else []
        return [*SERIES, *group_stage, *REFINED_MAPS, *sessions, *extended, *RESULTS]
    group_stage = ADOPTED_PRIOR if plan.study.priors else ESTIMATED_PRIOR
    return [*SERIES, *group_stage, *SHRUNK_MAPS, *RESULTS]


def results(plan: Plan) -> list[str]:
    """List the ROIs' and the subjects' files that `rule all` asks for, so that whatever is deleted is made again.

    That is all that a user may look for, and every file of the sets in file_sets.py.
    """
    of_roi = [layout.prior, layout.elements, layout.element_table, layout.group_labels]
    of_roi += [layout.cohort, layout.comparisons, layout.geometry]
    of_subject = [layout.labels, layout.scores, layout.weights]
    if plan.settings.parcellation.refines:
        of_roi += [layout.start, layout.fold_starts, layout.group_fits, layout.half_groups]
    else:
        of_roi += layout.prior_matrices
        if plan.settings.shrinkage.keep_matrices:
            of_subject.append(layout.matrices)

    paths = []
    for roi in plan.study.rois:
        paths += [pattern.format(roi=roi) for pattern in of_roi]
        for subject in plan.study.subjects:
            paths += [pattern.format(subject=subject, roi=roi) for pattern in of_subject]
    return paths


def named(rule: str) -> Step[Plan] | Step[Simulation]:
    """Return the step of a rule, from either workflow."""
    return SIMULATION.get(rule) or STUDY[rule]


def work(rule: str) -> Callable[[Job], Published]:
    """Return a function that does one of a rule's jobs, on the plan that is frozen in the working folder."""
    if rule in SIMULATION:
        return lambda job: SIMULATION[rule].run(records.read(Path(layout.simulation), Simulation), job)
    return lambda job: STUDY[rule].run(Plan.thaw(Path()), job)
