"""The columns of the cohort's tables, each with the description that goes into its sidecar."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from shrinkparc.files.atomic import write_json
from shrinkparc.files.tables import write_table

_SUBJECT = {"subject": "The subject's ID, as in the input"}
_MAP = {
    "roi": "The ROI's name in the study file",
    "method": "raw (no shrinkage), group (the group mean for everyone), or a shrinkage method",
    "k": "The number of parcels",
}
_RUN = {"session": "The session", "run": "The run"}
TABLES = {
    "metrics": {
        **_SUBJECT,
        **_MAP,
        "shrinkage": "The weight of the group mean, averaged over pairs",
        "mse": "Mean squared error of the similarities against the raw ones of the held-out data",
        "dice": "Dice coefficient, over pairs that share a parcel, with the held-out parcellation",
    },
    "parcellations": {**_SUBJECT, **_MAP, "path": "The label map, relative to this table"},
    "exclusions": {**_SUBJECT, "reason": "Why the subject, or only the run named, was left out", **_RUN},
    "quality": {
        **_SUBJECT,
        **_RUN,
        "tr": "The repetition time that was used, in seconds",
        "volumes": "Volumes in the scan",
        "retained": "Volumes left after dropping and censoring",
        "mean_fd": "Mean framewise displacement before censoring, in mm, where confounds were read",
    },
}


def write_described(path: Path, rows: Iterable[Mapping[str, Any]]) -> Path:
    """Write one of the tables and its sidecar. Return the sidecar's path."""
    columns = TABLES[path.stem]
    write_table(path, list(columns), rows)
    return write_json(path.with_suffix(".json"), {name: {"Description": text} for name, text in columns.items()})
