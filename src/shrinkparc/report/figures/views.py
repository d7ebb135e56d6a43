"""Turns an ROI's maps into pictures.

A view works out once which element each pixel shows. A map's picture is then one lookup, which is what keeps
a report on hundreds of subjects quick. Each picture is a PNG in a data URI, ready to be an image's source.
"""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from PIL import Image

from shrinkparc.derivatives.colours import named_parcels
from shrinkparc.readers.atlases.parcels import Parcel
from shrinkparc.stats.arrays import Array, Indices, Labels

NO_ELEMENT = -1
BLACK = 0  # grey levels
OUTLINE_GREY = 50
MATRIX_GREY = 243
WHITE = 255
GAP_PIXELS = 4  # between panels
MOST_ROWS = 200  # of a matrix
SCALE_STEPS = 64  # colours for the values from 0 to 1
MOST_COLOURS = 255  # of a PNG's palette, beside the transparent one


class Panel(NamedTuple):
    """One slice, or the cortex from one side."""

    elements: Indices  # (height, width): each pixel's element, or NO_ELEMENT
    background: Array  # (height, width): grey levels
    title: str


@dataclass(frozen=True)
class View:
    """One way to look at an ROI, in which any of its maps can be drawn."""

    index: Indices  # (height, width): each pixel's element, or NO_ELEMENT
    background: Array  # (height, width): grey levels, from BLACK to WHITE
    caption: str
    partner: Indices | None = None  # of a matrix: the pixel's other element
    on_cortex: bool = False
    titles: Sequence[tuple[float, str]] = ()  # each panel's middle column, and what it shows

    @classmethod
    def of_panels(cls, panels: Sequence[Panel], caption: str, fill: int, *, on_cortex: bool = False) -> "View":
        """Put panels side by side, with the grey level ``fill`` around them."""
        index = _side_by_side([panel.elements for panel in panels], NO_ELEMENT)
        background = _side_by_side([panel.background for panel in panels], fill)
        widths = np.array([panel.elements.shape[1] + GAP_PIXELS for panel in panels])
        titles = list(zip(widths.cumsum() - widths / 2, (panel.title for panel in panels)))
        return cls(index, background, caption, on_cortex=on_cortex, titles=titles)

    def backdrop(self) -> str:
        """Draw the grey background, which the other pictures lie over."""
        return _data_uri(Image.fromarray(self.background.astype(np.uint8)))

    def parcels(self, labels: Labels, k: int, atlas: Sequence[Parcel] | None = None) -> str:
        """Draw the labels 1 to k in their colours, transparent elsewhere."""
        pixels = labels_of_pixels(labels, self.index)
        if self.partner is not None:
            pixels[pixels != labels_of_pixels(labels, self.partner)] = 0
        colours = np.array([parcel.colour for parcel in named_parcels(k, atlas)])
        return _palette_picture(pixels, colours)

    def outlined_parcels(self, labels: Labels, k: int, atlas: Sequence[Parcel] | None = None) -> str:
        """Draw `parcels`, on the cortex with a line between them: an atlas may give neighbours nearly one colour."""
        if not self.on_cortex:
            return self.parcels(labels, k, atlas)
        pixels = labels_of_pixels(labels, self.index)
        colours = np.array([*(parcel.colour for parcel in named_parcels(k, atlas)), [OUTLINE_GREY] * 3])
        return _palette_picture(np.where(on_border(pixels), len(colours), pixels), colours)

    def borders(self, labels: Labels) -> str:
        """Draw a black line between parcels, transparent elsewhere."""
        return _palette_picture(on_border(labels_of_pixels(labels, self.index)), np.full((1, 3), BLACK))

    def fractions(self, values: Array) -> str:
        """Draw a value from 0 to 1 for each element. In a matrix, a pixel has the mean of its two elements."""
        pixels = values[self.index]
        if self.partner is not None:
            pixels = (pixels + values[self.partner]) / 2
        steps = 1 + np.rint((SCALE_STEPS - 1) * np.clip(pixels, 0, 1))
        return _palette_picture(np.where(self.index == NO_ELEMENT, 0, steps), scale_colours(SCALE_STEPS))


def ordered_matrix(labels: Labels) -> View:
    """Make a view that needs no anatomy: a matrix of elements by elements, in the order of the group's ``labels``.

    Of many elements, it shows an even sample.
    """
    by_parcel = np.argsort(labels, kind="stable")
    sample = np.linspace(0, len(labels) - 1, min(len(labels), MOST_ROWS)).round().astype(int)
    rows, columns = np.meshgrid(by_parcel[sample], by_parcel[sample], indexing="ij")
    caption = "Rows and columns are in the order of the group's parcels. A pair is coloured if it shares a parcel."
    return View(rows, np.full(rows.shape, MATRIX_GREY), caption, partner=columns)


def scale_colours(count: int) -> Array:
    """Return evenly spaced colours of the scale from 0 to 1, as (count, 3) bytes."""
    from matplotlib import colormaps

    return colormaps["viridis"](np.linspace(0, 1, count), bytes=True)[:, :3]


def _side_by_side(images: Sequence[Array], fill: int) -> Array:
    """Join images from left to right, each centred in the height of the tallest."""
    height = max(len(image) for image in images)
    padded = []
    for image in images:
        above = (height - len(image)) // 2
        below = height - len(image) - above
        padded.append(np.pad(image, ((above, below), (0, GAP_PIXELS)), constant_values=fill))
    return np.hstack(padded)[:, :-GAP_PIXELS]


def labels_of_pixels(labels: Labels, elements: Indices) -> Array:
    """Look up each pixel's label, which is 0 where it shows no element."""
    return np.asarray(np.append(labels, 0)[elements])  # NO_ELEMENT picks the 0 at the end


def on_border(pixels: Array) -> Array:
    """Flag the pixels whose parcel is another than that above them, or to their left."""
    differs = np.zeros(pixels.shape, bool)
    differs[1:] |= _in_different_parcels(pixels[1:], pixels[:-1])
    differs[:, 1:] |= _in_different_parcels(pixels[:, 1:], pixels[:, :-1])
    return differs


def _in_different_parcels(labels: Array, other_labels: Array) -> Array:
    return np.asarray((labels != other_labels) & (labels > 0) & (other_labels > 0))


def _palette_picture(pixels: Array, colours: Array) -> str:
    """Draw (height, width) numbers: 0 is transparent, and 1 to n are the (n, 3) ``colours``."""
    if len(colours) > MOST_COLOURS:  # more than a palette holds: keep the nearest of fewer
        reduced = Image.fromarray(colours[None].astype(np.uint8)).quantize(MOST_COLOURS)
        new_numbers = np.append(0, np.asarray(reduced)[0] + 1)
        pixels = new_numbers[pixels]
        colours = np.reshape(reduced.getpalette() or [], (-1, 3))[:MOST_COLOURS]
    image = Image.fromarray(pixels.astype(np.uint8))
    image.putpalette(bytes(3) + colours.astype(np.uint8).tobytes())
    image.info["transparency"] = 0
    return _data_uri(image)


def _data_uri(image: Image.Image) -> str:
    content = io.BytesIO()
    image.save(content, "png")
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()
