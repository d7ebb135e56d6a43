"""The methods of refinement, by name. method.py says what a method is, and CONTRIBUTING.md how to add one.

The study's schema, the estimators and `shrinkparc.refine` offer whatever `METHODS` has. Each module that is imported
here ends by entering its methods there.
"""

from shrinkparc.stats.refinement.methods import anchored, guided, shrunk  # noqa: F401
from shrinkparc.stats.refinement.methods.method import METHODS as METHODS
from shrinkparc.stats.refinement.methods.raw import Raw

RAW = Raw()  # no choice: its maps come with any method's, for comparison
FAMILIES = {method.family: method for method in METHODS.values()}  # a method of each, which observes and pools for all


def has_probabilities(name: str) -> bool:
    """Tell whether the maps of this name come with probabilities. Raw maps and the paper's have none."""
    return name in METHODS and METHODS[name].has_probabilities
