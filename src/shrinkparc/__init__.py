"""Reliable individual brain parcellations by empirical Bayes shrinkage (Mejia et al., 2015)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shrinkparc.api import (
        Comparison,
        Refined,
        Shrunk,
        compare,
        icc,
        load_matrix,
        parcel_sizes,
        parcellate,
        refine,
        session_change,
        shrink,
    )
    from shrinkparc.api.estimator import IndividualMasker, IndividualParcellation

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "IndividualMasker",
    "IndividualParcellation",
    "Refined",
    "Shrunk",
    "__version__",
    "compare",
    "icc",
    "load_matrix",
    "parcel_sizes",
    "parcellate",
    "refine",
    "session_change",
    "shrink",
]


def __getattr__(name: str) -> Any:
    """Load the Python API when it is first used: every job imports this package, and some never need NumPy."""
    if name in ("IndividualMasker", "IndividualParcellation"):  # apart, since only they need scikit-learn and nilearn
        return getattr(import_module("shrinkparc.api.estimator"), name)
    if name in __all__:
        return getattr(import_module("shrinkparc.api"), name)
    raise AttributeError(f"module 'shrinkparc' has no attribute {name!r}")


def __dir__() -> list[str]:
    """List the public names, loaded or not."""
    return __all__
