"""The estimators work in memory, take what nilearn takes, and give the same maps as the workflow and `refine`."""

import gc
import pickle
import sys
import tracemalloc

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn import image as nilearn_image
from nilearn.connectome import ConnectivityMeasure
from nilearn.surface import SurfaceImage
from sklearn.linear_model import Ridge
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags
from studies import AFFINE, Study, command, volume, write_image
from test_estimator import MESH, atlas_image, in_memory, on_surface, surface_atlas, values

import shrinkparc
from shrinkparc import IndividualMasker, IndividualParcellation
from shrinkparc.api import mapping
from shrinkparc.stats.refinement.methods import METHODS

pytestmark = pytest.mark.filterwarnings("ignore:With . subjects")


def people(count):
    return [in_memory(seed, subject=seed) for seed in range(count)]


def model(**parameters):
    return IndividualParcellation(atlas_image(), **{"t_r": 2, "verbose": 0} | parameters)


def confidence(fitted):
    return [values(image) for image in fitted.confidence_imgs_]


@pytest.mark.parametrize("method", METHODS)
def test_the_workflow_and_both_estimators_agree(tmp_path, method):
    denoising = {"detrend": True, "band_pass": [0.01, 0.1], "filter_padding": "even"}
    study = Study(tmp_path, "volume", subjects=0, shrinkage={"methods": [method], "design": "all-data"}).refined()
    for subject, volumes in enumerate((120, 150, 120, 200), 1):
        study.add(subject, 1, volumes)
    results = study.set("preprocessing", **denoising).run()
    files = [study.bold(index) for index in range(4)]
    parameters = {"t_r": 2, "method": method, "detrend": True, "high_pass": 0.01, "low_pass": 0.1}
    fitted = IndividualParcellation(atlas_image(), **parameters).fit(files)
    masker = IndividualMasker(atlas_image(), **parameters, n_jobs=2)
    signals = masker.fit_transform(files)
    for index, subject in enumerate(["01", "02", "03", "04"]):
        expected = results.labels(subject, method)
        np.testing.assert_array_equal(values(fitted.labels_imgs_[index]), expected)
        np.testing.assert_array_equal(values(masker.labels_imgs_[index]), expected)
        np.testing.assert_array_equal(values(fitted.predict(files[index])), expected)
        table = str(results.path(subject, method)).replace("dseg.nii.gz", "timeseries.tsv")
        np.testing.assert_allclose(signals[index], pd.read_csv(table, sep="\t").iloc[:, 3:], atol=1e-4)
    rows = results.table("validation").query("method == @method")
    np.testing.assert_allclose(
        fitted.validation_[["gain", "retest", "low"]], rows[["gain", "retest", "low"]], atol=1e-3
    )


@pytest.mark.filterwarnings("ignore:No mesh is known")
@pytest.mark.parametrize("method", METHODS)
def test_without_a_mesh_the_estimator_is_refine(monkeypatch, method):
    monkeypatch.setattr(mapping, "geometry_of", lambda *_: None)
    images = people(4)
    start = values(atlas_image()).ravel()
    refined = shrinkparc.refine([values(image).reshape(-1, 60).T for image in images], start, tr=2, method=method)
    fitted = model(method=method).fit(images)
    np.testing.assert_array_equal([values(labels).ravel() for labels in fitted.labels_imgs_], refined.labels)
    assert (refined.labels != start).any()


WATCHED = """
import os, sys, warnings
from test_estimator import IndividualParcellation, on_surface, surface_atlas
import numpy as np
IndividualParcellation(surface_atlas(), t_r=2).fit(on_surface(0))  # so that all is imported

def watch(event, arguments):
    writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR) and "__pycache__" not in str(arguments[0])
    if writes or event in ("os.chdir", "tempfile.mkdtemp"):
        print(event, arguments[0])

sys.addaudithook(watch)
confounds = np.random.default_rng(0).normal(size=(80, 2))
model = IndividualParcellation(surface_atlas(), t_r=2, smoothing_fwhm=4, verbose=0)
model.fit(map(on_surface, range(7)), [confounds] * 7, [np.arange(1, 80)] * 7)
for call in (model.predict, model.predict_proba, model.transform):
    call(on_surface(9), confounds)
open(os.devnull, "w")
"""


def test_nothing_is_written_and_the_working_folder_stays():
    paths = f"import sys; sys.path[:0] = {sys.path}; import warnings; warnings.simplefilter('ignore')\n"
    assert command(sys.executable, "-c", paths + WATCHED).split() == ["open", "/dev/null"]


def test_an_atlas_by_a_relative_path_outlasts_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    atlas_image().to_filename("atlas.nii")
    fitted = IndividualParcellation("atlas.nii", t_r=2).fit(people(3))
    expected = values(fitted.predict(in_memory(9)))
    monkeypatch.chdir("/")
    np.testing.assert_array_equal(values(pickle.loads(pickle.dumps(fitted)).predict(in_memory(9))), expected)


@pytest.mark.parametrize("array_of", [nib.Nifti1Image.get_fdata, nilearn_image.get_data])
def test_edits_to_a_loaded_images_array_count(tmp_path, array_of):
    image = nib.load(write_image(tmp_path / "scan.nii.gz", volume(0)))
    (tmp_path / "scan.json").write_text('{"RepetitionTime": 2}')
    array = array_of(image)
    assert model(t_r=None, low_pass=0.1).fit(image)  # unchanged, it is still its file, with the sidecar's TR
    array[...] = volume(1, subject=1)
    np.testing.assert_allclose(
        confidence(model().fit(image)), confidence(model().fit(in_memory(1, subject=1))), atol=1e-3
    )


def test_a_generator_keeps_memory_flat_and_gives_a_lists_maps():
    def peak(count):
        gc.collect()
        tracemalloc.start()
        fitted = model().fit(in_memory(seed, 300, seed) for seed in range(count))
        _, highest = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return highest, fitted

    peak(1)
    few, _ = peak(7)
    many, fitted = peak(14)
    assert (many - few) / 7 < values(in_memory(0, 300)).size  # a quarter of a scan in float32
    listed = model().fit([in_memory(seed, 300, seed) for seed in range(14)])
    np.testing.assert_array_equal(confidence(fitted), confidence(listed))
    np.testing.assert_allclose(fitted.validation_.gain[:5], listed.validation_.gain[:5], atol=1e-6)
    np.testing.assert_allclose(fitted.validation_.gain, listed.validation_.gain, rtol=0.05, atol=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_people_who_are_denoised_again_or_at_once_get_the_same_maps(tmp_path, monkeypatch, method):
    images = people(5)
    expected = model(method=method).fit(images)
    monkeypatch.setattr(mapping, "ALWAYS_HELD", 3)
    files = (write_image(tmp_path / f"{index}.nii", values(image)) for index, image in enumerate(images))
    from_files = model(method=method).fit(files)
    pd.testing.assert_frame_equal(from_files.validation_, expected.validation_, atol=1e-3)
    for fitted in (from_files, model(method=method).fit(iter(images))):
        np.testing.assert_allclose(confidence(fitted), confidence(expected), atol=1e-2)


def test_a_prior_gives_the_lookup_table_and_k_without_a_fit(volumes):
    prior = volumes.set("parcellation", algorithm="refine", k=[4]).run().output / "prior"
    unfitted = IndividualParcellation(prior=prior, t_r=2, method="global")
    assert unfitted.lut_["index"].tolist() == [1, 2, 3, 4]
    with pytest.warns(UserWarning, match="single-scan design"):
        assert set(np.unique(values(unfitted.predict(in_memory(9))))) == {0, 1, 2, 3, 4}
    assert not hasattr(model(), "lut_")


def test_boolean_confounds_are_spikes():
    spikes = pd.DataFrame({"outlier": np.arange(60) == 7, "drift": np.linspace(0, 1, 60)})
    expected = confidence(model().fit(in_memory(0), spikes.astype(float)))
    np.testing.assert_array_equal(confidence(model().fit(in_memory(0), spikes)), expected)
    assert model().fit(in_memory(0), spikes[["outlier"]].to_numpy())


def test_a_run_may_be_a_list_of_volumes(tmp_path):
    expected = confidence(model().fit(in_memory(0)))
    volumes = list(nilearn_image.iter_img(in_memory(0)))
    files = [write_image(tmp_path / f"{index}.nii", values(image)) for index, image in enumerate(volumes)]
    for imgs in (volumes, [volumes], [[volumes]], [files]):
        np.testing.assert_allclose(confidence(model().fit(imgs)), expected, atol=1e-3)
    with pytest.raises(ValueError, match=r"imgs\[0\]\[59\] is on another grid"):
        model().fit([[*volumes[:-1], nib.Nifti1Image(values(volumes[-1]), 2 * AFFINE)]])

    on_mesh = IndividualParcellation(surface_atlas(), t_r=2)
    parts = on_surface(0).data.parts
    volumes = [SurfaceImage(MESH, {side: parts[side][:, time] for side in parts}) for time in range(80)]
    expected = confidence(on_mesh.fit(on_surface(0)))
    np.testing.assert_array_equal(confidence(on_mesh.fit([volumes])), expected)


def test_a_run_may_be_a_pair_of_hemispheres_files(tmp_path):
    files = {}
    for side, series in on_surface(0).data.parts.items():
        files[side] = tmp_path / f"{side[0]}h.rest.func.gii"
        nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(np.float32(at)) for at in series.T]).to_filename(files[side])
    on_mesh = IndividualParcellation(surface_atlas(), MESH, t_r=2)
    expected = confidence(on_mesh.fit(on_surface(0)))
    for imgs in (files, [files], [(files["right"], files["left"])], [[list(files.values())]]):
        np.testing.assert_array_equal(confidence(on_mesh.fit(imgs)), expected)
    assert isinstance(on_mesh.predict(tuple(files.values())), SurfaceImage)


def test_each_person_may_have_their_own_tr():
    images = people(2)
    together = model(t_r=[2, 0.8], low_pass=0.1).fit(images)
    alone = [model(t_r=t_r, low_pass=0.1).fit(image) for t_r, image in zip((2, 0.8), images)]
    np.testing.assert_array_equal(confidence(together), [confidence(fitted)[0] for fitted in alone])
    np.testing.assert_array_equal(together.transform(images[1], t_r=0.8), alone[1].transform(images[1]))
    with pytest.raises(ValueError, match="no known TR"):
        together.predict(images[1])


def test_a_person_who_is_too_short_for_a_verdict_is_named():
    with pytest.warns(UserWarning, match="Subject 001 has only .* cannot be validated"):
        fitted = model().fit([in_memory(0), in_memory(1, 10)])
    assert fitted.validation_.subject.tolist() == [0]


def test_several_people_are_never_blended_into_one():
    images = people(4)
    with pytest.raises(ValueError, match=r"one person's runs.* 4 different people.*labels_imgs_"):
        model().fit(images).predict(images)
    for y in (None, np.arange(4)):
        with pytest.raises(ValueError, match="IndividualMasker"):
            make_pipeline(model(), ConnectivityMeasure()).fit_transform(images, y)
    assert model().fit([images[:2]]).predict(images[:2])


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_the_masker_runs_in_a_pipeline_under_cross_validation():
    def person(seed, coupling):
        series = volume(seed, 120)
        series[:3] += coupling * (series[-2:].mean(axis=(0, 1, 2)) - series[-2:].mean())
        return nib.Nifti1Image(series, AFFINE)

    y = np.tile([0, 0.3, 0.6, 0.9], 3)
    masker = IndividualMasker(atlas_image(), t_r=2)
    pipeline = make_pipeline(masker, ConnectivityMeasure(kind="correlation", vectorize=True), Ridge(0.01))
    scores = cross_val_score(pipeline, [person(*pair) for pair in enumerate(y)], y, cv=3, error_score="raise")
    assert scores.mean() > 0.5
    assert get_tags(masker).transformer_tags
    assert list(masker.fit(people(1)).get_feature_names_out()) == list(masker.lut_["name"])
    assert [signals.shape for signals in masker.transform(people(2))] == [(60, 3)] * 2
