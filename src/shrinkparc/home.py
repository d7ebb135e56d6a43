"""Where the workflow's own files are."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent


def workflow_root() -> Path:
    """Return the folder with the Snakefile: inside the installed package, or the checkout."""
    installed = PACKAGE / "_workflow"
    return installed if installed.is_dir() else PACKAGE.parents[1]
