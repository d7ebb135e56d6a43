"""The methods, the design and the order of sessions that `init` and the BIDS App choose for a new study.

docs/choosing.md gives the reasons.
"""

from collections.abc import Mapping, Sequence

from shrinkparc.records import Json
from shrinkparc.study.scans import sessions
from shrinkparc.study.scans.scan import Scan, by_subject
from shrinkparc.study.sizes import MIN_SUBJECTS


def shrinkage_for(scans: Sequence[Scan], parcellation: Mapping[str, Json], messages: list[str]) -> dict[str, Json]:
    """Choose the options of `shrinkage`, and add the reasons to ``messages``.

    ``parcellation`` has the options of that section which the user's flags set.
    """
    subjects = list(by_subject(scans).values())
    fits_atlas = parcellation.get("k") == "atlas"
    options = _session_order(subjects, messages, fits_atlas=fits_atlas)
    if fits_atlas:
        options |= for_atlas(len(subjects), messages)
    elif len(subjects) < MIN_SUBJECTS and parcellation.get("algorithm") == "refine":
        options["methods"] = ["anchored"]
        messages.append(f"With fewer than {MIN_SUBJECTS} subjects there is no group, so the method is anchored.")
    return options


def _session_order(subjects: Sequence[Sequence[Scan]], messages: list[str], *, fits_atlas: bool) -> dict[str, Json]:
    """Write down the order of the sessions, if anyone has several. ``subjects`` has each subject's scans.

    One list of sessions serves only if everyone's sessions are its first ones.
    """
    orders = [sessions.in_time(scans) or sessions.listed(scans) for scans in subjects]
    longest = max(orders, key=len)
    if len(longest) <= 1:
        return {}
    one_list_serves = all(order == longest[: len(order)] for order in orders)
    exceptions = "" if one_list_serves else "; others have their own"
    consequence = "" if fits_atlas else " The maps come from the first."
    messages.append(f"Sessions, in order: {', '.join(longest)}{exceptions}.{consequence}")
    return {"sessions": longest} if one_list_serves else {"session_order": "time"}


def for_atlas(n_subjects: int, messages: list[str]) -> dict[str, Json]:
    """Choose the methods and the design for fitting an atlas. The first method gives the report's headline."""
    methods = ["guided", "anchored" if n_subjects < MIN_SUBJECTS else "global"]
    messages.append(
        f"The maps use all of each subject's data. The headline is about {methods[0]}; {methods[1]} is made too."
    )
    return {"methods": methods, "design": "all-data"}
