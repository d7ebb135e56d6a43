"""What makes the output folder a BIDS derivative."""

from contextlib import suppress
from pathlib import Path

from shrinkparc import __version__
from shrinkparc.derivatives.columns import TABLES
from shrinkparc.errors import StudyError
from shrinkparc.readers.sidecars import read_object
from shrinkparc.records import Json
from shrinkparc.store.atomic import write_json, write_text

PAPER_DOI = "10.1016/j.neuroimage.2015.02.042"
# BIDS has no names yet for these, nor for a segmentation that is a table or the whole group's.
IGNORED = ["work", "logs", "prior", "matrices", "group", "replaced", "report.html", *(f"{name}.*" for name in TABLES)]
IGNORED += ["sub-*.html", "viewer", "compare"]
IGNORED += ["*_weights.*", "*_confidence.*", "*_probability.*", "*_timeseries.*", "*_relmat.*", "*_change.*"]
IGNORED_ON_SURFACES = ["*_dseg.*", "*_probseg.*"]  # which BIDS has only under anat/


def describe_dataset(path: Path, *, surface: bool) -> Path:
    """Write dataset_description.json, and beside it .bidsignore, whose path is returned.

    What the user has added to the description, such as authors and a licence, stays. ``surface`` says that the maps
    are on a surface, for which more of the files lie outside BIDS.
    """
    generated_by = [{"Name": "shrinkparc", "Version": __version__}]
    about: dict[str, Json] = {
        "Name": "Individual parcellations by shrinkparc",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": generated_by,
        "HowToAcknowledge": f"Cite Mejia et al. (2015), doi:{PAPER_DOI}. report.html has a methods paragraph.",
    }
    with suppress(StudyError):  # there is no earlier description, or none that can be read
        about |= read_object(path)
    about["GeneratedBy"] = generated_by
    write_json(path, about)
    patterns = IGNORED + IGNORED_ON_SURFACES if surface else IGNORED
    return write_text(path.with_name(".bidsignore"), "".join(f"{pattern}\n" for pattern in patterns))
