"""What a reader does on a person's page, and what they see there."""

import io
import json

import numpy as np
from page_studies import SHAPE
from PIL import Image

VIEWS = ["left lateral", "right lateral", "left medial", "right medial"]


def open_page(tab, results, subject="01", fragment=""):
    """Load a page afresh, even if it is the one that is open."""
    tab.load_by(lambda: tab.browser.call("Page.navigate", url="about:blank"))
    tab.open(results.output / f"sub-{subject}.html", fragment)


def address(tab):
    """Wait until the page has written its address, and return that from the #."""
    return tab.evaluate("new Promise(done => setTimeout(() => done(location.hash), WRITING_DELAY_MS))")


def reload(tab):
    address(tab)
    tab.load_by(lambda: tab.browser.call("Page.reload"))


def texts(tab, selector):
    return tab.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map(each => each.textContent)")


def rows_of(tab, table):
    """The cells of a table's body, by the table's id."""
    rows = f"[...document.querySelectorAll('#{table} tbody tr')]"
    return tab.evaluate(f"{rows}.map(row => [...row.cells].map(cell => cell.textContent))")


def pick(tab, name):
    buttons = "[...document.querySelectorAll('#parcels td button')]"
    tab.evaluate(f"{buttons}.find(button => button.textContent === {json.dumps(name)}).click()")
    tab.settle()


def focus(tab, selector):
    tab.evaluate(f"document.querySelector({json.dumps(selector)}).focus()")


def click_at(tab, place):
    tab.mouse("mousePressed", *place, button="left", buttons=1, clickCount=1)
    tab.mouse("mouseReleased", *place, button="left", clickCount=1)


def roll(tab, place, pixels):
    """Turn the wheel; for positive pixels, toward the reader."""
    tab.mouse("mouseWheel", *place, deltaX=0, deltaY=pixels)


def readout_lines(tab):
    return tab.evaluate("readout.hidden ? [] : readout.innerText.split('\\n')")


def screen(tab):
    """The window's pixels, as rows × columns × RGB."""
    return np.array(Image.open(io.BytesIO(tab.screenshot(whole=False))).convert("RGB"), int)


def colour_at(tab, place):
    return screen(tab)[int(place[1]), int(place[0])]


def within(pixels, frame):
    top, bottom, left, right = (round(frame[side]) for side in ("top", "bottom", "left", "right"))
    return pixels[top:bottom, left:right]


def middle_of(frame):
    return frame["x"] + frame["width"] / 2, frame["y"] + frame["height"] / 2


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
    return readout_lines(tab)


def click(tab, selector):
    tab.evaluate(f"document.querySelector({json.dumps(selector)}).click()")
    tab.settle()


def choose(tab, name, value):
    tab.evaluate(f"Object.assign(byId('{name}'), {{value: '{value}'}}).dispatchEvent(new Event('change'))")
    tab.settle()


def swatch_colours(tab):
    """The colour that the table of parcels is told to show, by each name."""
    swatches = tab.evaluate(
        """[...document.querySelectorAll('#parcels .swatch')].map(swatch =>
        [swatch.parentElement.textContent, [...swatch.getContext('2d').getImageData(0, 0, 1, 1).data.slice(0, 3)]])"""
    )
    return dict(swatches)


def parcel_by_colour(tab, place):
    """Name the parcel whose colour in the page's table is most like that on the screen, whatever the shading."""
    shown = colour_at(tab, place)
    colours = swatch_colours(tab)
    return max(colours, key=lambda name: np.corrcoef(shown, colours[name])[0, 1])


def require_quiet_and_offline(tab, output):
    """The software driver itself remarks on its speed when a pixel is read back. That is all that may be said."""
    assert [message for message in tab.console if "GPU stall due to ReadPixels" not in str(message)] == []
    assert all(url.startswith((output / "viewer").as_uri()) for url in tab.requests)
