scans: volumes_dropout.tsv
tr: 2
exclude: ["01", "02", "03"]
output: volumes_newcomer
preprocessing: {drop_volumes: 32}
shrinkage: {prior: priors/volumes, methods: [global, guided, moderated, anchored]}
parcellation: {algorithm: refine, k: atlas}
