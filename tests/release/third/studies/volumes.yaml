scans: volumes_dropout.tsv
tr: 2
exclude: ["04"]
output: volumes
rois:
  brain: {image: atlas.nii.gz}
preprocessing: {drop_volumes: 32}
shrinkage: {methods: [guided, global, moderated, anchored]}
parcellation: {algorithm: refine, k: atlas}
