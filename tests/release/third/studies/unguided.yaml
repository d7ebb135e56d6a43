# Without guided, what one subject's brain mask lacks is left out for everyone.
bids: {root: fmriprep, format: volume, subject: ["01", "02"]}
output: unguided
rois:
  brain: {image: atlas.nii.gz}
shrinkage: {methods: [anchored]}
parcellation: {algorithm: refine, k: atlas}
