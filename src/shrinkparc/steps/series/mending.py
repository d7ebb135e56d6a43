"""Censors the volumes that do not belong in a run, notes where runs were joined, and tells the user of both."""

from dataclasses import dataclass, replace

import numpy as np

from shrinkparc.errors import Findings, counted, first_few
from shrinkparc.readers.scans.recording import Recording
from shrinkparc.stats.arrays import Indices, TimeSeries
from shrinkparc.stats.quality.spoilt_volumes import find_spoilage
from shrinkparc.stats.signal.filled_volumes import filled_in
from shrinkparc.study.config.settings import Preprocessing
from shrinkparc.study.scans.runs import Run, plan_run
from shrinkparc.study.scans.scan import Scan

# The worst of some 200 public runs, whose head moved by up to 3 mm, has an excess of 3.3 without its confounds.
# No peak among them reaches 11, and no start 4.
NOTABLE_EXCESS = 2.0
GROSS_EXCESS = 6.0
GROSS_PEAK = 20.0
UNSTEADY_START = 6.0


@dataclass(frozen=True)
class Mended:
    """A run's plan, once its series has been seen."""

    run: Run
    joins: Indices  # the places among the retained volumes at which another stretch begins
    warnings: list[str]
    spoilt: int = 0  # volumes that were censored as spikes or an unsteady start


def mend(scan: Scan, recording: Recording, run: Run, preprocessing: Preprocessing, probe: TimeSeries) -> Mended:
    """Revise the plan of a run by what its (n_elements, n_volumes) probe shows. Messages count volumes from 1."""
    warnings = []
    censored = np.zeros(recording.volumes, bool)
    censored[run.retained] = filled_in(probe)[run.retained]
    if censored.any():
        warnings.append(
            f"{scan.bold} has {censored.sum()} blank, repeated or interpolated volumes, which count as censored."
        )
        run = plan_run(scan, recording, preprocessing, Findings(), censored)
    if run.excluded:
        return Mended(run, np.zeros(0, np.intp), warnings)

    spoilage = find_spoilage(probe[:, run.retained], run.confounds[run.retained], run.tr)
    joins = run.retained[spoilage.joins]
    if len(joins):
        warnings.append(
            f"{scan.bold} has a step in its baseline or gain at volume {first_few(joins + 1)}, as where runs were "
            "joined in one file. Each stretch is standardised by itself. If they are runs, better list them apart."
        )
    strays = run.retained[spoilage.strays]
    is_unsteady = spoilage.start > UNSTEADY_START
    cause = "is not in a steady state at the start of a run" if is_unsteady else "has spikes"
    finding = (
        f"{scan.bold} {cause}: the rest of the scan is far from {counted(len(strays), 'volume')} "
        f"({first_few(strays + 1)})"
    )
    is_gross = is_unsteady or spoilage.excess > GROSS_EXCESS or spoilage.peak > GROSS_PEAK
    if is_gross:
        remedy = "drop_volumes removes a run's first volumes" if is_unsteady else "Check the scan for motion"
        warnings.append(f"{finding}, which shrinkparc has censored. {remedy}.")
        censored[strays] = True
        without_strays = plan_run(scan, recording, preprocessing, Findings(), censored)
        run = replace(without_strays, censored_upstream=run.censored_upstream)
    elif spoilage.excess > NOTABLE_EXCESS:
        warnings.append(
            f"{finding}. They are kept, but hold much of its variance, and may distort the map and its gain. "
            "Give confounds with a column for each, or set censor_fd."
        )
    places = np.unique(np.searchsorted(run.retained, joins))
    return Mended(run, places[(places > 0) & (places < len(run.retained))], warnings, len(strays) if is_gross else 0)
