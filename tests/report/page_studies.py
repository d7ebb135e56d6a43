"""Small simulated studies, whose parcels are named for where they lie."""

import nibabel as nib
import numpy as np
from nibabel import cifti2, gifti
from scipy.spatial.distance import cdist
from studies import Study, read_tsv, write_image, write_tsv
from trees import sphere

FLIPPED = np.array([[-3.0, 0, 0, 16.5], [0, 3, 0, -16.5], [0, 0, 3, -6], [0, 0, 0, 1]])  # the first voxel is rightmost
SHAPE = (12, 12, 5)
X_MM, Y_MM, _ = nib.affines.apply_affine(FLIPPED, np.indices(SHAPE).T).T
QUARTERS = ["left back", "right back", "left front", "right front"]


def series_of(labels, seed):
    """Elements × volumes, in which each label has its own signal."""
    random = np.random.default_rng(seed)
    signals = random.normal(size=(labels.max() + 1, 80))
    return np.float32(100 + signals[labels] + 0.5 * random.normal(size=(*labels.shape, 80)))


def alone(study):
    return study.set("parcellation", algorithm="refine", k="atlas").set(
        "shrinkage", methods=["guided"], design="all-data"
    )


def volume_study(folder):
    """One person, whose front parcels reach two voxels further back than the atlas's."""
    study = alone(Study(folder, subjects=0))
    write_image(folder / "atlas.nii.gz", np.int16(1 + (X_MM > 0) + 2 * (Y_MM > 0)), FLIPPED)
    write_tsv(folder / "names.tsv", {"index": [1, 2, 3, 4], "name": QUARTERS})
    write_image(folder / "bold.nii.gz", series_of((X_MM > 0) + 2 * (Y_MM > -6), 0), FLIPPED)
    study.rows.append({"subject": "01", "bold": "bold.nii.gz", "tr": 2})
    quarters = {"image": "atlas.nii.gz", "lookup": "names.tsv"}
    return study.set("rois", quarters=quarters, back=quarters | {"labels": [1, 2]})


def sessions_study(folder):
    """Five people whose two sessions are mapped too. Their borders differ, and 02's move between the sessions."""
    study = Study(folder, "volume", subjects=5).refined().set("findings", sessions=True)
    places = np.arange(280).reshape(8, 7, 5)
    for seed, row in enumerate(study.rows):
        reach = 5 * int(row["subject"]) + 25 * (row["subject"] == "02" and row["session"] == 2)
        series = series_of(np.digitize(places, [94 - reach, 187]), seed)
        noise = np.random.default_rng([seed, 1]).normal(scale=2, size=series.shape)
        write_image(folder / row["bold"], np.float32(series + noise))
    return study.set("shrinkage", methods=["guided"], design="all-data")


def write_mesh(path, points, faces):
    arrays = [gifti.GiftiDataArray(np.float32(points), "pointset"), gifti.GiftiDataArray(faces, "triangle")]
    gifti.GiftiImage(darrays=arrays).to_filename(path)
    return path.name


def dense_study(folder, points, faces, names, block=None, subjects=("01",)):
    """CIFTI scans, with one mesh for both sides and perhaps a ``block`` of voxels. Each grayordinate has a name."""
    study = alone(Study(folder, subjects=0))
    left, right = (cifti2.BrainModelAxis.from_mask(np.ones(len(points)), f"Cortex{side}") for side in ("Left", "Right"))
    models = left + right + block if block else left + right
    parcels, labels = np.unique(names, return_inverse=True)
    table = {0: ("???", (0, 0, 0, 0))} | {n: (name, (0, 0, 0, 1)) for n, name in enumerate(parcels, 1)}
    atlas = cifti2.Cifti2Image(np.float32([labels + 1]), (cifti2.LabelAxis(["atlas"], [table]), models))
    atlas.to_filename(folder / "atlas.dlabel.nii")
    for seed, subject in enumerate(subjects):
        scan = cifti2.Cifti2Image(series_of(labels, seed).T, (cifti2.SeriesAxis(0, 2, 80), models))
        scan.to_filename(folder / f"{subject}.dtseries.nii")
        study.rows.append({"subject": subject, "bold": f"{subject}.dtseries.nii", "tr": 2})
    mesh = write_mesh(folder / "both.surf.gii", points, faces)
    study.set("mesh", left=mesh, right=mesh)
    return study.set("rois", brain={"image": "atlas.dlabel.nii"})


def cifti_study(folder):
    """Two people, with two spheres for a cortex and a block of voxels."""
    points, faces = sphere(320)
    names = []
    for side, outward in (("left", -1), ("right", 1)):
        for x, y, z in points:
            face = "lateral" if x * outward > 0 else "medial"
            names.append(f"{side} {face} {'front' if y > 0 else 'back'} {'top' if z > 0 else 'bottom'}")
    block = cifti2.BrainModelAxis.from_mask(np.ones(SHAPE), "Cerebellum", FLIPPED)
    names += [QUARTERS[quarter] for quarter in ((X_MM > 0) + 2 * (Y_MM > 0))[tuple(block.voxel.T)]]
    return dense_study(folder, points, faces, names, block, subjects=("01", "02"))


def areas_study(folder):
    """One person with 400 areas, numbered from the bottom up. They are drawn in a hemisphere's proportions."""
    points, faces = sphere(2000)
    areas = 1 + cdist(points, sphere(200)[0]).argmin(axis=1)
    study = dense_study(folder, points, faces, [f"{side} area {n}" for side in ("left", "right") for n in areas])
    drawn = write_mesh(folder / "drawn.surf.gii", points * [2, 5, 3.2], faces)
    return study.set("report", mesh_left=drawn, mesh_right=drawn)


def regions_study(folder):
    """Tables of regions. 03 is left out, 04's regions are shuffled in each scan, and 05 has a long name."""
    study = Study(folder, subjects=5).refined().set("shrinkage", methods=["guided"], design="all-data")
    study.set("preprocessing", min_minutes=1)
    study.rows = [row for row in study.rows if row["subject"] != "03"]
    study.add(3, 1, volumes=20)
    for seed, row in enumerate(study.rows):
        if row["subject"] == "04":
            scan = read_tsv(folder / row["bold"])
            write_tsv(
                folder / row["bold"], scan.set_axis(np.random.default_rng(seed).permutation(scan.columns), axis=1)
            )
        if row["subject"] == "05":
            row["subject"] = "05 with a name that is much longer than any other"
    return study


def mismatched_study(folder):
    """One person, whose atlas is scattered over the mesh."""
    points, faces = sphere(320)
    areas = np.random.default_rng(0).integers(8, size=320)
    return dense_study(folder, points, faces, [f"{side} {n}" for side in ("left", "right") for n in areas])
