scans: tables.tsv
exclude: ["04"]
output: in_place
rois:
  regions: {parcels: start.tsv}
preprocessing:
  hook: cp {input} {output}
  drop_volumes: 32
shrinkage: {design: all-data, sessions: [pre], methods: [guided, global]}
parcellation: {algorithm: refine, k: atlas}
