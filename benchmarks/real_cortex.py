"""How well maps of the real cortex predict a person's other run, and how well they repeat.

Six people's two resting runs are each mapped alone by the workflow, and each map is scored on the other run. The one
run that the package brainspace ships is scored likewise on its two ends, and gives the README's picture.
docs/validation.md defines the scores, and says where the files come from.
"""

import argparse
import itertools
from collections.abc import Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from measure import CORES, shrinkparc, write_study
from nilearn import signal
from surface_picture import draw_maps

from shrinkparc import layout, records
from shrinkparc.readers.images.fsaverage import fsaverage4
from shrinkparc.stats.evaluation.homogeneity import homogeneity
from shrinkparc.stats.signal.denoise import backward_differences
from shrinkparc.stats.signal.similarity import unit_rows
from shrinkparc.store.results import Reported

PEOPLE = [f"sub_{number:03}" for number in range(1, 7)]  # the first six of the repository's examples
RUNS = ("bld013", "bld014")
HEMISPHERES = {"L": "lh", "R": "rh"}
VERTICES = 2562  # of a hemisphere of fsaverage4
TR = 3  # the headers' 1 s is wrong
WANG_NETWORKS = 18
ANNOTATIONS = {"yeo17": "Yeo2011_17Networks_N1000", "schaefer400": "Schaefer2018_400Parcels_7Networks_order"}
VARIANTS = {
    "whole": ("wang18", "yeo17", "schaefer400"),
    "first3min": ("yeo17", "schaefer400"),
    "rough": ("yeo17",),
    "17regressors": ("yeo17",),
    "36regressors": ("yeo17",),
}
LOW_PASS = {"17regressors": 0.1, "36regressors": 0.08}  # Hz
PROBABILITY_EDGES = (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97)
BRAINSPACE_END = 315  # volumes
METHODS = ["guided", "global", "anchored"]  # raw maps come with any
BRAINSPACE_RUN = "sub-010188_ses-02_task-rest_acq-AP_run-01.fsa5"
BRAINSPACE_TR = 1.4  # inferred from the data set that the name points to; the package has no sidecar

Scan = tuple[str, str]  # a person and a run
SCANS = list(itertools.product(PEOPLE, RUNS))


def source_file(source: Path, scan: Scan, side: str) -> Path:
    """Find one hemisphere of a run, in the authors' repository or in a folder that has its people under scans/."""
    person, run = scan
    for people in (source / "HFR_ai" / "Example" / "Data", source / "scans"):
        for path in (people / person / "surf").glob(f"{side}.{person}_{run}_*_fsaverage4.nii.gz"):
            return path
    raise SystemExit(f"{source} has no {side} file for {person}'s {run}. Give a clone of the authors' repository.")


def read_series(path: Path) -> np.ndarray:
    """Unfold a FreeSurfer surface from NIfTI, as (n_vertices, n_volumes)."""
    return nib.load(path).get_fdata(dtype=np.float32).reshape(VERTICES, -1, order="F")


def wang_networks(source: Path, side: str) -> np.ndarray:
    """Return the networks that Wang et al. start from, numbered from 1. The authors' first mask is the medial wall."""
    converted = source / "fsaverage4" / f"{side}.wang18.annot"
    if converted.exists():
        return nib.freesurfer.read_annot(converted)[0]
    masks = source / "HFR_ai" / "Templates" / "Parcellation_template"
    labels = np.zeros(VERTICES, int)
    for network in [*range(1, WANG_NETWORKS + 1), 0]:
        mask = nib.load(masks / f"{side}_network_{network + 1}_asym_fs4.mgh").get_fdata()
        labels[mask.ravel(order="F") > 0] = network
    return labels


def write_atlases(source: Path, annotations: Path, folder: Path) -> None:
    """Write each atlas on fsaverage4, as <side>.<atlas>.annot."""
    if (folder / "rh.schaefer400.annot").exists():  # the last; new files would have the workflow start over
        return
    names = ["unknown", *(f"network{number}" for number in range(1, WANG_NETWORKS + 1))]
    colours = np.zeros((len(names), 4), int)
    colours[:, :3] = np.random.default_rng(0).integers(1, 256, (len(names), 3))
    for side in HEMISPHERES.values():
        nib.freesurfer.write_annot(folder / f"{side}.wang18.annot", wang_networks(source, side), colours, names)
        for atlas, stem in ANNOTATIONS.items():
            labels, *table = nib.freesurfer.read_annot(annotations / f"{side}.{stem}.annot")
            nib.freesurfer.write_annot(folder / f"{side}.{atlas}.annot", labels[fsaverage4().in_fsaverage5], *table)


def regressors(kirby: Path, person: str, variant: str, volumes: int) -> np.ndarray:
    """Borrow real confounds from Kirby21: the paper's 17; or nine series, their differences, and both squared."""
    name = pd.read_csv(kirby, sep="\t").confounds[PEOPLE.index(person) + 1]
    table = np.nan_to_num(pd.read_csv(kirby.parent / name, sep="\t").to_numpy()[:volumes])
    if variant == "17regressors":
        return table
    nine = table[:, [*range(6), 12, 13, 14]]
    eighteen = np.hstack([nine, backward_differences(nine)])
    return np.hstack([eighteen, eighteen**2])


def write_variant(source: Path, variant: str, folder: Path, kirby: Path | None = None) -> dict[Scan, list[Path]]:
    """Return each scan's left and right files: the authors' own, or cut short, with noise added, or denoised again."""
    files = {scan: [source_file(source, scan, side) for side in HEMISPHERES.values()] for scan in SCANS}
    if variant == "whole":
        return files
    changed = {scan: [folder / path.name for path in paths] for scan, paths in files.items()}
    if changed[SCANS[-1]][-1].exists():
        return changed
    folder.mkdir(exist_ok=True)
    random = np.random.default_rng(0)
    for (person, _), path in ((scan, path) for scan in SCANS for path in files[scan]):
        series = read_series(path)
        if variant == "first3min":
            series = series[:, : 180 // TR]
        elif variant in LOW_PASS:
            confounds = regressors(kirby, person, variant, series.shape[1])
            band = {"t_r": TR, "high_pass": 0.01, "low_pass": LOW_PASS[variant]}
            series = signal.clean(series.T, confounds=confounds, standardize=None, **band).T
        else:
            series += 2 * series.std(axis=1, keepdims=True) * random.standard_normal(series.shape, np.float32)
        nib.Nifti1Image(series[:, None, None], np.eye(4)).to_filename(folder / path.name)
    return changed


def read_map(paths: Sequence[Path]) -> np.ndarray:
    """Join a map's left and right labels. 0 is outside the map."""
    return np.concatenate([nib.load(path).agg_data() for path in paths])


def read_atlas(results: Path, atlas: str) -> np.ndarray:
    """Return an atlas as the workflow numbered it. With ``k: atlas``, that is the group's map."""
    return read_map(sorted((results / "group").rglob(f"*_seg-{atlas}_*dseg.label.gii")))


def run_study(folder: Path, files: dict[Scan, list[Path]], atlases: Sequence[str], methods: list[str]) -> pd.DataFrame:
    """Run the workflow with each scan as a subject, and the settings that `init --atlas` writes. Return its maps."""
    folder.mkdir(exist_ok=True)
    subjects = {"".join(scan).replace("sub_", ""): scan for scan in files}
    rows = [
        {"subject": subject, "hemi": hemi, "bold": path}
        for subject, scan in subjects.items()
        for hemi, path in zip(HEMISPHERES, files[scan])
    ]
    pd.DataFrame(rows).to_csv(folder / "scans.tsv", sep="\t", index=False)
    study = write_study(
        folder,
        scans="scans.tsv",
        tr=TR,
        rois={atlas: {"image": [f"../{side}.{atlas}.annot" for side in HEMISPHERES.values()]} for atlas in atlases},
        shrinkage={"methods": methods, "design": "all-data"},
        parcellation={"algorithm": "refine", "k": "atlas"},
    )
    shrinkparc("run", study, "--cores", CORES)
    maps = read_maps(folder / "results")
    return maps.assign(scan=maps.subject.map(subjects))


def read_maps(results: Path) -> pd.DataFrame:
    """Return a row for each map: its labels, probabilities and pieces, and what validation.tsv claims for it."""
    keys = ["roi", "method", "subject"]

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(results / f"{name}.tsv", sep="\t", dtype={"subject": str})

    def probability(paths: Sequence[str]) -> np.ndarray | None:
        files = [results / path.replace("dseg.label", "probability.shape") for path in paths]
        return read_map(files) if files[0].exists() else None

    files = table("parcellations").sort_values("hemi").groupby(keys).path
    maps = table("parcels").groupby(keys).pieces.agg(pieces="sum", most_pieces="max")
    maps["labels"] = files.apply(lambda paths: read_map([results / path for path in paths]))
    maps["probability"] = files.apply(probability)
    maps[["claimed_gain", "claimed_retest"]] = table("validation").set_index(keys)[["gain", "retest"]]
    return maps.reset_index().query("method != 'group'")


def map_variant(source: Path, variant: str, folder: Path, kirby: Path | None) -> pd.DataFrame:
    """Map each run within the cohort of that run, and again with no cohort."""
    files = write_variant(source, variant, folder / f"{variant}_scans", kirby)
    tables = []
    for run in RUNS:
        cohort = {(person, run): files[person, run] for person in PEOPLE}
        tables.append(run_study(folder / f"{variant}_{run}", cohort, VARIANTS[variant], METHODS))
    for person in PEOPLE:  # fewer than three subjects take nothing from each other, so one study maps both runs alone
        both_runs = {(person, run): files[person, run] for run in RUNS}
        maps = run_study(folder / f"{variant}_{person}", both_runs, VARIANTS[variant], ["guided"])
        tables.append(maps[maps.method == "guided"].assign(method="guided, alone"))
    return pd.concat(tables)


def far_profiles(factor: np.ndarray, is_right: np.ndarray) -> np.ndarray:
    """Return unit rows whose products are the r between two vertices' correlations with the other hemisphere."""
    profiles = np.zeros_like(factor)
    for on_side in (is_right, ~is_right):
        other_side = factor[~on_side].astype(np.float64)
        variances, axes = np.linalg.eigh(np.cov(other_side.T))
        profiles[on_side] = factor[on_side] @ (axes * np.sqrt(variances.clip(0)))
    return profiles / np.linalg.norm(profiles, axis=1, keepdims=True)


def gain(factors: np.ndarray, maps: np.ndarray, atlas: np.ndarray) -> float:
    """Return the maps' mean homogeneity on each person's other run, over the atlas's, in percent.

    Parameters
    ----------
    factors : (n_people, 2, n_vertices, n_volumes)
    maps : (n_people, 2, n_vertices)
    atlas : (n_vertices,)
    """
    k = int(atlas.max()) + 1
    of_maps = []
    of_atlas = []
    for person, run in np.ndindex(maps.shape[:2]):
        of_maps.append(homogeneity(factors[person, 1 - run], maps[person, run], k))
        of_atlas.append(homogeneity(factors[person, 1 - run], atlas, k))
    return float(100 * (np.mean(of_maps) / np.mean(of_atlas) - 1))


def size_icc(maps: np.ndarray) -> float:
    """Return the median over parcels of the one-way ICC of their sizes, for (n_people, 2, n_vertices) maps."""
    sizes = np.equal.outer(np.unique(maps), maps).sum(axis=-1)
    between = 2 * sizes.mean(axis=2).var(axis=1, ddof=1)
    within = sizes.var(axis=2, ddof=1).mean(axis=1)
    varies = between + within > 0
    return float(np.median((between - within)[varies] / (between + within)[varies]))


def miscalibration(maps: np.ndarray, probabilities: np.ndarray) -> float:
    """Bin labels by their probability, and return the mean gap to the percent that the person's other map repeats."""
    bins = np.digitize(probabilities.ravel(), PROBABILITY_EDGES)
    gaps = np.bincount(bins, (probabilities - (maps == maps[:, ::-1])).ravel())
    return float(100 * np.abs(gaps).sum() / maps.size)


def claims(fitted: pd.DataFrame, shape: tuple[int, int], scored: np.ndarray) -> dict[str, float]:
    """Return what the workflow said of some maps, which are in order of person and run, and their pieces."""
    figures = dict(fitted[["claimed_gain", "claimed_retest", "pieces"]].mean(), most_pieces=fitted.most_pieces.max())
    if fitted.probability.iloc[0] is not None:
        maps = np.stack(fitted.labels)[:, scored].reshape(*shape, -1)
        probabilities = np.stack(fitted.probability)[:, scored].reshape(maps.shape)
        figures["miscalibration"] = miscalibration(maps, probabilities)
    return figures


class Scorer:
    """Scores maps of one atlas on the whole, unchanged runs, at the atlas's vertices that vary in every run."""

    def __init__(self, series: np.ndarray, atlas: np.ndarray) -> None:
        self.scored = np.flatnonzero((atlas > 0) & (series.std(axis=-1) > 0).all(axis=(0, 1)))
        self.atlas = atlas[self.scored]
        self.factors = unit_rows(series[:, :, self.scored])
        is_right = self.scored >= VERTICES
        self.profiles = np.array([[far_profiles(factor, is_right) for factor in runs] for runs in self.factors])
        self.side_offset = is_right * self.atlas.max()  # keeps each side's part of a network apart

    def __call__(self, maps: np.ndarray) -> dict[str, float]:
        """Score maps of (n_people, 2, n_vertices), which have both hemispheres."""
        maps = maps[..., self.scored].astype(int)
        agreement = 100 * (maps[:, None, 0] == maps[None, :, 1]).mean(axis=-1)  # first runs × second runs
        is_same_person = np.eye(len(maps), dtype=bool)
        return {
            "gain": gain(self.factors, maps, self.atlas),
            "far": gain(self.profiles, maps + self.side_offset, self.atlas + self.side_offset),
            "retest": agreement[is_same_person].mean(),
            "others": agreement[~is_same_person].mean(),
            "size_icc": size_icc(maps),
        }


def by_person_and_run(of_scans: dict[Scan, np.ndarray]) -> np.ndarray:
    return np.array([[of_scans[person, run] for run in RUNS] for person in PEOPLE])


def score_table(source: Path, annotations: Path, folder: Path, wang: Path | None, kirby: Path | None) -> pd.DataFrame:
    """Return the scores by atlas, variant of the scans and method."""
    write_atlases(source, annotations, folder)
    files = write_variant(source, "whole", folder)
    series = by_person_and_run({scan: np.vstack([read_series(path) for path in files[scan]]) for scan in SCANS})
    rows = {}
    for variant in (variant for variant in VARIANTS if kirby or variant not in LOW_PASS):
        for atlas, maps in map_variant(source, variant, folder, kirby).groupby("roi"):
            scorer = Scorer(series, read_atlas(folder / f"{variant}_{RUNS[0]}" / "results", atlas))
            if wang and atlas == "wang18":
                rows[atlas, variant, "Wang et al."] = scorer(np.load(wang)["labels"])
            for method, fitted in maps.groupby("method"):
                rows[atlas, variant, method] = scorer(by_person_and_run(dict(zip(fitted.scan, fitted.labels))))
                rows[atlas, variant, method] |= claims(fitted.sort_values("scan"), (len(PEOPLE), 2), scorer.scored)
    return pd.DataFrame(rows).T.rename_axis(["atlas", "scans", "method"]).sort_index()


def brainspace_files(package: Path) -> list[Path]:
    """Find the left and the right file of brainspace's run."""
    files = [next(package.rglob(f"{BRAINSPACE_RUN}.{side}.mgz"), None) for side in HEMISPHERES.values()]
    if None in files:
        raise SystemExit(f"{package} has no {BRAINSPACE_RUN}.*.mgz. Give the unpacked wheel of brainspace.")
    return files


def score_brainspace_ends(files: Sequence[Path], annotations: Path, folder: Path) -> pd.DataFrame:
    """Map each end of brainspace's run alone, and score it on the other."""
    folder.mkdir(exist_ok=True)
    series = [nib.load(path).get_fdata(dtype=np.float32) for path in files]
    spans = {"first": slice(BRAINSPACE_END), "last": slice(-BRAINSPACE_END, None)}
    ends = {end: [folder / f"{side}.{end}.mgh" for side in HEMISPHERES.values()] for end in spans}
    for end, span in spans.items():
        for path, values in zip(ends[end], series):
            nib.MGHImage(values[..., span], np.eye(4)).to_filename(path)
    results = map_brainspace(ends, annotations, folder)
    both_sides = np.vstack(series).squeeze()
    rows = {}
    for (atlas, method), fitted in read_maps(results).groupby(["roi", "method"]):
        start = read_atlas(results, atlas)
        scored = np.flatnonzero(start)
        maps = np.stack(fitted.labels)[None, :, scored]
        factors = unit_rows(np.array([[both_sides[scored, span] for span in spans.values()]]))
        scores = {"gain": gain(factors, maps, start[scored]), "retest": 100 * np.mean(maps[0, 0] == maps[0, 1])}
        rows[atlas, method] = scores | claims(fitted, (1, 2), scored) | {"pieces": fitted.pieces.max()}
    return pd.DataFrame(rows).T.rename_axis(["atlas", "method"])


def map_brainspace(subjects: dict[str, Sequence[Path]], annotations: Path, folder: Path) -> Path:
    """Run the workflow on each subject's two files, with the settings that `init --atlas` writes. Return its output."""
    folder.mkdir(exist_ok=True)
    rows = [
        {"subject": subject, "hemi": hemi, "bold": bold}
        for subject, files in subjects.items()
        for hemi, bold in zip(HEMISPHERES, files)
    ]
    pd.DataFrame(rows).to_csv(folder / "scans.tsv", sep="\t", index=False)
    rois = {
        atlas: {"image": [str(annotations / f"{side}.{stem}.annot") for side in HEMISPHERES.values()]}
        for atlas, stem in ANNOTATIONS.items()
    }
    study = write_study(
        folder,
        scans="scans.tsv",
        tr=BRAINSPACE_TR,
        rois=rois,
        shrinkage={"methods": ["guided", "anchored"], "design": "all-data"},
        parcellation={"algorithm": "refine", "k": "atlas"},
    )
    shrinkparc("run", study, "--cores", CORES)
    return folder / "results"


def show_brainspace(results: Path, picture: Path) -> None:
    """Print the run's validation.tsv and its headlines, and draw Yeo's networks above the person's."""
    print(pd.read_csv(results / "validation.tsv", sep="\t", dtype={"subject": str}).round(2).to_string(index=False))
    print(*records.read(results / layout.reported, Reported).lines, sep="\n")
    maps = {
        "Yeo's 17 networks": sorted(results.glob("group/*_seg-yeo17_*_dseg.label.gii")),
        "One person's, by guided": sorted(results.glob("sub-*/func/*_seg-yeo17_*_desc-guided_dseg.label.gii")),
    }
    draw_maps(maps, picture)
    print(f"\nDrew {picture}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("annotations", type=Path, help="a folder with CBIG's fsaverage5 .annot files of both atlases")
    parser.add_argument("folder", type=Path, help="where to work")
    parser.add_argument("--gsp", type=Path, help="a clone of MeilingAva/Homologous-Functional-Regions")
    parser.add_argument("--wang", type=Path, help="an .npz of Wang's maps: labels, people × runs × 5,124 vertices")
    parser.add_argument("--kirby", type=Path, help="kirby21.py's scans.tsv, whose confounds denoise the runs again")
    parser.add_argument("--brainspace", type=Path, help="the unpacked wheel of brainspace 0.3.0")
    arguments = parser.parse_args()
    if not arguments.gsp and not arguments.brainspace:
        parser.error("give --gsp, --brainspace or both")
    annotations = arguments.annotations.resolve()
    folder = arguments.folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    if arguments.gsp:
        table = score_table(arguments.gsp.resolve(), annotations, folder, arguments.wang, arguments.kirby)
        print(table.round(2).to_string(na_rep=""), end="\n\n", flush=True)
    if arguments.brainspace:
        files = brainspace_files(arguments.brainspace.resolve())
        table = score_brainspace_ends(files, annotations, folder / "brainspace_ends")
        print(table.round(2).to_string(na_rep=""), end="\n\n", flush=True)
        results = map_brainspace({"010188": files}, annotations, folder / "brainspace")
        show_brainspace(results, folder / "cortex.png")


if __name__ == "__main__":
    main()
