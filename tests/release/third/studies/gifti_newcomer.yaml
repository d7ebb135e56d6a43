scans: gifti_dropout.tsv
exclude: ["01", "02", "03"]
output: gifti_newcomer
mesh: {left: lh.surf.gii, right: rh.surf.gii}
preprocessing: {drop_volumes: 32}
shrinkage: {prior: priors/gifti, design: all-data, methods: [guided, global, anchored]}
parcellation: {algorithm: refine, k: atlas}
