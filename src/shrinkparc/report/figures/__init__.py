"""Draws the figures.

The report's plots come from `charts`, and its pictures of maps from `views`, for which `brains` chooses slices, the
`cortex` or a matrix. `simulation` draws the paper's figures.
"""
