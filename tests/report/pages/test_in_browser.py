"""What Chromium shows of a person's page. All data are simulated."""

import io
import json
import re
import shutil

import nibabel as nib
import numpy as np
import pytest
from browser import SOFTWARE_WEBGL, new_tab
from nibabel import cifti2, gifti
from PIL import Image
from studies import Study, needs_program, write_image, write_tsv
from trees import sphere, surface_study

from shrinkparc.report.pages import scenes

MARKUP = "</script><img src=absent onerror=console.error(1)><!--{{7*7}}"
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


def cifti_study(folder):
    """One person, with two spheres for a cortex and a block of voxels. Each parcel is named for where it lies."""
    study = alone(Study(folder, subjects=0))
    points, faces = sphere(320)
    names = []
    for side, outward in (("left", -1), ("right", 1)):
        arrays = [gifti.GiftiDataArray(points, "pointset"), gifti.GiftiDataArray(faces, "triangle")]
        gifti.GiftiImage(darrays=arrays).to_filename(folder / f"{side}.surf.gii")
        for x, y, z in points:
            face = "lateral" if x * outward > 0 else "medial"
            names.append(f"{side} {face} {'front' if y > 0 else 'back'} {'top' if z > 0 else 'bottom'}")
    block = cifti2.BrainModelAxis.from_mask(np.ones(SHAPE), "Cerebellum", FLIPPED)
    names += [QUARTERS[quarter] for quarter in ((X_MM > 0) + 2 * (Y_MM > 0))[tuple(block.voxel.T)]]
    left, right = (cifti2.BrainModelAxis.from_mask(np.ones(320), side) for side in ("CortexLeft", "CortexRight"))
    models = left + right + block
    parcels, labels = np.unique(names, return_inverse=True)
    table = {0: ("???", (0, 0, 0, 0))} | {n: (name, (0, 0, 0, 1)) for n, name in enumerate(parcels, 1)}
    atlas = cifti2.Cifti2Image(np.float32([labels + 1]), (cifti2.LabelAxis(["atlas"], [table]), models))
    atlas.to_filename(folder / "atlas.dlabel.nii")
    scan = cifti2.Cifti2Image(series_of(labels, 0).T, (cifti2.SeriesAxis(0, 2, 80), models))
    scan.to_filename(folder / "bold.dtseries.nii")
    study.rows.append({"subject": "01", "bold": "bold.dtseries.nii", "tr": 2})
    study.set("mesh", left="left.surf.gii", right="right.surf.gii")
    return study.set("rois", brain={"image": "atlas.dlabel.nii"})


@pytest.fixture(scope="module")
def tab():
    with new_tab(SOFTWARE_WEBGL, width=1000, height=900) as opened:
        yield opened


@pytest.fixture(scope="module")
def volume_results(tmp_path_factory):
    return volume_study(tmp_path_factory.mktemp("volume")).run("pages")


def frame_of(tab, selector):
    return tab.evaluate(f"document.querySelector({json.dumps(selector)}).getBoundingClientRect().toJSON()")


def on_cortex(tab, view, rightward, upward):
    """A place on the screen, from the middle of a pane, in units of its height."""
    frame = frame_of(tab, f'[data-view="{view}"]')
    height = frame["height"]
    return frame["x"] + frame["width"] / 2 + rightward * height, frame["y"] + height / 2 - upward * height


def on_axial_slice(tab, rightward, upward):
    """A place on the screen, from the middle of the axial slice, in voxels. It has 8 of them as a margin."""
    tab.evaluate("document.querySelector('#volume').scrollIntoView({block: 'nearest'})")
    frame = frame_of(tab, "#volume canvas")
    left, top, width, height = tab.evaluate(
        """page.volumePane.viewer.screenSlices.find(slice => slice.axCorSag === niivue.SLICE_TYPE.AXIAL)
        .leftTopWidthHeight.map(pixels => pixels / devicePixelRatio)"""
    )
    voxel = width / (SHAPE[0] + 16)
    return frame["x"] + left + width / 2 + rightward * voxel, frame["y"] + top + height / 2 - upward * voxel


def point_at(tab, place):
    tab.mouse("mouseMoved", *place)
    return tab.evaluate("readout.hidden ? [] : readout.innerText.split('\\n')")


def click(tab, selector):
    tab.evaluate(f"document.querySelector({json.dumps(selector)}).click()")
    tab.settle()


def choose(tab, name, value):
    tab.evaluate(f"Object.assign(document.getElementById('{name}'), {{value: '{value}'}}).onchange()")
    tab.settle()


def parcel_by_colour(tab, place):
    """Name the parcel whose colour in the page's table is most like that on the screen, whatever the shading."""
    shown = np.array(Image.open(io.BytesIO(tab.screenshot(whole=False))).getpixel(tuple(map(int, place)))[:3])
    swatches = tab.evaluate(
        "[...document.querySelectorAll('.swatch')].map(s => [s.parentElement.textContent, s.style.background])"
    )
    colours = {name: np.array(re.findall(r"\d+", colour), float) for name, colour in swatches}
    return max(colours, key=lambda name: np.corrcoef(shown, colours[name])[0, 1])


def require_quiet_and_offline(tab, output):
    """The software driver itself remarks on its speed when a pixel is read back. That is all that may be said."""
    assert [message for message in tab.console if "GPU stall due to ReadPixels" not in str(message)] == []
    assert all(url.startswith((output / "viewer").as_uri()) for url in tab.requests)


@needs_program("chromium")
def test_pointing_at_the_cortex_names_the_parcel(tab, tmp_path, monkeypatch):
    monkeypatch.setattr(scenes, "FEWEST_VERTICES", 1000)  # less for software to draw
    monkeypatch.setattr(scenes, "FINEST_MM", 3)
    output = cifti_study(tmp_path).run("pages").output
    tab.open(output / "sub-01.html")
    assert frame_of(tab, '[data-view="left lateral"]')["x"] < frame_of(tab, '[data-view="right lateral"]')["x"]
    for view, rightward, upward, name in [
        ("left lateral", -0.15, 0.15, "left lateral front top"),  # from the left, the nose points left
        ("left medial", -0.15, -0.15, "left medial back bottom"),
        ("right lateral", -0.15, 0.15, "right lateral back top"),
    ]:
        assert point_at(tab, on_cortex(tab, view, rightward, upward))[0] == name
    assert point_at(tab, on_cortex(tab, "left lateral", 0.48, -0.48)) == []
    place = on_cortex(tab, "left lateral", -0.15, 0.15)
    assert parcel_by_colour(tab, place) == "left lateral front top"

    x, y = on_cortex(tab, "left lateral", -0.3, 0)
    tab.mouse("mousePressed", x, y, button="left", buttons=1, clickCount=1)
    tab.mouse("mouseMoved", x + 180, y, button="left", buttons=1)
    tab.mouse("mouseReleased", x + 180, y, button="left", clickCount=1)
    assert point_at(tab, place)[0] == "left medial back top"  # turned by half a circle

    assert point_at(tab, on_axial_slice(tab, -3.5, 3.5))[0] == "left front"  # CIFTI's voxels are there too
    require_quiet_and_offline(tab, output)


@needs_program("chromium")
def test_pointing_into_the_volume_names_the_parcel(tab, volume_results):
    tab.open(volume_results.output / "sub-01.html", "#quarters/4/guided@own")
    assert point_at(tab, on_axial_slice(tab, -3.5, 3.5))[0] == "left front"
    readout = point_at(tab, on_axial_slice(tab, 4.5, -3.5))
    assert readout[0] == "right back"
    np.testing.assert_allclose(np.float64(re.findall(r"-?\d+", readout[-1])[:2]), [13.5, -10.5], atol=1)
    assert point_at(tab, on_axial_slice(tab, -9, 3))[0] == "No parcel"

    gained = on_axial_slice(tab, -4.5, -1.5)
    readout = point_at(tab, gained)
    assert readout[:2] == ["left front", "Atlas: left back"]
    assert {"Half 1: left front", "Half 2: left front"} < set(readout)
    assert parcel_by_colour(tab, gained) == "left front"
    click(tab, "#layers [value=group]")
    assert parcel_by_colour(tab, gained) == "left back"
    assert point_at(tab, gained)[:2] == ["left back", "Their map: left front"]

    click(tab, "#layers [value=support]")
    readout = point_at(tab, on_axial_slice(tab, -3.5, 3.5))
    confidence = nib.load(next(volume_results.output.glob("sub-01/func/*quarters*guided_confidence.nii.gz")))
    mm = np.float64(re.findall(r"-?\d+", readout[-1]))
    voxel = np.rint(nib.affines.apply_affine(np.linalg.inv(confidence.affine), mm)).astype(int)
    assert float(readout[0].split()[0]) == pytest.approx(min(confidence.get_fdata()[tuple(voxel)], 25.5), abs=0.051)

    choose(tab, "roi", "back")
    assert "ROI back, 2 parcels" in tab.text
    assert "ROI quarters, 4 parcels" not in tab.text
    click(tab, "#layers [value=own]")
    assert point_at(tab, on_axial_slice(tab, 4.5, 0.5))[0] == "right back"
    require_quiet_and_offline(tab, volume_results.output)


@needs_program("chromium")
def test_a_page_is_of_use_without_webgl_or_without_its_viewer(volume_results, tmp_path):
    with new_tab("--disable-3d-apis") as tab:
        tab.open(volume_results.output / "sub-01.html", "#quarters/4/guided@own")
        assert "no WebGL" in tab.text
        frame = frame_of(tab, ".group:nth-child(2) .bar span:last-child")
        readout = point_at(tab, (frame["x"] + 2, frame["y"] + 2))
        assert readout == ["right front", "60 of this row's 180 voxels"]
        assert not tab.evaluate("[...document.querySelectorAll('canvas')].length")

        tab.open(shutil.copyfile(volume_results.output / "sub-01.html", tmp_path / "sent.html"))
        assert "the folder viewer" in tab.text
        assert "better than the atlas" in tab.text


@needs_program("chromium")
def test_a_table_shows_its_regions_and_names_stay_text(tab, tmp_path):
    study = Study(tmp_path / "<b>folder").refined(names=(MARKUP, "b", "c"))
    study.settings["rois"] = {MARKUP: study.settings["rois"]["all"]}
    for row in study.rows[:2]:
        row["subject"] = MARKUP
    results = study.run("pages")
    label = next(label for label, name in results.summary.subjects.items() if name == MARKUP)
    tab.open(results.output / f"sub-{label}.html")
    for text in (f"Subject {MARKUP}", f"ROI {MARKUP}", f"\n{MARKUP}\n"):
        assert text in tab.text
    frame = frame_of(tab, ".chips span")
    readout = point_at(tab, (frame["x"] + 2, frame["y"] + 2))
    assert (readout[0], readout[-1]) == (MARKUP, "Region r0")
    require_quiet_and_offline(tab, results.output)


@needs_program("chromium")
def test_the_papers_method_has_each_k_and_its_weights(tab, tmp_path):
    results = surface_study(tmp_path, "gifti").set("parcellation", k=[3, 2]).run("pages")
    tab.open(results.output / "sub-01.html")
    titles = "[...document.querySelectorAll('#layers button')].map(button => button.textContent)"
    assert tab.evaluate(titles) == ["Their map", "Group's map", "Changes", "Weights", "Held-out map"]
    assert "give the study a mesh" in tab.text
    choose(tab, "k", 2)
    sizes = tab.evaluate("[...document.querySelectorAll('#parcels td:nth-child(2)')].map(cell => +cell.textContent)")
    assert (
        sizes == results.table("parcels").query("subject == '01' and method == 'global' and k == 2").elements.tolist()
    )
    metric = results.table().query("subject == '01' and method == 'global' and k == 2").iloc[0]
    assert f"is {metric.homogeneity:.3f}, against" in tab.text
    assert tab.evaluate("document.querySelector('.neighbour').href").endswith("sub-02.html#cortex/2/global@own")
    require_quiet_and_offline(tab, results.output)
