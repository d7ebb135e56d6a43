"""What every method of refinement does."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, Generic, TypeAlias, TypeVar

from shrinkparc.stats.arrays import Factor
from shrinkparc.stats.refinement.map import Map
from shrinkparc.stats.refinement.scan import Scan
from shrinkparc.stats.refinement.space import Space

Summary = TypeVar("Summary")
Prior = TypeVar("Prior")


class Method(ABC, Generic[Summary, Prior]):
    """A way to fit a start map to a person: `observe` each person, `pool` them, and `fit` each.

    A summary and a prior are dataclasses of numbers and arrays. The workflow stores them by the types that `observe`
    and `pool` are annotated to return. Each array of a prior has a row for each element.
    """

    version = 1  # of its maps, which must not be mixed with those of another version
    needs_cohort = False  # it has no map without a prior, and its `pool` takes the cohort's modes
    keeps_dropout = True  # an element stays in the study though some people lack it: their rows are then all zeros
    uses_reach = True  # it reads `Space.reach` or `Space.borders`, which the workflow then stores
    has_probabilities = False
    fits_from_summary = False  # given a summary, `fit` does not read the scan's series

    @property
    def family(self) -> str:
        """The name of its summaries and priors. Methods that observe and pool alike share them."""
        return type(self).__name__.lower()

    @property
    def pools(self) -> bool:
        """Whether it takes anything from a cohort."""
        return type(self).pool is not Method.pool

    @abstractmethod
    def observe(self, space: Space, scan: Scan) -> Summary:
        """Sum up what one person's scan says, in far less room than its series take."""

    def pool(self, space: Space, summaries: Iterable[Summary], modes: Factor | None = None) -> Prior | None:
        """Make a prior from everyone's summaries, which can be gone through repeatedly. Too few people give None.

        ``modes`` are those of the cohort's mean correlations, from `group_modes`.
        """
        return None

    @abstractmethod
    def fit(self, space: Space, scan: Scan, prior: Prior | None = None, summary: Summary | None = None) -> Map:
        """Return a person's map. Without the scan's ``summary``, it is observed first."""


AnyMethod: TypeAlias = Method[Any, Any]
METHODS: dict[str, AnyMethod] = {}  # by the name that users give; __init__.py imports the modules that fill it
