"""How a person's page answers the mouse, the keys and the browser's own buttons. All data are simulated."""

import numpy as np
from page_actions import (
    address,
    choose,
    click,
    click_at,
    focus,
    frame_of,
    middle_of,
    on_axial_slice,
    open_page,
    pick,
    point_at,
    readout_lines,
    reload,
    require_quiet_and_offline,
    roll,
    rows_of,
    screen,
    texts,
    within,
)
from studies import needs_program

pytestmark = needs_program("chromium")


def positions(tab):
    return [float(text.removesuffix(" mm")) for text in texts(tab, "#sliders span")]


def test_back_returns_to_the_chosen_method(tab, regions_results):
    open_page(tab, regions_results)
    guided = rows_of(tab, "parcels"), texts(tab, ".verdict:not([hidden])")
    choose(tab, "method", "raw")
    raw = rows_of(tab, "parcels"), texts(tab, ".verdict:not([hidden])")
    assert raw != guided
    address(tab)
    tab.evaluate("addEventListener('unload', () => {})")  # so that Back loads the page again
    tab.follow("#next")
    tab.load_by(lambda: tab.evaluate("history.back()"))
    assert tab.evaluate("method.value") == "raw"
    assert (rows_of(tab, "parcels"), texts(tab, ".verdict:not([hidden])")) == raw


def test_a_reload_and_the_next_person_keep_the_view(tab, cifti_results):
    def view():
        return tab.evaluate("page.choices"), positions(tab), rows_of(tab, "parcels")[0][0], texts(tab, "#picked-name")

    open_page(tab, cifti_results)
    usual = view()
    click(tab, "#layers [value=group]")  # which is the same for everyone
    pick(tab, "right front")
    click(tab, "th [value=name]")
    for control, keys in (("#find", "front"), ("#z", ["ArrowUp"]), ("#left canvas", ["ArrowLeft", "+"])):
        focus(tab, control)
        tab.press(*keys)
    tab.press("Escape")
    tab.evaluate("scrollTo(0, 0)")
    chosen = view()
    assert all(now != before for now, before in zip(chosen, usual))
    picture = within(screen(tab), frame_of(tab, "#panes"))
    for action in (lambda: reload(tab), lambda: tab.follow("#next")):
        action()
        assert view() == chosen
        np.testing.assert_array_equal(within(screen(tab), frame_of(tab, "#panes")), picture)
    assert texts(tab, "h1") == ["Subject 02"]

    tab.evaluate("location.hash = 'gone/0/none@toString?parcel=99&slices=1,x&left-lateral=&sort=--'")
    assert address(tab).startswith("#")
    tab.settle()
    assert view() == (usual[0] | {"sort": "--"}, *usual[1:])
    require_quiet_and_offline(tab, cifti_results.output)


def test_the_wheel_the_arrows_and_the_sliders_step_by_a_voxel(tab, volume_results):
    open_page(tab, volume_results, fragment="#quarters/4/guided@own")
    place = on_axial_slice(tab, -3.5, 3.5)
    click_at(tab, place)
    x, y, z = positions(tab)
    assert (x, y) == (-10.5, 10.5)  # left is left
    roll(tab, place, -100)
    assert positions(tab) == [x, y, z + 3]
    assert point_at(tab, place)[-1] == f"At -10.5, 10.5, {z + 3:g} mm"
    tab.press("ArrowDown", "ArrowLeft")
    assert positions(tab) == [x, y, z - 3]
    assert tab.evaluate("scrollY") == 0

    focus(tab, "#x")
    tab.press(*["ArrowRight"] * 4)
    assert positions(tab) == [1.5, y, z - 3]
    assert readout_lines(tab)[0] == "right front"
    click(tab, "#reset")
    assert address(tab) == "#quarters/4/guided@own"


def test_the_wheel_scrolls_the_page_until_a_pane_is_clicked(tab, cifti_results):
    open_page(tab, cifti_results)
    for pane in ("#left canvas", "#volume canvas"):
        before = tab.evaluate("scrollY")
        tab.evaluate("void (window.scrolled = new Promise(done => { onscrollend = done; setTimeout(done, 5000); }))")
        roll(tab, middle_of(frame_of(tab, pane)), 30)
        assert tab.evaluate("scrolled.then(() => scrollY)") == before + 30
    assert address(tab) == "#brain/20/guided@own"
    place = middle_of(frame_of(tab, "#left canvas"))
    click_at(tab, place)
    roll(tab, place, -30)
    assert address(tab).endswith("?left-lateral=90,0,1.20")
    assert tab.evaluate("scrollY") == 60


def test_the_table_is_searched_and_sorted(tab, areas_results):
    open_page(tab, areas_results, fragment="#@own?parcel=300")
    table = frame_of(tab, "#parcels")
    assert table["top"] < frame_of(tab, "#parcels [aria-pressed=true]")["top"] < table["bottom"]
    assert len(rows_of(tab, "parcels")) == 400
    focus(tab, "th [value=elements]")
    tab.press("Enter", "Enter")
    sizes = areas_results.table("parcels").query("method == 'guided'").elements
    assert [int(row[1]) for row in rows_of(tab, "parcels")] == sorted(sizes, reverse=True)
    focus(tab, "#find")
    tab.press(*"19 RIGHT", "Tab", "Enter")  # the first heading is next
    assert [row[0] for row in rows_of(tab, "parcels")] == [f"right area {n}" for n in (19, 119, *range(190, 200))]
    focus(tab, "#find")
    tab.press("x")
    assert "No parcel has such a name" in tab.text


def test_next_stays_in_its_place_passes_who_is_left_out_and_stops(tab, regions_results):
    for width, height in ((1100, 800), (390, 844)):
        tab.resize(width, height)
        open_page(tab, regions_results)
        place = middle_of(frame_of(tab, "#next"))
        seen = []
        for _ in range(3):
            tab.load_by(lambda place=place: click_without_waiting(tab, place))
            seen.append(texts(tab, "h1")[0].split()[1])
        assert seen == ["02", "04", "05"]
        assert tab.evaluate(f"document.elementFromPoint{place}.outerHTML") == "<span>Next: nobody</span>"


def click_without_waiting(tab, place):
    for kind in ("mousePressed", "mouseReleased"):
        tab.browser.call("Input.dispatchMouseEvent", type=kind, x=place[0], y=place[1], button="left", clickCount=1)


def test_every_control_works_from_the_keyboard(tab, cifti_results, regions_results):
    open_page(tab, cifti_results, fragment="#brain/20/guided@own?parcel=1")
    tab.evaluate("addEventListener('focusin', event => (event.target.wasReached = true))")
    kinds = "a, button, select, input, .pane canvas"
    controls = f"[...document.querySelectorAll('{kinds}')].filter(each => each.checkVisibility())"
    tab.press(*["Tab"] * tab.evaluate(f"{controls}.length"))
    assert tab.evaluate(f"{controls}.filter(each => !each.wasReached).map(each => each.outerHTML)") == []

    for control, keys, expected in [
        ("#show-all", ["Enter", "Tab", "Enter"], "guided@group"),  # the focus goes on from the first layer
        ("#method", ["ArrowDown"], "raw@group"),
        ("#right canvas", ["ArrowRight", "ArrowDown", "+"], "raw@group?right-lateral=285,15,1.20"),
        ("#reset", ["Enter"], "raw@group"),
        ("#parcels [value='3']", ["Enter"], "raw@group?parcel=3"),
    ]:
        focus(tab, control)
        for key in keys:
            tab.press(key)
        assert address(tab).partition("&")[0] == f"#brain/20/{expected}"
    click(tab, "#reset")
    focus(tab, "#left canvas")
    tab.press("ArrowRight", "ArrowRight", "ArrowDown", "ArrowDown")
    assert readout_lines(tab)[0] == "left lateral front top"

    open_page(tab, regions_results)
    focus(tab, "#unplaced")
    tab.press("ArrowRight", "ArrowRight", "ArrowRight", "ArrowLeft")
    assert readout_lines(tab)[-1] == "Region r1"
