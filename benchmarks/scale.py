"""How shrinkparc scales, on simulated data. The hemisphere needs 30 GB of disk."""

import argparse
import resource
import subprocess
import sys
import time
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
from baseline import dice
from cohorts import cortices, planted
from measure import Usage, cold_run, shrinkparc, timed, write_study

from shrinkparc.home import workflow_root
from shrinkparc.study.scans.bids import survey

CORTEX = {"cortex": {"structure": "cortex_left"}}


def _study(folder: Path, subjects: int, size: int, k: int) -> tuple[Usage, pd.DataFrame]:
    cortices(folder, subjects, size, k)
    measured = cold_run(write_study(folder, scans="scans.tsv", rois=CORTEX, parcellation={"k": [k]}))
    maps = pd.read_csv(folder / "results" / "parcellations.tsv", sep="\t")
    maps["dice"] = [
        dice(nib.load(folder / "results" / row.path).get_fdata()[0], planted(row.subject, size, k))
        for row in maps.itertuples()
    ]
    print("Dice with the planted parcels:", maps.groupby("method").dice.agg(["median", "min"]).round(3), sep="\n")
    print(f"report.html: {(folder / 'results' / 'report.html').stat().st_size / 1e6:.1f} MB")
    return measured


def paper_size(folder: Path) -> None:
    _study(folder, 20, 7396, 5)


def hemisphere(folder: Path) -> None:
    _study(folder, 10, 30_000, 17)


def subjects(folder: Path) -> None:
    (few, few_stages), (many, many_stages) = (_study(folder / str(count), count, 2000, 5) for count in (20, 200))
    print(f"200 subjects take {many.wall_s / few.wall_s:.1f} times as long as 20. Private memory grows by:")
    print((many_stages.private_mb / few_stages.private_mb - 1).map("{:.0%}".format).to_string())


def dry_run(folder: Path) -> None:
    """1,000 subjects in an fMRIPrep-shaped tree, with 20 files each."""
    folder.mkdir(parents=True, exist_ok=True)
    scan = nib.Nifti1Image(np.random.default_rng(0).standard_normal((4, 4, 4, 40), np.float32), np.eye(4))
    scan.to_filename(folder / "scan.nii.gz")
    nib.Nifti1Image(np.ones((4, 4, 4), np.uint8), np.eye(4)).to_filename(folder / "mask.nii.gz")
    originals = {"desc-preproc_bold": "scan.nii.gz", "boldref": "mask.nii.gz", "desc-brain_mask": "mask.nii.gz"}
    for subject in range(1000):
        for session in (1, 2):
            stem = folder / f"fmriprep/sub-{subject}/ses-{session}/func/sub-{subject}_ses-{session}_task-rest"
            stem.parent.mkdir(parents=True, exist_ok=True)
            Path(f"{stem}_desc-confounds_timeseries.tsv").touch()
            Path(f"{stem}_desc-confounds_timeseries.json").write_text("{}")
            for space in ("T1w", "MNI152NLin2009cAsym"):
                Path(f"{stem}_space-{space}_desc-preproc_bold.json").write_text('{"RepetitionTime": 2}')
                for end, original in originals.items():
                    Path(f"{stem}_space-{space}_{end}.nii.gz").write_bytes((folder / original).read_bytes())
    query = {"root": "fmriprep", "space": "MNI152NLin2009cAsym"}
    study = write_study(folder, bids=query, rois={"box": {"image": "mask.nii.gz"}})
    plain = timed(sys.executable, "-m", "snakemake", "-s", workflow_root() / "Snakefile", "-n", "--configfile", study)
    print(f"snakemake --dry-run: {plain}\nshrinkparc run --dry-run: {shrinkparc('run', study, '--dry-run')}")
    started = time.perf_counter()
    survey(folder / "fmriprep")
    print(f"Finding the scans: {time.perf_counter() - started:.1f} s", flush=True)


def pybids(folder: Path) -> None:
    """After dry_run, and with PyBIDS installed."""
    from bids import BIDSLayout, BIDSLayoutIndexer

    started = time.perf_counter()
    root, indexer = folder.with_name("dry_run") / "fmriprep", BIDSLayoutIndexer(index_metadata=False)
    found = BIDSLayout(root, validate=False, config=["bids", "derivatives"], indexer=indexer)
    print(f"PyBIDS (no metadata) finds {len(found.get(suffix='bold'))} files in {time.perf_counter() - started:.0f} s")


def refusal(folder: Path) -> None:
    cortices(folder, 3, 120_000, 5)
    study, started = write_study(folder, scans="scans.tsv", rois=CORTEX), time.perf_counter()
    finished = subprocess.run(
        [sys.executable, "-m", "shrinkparc", "run", study],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9)),
    )
    print(f"Under a 2 GB cap: exit status {finished.returncode} after {time.perf_counter() - started:.1f} s")
    if finished.returncode != 1 or (folder / "results").exists():
        sys.exit("That was no clean refusal.")


def main() -> None:
    cases = {case.__name__: case for case in (paper_size, hemisphere, subjects, dry_run, pybids, refusal)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="+", choices=list(cases))
    arguments = parser.parse_args()
    for name in arguments.cases:
        cases[name](arguments.folder.resolve() / name)


if __name__ == "__main__":
    main()
