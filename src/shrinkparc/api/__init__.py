"""What users call from Python. It shares the workflow's code, and starts no workflow."""

from shrinkparc.api.arrays import Refined, Shrunk, load_matrix, parcellate, refine, shrink
from shrinkparc.api.comparison import compare
from shrinkparc.api.topography import icc, parcel_sizes, session_change
from shrinkparc.stats.topography.comparison import Comparison

__all__ = [
    "Comparison",
    "Refined",
    "Shrunk",
    "compare",
    "icc",
    "load_matrix",
    "parcel_sizes",
    "parcellate",
    "refine",
    "session_change",
    "shrink",
]
