"""Adds up the steps' needs to what a whole study will take: its time, its largest job's memory, and its disk."""

import math
from dataclasses import dataclass

from shrinkparc.errors import counted
from shrinkparc.steps import catalogue
from shrinkparc.steps.series import surface_kernel
from shrinkparc.steps.shrinkage import fit_theta, group_block
from shrinkparc.steps.step import Step, Wildcards
from shrinkparc.study.plan import Plan

START_S = 3  # to start Snakemake
CHECK_S_A_SCAN = 0.03
SCHEDULING_S_A_JOB = 0.06
LONGEST_IN_SECONDS = 100  # a longer time is told in minutes, and so on
LONGEST_IN_MINUTES = 100


@dataclass(frozen=True)
class Forecast:
    """What a study will take, from an empty output folder. The time leaves out any hook."""

    seconds: float
    cores: int
    mem_mb: int
    largest_rule: str
    disk_mb: float

    def lines(self) -> list[str]:
        """Put it into words."""
        memory = f"{self.mem_mb:,} MB of memory for the largest job ({self.largest_rule})"
        return [
            f"Needs: {memory}, {self.disk_mb:,.0f} MB of disk",
            f"Time: about {_duration(self.seconds)} on {counted(self.cores, 'core')}",
        ]


def forecast(plan: Plan, cores: int) -> Forecast:
    """Work out what a checked study will take. One step's jobs run side by side, and the steps one after another."""
    seconds = START_S + CHECK_S_A_SCAN * len(plan.study.scans)
    disk_mb = 0.0
    largest = (0, "")
    for step in catalogue.branch(plan):
        rois = list(plan.sizes.elements) if "{roi}" in step.pattern else [""]
        needs_by_roi = [step.needs(plan, Wildcards(roi=roi)) for roi in rois]
        disk_mb += sum(needs.disk for needs in needs_by_roi)
        known = [needs for needs in needs_by_roi if needs.known]
        if known and _runs_in(plan, step):
            largest = max(largest, *((needs.mem_mb, step.name) for needs in known))
            jobs_a_roi = plan.sizes.subjects if "{subject}" in step.pattern else 1
            jobs = jobs_a_roi * len(known)
            mean_s = sum(needs.seconds for needs in known) / len(known)
            seconds += math.ceil(jobs / cores) * mean_s + jobs * SCHEDULING_S_A_JOB
    return Forecast(seconds, cores, *largest, disk_mb)


def _runs_in(plan: Plan, step: Step[Plan]) -> bool:
    """Tell whether a step of the study's branch adds work. The blocks' work is counted as `group_variance`'s."""
    optional = {
        surface_kernel.STEP: surface_kernel.is_wanted(plan),
        fit_theta.STEP: plan.study.fits_theta,
        group_block.STEP: False,
    }
    return optional.get(step, True)


def _duration(seconds: float) -> str:
    if seconds <= LONGEST_IN_SECONDS:
        return counted(round(seconds), "second")
    minutes = seconds / 60
    return counted(round(minutes), "minute") if minutes <= LONGEST_IN_MINUTES else f"{minutes / 60:.1f} hours"
