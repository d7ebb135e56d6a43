"""The columns of the cohort's tables, each with the description that goes into its sidecar.

TABLES decides which columns a table has, and in which order. A field of a record in store/results.py is written only
if it is listed here. A new score goes into _SCORES, which metrics.tsv and reliability.tsv share.
"""

from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from msgspec import Struct

from shrinkparc import records
from shrinkparc.store.atomic import write_json
from shrinkparc.store.tsv import Cell, write_table

_SUBJECT = {"subject": "The subject's ID, as in the input"}
_MAP = {
    "roi": "The ROI's name in the study file",
    "method": (
        "raw (no shrinkage), group (the group's map for everyone; under refine, the start map), or a shrinkage method"
    ),
    "k": "The number of parcels",
}
_FITTED_MAP = _MAP | {"method": "raw (no shrinkage), or a shrinkage method"}
_STUDYS_MAP = _MAP | {"method": "One of the study's methods"}
_PARCEL = {"label": "The parcel's number in the map", "name": "Its name"}
_PART = {
    "structure": "cortex for both hemispheres, another CIFTI structure, or else the ROI's or the mask's name",
    **_PARCEL,
}
_FILE = {"path": "The label map, relative to this table", "hemi": "L or R, where a map is a file for each hemisphere"}
_ANATOMY = {"anatomy": "own, if measured on the subject's own surfaces; or shared, on the study's mesh or grid"}
_BETWEEN = {"between": "What the two maps are of: sessions, or halves of the data"}
_RUN = {"session": "The session", "run": "The run"}
_SCORES = {  # reliability.tsv has their medians
    "shrinkage": "The weight of the group mean, averaged over pairs; under refine, the weight of the group's fits",
    "mse": "Mean squared error of the similarities against the raw ones of the held-out data",
    "dice": "Dice coefficient, over pairs that share a parcel, with the held-out parcellation. "
    "Under refine both come from one start map, which flatters it",
    "chance": "The Dice expected of random parcels of the same sizes",
    "ari": "Adjusted Rand index with the held-out parcellation",
    "homogeneity": "Mean held-out similarity within a parcel, averaged over parcels by their size",
}
_INDIVIDUAL = {  # reliability.tsv has their means
    "individuality": "Dice with the subject's own held-out map, less the mean Dice with the other subjects'",
    "identified": "1 if no other subject's held-out map matches as well as the subject's own; 1/n for a tie among n",
}
_DCBC = "Held-out correlation within parcels less that between them, at equal distances up to 35 mm (Zhi et al. 2022)"
_SCORED_ON = "held-out; or halves, where refinement has nothing held out, and scores each half's map on the other half"
TABLES = {  # by the file's name, without .tsv
    "metrics": {**_SUBJECT, **_MAP, **_SCORES, **_INDIVIDUAL, "dcbc": _DCBC, "scored_on": _SCORED_ON},
    "validation": {
        **_SUBJECT,
        **_MAP,
        "gain": (
            "Homogeneity of the map from one half of the subject's data, on the other half, over that of the start "
            "map, in percent. Both ways are pooled"
        ),
        "retest": (
            "For guided, the percent of the map's labels that another such scan is expected to repeat. For the other "
            "methods, the percent of elements with the same label in the maps of the two halves"
        ),
        "control": (
            "The gain that the same maps have on noise as smooth as the scan, with or without the start map's own "
            "parcels in it, whichever is more. It needs voxels or a mesh"
        ),
        "beyond_control": "gain less twice a positive control",
        "low": "The lower end of the 95% interval of beyond_control. Above 0, the maps are better than the start map",
        "halves": "What the halves are: whole sessions, whole runs, or the early and the late time courses of a run",
        "degrees_of_freedom": "The independent time courses that denoising, here or upstream, left in the map's data",
    },
    "validation_summary": {
        **_MAP,
        "subjects": "Subjects with a row in validation.tsv",
        "gain": "The mean of their gains, in percent",
        "low": "The lower end of its 95% interval, by Student's t",
        "high": "The upper end",
        "control": "The mean of their controls",
        "retest": "The mean of their retests",
        "passing": "Subjects whose own low is above 0",
        "gain_of_passing": "The mean gain of those who pass",
        "retest_of_passing": "The mean retest of those who pass",
    },
    "report_people": {
        **_SUBJECT,
        "needs_a_look": "Why the report puts the subject first; or no",
        "gain": "The lowest over the ROIs in validation.tsv, for the study's first method and k",
        "retest": "Likewise",
        "gain_over_group": "Held-out homogeneity less that of the group's map; the lowest over the ROIs",
        "gain_over_raw": "Likewise, less that of the raw map",
        "dice": "With the held-out map; the lowest over the ROIs",
        "runs": "The subject's runs",
        "retained": "Volumes that are used",
        "lost": "Volumes that are dropped, censored, or in a run that is left out",
        "mean_fd": "The mean over runs of the framewise displacement, in mm",
        "coverage": "The percent of the ROIs' elements in which the subject has signal",
        "raw_mse": "The mean over ROIs of the raw similarities' error",
    },
    "reliability": {
        **_MAP,
        "subjects": "Subjects with data held out",
        **{name: f"Median over subjects. {text}" for name, text in _SCORES.items()},
        **{name: f"Mean over subjects. {text}" for name, text in _INDIVIDUAL.items()},
        "dcbc": f"Median over subjects. {_DCBC}",
        **{f"mean_{name}": f"The mean of {name} over subjects, as the report shows it" for name in (*_SCORES, "dcbc")},
        "mse_change": "The change of mean_mse from that of raw, in percent",
    },
    "gains": {
        **_MAP,
        "versus": "The method that it is compared with: raw or group",
        "score": "The column of metrics.tsv",
        "difference": "The mean over subjects of the method's score less that of versus",
        "low": "The lower end of its 95% interval, by Student's t",
        "high": "The upper end",
        "subjects": "Subjects with both scores",
        "higher": "Those among them whose score is higher than that of versus",
    },
    "parcels": {
        **_SUBJECT,
        **_FITTED_MAP,
        **_PARCEL,
        "elements": "Its voxels, vertices or regions; 0 if it is lost",
        "size": "In mm³ for voxels, and in mm² on the study's mesh for vertices; n/a if it has both",
        "overlap": "Dice, over elements, with the group's parcel",
        "pieces": "Its connected pieces. Voxels touch at a face, an edge or a corner",
        "area": "Of its vertices, in mm²",
        "volume": "Of its voxels, in mm³",
        "gained": "Its elements that the group's parcel lacks",
        "lost": "The elements of the group's parcel that it lacks",
    },
    "topography": {
        **_SUBJECT,
        "session": "The session that alone gave the map; n/a for the subject's whole map",
        **_STUDYS_MAP,
        **_PART,
        "size": "The parcel's size within the structure",
        "unit": "mm2, mm3, or elements where there is no geometry",
        "percent": "Of the structure's mapped size; under findings.extend, of its labelled size, and n/a if that is 0",
        "expected_percent": "The percent that the probabilities expect of another such scan, if the method has any",
        "cohort_percent": "The mean percent of the other subjects, for the same session",
        "signal_percent": "The percent of the size in which the subject has signal. The rest is the start map's",
        "is_start_map": "1 if the whole map equals the start map, as when a scan is too weak to move it; or 0",
        **_ANATOMY,
    },
    "topography_reliability": {
        **_STUDYS_MAP,
        **_PART,
        "icc": "ICC(3,1) of the percent on the shared anatomy, between two maps of each subject that share no data",
        "low": "The lower end of its 95% interval",
        "high": "The upper end",
        **_BETWEEN,
        "subjects": "Subjects with both maps, not both the start map, and with signal in three quarters of the parcel",
        "patches": "The median number of the parcel's rows in patches.tsv, over the subjects who have any",
        "shift": "The median shift of its largest patch in mm, over the subjects in whom that has one",
    },
    "patches": {
        **_SUBJECT,
        **_STUDYS_MAP,
        **_PART,
        "patch": "A connected piece of the parcel's elements with signal, counted from 1 for the largest",
        "size": "In mm² for vertices, and in mm³ for voxels",
        **{axis: f"The centre's {axis} in mm, weighted by size and by any probability" for axis in "xyz"},
        "probability": "The mean over the patch, if the method has one and the map is not just the start map",
        "shift": "The distance in mm between its centres in two maps; n/a if one lacks it or is just the start map",
        **_BETWEEN,
        "hemi": "L or R, on the cortex",
        "vertex": "The patch's vertex that is nearest to its centre, from 0",
        **_ANATOMY,
    },
    "theta_curve": {
        "roi": _MAP["roi"],
        "minutes": "The length of the windows",
        "noise": "The noise variance between sessions, for windows of that length",
        "half_noise": "The same for windows half as long",
        "theta": "noise / half_noise",
        "fitted": "intercept + slope ln(minutes)",
    },
    "theta_fit": {
        "roi": _MAP["roi"],
        "subjects": "Subjects with two sessions",
        "intercept": "Of theta against ln(minutes)",
        "intercept_se": "Its standard error",
        "slope": "Of theta against ln(minutes)",
        "slope_se": "Its standard error",
        "theta": "The line's value, within 0 and 1, at the cohort's median length",
    },
    "parcellations": {
        **_SUBJECT,
        **_FITTED_MAP,
        **_FILE,
    },
    "session_maps": {**_SUBJECT, **_STUDYS_MAP, **_FILE, "session": "The session that alone gave the map"},
    "changes": {
        **_SUBJECT,
        **_STUDYS_MAP,
        "first": "The earlier session",
        "second": "The later session",
        "changed": "The percent of the elements with signal in both whose labels differ",
        "expected": "The percent that noise alone gives, judged by the halves of the noisier session",
        "p": "Of the test that each session's data side with its own map. It is not corrected for other rows",
    },
    "extended_maps": {
        **_SUBJECT,
        **_STUDYS_MAP,
        "path": "The label map of the ROI and of findings.extend together, relative to this table",
        "structure": "A CIFTI structure that it was extended to, or a mask's name",
        "labelled": "The percent of the structure that has a network. The rest shows no evidence of one",
    },
    "exclusions": {**_SUBJECT, "reason": "Why the subject, or only the run named, was left out", **_RUN},
    "quality": {
        **_SUBJECT,
        **_RUN,
        "tr": "The repetition time that was used, in seconds",
        "volumes": "Volumes in the scan",
        "retained": "Volumes left after dropping and censoring",
        "mean_fd": "Mean framewise displacement before censoring, in mm, where motion was read",
        "censored_upstream": (
            "Volumes that were censored before shrinkparc: listed in a file, or blank, repeated or interpolated"
        ),
        "spoilt": "Volumes that shrinkparc censored as gross spikes or an unsteady start",
        "joins": "Steps in baseline or gain, at which the run was divided to be standardised",
    },
}
# These, and any of report_people.tsv, are left out where no row has them.
# Otherwise a user's dropna() would drop every row.
OPTIONAL_COLUMNS = ("dcbc", "mean_dcbc", "mse_change", "control", "scored_on")


def write_described(path: Path, rows: Iterable[Struct | Mapping[str, Cell]]) -> Path:
    """Write the one of TABLES that ``path`` names, and its sidecar. Return the sidecar's path."""
    descriptions = dict(TABLES[path.stem])
    plain_rows: Iterable[Mapping[str, Cell]] = map(records.plain, rows)  # parcels.tsv may have a million
    optional = TABLES["report_people"] if path.stem == "report_people" else OPTIONAL_COLUMNS
    for column in descriptions.keys() & optional:
        plain_rows = list(plain_rows)
        if all(row.get(column) is None for row in plain_rows):
            descriptions.pop(column, None)
    write_table(path, list(descriptions), plain_rows)
    return describe_columns(path, descriptions, ["subjects", "sessions", "runs"])  # get_runs() would give that key


def describe_columns(table: Path, descriptions: Mapping[str, str], entities: Container[str]) -> Path:
    """Write a table's sidecar, and return its path.

    pybids takes a sidecar's keys for a file's entities, and fails where they contradict its name. So the key of a
    column that is named like one of ``entities`` is null, which pybids skips, and its description stands apart.
    """
    described = {column: {"Description": text} for column, text in descriptions.items()}
    apart = {column: about for column, about in described.items() if column in entities}
    sidecar: dict[str, records.Json] = {**described, **dict.fromkeys(apart)}
    if apart:
        sidecar["OtherColumns"] = apart
    return write_json(table.with_suffix(".json"), sidecar)
