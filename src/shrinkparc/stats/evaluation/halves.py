"""Decides where a person's data are cut in two, so that a map fitted on one half can be scored on the other."""

from collections.abc import Sequence
from itertools import accumulate
from typing import Literal

from shrinkparc.stats.shrinkage.designs import MIN_VOLUMES

Split = Literal["sessions", "runs", "ends"]
SMALLEST_SHARE = 0.2  # of the volumes, that whole sessions or runs must leave to each half
SHORTEST_HALF = 2 * MIN_VOLUMES  # a half is halved again, for its noise


def split_in_halves(lengths: Sequence[float], sessions: Sequence[int]) -> tuple[Split, int] | None:
    """Split runs of these lengths as evenly as whole sessions allow, or else whole runs, or else in the middle.

    ``sessions`` has each run's session. Return what the halves are, and how many runs the first has; that is 0 for
    the two ``ends`` of the data. Return None if the halves would be too short.
    """
    total = sum(lengths)
    in_first_runs = [0, *accumulate(lengths)]
    between_runs = range(1, len(lengths))
    between_sessions = [runs for runs in between_runs if sessions[runs - 1] != sessions[runs]]
    choices: dict[Split, Sequence[int]] = {"sessions": between_sessions, "runs": between_runs}
    for split, cuts in choices.items():
        runs = min(cuts, key=lambda runs: abs(2 * in_first_runs[runs] - total), default=0)
        if min(in_first_runs[runs], total - in_first_runs[runs]) >= max(SMALLEST_SHARE * total, SHORTEST_HALF):
            return split, runs
    return ("ends", 0) if total >= 2 * SHORTEST_HALF else None
