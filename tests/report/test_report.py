import base64
import io
import re

import nibabel as nib
import numpy as np
import pytest
from browser import visit
from nibabel import gifti
from PIL import Image
from studies import AFFINE, SHAPE, Study, needs_program, volume, write_image, write_regions
from trees import VERTICES, surface_study

from shrinkparc.derivatives.colours import palette
from shrinkparc.readers.images.grids import VolumeGrid, Voxels
from shrinkparc.report import verdict
from shrinkparc.report.figures import brains
from shrinkparc.report.figures.views import OUTLINE_GREY, View
from shrinkparc.steps.results.averages import average_scores, paired_gains
from shrinkparc.store.results import Average, Gain, Metric
from shrinkparc.study.config.settings import Report

MARKUP = "<img src=absent onerror=console.error(1)>{{7*7}}"


@needs_program("chromium")
def test_the_browser_notices_a_bad_page(tmp_path):
    (tmp_path / "bad.html").write_text(MARKUP)
    page = visit(tmp_path / "bad.html")
    assert page["console"]
    assert page["requests"] == [(tmp_path / "absent").as_uri()]
    assert page["broken"] == 1


@needs_program("chromium")
def test_the_report_is_offline_and_shows_names_as_text(tmp_path):
    study = (
        Study(tmp_path / "<b>folder", "volume", exclude=["<i>out"])
        .set("shrinkage", theta="fit")
        .set("parcellation", k=[3, 2])
    )
    study.settings["rois"] = {f"</style>{MARKUP}": study.settings["rois"]["box"]}
    for row, name in zip(study.rows, [MARKUP, MARKUP, "<i>out", "<i>out"]):
        row["subject"] = name
    page = visit(study.run("report").output / "report.html")
    assert (page["console"], page["requests"], page["broken"]) == ([], [], 0)
    for text in (
        f"ROI </style>{MARKUP}",
        f"\n{MARKUP}",
        "<i>out: listed under exclude",
        "95% interval",
        "θ was fitted",
    ):
        assert text in page["text"]


def test_with_nothing_held_out_it_says_so_and_shows_the_rest(tmp_path):
    page = Study(tmp_path, sessions=1).run("report").page()
    assert "Nothing was held out" in page
    assert "Reliability was measured" not in page
    assert page.count('alt="Parcels"') == 4 * 2


def test_the_methods_follow_the_settings_and_outliers_are_flagged(tmp_path):
    study = Study(tmp_path, subjects=7).set("preprocessing", band_pass=[0.01, None], drop_volumes=2)
    study.set("shrinkage", scale="fisher", global_noise="retest").set("parcellation", algorithm="ward")
    write_regions(study.bold(5), np.random.default_rng(0).normal(size=(60, 1)) + np.eye(60, 24))
    page = study.run("report").page()
    for text in ("first 2 volumes", "above 0.01 Hz", "Fisher", "Ward, 1963. Hier", "have informed the estimate"):
        assert text in page
    assert "Behzadi" not in page
    assert re.search(r'<tbody>\s*<tr class="flagged"><td class="text"><a [^>]*>(\w+)', page)[1] == "03"
    assert page.count("unlike their held-out data") == 1


def test_surfaces_are_drawn_on_a_mesh_where_one_is_known(tmp_path):
    assert "Left cortex, lateral and medial" in surface_study(tmp_path / "a", "gifti", 10242).run("report").page()
    study = surface_study(tmp_path, "cifti")
    assert "Rows and columns are in the order" in study.run("report").page()
    from scipy.spatial import ConvexHull

    for count in (VERTICES + 1, VERTICES):
        points = np.random.default_rng(0).normal(size=(count, 3)).astype(np.float32)
        arrays = [
            gifti.GiftiDataArray(points, "pointset"),
            gifti.GiftiDataArray(ConvexHull(points).simplices, "triangle"),
        ]
        nib.save(gifti.GiftiImage(darrays=arrays), tmp_path / "left.surf.gii")
        study.set("report", mesh_left="left.surf.gii")
        assert (
            "has 43 vertices" in study.problems() if count > VERTICES else "Left cortex" in study.run("report").page()
        )


def test_slices_put_left_on_the_left_and_up_at_the_top(tmp_path):
    layout = VolumeGrid(Voxels.of(SHAPE, AFFINE), Voxels.of(SHAPE, AFFINE), 2)
    x, z = np.indices((8, 5)).reshape(2, -1)
    labels, scan = 1 + (x >= 4) + 2 * (z < 2), write_image(tmp_path / "scan.nii", volume(0))
    canvas = brains.Canvas(Report(None, None, None), "", scan, {})
    view = brains.choose_view(layout, np.ravel_multi_index((x, 0 * x + 3, z), SHAPE), labels, canvas)
    picture = Image.open(io.BytesIO(base64.b64decode(view.parcels(labels, 4).partition(",")[2]))).convert("RGBA")
    corners = np.asarray(picture.crop(picture.getbbox()))[[0, 0, -1, -1], [0, -1, 0, -1], :3]
    assert list(map(tuple, corners)) == palette(4)
    assert view.caption.startswith("Slices at y = 0 mm, on the first scan")
    on_template = brains.choose_view(layout, np.array([140]), np.array([1]), canvas._replace(space="MNI152NLin6Asym"))
    assert np.median(on_template.background) > 100


@pytest.mark.parametrize("orientation", [[[0, -1], [1, 1], [2, 1]], [[2, -1], [0, 1], [1, -1]]])
def test_slices_do_not_depend_on_the_order_in_which_voxels_are_stored(orientation):
    def picture(image):
        labels = np.asarray(image.dataobj).ravel()
        ids = np.flatnonzero(labels)
        view = brains._slices(Voxels.of(image.shape, image.affine), ids, labels[ids], None, "nothing", 1)
        return view.caption, view.parcels(labels[ids], 4)

    image = nib.Nifti1Image(np.random.default_rng(0).integers(5, size=SHAPE, dtype=np.int16), AFFINE)
    assert picture(image.as_reoriented(np.array(orientation))) == picture(image)


def test_on_the_cortex_a_line_parts_the_parcels():
    view = View(np.arange(4)[None], np.zeros((1, 4)), "", on_cortex=True)
    address = view.outlined_parcels(np.array([1, 1, 2, 2]), 2)
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))).convert("RGB"))[0]
    first, second = palette(2)
    assert list(map(tuple, pixels)) == [first, first, (OUTLINE_GREY,) * 3, second]


@pytest.mark.parametrize(
    ("mse", "dice", "own", "answer"),
    [
        (-0.3, 0.2, 0.2, "both more reliable. The maps are still individual"),
        (-0.3, -0.2, 0, "made the parcels less reliable. The maps are not shown"),
        (-0.3, 0, 0.2, "reliability shows no clear change"),
        (0.3, 0.2, 0.2, "did not help"),
        (0, 0.2, 0.2, "no clear difference"),
    ],
)
def test_the_verdict_follows_the_intervals(mse, dice, own, answer):
    rows = [
        Metric(
            subject=str(noise), roi="roi", method=method, k=3, mse=1 + on * (mse + noise),
            dice=0.5 + on * (dice + noise), individuality=0 if method == "group" else own + noise,
        )
        for noise in np.linspace(-0.05, 0.05, 15)
        for method, on in (("raw", 0), ("group", 1), ("global", 1))
    ]  # fmt: skip
    averages = {row.method: row for row in average_scores(rows)}
    sentences = verdict.agreement_verdict(averages, paired_gains(rows), "global")
    assert all(part in " ".join(sentences) for part in answer.split(". "))


@pytest.mark.parametrize(
    ("raw", "group", "advice"), [(-1, 1, "own data suffice"), (1, -1, "start map predicts better"), (1, 1, "Homogen")]
)
def test_a_refined_map_that_loses_says_what_to_use(raw, group, advice):
    gains = [
        Gain("roi", "global", 3, versus, "homogeneity", gain, gain - 0.1, gain + 0.1, 5)
        for versus, gain in (("raw", raw), ("group", group))
    ]
    means = {"homogeneity": 0.5, "dice": 0.7, "chance": 0.3}
    averages = {"global": Average(roi="roi", method="global", k=3, subjects=5, ari=0.6, means=means)}
    assert advice in verdict.maps_verdict(averages, gains, "global", refined=True)[1][-1]


@pytest.mark.parametrize(
    ("sessions", "options", "said", "unsaid"),
    [
        (1, {"design": "three-part"}, "For 4 of the subjects the held-out data share a session", "informed"),
        (2, {"design": "three-part"}, "the first two thirds", "share a session"),
        (2, {"global_noise": 0.01}, "was set to 0.01", "two halves"),
        (2, {"global_noise": "retest", "methods": ["common"]}, "two halves", "informed"),
    ],
)
def test_caveats_and_methods_say_only_what_holds(tmp_path, sessions, options, said, unsaid):
    page = Study(tmp_path, sessions=sessions, shrinkage=options).run("report").page()
    assert said in page
    assert unsaid not in page
