"""Draws the report's plots, each as an SVG in a data URI. No text of a user's goes into them.

Each panel is a picture of its own, so that a narrow screen wraps them and their text keeps its size. There is none
if the study has no scores for it, or so few that it would show no more than the tables do.
"""

import base64
import io
from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from shrinkparc.derivatives.colours import method_colour
from shrinkparc.report.verdict import Rows, scores_of
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.evaluation.standing import FEWEST_SUBJECTS
from shrinkparc.stats.shrinkage.theta import Line
from shrinkparc.store.results import DIGITS, Average, ScoreName

TITLES = {
    "dcbc": "DCBC",
    "homogeneity": "Held-out homogeneity",
    "mse": "Error (MSE); lower is better",
    "dice": "Dice with the held-out map",
    "individuality": "Individuality",
    "ari": "Adjusted Rand index; chance is 0",
    "shrinkage": "Weight of the group",
}
TITLE_POINTS = 10.5
GAIN_COLOUR = method_colour("global")
LOSS_COLOUR = method_colour("scaled")
MOST_LEVEL_NAMES = 3  # of methods under a panel; more are slanted
MOST_K_TICKS = 10
MOST_DRAWN = 50  # subjects, each as a line or a bar
PANEL_INCHES = (3.0, 2.6)  # at 96 pixels an inch: one fits a phone, and two a printed page
SCORES_BY_K: tuple[ScoreName, ...] = ("dice", "ari", "individuality")


class Chart(NamedTuple):
    """One panel."""

    title: str
    picture: str


def paired(rows: Rows, methods: Sequence[str], names: Sequence[ScoreName]) -> list[Chart]:
    """Compare methods within subjects, in a panel for each named score that the rows of one ROI and k have."""
    charts = []
    for name in names:
        if any(_has_spread(scores_of(rows, method, name)) for method in methods):
            axes = _panel()
            _draw_paired(axes, np.array([scores_of(rows, method, name) for method in methods]), methods)
            if name == "shrinkage":
                axes.set_ylim(0, 1.03)
            charts.append(_chart(axes, TITLES[name]))
    return charts


def _has_spread(scores: Array) -> bool:
    """Tell whether subjects' scores are enough, and differ enough, to be drawn as more than one point."""
    return len(scores) >= FEWEST_SUBJECTS and not np.allclose(scores, scores[0], rtol=1e-3, atol=0)


def _draw_paired(axes: Axes, scores: Array, methods: Sequence[str]) -> None:
    """Draw (n_methods, n_subjects) scores: a line for each subject, and a bar at each method's mean.

    Of many subjects, an even sample by their rank gets lines. It includes the lowest and the highest.
    """
    means = scores.mean(axis=1)
    ranks = np.linspace(0, scores.shape[1] - 1, min(scores.shape[1], MOST_DRAWN)).round().astype(int)
    scores = scores[:, np.argsort(scores.mean(axis=0))[ranks]]
    n_subjects = scores.shape[1]
    positions = np.arange(len(methods))
    opacity = min(0.6, 4 / np.sqrt(n_subjects) / 3 + 0.05)  # the more subjects, the fainter each
    lines = [np.column_stack([positions, of_subject]) for of_subject in scores.T]
    axes.add_collection(LineCollection(lines, colors="0.5", linewidths=0.6, alpha=opacity))
    for position, method, of_method in zip(positions, methods, scores):
        colour = method_colour(method)
        axes.plot([position] * n_subjects, of_method, "o", markersize=3.5, color=colour, alpha=opacity + 0.3)
    axes.hlines(means, positions - 0.2, positions + 0.2, color="black", zorder=3)
    axes.set_xticks(positions, methods)
    if len(methods) > MOST_LEVEL_NAMES:
        axes.set_xticks(positions, methods, rotation=30, ha="right", rotation_mode="anchor")
    axes.set_xlim(-0.5, len(methods) - 0.5)


def gains(rows: Rows, method: str, start: str) -> list[Chart]:
    """Plot each subject's held-out homogeneity less that of their raw map, and of the start map, in rising order."""
    homogeneity = scores_of(rows, method, "homogeneity")
    baselines = {
        "their raw map": scores_of(rows, "raw", "homogeneity"),
        start: scores_of(rows, "group", "homogeneity"),
    }
    if not _has_spread(homogeneity) or any(len(scores) != len(homogeneity) for scores in baselines.values()):
        return []
    charts = []
    for name, scores in baselines.items():
        gain = np.sort(homogeneity - scores).round(DIGITS)
        if not gain.any():  # equal maps leave no bar to draw
            continue
        axes = _panel()
        for side, colour in ((np.maximum(gain, 0), GAIN_COLOUR), (np.minimum(gain, 0), LOSS_COLOUR)):
            if len(gain) > MOST_DRAWN:
                axes.stairs(side, np.arange(len(gain) + 1) - 0.5, fill=True, color=colour)
            else:
                axes.bar(np.flatnonzero(side), side[side != 0], color=colour)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(xlim=(-0.6, len(gain) - 0.4), xticks=[], xlabel=f"{(gain > 0).sum()} of {len(gain)} subjects gain")
        charts.append(_chart(axes, f"Gain over {name}"))
    return charts


def by_k(averages: Sequence[Average], methods: Sequence[str]) -> list[Chart]:
    """Plot each method's mean scores against the number of parcels, from one ROI's rows of reliability.tsv."""
    rows_of = {
        method: sorted((row for row in averages if row.method == method), key=attrgetter("k")) for method in methods
    }
    ks = [row.k for row in rows_of["raw"]]
    charts = []
    for name in SCORES_BY_K:
        if not all(name in row.means for row in averages):
            continue
        axes = _panel()
        for method, rows in rows_of.items():
            axes.plot(ks, [row.means[name] for row in rows], "o-", color=method_colour(method), markersize=4)
        chance = [row.means["chance"] if name == "dice" else 0 for row in rows_of["raw"]]
        axes.plot(ks, chance, "_--", color="black", linewidth=0.8)
        axes.set(xlabel="k", xticks=ks[:: len(ks) // MOST_K_TICKS + 1])
        charts.append(_chart(axes, TITLES[name]))
    return charts


def theta_curve(line: Line) -> Chart:
    """Plot θ as measured at each scan length, and the line that was fitted to it."""
    axes = _panel()
    minutes = [point.minutes for point in line.curve]
    colour = method_colour("global")
    axes.plot(minutes, [point.theta for point in line.curve], "o", color=colour)
    axes.plot(minutes, [point.fitted for point in line.curve], "-", color=colour)
    axes.set(xlabel="minutes")
    return _chart(axes, "θ by scan length")


def _panel() -> Axes:
    mpl.rc("svg", fonttype="none", hashsalt="")
    mpl.rc("axes.spines", top=False, right=False)
    return Figure(PANEL_INCHES).add_axes((0.21, 0.23, 0.76, 0.66))


def _chart(axes: Axes, title: str) -> Chart:
    figure = axes.figure
    assert isinstance(figure, Figure)
    figure.suptitle(title, fontsize=TITLE_POINTS, x=0.54)
    content = io.BytesIO()
    figure.savefig(content, format="svg", metadata={"Date": None})
    return Chart(title, "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode())
