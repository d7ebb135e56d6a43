"""The demo: a simulated cohort, whose scans are known by name before they exist.

`cohort` simulates it, and `cortex` the second demo, on the cortical surface. This module has only the names, so that a
study can be planned without loading either.
"""

from pathlib import Path

from shrinkparc.study.scans.scan import Scan

FOLDER = "demo"
TABLE = "scans.tsv"
SUBJECTS = 16
SESSIONS = 2
TR = 2.0  # seconds


def scans(folder: Path) -> list[Scan]:
    """List the scans that the demo has in ``folder``, or will have."""
    demo_scans = []
    for subject in range(1, SUBJECTS + 1):
        for session in range(1, SESSIONS + 1):
            bold = folder / f"sub-{subject:02}_ses-{session}_task-rest_space-MNI152NLin2009cAsym_bold.nii.gz"
            demo_scans.append(Scan(subject=f"{subject:02}", session=str(session), tr=TR, bold=str(bold)))
    return demo_scans
