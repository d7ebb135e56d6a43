"""What both branches end with: each subject's scores and time series, and the steps that gather everyone's.

`cohort_maps` takes one ROI's maps, and `summarise` then writes the study's tables. `pages` and `report` follow.
"""
