# A simulated subject, with the prior of a simulated cohort in format version 4. Never write these files again.
scans: scans.tsv
shrinkage: {prior: prior, methods: [guided, global]}
parcellation: {algorithm: refine, k: atlas}
