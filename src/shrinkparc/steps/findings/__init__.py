"""The steps that turn refined maps into findings, which docs/findings.md describes."""
