"""What Chromium shows of a person's page, for each form of study. All data are simulated."""

import re
import shutil

import nibabel as nib
import numpy as np
import pytest
from browser import new_tab
from page_actions import (
    VIEWS,
    address,
    choose,
    click,
    colour_at,
    frame_of,
    middle_of,
    on_axial_slice,
    on_cortex,
    open_page,
    parcel_by_colour,
    pick,
    point_at,
    require_quiet_and_offline,
    rows_of,
    screen,
    swatch_colours,
    texts,
    within,
)
from scipy import ndimage
from studies import Study, needs_program
from trees import surface_study

pytestmark = needs_program("chromium")
MARKUP = "</script><img src=absent onerror=console.error(1)><!--{{7*7}}"
WINDOWS = [(1100, 800), (1280, 900), (1440, 1000), (1440, 600), (390, 844)]


def test_pointing_at_the_cortex_names_the_parcel(tab, cifti_results):
    open_page(tab, cifti_results)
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
    require_quiet_and_offline(tab, cifti_results.output)


def test_pointing_into_the_volume_names_the_parcel(tab, volume_results):
    open_page(tab, volume_results, fragment="#quarters/4/guided@own")
    assert point_at(tab, on_axial_slice(tab, -3.5, 3.5))[0] == "left front"
    readout = point_at(tab, on_axial_slice(tab, 4.5, -3.5))
    assert readout[0] == "right back"
    np.testing.assert_allclose(np.float64(re.findall(r"-?[\d.]+", readout[-1])[:2]), [13.5, -10.5])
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
    mm = np.float64(re.findall(r"-?[\d.]+", readout[-1]))
    voxel = np.rint(nib.affines.apply_affine(np.linalg.inv(confidence.affine), mm)).astype(int)
    assert float(readout[0].split()[0]) == pytest.approx(min(confidence.get_fdata()[tuple(voxel)], 25.5), abs=0.051)

    choose(tab, "roi", "back")
    assert "ROI back, 2 parcels" in tab.text
    assert "ROI quarters, 4 parcels" not in tab.text
    click(tab, "#layers [value=own]")
    assert point_at(tab, on_axial_slice(tab, 4.5, 0.5))[0] == "right back"
    require_quiet_and_offline(tab, volume_results.output)


def test_a_page_is_of_use_without_webgl_or_without_its_viewer(volume_results, tmp_path):
    with new_tab("--disable-3d-apis") as tab:
        tab.open(volume_results.output / "sub-01.html", "#quarters/4/guided@own")
        assert "no WebGL" in tab.text
        frame = frame_of(tab, ".group:nth-child(2) .bar span:last-child")
        readout = point_at(tab, (frame["x"] + 2, frame["y"] + 2))
        assert readout == ["right front", "60 of this row's 180 voxels"]
        assert not tab.evaluate("[...document.querySelectorAll('.pane')].length")

        tab.open(shutil.copyfile(volume_results.output / "sub-01.html", tmp_path / "sent.html"))
        assert "the folder viewer" in tab.text
        assert "better than the atlas" in tab.text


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
    assert tab.evaluate("document.querySelector('#next').href").endswith("sub-02.html#cortex/2/global@own")
    require_quiet_and_offline(tab, results.output)


def drawn_part(pixels):
    """Flag what is drawn in a pane, without the word in its corner."""
    pieces, _ = ndimage.label((pixels < 250).any(axis=-1))
    return pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()


def test_four_whole_views_fill_their_panes_in_any_window(tab, areas_results):
    open_page(tab, areas_results)
    for width, height in WINDOWS:
        tab.resize(width, height)
        tab.settle()
        if width < 950:  # the verdict comes first
            tab.evaluate("panes.scrollIntoView()")
        tab.settle()
        pixels = screen(tab)
        assert tab.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")
        for view in VIEWS:
            frame = frame_of(tab, f'[data-view="{view}"]')
            assert -1 < frame["top"] < frame["bottom"] <= height
            drawn = drawn_part(within(pixels, frame))
            columns, rows = drawn.any(axis=0), drawn.any(axis=1)
            assert not (columns[[0, 1, -2, -1]].any() or rows[[0, 1, -2, -1]].any()), (width, height, view)
            assert max(columns.mean(), rows.mean()) > 0.85
            assert columns.sum() / rows.sum() == pytest.approx(5 / 3.2, rel=0.05)


def test_the_cortex_and_the_slices_fit_one_window(tab, cifti_results):
    open_page(tab, cifti_results)
    for width, height in WINDOWS:
        tab.resize(width, height)
        tab.settle()
        panes = frame_of(tab, "#panes")
        assert panes["bottom"] <= height if width > 950 else panes["height"] <= height
        assert min(frame_of(tab, pane)["height"] for pane in ("#left .pane", "#volume .pane")) > 100
        assert tab.evaluate("document.documentElement.scrollWidth <= document.documentElement.clientWidth")


def test_every_drawn_place_has_a_name_and_no_other_has(tab, areas_results):
    open_page(tab, areas_results)
    pixels = screen(tab)
    for view in VIEWS:
        drawn = drawn_part(within(pixels, frame_of(tab, f'[data-view="{view}"]')))
        places = np.argwhere(np.ones_like(drawn)[::8, ::8]) * 8
        is_named = np.array(
            tab.evaluate(f"""{places.tolist()}.map(([y, x]) => Boolean(
                page.brainPanes.find(pane => pane.frame.dataset.view === "{view}").elementAt([x + 0.5, y + 0.5])))""")
        )
        assert is_named[ndimage.binary_erosion(drawn, iterations=2)[tuple(places.T)]].all()
        assert not is_named[~ndimage.binary_dilation(drawn, iterations=2)[tuple(places.T)]].any()
        outermost = middle_of(frame_of(tab, f'[data-view="{view}"]'))  # where the mesh touches its bounding box
        assert point_at(tab, outermost)[0].startswith(f"{view.split()[0]} area")


@pytest.mark.parametrize("name", ["left area 1", "right area 200", "left area 103"])
def test_a_picked_area_faces_the_reader_beside_its_row(tab, areas_results, name):
    open_page(tab, areas_results)
    tab.evaluate("scrollTo(0, document.body.scrollHeight)")
    table = frame_of(tab, "#parcels")
    pick(tab, name)
    assert frame_of(tab, "#parcels") == table
    assert 0 <= frame_of(tab, "#panes")["top"] < frame_of(tab, "#panes")["bottom"] <= 800

    pixels = screen(tab)
    spots = {view: np.ptp(within(pixels, frame_of(tab, f'[data-view="{view}"]')), axis=-1) > 15 for view in VIEWS}
    view = max(spots, key=lambda view: spots[view].sum())
    frame = frame_of(tab, f'[data-view="{view}"]')
    y, x = ndimage.center_of_mass(spots[view])
    place = frame["x"] + x, frame["y"] + y
    assert point_at(tab, place)[0] == name
    whole = drawn_part(within(pixels, frame))
    assert ndimage.binary_erosion(whole, iterations=15)[spots[view]].all()  # far from the edge
    assert spots[view].sum() > whole.sum() / 200


def test_the_changes_of_a_parcel_are_its_gains_and_its_losses(tab, volume_results):
    open_page(tab, volume_results, fragment="#quarters/4/guided@changes")
    moved, kept = on_axial_slice(tab, -4.5, -1.5), on_axial_slice(tab, -4.5, -4.5)
    pick(tab, "left back")
    assert "it has gained 0 voxels and lost 60, which leaves 120" in tab.text  # 6 × 2 × 5 of 6 × 6 × 5
    assert point_at(tab, kept)[0] == "Kept"
    assert point_at(tab, moved)[:3] == ["Lost", "Their map: left front", "Atlas: left back"]
    lost = colour_at(tab, moved)
    assert np.corrcoef(lost, colour_at(tab, middle_of(frame_of(tab, "#legend :nth-child(2) .swatch"))))[0, 1] > 0.99
    pick(tab, "left front")
    assert "it has gained 60 voxels and lost 0, which leaves 240" in tab.text
    assert point_at(tab, moved)[0] == "Gained"
    assert np.corrcoef(lost, colour_at(tab, moved))[0, 1] < 0
    table = volume_results.table("parcels").query("roi == 'quarters' and method == 'guided'")
    assert rows_of(tab, "parcels") == [
        [row.name, str(row.elements), str(row.gained), str(row.lost), f"{row.overlap:.2f}"]
        for row in table.itertuples()
    ]


@pytest.mark.parametrize("form", ["volume", "regions"])
def test_forced_dark_mode_changes_neither_maps_nor_legends(tab, request, form):
    def colours():
        pixels = screen(tab)
        frames = tab.evaluate(
            "[...document.querySelectorAll('canvas')].map(each => each.getBoundingClientRect().toJSON())"
        )
        places = [middle_of(frame) for frame in frames]
        return pixels.mean(), [pixels[int(y), int(x)].tolist() for x, y in places if 0 < y < len(pixels)]

    tab.resize(1100, 1000)
    open_page(tab, request.getfixturevalue(f"{form}_results"), fragment="#@probability")
    usual_brightness, usual = colours()
    assert all(colour in usual for colour in swatch_colours(tab).values())
    tab.browser.call("Emulation.setAutoDarkModeOverride", enabled=True)  # on a light desktop, no page can opt out
    try:
        tab.settle()
        brightness, forced = colours()
    finally:
        tab.browser.call("Emulation.setAutoDarkModeOverride")
    assert brightness < usual_brightness / 2
    assert forced == usual


def test_one_person_has_no_neighbours_and_a_title_with_the_study(tab, volume_results, regions_results):
    open_page(tab, volume_results)
    assert texts(tab, "nav a") == ["The study's report"]
    title = tab.evaluate("document.title")
    assert title.startswith("Subject 01 · volume_study")
    open_page(tab, regions_results)
    assert tab.evaluate("document.title").startswith("Subject 01 · regions_study")


def test_a_bad_verdict_is_on_the_first_screen(tab, regions_results):
    open_page(tab, regions_results, "04")
    for width, height in WINDOWS:
        tab.resize(width, height)
        assert 0 < frame_of(tab, ".needs-a-look:not([hidden]) h2")["bottom"] < height
    assert "Do not read its departures from the atlas as this person's own" in tab.text


def test_a_mismatch_stands_over_each_map(tab, mismatched_results):
    open_page(tab, mismatched_results)
    for method in ("raw", "guided"):
        choose(tab, "method", method)
        (answer,) = texts(tab, ".needs-a-look:not([hidden]) h2")
        assert answer.startswith("Do not trust these maps")
        assert "the atlas is scattered over the mesh" in answer
    assert "better than the atlas" not in tab.text


def test_a_parcel_belongs_to_one_roi_and_k(tab, tmp_path):
    study = Study(tmp_path, "volume", subjects=3).set("parcellation", k=[3, 2])
    results = study.set("rois", again={"image": "mask.nii.gz"}).run("pages")
    open_page(tab, results, fragment="#box/3/global@changes?parcel=2")
    choose(tab, "method", "raw")
    assert address(tab) == "#box/3/raw@changes?parcel=2"
    choose(tab, "k", 2)
    assert address(tab) == "#box/2/raw@changes"
    pick(tab, "parcel1")
    choose(tab, "roi", "again")
    assert address(tab) == "#again/2/raw@changes"
    assert texts(tab, ".verdict:not([hidden]) p")[0] == "ROI again, 2 parcels, method raw"
    table = results.table("parcels").query("subject == '01' and roi == 'again' and k == 2 and method == 'raw'")
    assert [row[1:4] for row in rows_of(tab, "parcels")] == table[["elements", "gained", "lost"]].astype(
        str
    ).values.tolist()
    require_quiet_and_offline(tab, results.output)
