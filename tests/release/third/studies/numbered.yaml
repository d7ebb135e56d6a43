scans: tables_dropout.tsv
exclude: ["04"]
output: numbered
shrinkage: {design: three-part, methods: [guided, global]}
parcellation: {algorithm: refine, k: [3, 2]}
