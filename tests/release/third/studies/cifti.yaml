bids: {root: fmriprep, format: cifti}
exclude: ["02", "03", "04"]
output: cifti
rois:
  networks: {image: networks.dlabel.nii}
mesh: {left: lh.surf.gii, right: rh.surf.gii}
shrinkage: {design: all-data, methods: [guided, anchored]}
parcellation: {algorithm: refine, k: atlas}
