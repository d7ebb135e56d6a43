"""Each parcel's name and colour, shared by the label files and the report, and each method's colour."""

import colorsys
from collections import Counter
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from shrinkparc.readers.atlases.parcels import Colour, Parcel

# Okabe and Ito's colours, then those of Paul Tol's muted scheme that differ most from them.
COLOUR_BLIND_SAFE = "0072B2 E69F00 009E73 CC79A7 56B4E9 D55E00 F0E442 332288 882255 999933 44AA99 AA4499 117733 DDCC77"
GOLDEN_ANGLE = 0.381966  # as a share of the circle of hues: steps of this size keep successive colours far apart
LIGHTNESSES = (0.35, 0.55, 0.78)
SATURATION = 0.6
NO_LABEL = ((0, 0, 0), (255, 255, 255))  # its colour in an annotation, and in our label files
SHIFT = 4  # of 255: too little to see, and more than a conversion's rounding
RESERVED = ("session", "run", "volume", "parcel", "region")  # other columns of the tables with a column for each parcel
METHOD_COLOURS = {
    "raw": "#777777",
    "group": "#E69F00",
    "common": "#56B4E9",
    "individual": "#CC79A7",
    "scaled": "#D55E00",
    "global": "#0072B2",
    "moderated": "#009E73",
    "anchored": "#882255",
    "guided": "#332288",
}


def method_colour(method: str) -> str:
    """Return the colour that charts give a method. Any that has none of its own is olive."""
    return METHOD_COLOURS.get(method, "#999933")


def palette(k: int) -> list[Colour]:
    """Return RGB from 0 to 255 for k parcels. Past the colour-blind-safe ones, hue and lightness alternate."""
    colours = [tuple(bytes.fromhex(code)) for code in COLOUR_BLIND_SAFE.split()]
    for index in range(len(colours), k):
        hue = index * GOLDEN_ANGLE % 1
        shades = colorsys.hls_to_rgb(hue, LIGHTNESSES[index % len(LIGHTNESSES)], SATURATION)
        colours.append(tuple(round(255 * shade) for shade in shades))
    return [(red, green, blue) for red, green, blue in colours[:k]]


class Named(NamedTuple):
    """A parcel as users see it: its number in the label files, a name that can head a column, and a colour."""

    number: int
    name: str
    colour: Colour


def named_parcels(k: int, atlas: Sequence[Parcel] | None = None) -> list[Named]:
    """Say what the labels 1 to k stand for: an atlas's parcels, or else parcel1, parcel2 and so on.

    An atlas's name that could not head a column, since it repeats or is reserved, gets its number added.
    """
    parcels = atlas or [Parcel(number, f"parcel{number}") for number in range(1, k + 1)]
    names = [" ".join(parcel.name.split()) or "parcel" for parcel in parcels]
    name_counts = Counter([*names, *RESERVED])
    atlas_has_colours = len({parcel.colour for parcel in parcels}) > 1  # some files give every label the same colour
    colours = [
        parcel.colour if atlas_has_colours and parcel.colour else default_colour
        for parcel, default_colour in zip(parcels, palette(k))
    ]
    named = []
    for parcel, name, colour in zip(parcels, names, _told_apart(colours)):
        distinct_name = name if name_counts[name] == 1 else f"{name}_{parcel.number}"
        named.append(Named(parcel.number, distinct_name, colour))
    return named


def _told_apart(colours: Sequence[Colour]) -> list[Colour]:
    """Shift each colour that repeats to a free shade nearby, as FreeSurfer's annotations tell labels by colour."""
    given = set(NO_LABEL)
    wanted = set(colours)
    distinct = []
    for colour in colours:
        if colour in given:
            red, green, blue = (
                range(level, 256, SHIFT) if level < 128 else range(level, -1, -SHIFT) for level in colour
            )
            colour = next(shade for shade in product(red, green, blue) if shade not in given and shade not in wanted)
        given.add(colour)
        distinct.append(colour)
    return distinct


def label_table(parcels: Sequence[Named]) -> dict[int, tuple[str, tuple[float, ...]]]:
    """Return each label's name and RGBA from 0 to 1, as CIFTI and GIFTI hold them."""
    table: dict[int, tuple[str, tuple[float, ...]]] = {0: ("???", (1.0, 1.0, 1.0, 0.0))}  # Workbench's "no label"
    for parcel in parcels:
        red, green, blue = parcel.colour
        table[parcel.number] = (parcel.name, (red / 255, green / 255, blue / 255, 1.0))
    return table
