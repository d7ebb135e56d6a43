# Written by `shrinkparc init` for 1 subject, 2 scans. Check what it found and assumed.
# Paths are relative to this file. The command `shrinkparc options` shows every other option.
bids:
  root: ../one_cortex
  format: gifti
  task: rest
  space: fsaverage
  hemi: [L, R]
tr: null                    # seconds; null takes each scan's own, from its sidecar or header
output: results
rois:
  cortex:
    image: ["../lh.areas.annot", "../rh.areas.annot"]
mesh:
  left: ../lh.surf.gii
  right: ../rh.surf.gii
preprocessing:              # Denoising follows the paper as far as the scans' files allow.
  confounds: paper          # paper (motion, its derivatives and aCompCor) | all | a list of columns | null
  detrend: true
  smoothing_fwhm: null      # mm
  band_pass: [0.01, 0.1]    # Hz; the paper has [0.01, 0.1]
  filter_padding: even      # how a filter extends a scan's ends
shrinkage:
  design: all-data          # all-data maps from every run | single-scan maps from session 1, and scores on session 2
  methods: [guided, anchored]  # the report's headline is about the first
  sessions: [pre, post]     # in this order
parcellation:
  algorithm: refine         # spectral, the paper's | kmeans | ward | refine, which mostly gives better maps
  k: atlas                  # numbers of parcels, or atlas, with which refine fits the ROI's own labels to each person
