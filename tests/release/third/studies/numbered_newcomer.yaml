scans: tables_dropout.tsv
exclude: ["01", "02", "03"]
output: numbered_newcomer
shrinkage: {prior: priors/numbered, methods: [guided, global]}
parcellation: {algorithm: refine, k: [3, 2]}
