"""Refinement and guided maps: our extensions of Mejia et al. (2015), which fit a start map to each person.

Read `fits` first, and then `refiner`, which makes the maps of docs/refinement.md. `starts` gives it a cohort's modes,
and a start map where there is no atlas. `guided` makes the maps of docs/guided.md from a `space` and a `scan`, through
`whitening`, `evidence` and `mean_field`. `cohort` puts the steps together for series that are in memory.
"""
