"""What a study's methods need, taken together.

This is apart from settings.py, which every step imports: a change to a method would otherwise run them all again.
"""

from shrinkparc.stats.refinement.methods import METHODS, RAW
from shrinkparc.study.config.settings import Shrinkage


def needs_group(shrinkage: Shrinkage) -> bool:
    """Whether any of the methods needs the variances of a group, as all the paper's do."""
    return any(name not in METHODS or METHODS[name].needs_cohort for name in shrinkage.methods)


def keeps_dropout(shrinkage: Shrinkage) -> bool:
    """Whether an element stays in the study though some subjects lack it."""
    return any(METHODS[name].keeps_dropout for name in shrinkage.methods if name in METHODS)


def uses_reach(shrinkage: Shrinkage) -> bool:
    """Whether any of the methods goes by the distances to the start map's parcels, as `guided` does."""
    return any(METHODS[name].uses_reach for name in shrinkage.methods if name in METHODS)


def pools_halves(shrinkage: Shrinkage) -> bool:
    """Whether the halves are pooled for `global`.

    They are for `anchored` alone too, so that a change among those methods runs only the last steps again.
    """
    return needs_group(shrinkage) or not uses_reach(shrinkage)


def families(shrinkage: Shrinkage, *, in_halves: bool) -> tuple[str, ...]:
    """List the families of refinement's methods that observe and pool the whole data, or the halves.

    That of `global` always has the whole data, so that the prior serves it later.
    """
    names = ("global", *shrinkage.methods) if pools_halves(shrinkage) or not in_halves else shrinkage.methods
    return tuple(sorted({METHODS[name].family for name in names} - {RAW.family}))
