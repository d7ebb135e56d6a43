"""Programs written against the third release's Python API. Never change what they ask for."""

import nibabel as nib
import numpy as np
from nilearn.surface import PolyMesh, SurfaceImage
from studies import read_tsv

import shrinkparc

from ..second import inputs as second
from .inputs import LOST_VOXELS, WITH_DROPOUT, labels_of, scan_path

COHORT = second.SUBJECTS[:3]
NEWCOMER = second.SUBJECTS[3]
FITS = [
    *((kind, method) for kind in ("volume", "surface", "cifti") for method in ("guided", "global", "anchored")),
    ("denoised", "moderated"),
]
ATLAS_OF = {"volume": "volume", "denoised": "volume", "surface": "areas", "cifti": "networks"}  # for labels_of


def values_of(image):
    """Return a map's values, with the left hemisphere first."""
    if isinstance(image, SurfaceImage):
        return np.concatenate([image.data.parts[side] for side in ("left", "right")])
    return np.asarray(image.dataobj)


def mesh_files(folder):
    return {"left": folder / "lh.surf.gii", "right": folder / "rh.surf.gii"}


def volume_file(folder, subject, session):
    return scan_path(folder, subject, session, "space-MNI152NLin6Asym_desc-preproc_bold.nii.gz")


def volume_run(folder, subject):
    """Load a subject's first run into memory, with their dropout."""
    scan = nib.load(volume_file(folder, subject, "pre"))
    series = scan.get_fdata(dtype=np.float32)
    if subject in WITH_DROPOUT:
        series[LOST_VOXELS.reshape(second.SHAPE)] = np.nan
    return nib.Nifti1Image(series, scan.affine)


def surface_run(folder, subject):
    series = {}
    for side, hemi in (("left", "L"), ("right", "R")):
        path = scan_path(folder, subject, "pre", f"hemi-{hemi}_space-fsaverage_bold.func.gii")
        series[side] = nib.load(path).agg_data()
    return SurfaceImage(PolyMesh(**mesh_files(folder)), series)


def cifti_runs(folder, subject):
    return [
        scan_path(folder, subject, session, "space-fsLR_hash-a1b2_bold.dtseries.nii") for session in ("pre", "post")
    ]


def volume_fit(folder, method):
    """Fit images in memory. Like each fit below, return the model and the arguments that map the newcomer."""
    model = shrinkparc.IndividualParcellation(nib.load(folder / "atlas.nii.gz"), None, 2, method=method, verbose=0)
    model.fit([volume_run(folder, subject) for subject in COHORT])
    return model, {"img": volume_run(folder, NEWCOMER)}


def surface_fit(folder, method):
    """Fit SurfaceImages that a generator loads, to an atlas with the same numbers in both hemispheres."""
    areas = np.split(labels_of("areas"), 2)[0]
    atlas = SurfaceImage(PolyMesh(**mesh_files(folder)), {"left": areas, "right": areas})
    model = shrinkparc.IndividualParcellation(atlas, t_r=2, method=method, sides="separate")
    model.fit(surface_run(folder, subject) for subject in COHORT)
    return model, {"img": surface_run(folder, NEWCOMER)}


def cifti_fit(folder, method):
    """Fit CIFTI files, two runs a person, whose TR is read from the files."""
    mesh = list(mesh_files(folder).values())
    model = shrinkparc.IndividualParcellation(folder / "networks.dlabel.nii", mesh, method=method)
    model.fit([cifti_runs(folder, subject) for subject in COHORT])
    return model, {"img": cifti_runs(folder, NEWCOMER)}


def denoised_fit(folder, method):
    """Fit a named atlas to files whose names tell no template, with every kind of denoising."""
    files = [folder / "loose" / f"{subject}_pre.nii.gz" for subject in second.SUBJECTS]
    confounds = []
    for subject in second.SUBJECTS:
        confounds.append(read_tsv(scan_path(folder, subject, "pre", "desc-confounds_timeseries.tsv")).iloc[:, :3])
    kept = np.delete(np.arange(second.VOLUMES), [30, 31, 32])
    model = shrinkparc.IndividualParcellation(
        atlas="aal",
        t_r=2,
        method=method,
        space="MNI152NLin6Asym",
        detrend=True,
        high_pass=0.01,
        low_pass=0.2,
        smoothing_fwhm=3,
    )
    model.fit(imgs=files[:3], confounds=confounds[:3], sample_mask=[kept, None, kept])
    return model, {"img": files[3], "confounds": confounds[3], "sample_mask": kept}


def use_estimator(folder, kind, method):
    """Fit the cohort and map the newcomer.

    Returns
    -------
    model
    arrays : dict
        "labels" and "confidence" of the cohort, and the newcomer's "predicted" map and "series".
    types : list of str
        The class of each image that the model gave.
    """
    fit = {"volume": volume_fit, "surface": surface_fit, "cifti": cifti_fit, "denoised": denoised_fit}[kind]
    model, newcomer = fit(folder, method)
    predicted = model.predict(**newcomer)
    arrays = {
        "labels": np.array([values_of(image) for image in model.labels_imgs_]),
        "confidence": np.array([values_of(image) for image in model.confidence_imgs_]),
        "predicted": values_of(predicted),
        "series": model.transform(**newcomer),
    }
    types = [type(image).__name__ for image in (*model.labels_imgs_, *model.confidence_imgs_, predicted)]
    return model, arrays, types


def predict_from_prior(folder, prior, method):
    """Map the newcomer's volume with a study's prior, and with no fit."""
    model = shrinkparc.IndividualParcellation(None, None, 2, prior, method=method)
    return values_of(model.predict(volume_run(folder, NEWCOMER)))


def refine_guided():
    """Call ``refine`` on runs of unequal length, leaving out the first element. Return the fields of its result."""
    random = np.random.RandomState(0)
    series = [second.simulate_regions(random, subject)[8 * int(subject) :] for subject in second.SUBJECTS]
    start = 10 * second.region_atlas()
    start[0] = 0
    refined = shrinkparc.refine(series, start, 2, method="guided")
    return {field: getattr(refined, field) for field in ("labels", "raw", "weight", "confidence")}
