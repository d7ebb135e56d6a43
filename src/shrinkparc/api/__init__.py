"""What users call from Python. It shares the workflow's code, and starts no workflow."""

from shrinkparc.api.arrays import Refined, Shrunk, load_matrix, parcellate, refine, shrink
from shrinkparc.api.topography import icc, parcel_sizes, session_change

__all__ = [
    "Refined",
    "Shrunk",
    "icc",
    "load_matrix",
    "parcel_sizes",
    "parcellate",
    "refine",
    "session_change",
    "shrink",
]
