# A laptop or workstation. `shrinkparc run` uses this unless it is given another profile.
cores: all
scheduler: greedy  # the default starts a solver for every decision, which takes longer than most jobs
rerun-incomplete: true
