"""Refinement: our extensions of Mejia et al. (2015), which fit a start map to each person.

A method, in `methods`, makes a `map` from a `space` and a `scan`. `starts` makes the spaces of a cohort, and `cohort`
puts the steps together. Most methods go by `fits`: through `refiner`, or for `guided` through `whitening`, `evidence`
and `mean_field`.
"""
