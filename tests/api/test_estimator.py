"""The estimator gives the workflow's maps, as images that nilearn takes."""

import copy
import sys
import weakref

import nibabel as nib
import numpy as np
import pytest
from nibabel import cifti2
from nilearn import plotting, signal
from nilearn.interfaces.fmriprep import load_confounds
from nilearn.maskers import NiftiLabelsMasker, SurfaceLabelsMasker
from nilearn.surface import InMemoryMesh, PolyMesh, SurfaceImage
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from studies import AFFINE, DATA, SHAPE, Study, command, needs_data, planted, run_stages, volume, write_image
from trees import VERTICES, brain_models, confounds, sphere, write_dtseries

import shrinkparc
from shrinkparc import IndividualParcellation
from shrinkparc.api import base
from shrinkparc.readers.choices import Roi
from shrinkparc.study.init.starter import write_starter

pytestmark = pytest.mark.filterwarnings("ignore:With . subjects")
GUIDED = {"methods": ["guided"], "design": "all-data"}
MESH = PolyMesh(left=InMemoryMesh(*sphere(VERTICES)), right=InMemoryMesh(*sphere(VERTICES)))


def atlas_image():
    return nib.Nifti1Image(
        np.int32([10, 20, 30])[np.arange(np.prod(SHAPE)) * 3 // np.prod(SHAPE)].reshape(SHAPE), AFFINE
    )


def in_memory(seed, volumes=60, subject=0):
    return nib.Nifti1Image(volume(seed, volumes, subject), AFFINE)


def on_surface(seed, sides=("left", "right")):
    series = planted(seed, 80, 2 * VERTICES, k=4, subject=seed)[0].T
    mesh = PolyMesh(**{side: MESH.parts[side] for side in sides})
    return SurfaceImage(mesh, dict(zip(sides, np.split(series, 2))))


def surface_atlas(sides=("left", "right")):
    labels = 1 + np.arange(2 * VERTICES) * 4 // (2 * VERTICES)
    return SurfaceImage(on_surface(0, sides).mesh, dict(zip(sides, np.split(labels, 2))))


def values(image):
    if isinstance(image, SurfaceImage):
        return np.concatenate([image.data.parts[side] for side in sorted(image.data.parts)])
    return np.asarray(image.dataobj)


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """A study of four people's volumes, its results, and the estimator fitted to copies in memory."""
    study = Study(tmp_path_factory.mktemp("cohort"), "volume", sessions=1, shrinkage=GUIDED).refined()
    images = [nib.Nifti1Image(nib.load(study.bold(index)).get_fdata(), AFFINE) for index in range(4)]
    return study, study.run(), IndividualParcellation(atlas_image(), t_r=2).fit(images)


def test_maps_and_validation_are_the_workflows(cohort):
    _, results, model = cohort
    for index, subject in enumerate(["01", "02", "03", "04"]):
        np.testing.assert_array_equal(values(model.labels_imgs_[index]), results.labels(subject, "guided"))
        confidence = nib.load(str(results.path(subject, "guided")).replace("dseg", "confidence"))
        np.testing.assert_allclose(values(model.confidence_imgs_[index]), confidence.dataobj, atol=1e-3)
        probability = nib.load(str(results.path(subject, "guided")).replace("dseg", "probability"))
        np.testing.assert_allclose(values(model.probability_imgs_[index]), probability.dataobj, atol=1e-4)
    assert (values(model.labels_imgs_[1]) != values(atlas_image())).any()
    expected = results.table("validation").query("method == 'guided'")
    np.testing.assert_allclose(model.validation_[["gain", "retest"]], expected[["gain", "retest"]], atol=1e-3)
    assert model.validation_.subject.tolist() == [0, 1, 2, 3]
    assert "than the atlas" in model.verdict_
    assert model.lut_["index"].tolist() == [10, 20, 30]


@pytest.mark.filterwarnings("error:.*other preprocessing")  # the padding differs, but neither study has a filter
def test_predict_is_a_run_with_the_cohorts_prior(cohort, tmp_path):
    study, _, model = cohort
    prior = study.output / "prior"
    later = Study(tmp_path, "volume", subjects=0, shrinkage=GUIDED | {"prior": str(prior)}).refined()
    later.add(9, 1)
    expected = later.run().labels("09", "guided")
    newcomer = in_memory([9, 1, 1], subject=9)
    np.testing.assert_array_equal(values(copy.deepcopy(model).predict(newcomer)), expected)
    np.testing.assert_array_equal(values(IndividualParcellation(prior=prior).predict(later.bold())), expected)
    refitted = IndividualParcellation(atlas_image(), t_r=2, prior=prior).fit(newcomer)
    np.testing.assert_array_equal(values(refitted.labels_imgs_[0]), expected)


@pytest.mark.filterwarnings("ignore:.*other preprocessing", "ignore::DeprecationWarning")
def test_transform_denoises_as_nilearn_does_and_averages_by_the_own_map(cohort):
    _, _, model = cohort
    newcomer = in_memory(5, subject=2)
    regressors = np.random.default_rng(0).normal(size=(60, 6))
    regressors -= regressors.mean(axis=0)
    labels = values(model.predict(newcomer, regressors)).ravel()
    series = values(newcomer).reshape(-1, 60).T.astype(float)
    cleaned = signal.clean(series, confounds=regressors, detrend=False, standardize="zscore_sample")
    expected = np.column_stack([cleaned[:, labels == number].mean(axis=1) for number in (10, 20, 30)])
    np.testing.assert_allclose(model.transform(newcomer, regressors), expected, atol=1e-4)
    assert model.transform([newcomer, in_memory(6, 50)], sample_mask=[np.arange(5, 60), None]).shape == (105, 3)


def test_what_nilearns_loader_returns_is_taken_in_any_of_its_shapes(tmp_path):
    files = []
    for subject in range(2):
        stem = tmp_path / f"sub-{subject}_task-rest"
        files.append(
            str(write_image(tmp_path / f"{stem}_space-MNI152NLin6Asym_desc-preproc_bold.nii.gz", volume(subject)))
        )
        table = confounds(subject).assign(non_steady_state_outlier00=np.eye(60)[0], std_dvars=1.0)
        table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
        (tmp_path / f"{stem}_desc-confounds_timeseries.json").write_text("{}")
    options = {"strategy": ["motion"], "motion": "basic"}
    tables, masks = load_confounds(files, **options)
    assert len(masks[0]) == 59
    model = IndividualParcellation(atlas_image(), detrend=True, high_pass=0.01, low_pass=0.1)

    def confidence(*arguments):
        return [values(image) for image in model.fit(files, *arguments).confidence_imgs_]

    expected = confidence(tables, masks)
    as_flags = [np.arange(60) > 0] * 2
    for arguments in [
        [(tables, masks)],
        [[load_confounds(file, **options) for file in files]],
        [[[table.to_numpy()] for table in tables], as_flags],
    ]:
        np.testing.assert_array_equal(confidence(*arguments), expected)
    assert not np.allclose(confidence(tables), expected)
    assert not np.allclose(confidence(None, masks), expected)


def test_nilearn_takes_the_maps_of_volumes(cohort):
    _, _, model = cohort
    masker = NiftiLabelsMasker(model.labels_imgs_[0], lut=model.lut_, standardize=None)
    assert masker.fit_transform(in_memory(1)).shape == (60, 3)
    plotting.plot_roi(model.labels_imgs_[0], bg_img=None, cmap=model.lut_).close()


@pytest.mark.parametrize("sides", [("left", "right"), ("left",)])
def test_surface_images_give_surface_images(sides):
    model = IndividualParcellation(surface_atlas(sides), t_r=2).fit([on_surface(seed, sides) for seed in range(3)])
    labels = model.labels_imgs_[0]
    assert tuple(labels.data.parts) == sides
    truth = planted(0, 80, 2 * VERTICES, k=4)[1][: len(sides) * VERTICES]
    assert (values(labels) == truth).mean() > 0.85
    assert values(model.predict(on_surface(7, sides))).shape == truth.shape
    signals = SurfaceLabelsMasker(labels, lut=model.lut_, standardize=None).fit_transform(on_surface(0, sides))
    assert signals.shape == (80, len(model.lut_))
    assert plotting.plot_surf_roi(roi_map=labels, hemi="left").axes


def test_cifti_files_and_images_give_the_same_dlabel(tmp_path):
    models = brain_models()
    table = {number: (f"area{number}" if number else "???", (number / 6, 0, 0, 1)) for number in range(7)}
    labels = 1 + np.arange(len(models))[None] * 6 // len(models)
    atlas = cifti2.Cifti2Image(np.float32(labels), (cifti2.LabelAxis(["atlas"], [table]), models))
    files = [write_dtseries(tmp_path / f"{seed}.dtseries.nii", seed) for seed in range(3)]
    model = IndividualParcellation(atlas, mesh=MESH).fit(files)
    fitted = model.labels_imgs_[0]
    assert fitted.header.get_axis(1) == models
    assert fitted.header.get_axis(0).label[0][3][0] == "area3"
    assert (values(fitted) == planted(0, 60, len(models), k=6)[1]).mean() > 0.85
    copies = [cifti2.Cifti2Image(image.get_fdata(), image.header) for image in map(nib.load, files)]
    np.testing.assert_array_equal(values(clone(model).fit(copies).labels_imgs_[0]), values(fitted))
    fitted.to_filename(tmp_path / "kept.dlabel.nii")


def test_an_image_that_was_changed_after_loading_is_not_read_from_its_file(tmp_path):
    image = nib.load(write_image(tmp_path / "scan.nii", volume(0), tr=2))
    model = IndividualParcellation(atlas_image(), low_pass=0.2)
    model.fit(image)
    image.header.set_zooms((3, 3, 3, 3))
    with pytest.raises(ValueError, match=r"imgs: band_pass .* at a TR of 3 s"):
        model.fit(image)


def test_a_generator_is_never_made_to_hold_two_people():
    alive = []

    def loaded(seed):
        assert not any(reference() for reference in alive)
        image = in_memory(seed)
        alive.append(weakref.ref(image))
        return image

    assert len(IndividualParcellation(atlas_image(), t_r=2).fit(map(loaded, range(3))).labels_imgs_) == 3


@pytest.mark.filterwarnings("ignore:Subject 001")
def test_a_person_who_is_left_out_keeps_their_place():
    masks = [None, np.arange(3), None]
    with pytest.warns(UserWarning, match=r"imgs\[1\] is left out"):
        model = IndividualParcellation(atlas_image(), t_r=2).fit(map(in_memory, range(3)), sample_mask=masks)
    assert [image is None for image in model.labels_imgs_] == [False, True, False]
    assert model.validation_.subject.tolist() == [0, 2]


def test_parameters_follow_scikit_learn(cohort):
    _, _, model = cohort
    fresh = clone(model)
    assert fresh.get_params()["t_r"] == 2
    assert fresh.set_params(method="anchored") is fresh
    with pytest.raises(NotFittedError):
        fresh.predict(in_memory(0))
    assert set(fresh.fit(in_memory(0)).validation_.method) == {"anchored"}
    assert clone(IndividualParcellation(surface_atlas(), MESH)).atlas.shape == (2 * VERTICES,)


@pytest.mark.parametrize(
    ("parameters", "arguments", "message"),
    [
        ({}, [[]], "imgs is empty"),
        ({}, [[in_memory(0), []]], r"imgs\[1\] is empty"),
        ({}, [np.zeros((60, 9))], "imgs is of the type ndarray"),
        ({}, [["lh.func.gii"]], r"imgs\[0\] is lh.func.gii.*SurfaceImage"),
        ({"t_r": [2, 2]}, [in_memory(0)], "t_r has 2 values, but the people are 1"),
        ({}, [map(in_memory, range(2)), [np.ones((60, 2))]], "confounds is for 1 run, but the scans are more"),
        ({}, [["absent.nii"]], "absent.nii"),
        ({}, [[in_memory(0), atlas_image()]], r"imgs\[1\] has shape \(8, 7, 5\), but a scan is one 4D image"),
        ({}, [[[in_memory(0), in_memory(0)]]], r"imgs\[0\]\[0\] and imgs\[0\]\[1\] hold the same data"),
        ({}, [[in_memory(0), on_surface(0)]], r"imgs\[1\]"),
        ({}, [in_memory(0), np.ones((59, 2))], "confounds for imgs has 59 rows, but its scan has 60"),
        ({}, [in_memory(0), np.full((60, 2), np.nan)], "confound_0 has no value"),
        ({}, [[in_memory(0), in_memory(1)], [np.ones((60, 2))]], "confounds is for 1 run, but the scans are 2"),
        ({}, [in_memory(0), None, np.arange(61)], "sample_mask for imgs does not suit a run of 60"),
        ({"t_r": 2000}, [in_memory(0)], "tr"),
        ({"t_r": None, "low_pass": 0.1}, [in_memory(0)], "no known TR.*t_r"),
        ({"atlas": None}, [in_memory(0)], "no atlas"),
        ({"atlas": "yeo18"}, [in_memory(0)], "Did you mean"),
        ({"atlas": "schaefer400"}, [in_memory(0)], "imgs does not tell which template.*`space`"),
        ({"atlas": surface_atlas()}, [in_memory(0)], "imgs is a volume"),
        ({"atlas": {"maps": 1}}, [in_memory(0)], "give its `maps`"),
        ({"mesh": "lh.pial"}, [on_surface(0)], "mesh has no left and right"),
        ({"method": "guidd"}, [in_memory(0)], "guided"),
        ({"method": "global"}, [in_memory(0)], "subject"),
    ],
)
def test_bad_input_gets_a_clear_error_that_names_the_argument(parameters, arguments, message):
    with pytest.raises(ValueError, match=f"(?s){message}") as caught:
        IndividualParcellation(atlas_image(), t_r=2).set_params(**parameters).fit(*arguments)
    assert "<held>" not in str(caught.value)


def test_long_work_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(base, "QUIET_SECONDS", 0)
    IndividualParcellation(atlas_image(), t_r=2, verbose=0).fit(in_memory(0))
    assert not capsys.readouterr().err
    IndividualParcellation(atlas_image(), t_r=2).fit(in_memory(0))
    assert "100%" in capsys.readouterr().err


def test_the_package_lists_its_names_and_loads_only_what_is_used():
    assert {"IndividualParcellation", "refine", "shrink"} <= set(dir(shrinkparc))
    code = "import sys, shrinkparc; dir(shrinkparc); print('numpy' in sys.modules); shrinkparc.IndividualParcellation"
    assert command(sys.executable, "-c", f"{code}; print('snakemake' in sys.modules)").split() == ["False", "False"]


@needs_data
def test_on_real_people_the_maps_are_the_workflows(tmp_path):
    gsp = DATA / "gsp"
    atlas = tuple(str(gsp / "fsaverage4" / f"{side}.wang18.annot") for side in ("lh", "rh"))
    surfaces = {side: gsp / "fsaverage4" / f"{side[0]}h.midthickness.surf.gii" for side in ("left", "right")}
    study_file = tmp_path / "study.yaml"
    write_starter(gsp / "scans", study_file, Roi(atlas), {"algorithm": "refine", "k": "atlas"}, 3, surfaces)
    results = run_stages(study_file)

    def loaded(left):
        files = {"left": left, "right": left.with_name(f"r{left.name[1:]}")}
        series = {side: nib.load(file).get_fdata().reshape(2562, -1, order="F") for side, file in files.items()}
        return SurfaceImage(PolyMesh(**surfaces), series)

    folders = sorted((gsp / "scans").glob("sub_*"))
    people = ([loaded(left) for left in sorted(folder.glob("surf/lh.*"))] for folder in folders)
    model = IndividualParcellation(atlas, t_r=3).fit(people)
    maps = results.table("parcellations").query("method == 'guided'")
    for folder, image in zip(folders, model.labels_imgs_, strict=True):
        files = maps[maps.subject == folder.name].sort_values("hemi").path
        expected = np.concatenate([nib.load(results.output / file).agg_data() for file in files])
        np.testing.assert_array_equal(values(image), expected)


def test_predict_proba_has_a_map_for_each_parcel_in_the_order_of_the_lookup_table(cohort):
    _, _, on_volumes = cohort
    on_surfaces = IndividualParcellation(surface_atlas(), t_r=2).fit(on_surface(1))
    for model, image in ((on_volumes, in_memory(9, subject=2)), (on_surfaces, on_surface(2))):
        probabilities = values(model.predict_proba(image))
        np.testing.assert_allclose(probabilities.sum(axis=-1), 1, atol=1e-5)
        likeliest = model.lut_["index"].to_numpy()[probabilities.argmax(axis=-1)]
        np.testing.assert_array_equal(likeliest, values(model.predict(image)))
    with pytest.raises(ValueError, match="no probabilities"):
        IndividualParcellation(atlas_image(), t_r=2, method="anchored").fit(in_memory(0)).predict_proba(in_memory(1))
