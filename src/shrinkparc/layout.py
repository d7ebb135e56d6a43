"""Where every file goes, relative to the output folder.

Each pattern is spelled here and nowhere else. A rule's output has the pattern's name, so a search for that name
finds what writes the file.

The workflow runs inside the output folder, and its wildcards are letters and digits, so no text of a user's ever
becomes part of a Snakemake pattern.
"""

from pathlib import Path

# The machinery's own files, which no rule names.
plan = "work/plan.json"
receipts = "work/receipts"
run_lock = "work/run.lock"
jobs_lock = "work/jobs.lock"
record = ".snakemake/shrinkparc"
replaced = "replaced"  # results that a user had changed, set aside
failures = "work/failures"
snakemake_log = "logs/snakemake.log"
unfinished = "UNFINISHED.txt"  # there while the results may be of two runs

# What comes before any scan is read.
demo_done = "work/demo.json"
kernel = "work/kernel.npz"  # the weights of smoothing along the meshes

# One subject's files. A batch is the ROIs that were extracted together: see steps/series/batches.py.
hooked = "work/sub-{subject}/hook/{scan}"  # a folder, with what the user's hook made of one scan
series = "work/sub-{subject}/series_{batch}_denoised.npz"  # with the batch last, pybids would give it sidecars
runs = "work/sub-{subject}/runs_{batch}.json"  # what is known of each run
parts = "work/sub-{subject}/parts_{batch}.json"  # which volumes are the estimate, replicates and held-out data
factors = "work/sub-{subject}/{roi}_factors.npz"  # each part's similarity matrix, as its factor
matrices = "matrices/{roi}/sub-{subject}"  # a folder, with each method's shrunk matrix
weights = "work/sub-{subject}/{roi}_weights.npz"  # each element's mean λ; under refinement, its confidence
fits = "work/sub-{subject}/{roi}_fits.npz"  # the raw refined maps, and the fits under them
labels = "work/sub-{subject}/{roi}_labels.npz"  # every map of the subject
scores = "work/sub-{subject}/{roi}_scores.json"  # against held-out data
validated = "work/sub-{subject}/{roi}_validated.json"  # scores of each half's maps on the other half
extended = "work/sub-{subject}/{roi}_extended.json"  # the networks' sizes in the structures of findings.extend
session_labels = "work/sub-{subject}/{roi}_sessions.npz"  # the maps of each session, and their changes
subject_work = "work/sub-{subject}"  # the folder
of_subject = [hooked, series, runs, parts, factors, matrices, weights, fits, labels, scores, validated]
of_subject += [session_labels, extended]

# The cohort's working files for one ROI.
block = "work/group/{roi}_block-{block}-of-{blocks}"  # a folder, with one range of the prior's tiles
fitted_theta = "work/group/{roi}_theta.json"
cohort = "work/group/{roi}_cohort.json"  # how much of the ROI each subject has
geometry = "work/group/{roi}_geometry.npz"  # the elements' places, sizes and neighbours
modes = "work/group/{roi}_modes.npz"  # the leading modes of the cohort's correlations, in each fold
fold_starts = "work/group/{roi}_fold_starts.npz"  # the halves' start maps, and the borders of `guided`
half_groups = "work/group/{roi}_half_priors.npz"
comparisons = "work/group/{roi}_comparisons.json"  # how individual each subject's maps are
parcel_rows = "work/group/{roi}_parcels.jsonl"  # a line for each subject's map

# One ROI's prior, which a later study can adopt. The names within its folder are a format: see store/prior.py.
prior = "prior/{roi}/prior.json"
elements = "prior/{roi}/elements.npz"
element_table = "prior/{roi}/elements.tsv"
group_labels = "prior/{roi}/labels.npz"
prior_matrices = ["prior/{roi}/mean.tiles", "prior/{roi}/total.tiles", "prior/{roi}/common.tiles"]  # the paper's
start = "prior/{roi}/start.npz"  # refinement's start maps, with each element's rivals
group_fits = "prior/{roi}/fits.npz"  # refinement's group stage

# The study's results. docs/outputs.md describes the tables.
summary = "work/summary.json"  # all that the report says in words and numbers
reported = "work/reported.json"  # what a run ends by saying
metrics = "metrics.tsv"
parcellations = "parcellations.tsv"
exclusions = "exclusions.tsv"
quality = "quality.tsv"
reliability = "reliability.tsv"
gains = "gains.tsv"
parcels = "parcels.tsv"
validation = "validation.tsv"
validation_summary = "validation_summary.tsv"
people = "report_people.tsv"
topography = "topography.tsv"
topography_reliability = "topography_reliability.tsv"
findings = "work/findings.json"  # that table and changes.tsv, for the report
patches = "patches.tsv"
session_maps = "session_maps.tsv"
changes = "changes.tsv"
extended_maps = "extended_maps.tsv"
findings_copy = "work/findings/{table}"  # of one of those tables, for the people's pages
theta_curve = "theta_curve.tsv"
theta_fit = "theta_fit.tsv"
description = "dataset_description.json"
report = "report.html"
page = "sub-{subject}.html"
viewer = "viewer"  # the folder of what the pages share
page_list = "work/pages.json"
comparisons_folder = "compare"  # `shrinkparc compare` writes a folder into it for each column

# A simulation, which has an output folder of its own.
simulation = "work/simulation.json"  # its plan
chunk = "chunks/{design}/{start}-{stop}.npz"
simulation_summary = "summary.tsv"


def log(rule: str, job: str = "") -> str:
    """Name a job's log. ``job`` is the pattern that tells the rule's jobs apart, if it has several."""
    return f"logs/{rule}/{job}.log" if job else f"logs/{rule}.log"


def fill(pattern: str, **wildcards: str) -> Path:
    """Put the wildcards' values into a pattern. Those that it lacks are ignored."""
    return Path(pattern.format(**wildcards))


def matrix_in(folder: Path, name: str) -> Path:
    """Name one matrix within a folder that a rule names whole: `matrices` or `block`."""
    return folder / f"{name}.tiles"
