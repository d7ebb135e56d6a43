# The demo study, with every option. Copy this file to start your own, or let `shrinkparc init` write one.
# Paths are relative to the study file. docs/configuration.md, in shrinkparc's source, has the details.

scans: demo/scans.tsv       # a table, unless bids is given: subject, bold; optional session, run, tr, confounds, motion
bids: null                  # instead of scans: {root: derivatives/fmriprep, task: rest, space: MNI152NLin2009cAsym}
                            # it also takes format (volume | cifti | gifti), subject, session, run, dir, acq, ce, rec,
                            # echo, part, hemi, cohort, res, den, desc and hash
tr: null                    # seconds; overrides sidecars and headers, but not the table's column
space: null                 # the scans' template, for a named atlas, where their names do not tell
regions_in: null            # for tables without region names: columns or rows
exclude: []                 # subjects to leave out
output: results             # the folder for all that a run writes

rois:                       # for tables, leave this out to use all regions
  motor:
    image: demo/motor.nii.gz  # a mask or an atlas: NIfTI, .dlabel.nii or .label.gii
    atlas: null             # instead of image, a name such as schaefer400; `shrinkparc atlases` lists them
    labels: null            # of an atlas: [2001, 2002], or names
    lookup: null            # the atlas's table of names
    threshold: null         # for a probabilistic mask
    structure: null         # for CIFTI: cortex_left
    map: null               # for a dlabel with several maps
    sides: auto             # is a name in both hemispheres one parcel (shared) or two (separate)?
    parcels: null           # for tables, a start map with the columns region and parcel

mesh:                       # .surf.gii files, for the geometry of surface scans; default: the standard mesh
  left: null
  right: null

preprocessing:              # null, 0 or false turns a step off
  hook: null                # a shell command with {input} and {output}, run on each scan first
  drop_volumes: 0           # at the start of each run
  confounds: null           # paper (motion, its derivatives and aCompCor) | all | a list of columns
  detrend: false            # true removes a linear trend
  smoothing_fwhm: null      # mm, in the volume or along the surface; the paper has 6
  band_pass: null           # Hz; the paper has [0.01, 0.1]
  filter_padding: odd       # odd | even, which lets less through at a scan's ends
  censor_fd: null           # drop volumes whose framewise displacement is above this many mm
  min_minutes: null         # leave out a run that keeps less than this
  motion_format: null       # spm | fsl | afni | hcp, where a motion file's name does not tell
  wm_mask: null             # for aCompCor without fMRIPrep
  csf_mask: null
  tissue_threshold: 0.95    # a voxel of those masks counts above this share of their largest value

similarity: correlation     # | eta2, between connectivity profiles
target: null                # what the profiles of eta2 are with, given like an ROI: {image: grey_matter.nii.gz}

shrinkage:
  design: single-scan       # maps from session 1, scored on session 2 | test-retest | three-part | all-data
  sessions: null            # their order; default: the table's order, or natural order under bids
  session_order: listed     # listed | time: without `sessions`, each subject's by sessions.tsv, or else by their labels
  methods: [global]         # any of common, individual, scaled, global, moderated; with refine: guided, global, moderated, anchored
  scale: correlation        # | fisher
  theta: paper              # scales half scans' noise to whole ones: paper | fit | a number
  global_noise: split       # where the noise variance comes from: split | retest | a number
  prior: null               # the prior/ folder of an earlier study, in place of a cohort
  keep_matrices: true       # false drops each subject's shrunk matrices once they are used

parcellation:
  algorithm: spectral       # spectral | kmeans | ward | refine, our extension, which mostly gives better maps
  k: [5]                    # numbers of parcels; with refine also atlas, to fit the ROI's own labels to each person
  reach_mm: auto            # with refine, how far a parcel may grow; null uses no geometry
  seed: 0                   # of k-means

findings:                   # these need refine
  sessions: false           # true also maps each session by itself, and tests for change
  extend: []                # CIFTI structures, such as cerebellum, or mask images, whose elements join the atlas's networks

report:
  anatomy: null             # a 3D image to draw on; default: the MNI template in MNI space, or else the first scan
  mesh_left: null           # .surf.gii files to draw on; default: the study's mesh, inflated
  mesh_right: null

compute:
  group_threads: 8          # at most, for the group stage
  group_jobs: null          # split the group stage into this many jobs; default: by the ROI's size
  matrix_mem_mb: 2500       # how much of a matrix a job holds; the rest is streamed
