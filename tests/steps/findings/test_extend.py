"""findings.extend through the workflow, on the simulated people of benchmarks/extension.py."""

import nibabel as nib
import numpy as np
import pytest
from extension import BLOCK, SHEET, VERTEX_POINTS, VOXEL_POINTS, VOXELS, Case, simulate, true_maps
from nibabel import cifti2, gifti
from scipy.spatial import Delaunay
from studies import Results, Study, command, needs_program, read_tsv, run, write_image

CASES = {"01": Case(0.3, bleed=1, volumes=150), "02": Case(bleed=1, volumes=150)}  # the second has no networks
NETWORKS, TRUTH = (labels + 1 for labels in true_maps(50, CASES["01"]))
AFFINE = nib.affines.from_matvec(2 * np.eye(3), VOXEL_POINTS[0])
SIDES = np.where(VOXELS[:, 0] < BLOCK[0] / 2, "cerebellum_left", "cerebellum_right")


def write_gifti(path, *arrays):
    gifti.GiftiImage(darrays=[gifti.GiftiDataArray(*array) for array in arrays]).to_filename(path)


def cifti_study(folder):
    study = Study(folder, subjects=0, rois={"nets": {"image": "hemi-L.label.gii"}}, mesh={"left": "L.surf.gii"})
    write_gifti(folder / "hemi-L.label.gii", (NETWORKS.astype(np.int32), "label"))
    triangles = Delaunay(VERTEX_POINTS[:, :2]).simplices.astype(np.int32)
    write_gifti(folder / "L.surf.gii", (VERTEX_POINTS.astype(np.float32), "pointset"), (triangles, "triangle"))
    models = cifti2.BrainModelAxis.from_mask(np.ones(len(NETWORKS)), "cortex_left")
    models += cifti2.BrainModelAxis(SIDES, voxel=VOXELS, affine=AFFINE, volume_shape=BLOCK)
    for visit, (subject, case) in enumerate(CASES.items()):
        series = np.vstack(simulate(50, case, visit)).astype(np.float32)
        series[: len(NETWORKS), 40] += 100  # only the cortex shows that this volume must be censored
        image = cifti2.Cifti2Image(series.T, (cifti2.SeriesAxis(0, 2, case.volumes), models))
        image.to_filename(folder / f"{subject}.dtseries.nii")
        study.rows.append({"subject": subject, "bold": f"{subject}.dtseries.nii", "tr": 2})
    return study.set("parcellation", algorithm="refine", k="atlas").set("shrinkage", methods=["guided"])


def read(path):
    return np.asarray(nib.load(path).dataobj).squeeze()


@pytest.fixture(scope="module")
def turned_on(tmp_path_factory):
    """A study that has run without `extend`, and then with it; and when its cortical files were written."""
    study = cifti_study(tmp_path_factory.mktemp("cifti"))
    run(study)
    files = [*study.output.glob("sub-*/func/*"), *study.output.glob("work/sub-*/*"), *study.output.glob("prior/*/*")]
    written = {path: path.stat().st_mtime_ns for path in files}
    run(study.set("findings", extend=["cerebellum"]))
    return study, written


def test_the_cortex_is_not_made_again(turned_on):
    _, written = turned_on
    assert len(written) > 20
    assert {path: path.stat().st_mtime_ns for path in written} == written


def test_the_maps_have_the_cortex_and_the_cerebellum(turned_on):
    results = Results(turned_on[0].output)
    table = results.table("extended_maps")
    assert list(table.structure) == ["cerebellum_left", "cerebellum_right"] * 2
    assert list(table.labelled > 95) == [True, True, False, False] and table.labelled[2:].max() <= 5
    path = str(results.output / table.path[0])
    assert path.endswith("sub-01_task-rest_seg-nets_scale-7_desc-guidedExtended_dseg.dlabel.nii")
    labels = read(path)
    np.testing.assert_array_equal(labels[: len(NETWORKS)], results.labels("01", "guided")[0, : len(NETWORKS)])
    assert np.mean(labels[len(NETWORKS) :] == TRUTH) > 0.85
    probseg = read(path.replace("dseg.dlabel", "probseg.dscalar"))
    np.testing.assert_allclose(probseg.sum(axis=0), labels > 0, atol=1e-4)
    np.testing.assert_allclose(read(path.replace("dseg.dlabel", "probability.dscalar")), probseg.max(axis=0), atol=1e-4)


def test_the_sizes_are_those_of_the_map(turned_on):
    results = Results(turned_on[0].output)
    labels = read(results.output / results.table("extended_maps").path[0])[len(NETWORKS) :].astype(int)
    counts = np.bincount(labels[SIDES == "cerebellum_right"], minlength=8)[1:]
    sizes = results.table("topography")
    assert set(zip(sizes.structure, sizes.unit)) == {("cortex", "mm2"), *((side, "mm3") for side in SIDES)}
    first, second = (rows for _, rows in sizes.query("structure == 'cerebellum_right'").groupby("subject"))
    np.testing.assert_allclose(first["size"], 8 * counts)
    np.testing.assert_allclose(first.percent, 100 * counts / counts.sum(), rtol=1e-3)
    np.testing.assert_allclose(first.expected_percent, first.percent, atol=4)
    np.testing.assert_allclose(second.cohort_percent, first.percent)
    assert second.percent.isna().all() and first.cohort_percent.isna().all()


@needs_program("wb_command")
def test_workbench_opens_them(turned_on):
    paths = list(turned_on[0].output.glob("sub-01/func/*Extended*.nii"))
    assert len(paths) == 3
    for path in paths:
        assert "CerebellumLeft" in command("wb_command", "-file-information", path)


def test_turning_it_off_takes_its_files_away(turned_on):
    study, _ = turned_on
    run(study.set("findings", extend=[]))
    assert not [*study.output.glob("sub-*/func/*Extended*"), *study.output.glob("extended_maps.*")]
    assert set(read_tsv(study.output / "topography.tsv").structure) == {"cortex"}
    run(study.set("findings", extend=["cerebellum"]))


@pytest.mark.parametrize("preprocessing", [{}, {"band_pass": [0.01, 0.08], "smoothing_fwhm": 3}])
def test_a_mask_in_volumes_leaves_out_the_atlas(tmp_path, preprocessing):
    shape = (*SHEET, BLOCK[2] + 1)
    in_block = tuple(np.add(VOXELS, [10, 12, 0]).T)
    atlas = np.zeros(shape, np.int16)
    atlas[:, :, -1] = NETWORKS.reshape(SHEET)
    mask = np.uint8(atlas > 0)
    mask[in_block] = 1
    study = Study(tmp_path, subjects=0, rois={"nets": {"image": write_image(tmp_path / "nets.nii", atlas).name}})
    for session in (1, 2):
        cortex, voxels = simulate(50, CASES["01"], session)
        scan = np.zeros((*shape, cortex.shape[1]), np.float32)
        scan[:, :, -1] = 100 + cortex.reshape(*SHEET, -1)
        scan[in_block] = 100 + voxels
        study.rows.append(
            {"subject": "01", "run": session, "bold": write_image(tmp_path / f"{session}.nii", scan).name}
        )
    study.set("parcellation", algorithm="refine", k="atlas").set("shrinkage", methods=["guided"])
    study.set("preprocessing", **preprocessing).set("findings", extend=[write_image(tmp_path / "below.nii", mask).name])
    results = study.run("report")
    assert "The voxels of “below.nii” were then assigned" in results.page()
    labels = read(results.output / results.table("extended_maps").path[0])
    assert np.mean(labels[in_block] == TRUTH) > 0.85
    np.testing.assert_array_equal(labels[:, :, -1], results.labels("01", "guided")[:, :, -1])
    assert set(results.table("topography").structure) == {"nets", "below"}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"findings": {"extend": ["thalamus"]}}, "has no structure 'thalamus'"),
        ({"findings": {"extend": ["cortex"]}}, "is on a surface"),
        ({"findings": {"extend": ["cerebellum", "cerebellum_left"]}}, "an earlier entry has all of cerebellum_left"),
        ({"findings": {"extend": ["mask.nii"]}}, "Give a structure"),
        ({"mesh": {}}, "needs the scans' midthickness"),
        ({"shrinkage": {"methods": ["anchored"]}}, "extends the maps of `guided`"),
    ],
)
def test_check_refuses_what_cifti_cannot_give(tmp_path, changes, message):
    study = cifti_study(tmp_path).set("findings", extend=["cerebellum"])
    write_image(tmp_path / "mask.nii", np.ones(BLOCK, np.uint8))
    study.settings |= changes
    assert message in study.problems()


def test_check_refuses_what_other_scans_cannot_give(tables, tmp_path):
    tables.refined().set("shrinkage", methods=["guided"])
    assert "has no voxels" in tables.set("findings", extend=["cerebellum"]).problems()
    volumes = Study(tmp_path / "volumes", "volume", subjects=1).refined().set("shrinkage", methods=["guided"])
    assert "Give a NIfTI mask" in volumes.set("findings", extend=["cerebellum"]).problems()
    assert "ROI 'box' or an earlier entry has all of" in volumes.set("findings", extend=["mask.nii.gz"]).problems()
