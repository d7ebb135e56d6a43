scans: tables_dropout.tsv
exclude: ["04"]
output: tables
rois:
  regions: {parcels: start.tsv}
shrinkage: {design: test-retest, methods: [guided, global, moderated, anchored]}
parcellation: {algorithm: refine, k: atlas}
