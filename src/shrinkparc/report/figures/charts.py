"""Draws the report's plots, each as an SVG in a data URI. No text of a user's goes into them.

A plot is None if the study has no scores for it, or so few that it would show no more than the tables do.
"""

import base64
import io
from collections.abc import Sequence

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
from shrinkparc.store.results import ScoreName

TITLES = {
    "dcbc": "DCBC",
    "homogeneity": "Held-out homogeneity",
    "mse": "Error (MSE); lower is better",
    "dice": "Dice with the held-out map",
    "individuality": "Individuality",
    "ari": "Adjusted Rand index; chance is 0",
    "shrinkage": "Weight of the group",
}
TITLE_POINTS = 11
GAIN_COLOUR = method_colour("global")
LOSS_COLOUR = method_colour("scaled")
MOST_LEVEL_NAMES = 4  # of methods under a panel; more are slanted
MOST_K_TICKS = 10
SCORES_BY_K: tuple[ScoreName, ...] = ("dice", "ari", "individuality")


def paired(rows: Rows, methods: Sequence[str], names: Sequence[ScoreName]) -> str | None:
    """Compare methods within subjects, in a panel for each named score that the rows of one ROI and k have."""
    names = [name for name in names if any(_has_spread(scores_of(rows, method, name)) for method in methods)]
    if not names:
        return None
    figure, panels = _row_of_panels(len(names))
    for axes, name in zip(panels, names):
        _draw_paired(axes, np.array([scores_of(rows, method, name) for method in methods]), methods)
        if name == "shrinkage":
            axes.set_ylim(0, 1.03)
        axes.set_title(TITLES[name], fontsize=TITLE_POINTS)
    return _data_uri(figure)


def _has_spread(scores: Array) -> bool:
    """Tell whether subjects' scores are enough, and differ enough, to be drawn as more than one point."""
    return len(scores) >= FEWEST_SUBJECTS and not np.allclose(scores, scores[0], rtol=1e-3, atol=0)


def _draw_paired(axes: Axes, scores: Array, methods: Sequence[str]) -> None:
    """Draw (n_methods, n_subjects) scores: a line for each subject, and a bar at each method's median."""
    n_subjects = scores.shape[1]
    positions = np.arange(len(methods))
    opacity = min(0.6, 4 / np.sqrt(n_subjects) / 3 + 0.05)  # the more subjects, the fainter each
    lines = [np.column_stack([positions, of_subject]) for of_subject in scores.T]
    axes.add_collection(LineCollection(lines, colors="0.5", linewidths=0.6, alpha=opacity))
    for position, method, of_method in zip(positions, methods, scores):
        colour = method_colour(method)
        axes.plot([position] * n_subjects, of_method, "o", markersize=3.5, color=colour, alpha=opacity + 0.3)
    axes.hlines(np.median(scores, axis=1), positions - 0.2, positions + 0.2, color="black", zorder=3)
    axes.set_xticks(positions, methods, rotation=30 if len(methods) > MOST_LEVEL_NAMES else 0)
    axes.set_xlim(-0.5, len(methods) - 0.5)


def gains(rows: Rows, method: str, start: str) -> str | None:
    """Plot each subject's held-out homogeneity less that of their raw map, and of the start map, in rising order."""
    homogeneity = scores_of(rows, method, "homogeneity")
    baselines = {
        "their raw map": scores_of(rows, "raw", "homogeneity"),
        start: scores_of(rows, "group", "homogeneity"),
    }
    if not _has_spread(homogeneity) or any(len(scores) != len(homogeneity) for scores in baselines.values()):
        return None
    gains_over = {name: np.sort(homogeneity - scores) for name, scores in baselines.items()}
    gains_over = {name: gain for name, gain in gains_over.items() if gain.any()}  # equal maps leave no bar to draw
    if not gains_over:
        return None
    figure, panels = _row_of_panels(len(gains_over))
    for axes, (name, gain) in zip(panels, gains_over.items()):
        axes.bar(range(len(gain)), gain, color=[GAIN_COLOUR if value >= 0 else LOSS_COLOUR for value in gain])
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(xticks=[], xlabel=f"{(gain > 0).sum()} of {len(gain)} subjects gain")
        axes.set_title(f"Gain over {name}", fontsize=TITLE_POINTS)
    return _data_uri(figure)


def by_k(averages: Rows, methods: Sequence[str]) -> str | None:
    """Plot each method's scores against the number of parcels. ``averages`` are one ROI's rows of reliability.tsv."""
    rows = sorted(averages, key=lambda row: row.k)
    names = [name for name in SCORES_BY_K if len(scores_of(rows, "raw", name))]
    if not names:
        return None
    figure, panels = _row_of_panels(len(names), bottom=0.28)  # with room for the legend
    ks = np.array([row.k for row in rows if row.method == "raw"])
    for axes, name in zip(panels, names):
        for method in methods:
            axes.plot(ks, scores_of(rows, method, name), "o-", color=method_colour(method), markersize=4, label=method)
        chance = scores_of(rows, "raw", "chance") if name == "dice" else np.zeros_like(ks)
        axes.plot(ks, chance, "_--", color="black", linewidth=0.8, label="chance")
        axes.set(xlabel="k", xticks=ks[:: len(ks) // MOST_K_TICKS + 1])
        axes.set_title(TITLES[name], fontsize=TITLE_POINTS)
    lines, labels = panels[0].get_legend_handles_labels()
    figure.legend(lines, labels, loc="lower center", fontsize=9, frameon=False, ncols=len(lines), columnspacing=1)
    return _data_uri(figure)


def theta_curve(line: Line) -> str:
    """Plot θ as measured at each scan length, and the line that was fitted to it."""
    figure, (axes,) = _row_of_panels(1)
    minutes = [point.minutes for point in line.curve]
    colour = method_colour("global")
    axes.plot(minutes, [point.theta for point in line.curve], "o", color=colour)
    axes.plot(minutes, [point.fitted for point in line.curve], "-", color=colour)
    axes.set(xlabel="minutes", title="θ by scan length")
    return _data_uri(figure)


def _row_of_panels(count: int, bottom: float = 0.2) -> tuple[Figure, list[Axes]]:
    """Return a figure, and its panels from left to right. The side margins are the same in inches for any count."""
    mpl.rc("svg", fonttype="none", hashsalt="")
    mpl.rc("axes.spines", top=False, right=False)
    width = 1.2 + 3.3 * count
    figure = Figure((width, 3.1))
    margins = {"left": 0.85 / width, "right": 1 - 0.2 / width, "bottom": bottom, "top": 0.89, "wspace": 0.33}
    return figure, list(figure.subplots(1, count, squeeze=False, gridspec_kw=margins)[0])


def _data_uri(figure: Figure) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()
