"""The simulated inputs of the third release's studies: the second's, with dropout and a few more tables and atlases.

Never change what this writes: the expected results came from it.
"""

import os
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from ..inputs import MTIME_NS, image, table
from ..second import inputs as second

HERE = Path(__file__).parent
WITH_DROPOUT = ("02", "04")  # one of the cohort, and the newcomer
# The elements in which they have no signal. Each set lies across a border between parcels.
LOST_VOXELS = np.all(np.argwhere(np.ones(second.SHAPE)) < [6, 2, 2], axis=1)
LOST_VERTICES = np.arange(140, 150)  # of the left hemisphere
LOST_REGIONS = [7, 8]


def scan_path(folder, subject, session, ending):
    """Return the path of one of the files that the second release's inputs have for a session."""
    func = folder / "fmriprep" / f"sub-{subject}" / f"ses-{session}" / "func"
    return func / f"sub-{subject}_ses-{session}_task-rest_{ending}"


def true_parcels(subject, places, centres):
    """Return the index of each element's parcel in a subject, read off a run whose signals dwarf its noise."""
    signals = 1e6 * np.arange(len(centres))[:, None]
    levels = second.simulate(np.random.RandomState(0), subject, places, centres, signals)[:, 0]
    return np.rint(levels / (4 * 1e6)).astype(int)


def labels_of(kind, subject=None):
    """Return a subject's true map, or else the atlas, in the numbers and the order of the maps that are written.

    ``kind`` is "volume", "areas" (both hemispheres), "networks" (both, without the medial wall) or "regions".
    """
    places, centres = {
        "volume": (second.VOXEL_PLACES, second.VOLUME_CENTRES),
        "areas": (second.VERTEX_PLACES, second.AREA_CENTRES),
        "networks": (second.VERTEX_PLACES[second.WALL :], second.PATCH_CENTRES),
        "regions": (second.REGION_PLACES, second.REGION_CENTRES),
    }[kind]
    parcels = second.nearest(places, centres) if subject is None else true_parcels(subject, places, centres)
    if kind == "networks":
        return np.tile(1 + parcels % second.NETWORKS, 2)
    if kind == "areas":
        hemispheres = np.array([1 + parcels, 1 + second.AREAS + parcels])
        hemispheres[:, : second.WALL] = 0
        return hemispheres.ravel()
    return 1 + parcels


def read_rows(path):
    return pd.read_csv(path, sep="\t", dtype=str)


def write_rows(path, rows):
    table(path, list(rows.columns), rows.to_numpy())


def write_volume_dropout(folder):
    """Write brain masks, named in a scans table, and also beside the scans as fMRIPrep does."""
    image(folder / "whole_brain.nii.gz", np.ones(second.SHAPE, np.uint8))
    image(folder / "part_of_brain.nii.gz", np.uint8(~LOST_VOXELS).reshape(second.SHAPE))
    rows = read_rows(folder / "volumes.tsv")
    rows["brain_mask"] = np.where(rows.subject.isin(WITH_DROPOUT), "part_of_brain.nii.gz", "whole_brain.nii.gz")
    write_rows(folder / "volumes_dropout.tsv", rows)
    for row in rows.itertuples():
        beside = scan_path(folder, row.subject, row.session, "space-MNI152NLin6Asym_desc-brain_mask.nii.gz")
        shutil.copy(folder / row.brain_mask, beside)


def write_gifti_dropout(folder):
    """Write copies of some left hemispheres in which the lost vertices are flat, and their scans table."""
    rows = read_rows(folder / "gifti.tsv")
    for index, row in rows[rows.subject.isin(WITH_DROPOUT) & (rows.hemi == "L")].iterrows():
        series = nib.load(folder / row.bold).agg_data()
        series[LOST_VERTICES] = 0
        arrays = [nib.gifti.GiftiDataArray(volume, "time series") for volume in series.T]
        copy = Path("loose", Path(row.bold).name)
        nib.save(nib.gifti.GiftiImage(darrays=arrays), folder / copy)
        second.write_sidecar(folder / copy)
        rows.loc[index, "bold"] = copy.as_posix()
    write_rows(folder / "gifti_dropout.tsv", rows)


def write_table_dropout(folder):
    """Write copies of some tables in which the lost regions have no values.

    One scans table lists them as sessions, and one as the runs of a single session.
    """
    rows = read_rows(folder / "tables.tsv")
    for index, row in rows[rows.subject.isin(WITH_DROPOUT)].iterrows():
        series = read_rows(folder / row.bold)
        series.iloc[:, LOST_REGIONS] = "nan"
        copy = f"loose/{row.subject}_{row.session}_dropout.txt"
        write_rows(folder / copy, series)
        rows.loc[index, "bold"] = copy
    write_rows(folder / "tables_dropout.tsv", rows)
    rows["run"] = 1 + rows.groupby("subject").cumcount()
    write_rows(folder / "runs_dropout.tsv", rows.drop(columns="session"))


def write_network_hemispheres(folder):
    """Write the atlas of networks as a file for each hemisphere, with the same names in both."""
    networks = np.pad(np.split(labels_of("networks"), 2)[0], (second.WALL, 0))
    names = ["Medial_Wall"] + [f"Network_{number}" for number in range(1, second.NETWORKS + 1)]
    colours = np.array([[40 * (number + 1), 100, 10, 0] for number in range(len(names))])
    for side in ("lh", "rh"):
        nib.freesurfer.write_annot(folder / f"{side}.networks.annot", networks, colours, names)


def write_inputs(folder):
    """Write the study files, and all that they read. Named atlases need SHRINKPARC_CACHE set to its ``cache/``."""
    second.write_inputs(folder)
    for study_file in folder.glob("*.yaml"):
        study_file.unlink()
    shutil.copytree(HERE / "studies", folder, dirs_exist_ok=True)
    write_volume_dropout(folder)
    write_gifti_dropout(folder)
    write_table_dropout(folder)
    write_network_hemispheres(folder)
    shutil.copytree(folder / "gifti_only" / "sub-01", folder / "one_cortex" / "sub-01")
    for path in folder.rglob("*"):
        os.utime(path, ns=(MTIME_NS, MTIME_NS))
    return folder
