scans: gifti_dropout.tsv
exclude: ["04"]
output: gifti
rois:
  cortex: {image: [lh.areas.annot, rh.areas.annot], sides: auto}
mesh: {left: lh.surf.gii, right: rh.surf.gii}
preprocessing: {drop_volumes: 32}
shrinkage: {methods: [global, guided]}
parcellation: {algorithm: refine, k: atlas}
