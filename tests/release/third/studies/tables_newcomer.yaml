scans: runs_dropout.tsv
exclude: ["01", "02", "03"]
output: tables_newcomer
shrinkage: {prior: priors/tables, design: all-data, methods: [guided, global, moderated, anchored]}
parcellation: {algorithm: refine, k: atlas}
