# The study, and what all rules share.
#
# A rule names the files that it reads and writes. Their patterns are in shrinkparc/layout.py. Its settings, its needs
# and its work are in its step, a module of shrinkparc/steps/. `jobs` brings those here, and hands it the files.
#
# An input that is marked "with ..." stands for those outputs of the same job too. Naming each of them for every subject
# would slow a large cohort's planning; shrinkparc/steps/file_sets.py declares them.

import sys
from pathlib import Path

from snakemake.utils import min_version

min_version("9.27")

SOURCE = Path(workflow.current_basedir.get_path_or_uri(secret_free=True)).resolve().parents[1] / "src"
if SOURCE.is_dir():  # a checkout runs its own library, installed or not
    sys.path.insert(0, str(SOURCE))

from shrinkparc import layout as paths
from shrinkparc.flow import session
from shrinkparc.steps import catalogue
from shrinkparc.steps.series import preprocess, surface_kernel
from shrinkparc.steps.shrinkage import group_block

jobs = session.load_study(workflow)
plan = jobs.plan
ENVIRONMENT = "../../envs/shrinkparc.yaml"
REFINES = plan.settings.parcellation.refines
MAPS_SESSIONS = plan.settings.findings.sessions
ADOPTS_PRIOR = bool(plan.study.priors)
EXTENDS = bool(plan.settings.findings.extend)
SMOOTHS_ON_MESH = surface_kernel.is_wanted(plan)
FIRST_ROI = next(iter(plan.study.rois))


workdir: session.working_folder(workflow, plan)


wildcard_constraints:
    subject="[A-Za-z0-9]+",
    roi="[A-Za-z0-9]+",
    scan="[0-9a-f]+",
    batch="[0-9a-f]+",
    block="[0-9]+",
    blocks="[0-9]+",


onstart:
    session.start(workflow, jobs)


onsuccess:
    session.succeed(plan)


onerror:
    session.fail(plan)


# Each of these takes an output's pattern, and returns an input function that fills in the wildcards that the job lacks.
# Unlike `expand`, they do nothing until a job asks, and every job on a cluster reads this file again.


def of_batch(pattern):
    """Name the subject's file of the batch that holds the job's ROI."""
    return lambda wildcards: plan.file(pattern, wildcards.subject, wildcards.roi)


def everyone(pattern, roi=None):
    """Name every subject's file of an ROI, by default the job's."""
    return lambda wildcards: plan.everyone(pattern, roi or wildcards.roi)


def each_roi(pattern):
    """Name every ROI's file."""
    return lambda wildcards: [paths.fill(pattern, roi=roi) for roi in plan.study.rois]


def everyone_in_each_roi(pattern):
    """Name every subject's file of every ROI."""
    return lambda wildcards: [path for roi in plan.study.rois for path in plan.everyone(pattern, roi)]


def each_hooked_scan(pattern):
    """Name the hook's result for each of the subject's scans, if there is a hook."""
    return lambda wildcards: preprocess.hooked_folders(plan, wildcards.subject, pattern)


def each_block(pattern):
    """Name each block of the ROI's group stage, if that is divided."""
    return lambda wildcards: group_block.block_folders(plan, wildcards.roi, pattern)
