"""The names of the method's variants, as users write them in a study's settings and in the Python API."""

from typing import Literal, get_args

Method = Literal["common", "individual", "scaled", "global", "moderated"]  # estimators of a pair's noise variance
Scale = Literal["correlation", "fisher"]  # shrink r itself, or atanh r
Design = Literal["single-scan", "test-retest", "three-part", "all-data"]  # which volumes make estimate and replicates
Algorithm = Literal["spectral", "kmeans", "ward"]  # ways to cluster a similarity matrix
AnyAlgorithm = Literal[Algorithm, "refine"]  # with refinement of a start map, which needs no such matrix
Padding = Literal["odd", "even"]  # how the filter extends the ends of a series
SimilarityKind = Literal["correlation", "eta2"]  # between two series, or between their profiles

METHODS: tuple[Method, ...] = get_args(Method)
POOLED: tuple[Method, ...] = ("global", "moderated")  # the methods that need the global noise variance
SCALES: tuple[Scale, ...] = get_args(Scale)
ALGORITHMS: tuple[Algorithm, ...] = get_args(Algorithm)
