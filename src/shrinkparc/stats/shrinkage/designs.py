"""Which of a subject's volumes make the estimate, its two replicates and the held-out data.

A *part* is a range of volumes on the line of all the subject's runs, joined in order. The designs ``single-scan`` and
``three-part`` are those of Mejia et al. (2015), section 2.4.2. In its single-scan analysis of real scans, the paper
takes the global noise variance from both whole sessions. That is ``global_noise: retest`` here, and is not the default.
"""

from collections.abc import Mapping, Sequence

from shrinkparc.stats.choices import Design

Part = tuple[int, int]  # its first volume, and the one after its last
FULL_LENGTH = ("test-retest", "three-part")  # designs whose replicates are as long as the estimate
SESSIONS_NEEDED = {"single-scan": 1, "test-retest": 2}  # a subject's first ones; the other designs take any
MIN_SUBJECTS = 3  # for the variances of a group
MIN_VOLUMES = 5  # in any one part
MIN_VOLUMES_TO_FIT = 7 * MIN_VOLUMES  # in a session that θ is fitted on, whose shortest window is a seventh


def split(design: Design, lengths: Sequence[int]) -> dict[str, Part]:
    """Lay a design over a subject's sessions.

    Parameters
    ----------
    lengths
        The number of volumes in each session, and 0 for a session that the subject lacks.

    Returns
    -------
    dict
        The parts ``estimate``, ``first`` and ``second``. Where the subject has the data, also ``held_out``, and
        ``test`` and ``retest``, which are the first two sessions. Where three-part's second third begins in a session
        of the first, ``later`` is what it holds of later sessions.
    """
    sessions = _sessions(lengths)
    if design == "three-part":
        parts = _thirds(sum(lengths), sessions)
    elif design == "test-retest":
        parts = {"estimate": sessions[0], "first": sessions[0], "second": sessions[1]}
        if 2 in sessions:
            parts["held_out"] = sessions[2]
    elif design == "single-scan":
        parts = _whole_and_halves(lengths[0])
        if 1 in sessions:
            parts["held_out"] = sessions[1]
    else:
        parts = _whole_and_halves(sum(lengths))
    if 0 in sessions and 1 in sessions:
        parts["test"] = sessions[0]
        parts["retest"] = sessions[1]
    return parts


def pieces(part: Sequence[int], run_lengths: Sequence[int]) -> list[tuple[int, int, int]]:
    """Cut a part at the borders between runs. Each piece is (run, start, stop), counted within its run."""
    part_start, part_stop = part
    run_pieces = []
    run_start = 0
    for run, length in enumerate(run_lengths):
        start = max(part_start - run_start, 0)
        stop = min(part_stop - run_start, length)
        if start < stop:
            run_pieces.append((run, start, stop))
        run_start += length
    return run_pieces


def _sessions(lengths: Sequence[int]) -> dict[int, Part]:
    """Return the volumes of each session that the subject has, by its number from 0."""
    sessions = {}
    start = 0
    for session, length in enumerate(lengths):
        if length:
            sessions[session] = (start, start + length)
        start += length
    return sessions


def _whole_and_halves(n_volumes: int) -> dict[str, Part]:
    """Make the first ``n_volumes`` the estimate, and its halves the replicates. An odd middle volume is in neither."""
    half = n_volumes // 2
    return {"estimate": (0, n_volumes), "first": (0, half), "second": (n_volumes - half, n_volumes)}


def _thirds(n_volumes: int, sessions: Mapping[int, Part]) -> dict[str, Part]:
    """Make the first two thirds the replicates, and hold out the last. The first is also the estimate."""
    third = n_volumes // 3
    parts = {
        "estimate": (0, third),
        "first": (0, third),
        "second": (third, 2 * third),
        "held_out": (2 * third, 3 * third),
    }
    end_of_shared_session = min(stop for _, stop in sessions.values() if stop >= third)
    shortest_later = max(MIN_VOLUMES, third // 10)
    if third < end_of_shared_session <= 2 * third - shortest_later:
        parts["later"] = (end_of_shared_session, 2 * third)
    return parts
