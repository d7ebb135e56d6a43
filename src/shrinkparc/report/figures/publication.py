"""Draws one map of a finished study for a paper, with its legend."""

import math
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage, sparse

from shrinkparc.derivatives.colours import Named
from shrinkparc.derivatives.finished import FinishedMaps, choose
from shrinkparc.errors import StudyError, counted
from shrinkparc.readers.images.grids import cortex_of
from shrinkparc.report.figures.brains import Canvas, choose_view
from shrinkparc.report.figures.views import NO_ELEMENT, OUTLINE_GREY, WHITE, View, labels_of_pixels, on_border
from shrinkparc.stats.arrays import Array, Labels
from shrinkparc.store.atomic import writing
from shrinkparc.study.config.settings import Report
from shrinkparc.study.plan import Plan

FORMATS = (".png", ".svg", ".pdf")
WIDTH_INCHES = 7.1  # a journal's page: 180 mm
TALLEST_INCHES = 3.5  # of the brains
DPI = 300
MAGNIFICATION = 3  # over the report's pictures
LINE_LETTERS = 140  # that fit the width
MOST_IN_LEGEND = 100
LEAST_DRAWN = 0.05  # probability; below it the anatomy shows
DEEPEST_SHADE = 0.45  # of a colour on the cortex, where that is seen edge on


def view_of(maps: FinishedMaps, labels: Labels, magnification: int = 1) -> View:
    """Choose a view of the ``labels`` above 0, as the report does.

    Without the study's plan, only a standard space has an anatomy.
    """
    canvas = Canvas(Report(None, None, None), maps.writer.entities.get("space", ""), "", {})
    with suppress(OSError, StudyError):
        canvas = Canvas.of(Plan.thaw(maps.results).study)
    grid = maps.prior.layout.grid
    shown = np.arange(len(labels))
    on_cortex = [place for side in cortex_of(grid, maps.prior.ids).values() for place in side.places]
    if labels.any() and not labels[on_cortex].any():  # all that there is to see lies in a CIFTI file's voxels
        shown = np.delete(shown, on_cortex)
    view = choose_view(grid, maps.prior.ids[shown], labels[shown], canvas, magnification)
    return replace(view, index=np.append(shown, NO_ELEMENT)[view.index])


def write_figure(path: Path, maps: FinishedMaps, subject: str | None, parcel: str | None) -> str:
    """Draw a subject's map or else the cohort's, whole or for one parcel. Return a caption that says what it shows."""
    if path.suffix.lower() not in FORMATS:
        raise StudyError(f"{path} must end in one of {', '.join(FORMATS)}.")
    if subject is None:
        labels, chances = _commonest(maps)
        shown = f"The commonest parcel in {counted(len(maps.files), f'{maps.method} map')}"
        scale = f"Share of {counted(len(maps.files), 'subject')}"
    else:
        subject = choose("subject", subject if subject in maps.files else subject.removeprefix("sub-"), [*maps.files])
        labels = maps.labels(subject)
        chances = maps.probabilities(subject)
        shown = f"Subject {subject}'s {maps.method} map"
        scale = f"Probability in subject {subject}"
    values = None
    labels = labels + 1
    if parcel is not None:
        names = [named.name for named in maps.parcels]
        name_of_number = {str(named.number): named.name for named in maps.parcels}
        parcel = choose("parcel", parcel if parcel in names else name_of_number.get(parcel, parcel), names)
        index = names.index(parcel)
        labels = np.where(labels == index + 1, labels, 0)
        if subject is None or maps.has_probseg:
            values = chances[:, [index]].toarray().ravel()
            shown = f"{parcel}: {scale[0].lower()}{scale[1:]}, where at least {LEAST_DRAWN}"
        else:
            shown = f"{parcel} in subject {subject}'s {maps.method} map, which has no probability for each parcel"

    view = view_of(maps, labels, MAGNIFICATION)
    if view.partner is not None:
        raise StudyError(
            f"{maps.results} has no anatomy to draw ROI '{maps.roi}' on. A table of regions has none. For a surface, "
            "keep the folder work/, and give the study a mesh."
        )
    # Text stays text that an editor can change, and a name with a $ is no formula.
    style = mpl.rc_context({"font.size": 7, "svg.fonttype": "none", "pdf.fonttype": 42, "text.parse_math": False})
    with style, writing(path) as partial:
        if values is None:
            figure = _figure(view, _parcel_picture(view, labels, maps.parcels))
            in_sight = np.unique(labels_of_pixels(labels, view.index))
            _add_legend(figure, [maps.parcels[label - 1] for label in in_sight if label])
        else:
            figure = _figure(view, _value_picture(view, values))
            bar = figure.add_axes((0.35, -0.3 / figure.get_figheight(), 0.3, 0.1 / figure.get_figheight()))
            figure.colorbar(ScalarMappable(cmap="viridis"), bar, orientation="horizontal", label=shown)
        figure.savefig(partial, dpi=DPI, bbox_inches="tight", pad_inches=0.05)
    return f"{shown}. {view.caption}"


def _commonest(maps: FinishedMaps) -> tuple[Labels, sparse.csr_array]:
    """Return each element's commonest parcel, and each parcel's share of the people. The start map wins a tie."""
    maps.version()  # which refuses a mixture
    counts: sparse.csr_array = sum(map(maps.membership, maps.files))
    start_leads = counts[np.arange(len(maps.start)), maps.start] == counts.max(axis=1).toarray()
    return np.where(start_leads, maps.start, counts.argmax(axis=1)), counts / len(maps.files)


def _figure(view: View, picture: Array) -> Figure:
    """Make a figure that the picture fills, with each panel's title above it. What is added below enlarges it."""
    height, width = view.index.shape
    figure = Figure((WIDTH_INCHES, min(WIDTH_INCHES * height / width, TALLEST_INCHES)))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.imshow(picture, interpolation="auto")
    axes.set_axis_off()
    for centre, title in view.titles:
        sided = f"L      {title}      R" if title.startswith(("y", "z")) else title
        axes.annotate(sided, (centre, 0), (0, 4), textcoords="offset points", ha="center")
    return figure


def _over_anatomy(view: View, colours: Array, is_coloured: Array) -> Array:
    """Lay (height, width, 3) colours over the view's background. On the cortex, they take on its shading."""
    grey = view.background[..., None].astype(float)
    if view.on_cortex:
        shade = DEEPEST_SHADE + (1 - DEEPEST_SHADE) * (grey / grey[grey < WHITE].max()) ** 0.7
        colours = colours * shade
        grey = np.where(grey < WHITE, 0.9 * WHITE * shade, WHITE)
    return np.where(is_coloured[..., None], colours, grey).astype(np.uint8)


def _parcel_picture(view: View, labels: Labels, parcels: Sequence[Named]) -> Array:
    """Colour labels from 1, and on the cortex draw a line between them."""
    pixels = labels_of_pixels(labels, view.index)
    colours = np.array([parcel.colour for parcel in parcels])[pixels - 1]
    if view.on_cortex:
        colours[ndimage.binary_dilation(on_border(pixels), np.ones((2, 2)))] = OUTLINE_GREY
    return _over_anatomy(view, colours, pixels > 0)


def _value_picture(view: View, values: Array) -> Array:
    pixels = values[view.index]
    colours = mpl.colormaps["viridis"](pixels, bytes=True)[..., :3]
    return _over_anatomy(view, colours, (view.index != NO_ELEMENT) & (pixels >= LEAST_DRAWN))


def _add_legend(figure: Figure, parcels: Sequence[Named]) -> None:
    if len(parcels) > MOST_IN_LEGEND:
        figure.text(0.5, 0, f"{len(parcels)} parcels are in sight", ha="center", va="top")
        return
    names = [textwrap.fill(parcel.name, LINE_LETTERS // 2) for parcel in parcels]
    n_rows = math.ceil(len(names) / max(LINE_LETTERS // (max(map(len, names), default=0) + 7), 1))
    patches = [Patch(facecolor=f"#{bytes(parcel.colour).hex()}", edgecolor="0.3", linewidth=0.4) for parcel in parcels]
    if patches:
        figure.legend(
            patches, names, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=math.ceil(len(names) / n_rows),
            frameon=False, handlelength=1, handleheight=1, handletextpad=0.5, columnspacing=1.2,
        )  # fmt: skip
