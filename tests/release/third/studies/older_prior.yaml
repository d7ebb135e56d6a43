# The second release's prior has nothing of guided's.
scans: gifti_dropout.tsv
exclude: ["01", "02", "03"]
output: older_prior
mesh: {left: lh.surf.gii, right: rh.surf.gii}
shrinkage: {prior: priors/second, methods: [guided, global]}
parcellation: {algorithm: refine, k: atlas}
