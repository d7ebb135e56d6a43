# Each atlas is read against what auto would choose.
bids: {root: one_cortex, format: gifti, hemi: [L, R]}
output: sides
rois:
  areas: {image: [lh.areas.annot, rh.areas.annot], sides: shared}
  networks: {image: [lh.networks.annot, rh.networks.annot], sides: separate}
mesh: {left: lh.surf.gii, right: rh.surf.gii}
shrinkage: {methods: [anchored]}
parcellation: {algorithm: refine, k: atlas}
