"""What ties the stages to Snakemake."""
