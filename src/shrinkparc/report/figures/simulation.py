"""Draws the paper's figures of the simulations: S1 for one design, and S2 across designs."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from shrinkparc.derivatives.colours import METHOD_COLOURS
from shrinkparc.stats.arrays import Array
from shrinkparc.stats.simulation import BASELINES, DATA, METHODS, SCORES, VARIED, Design
from shrinkparc.store.atomic import writing

TITLES = {
    "shrinkage": "Degree of shrinkage",
    "mse": "MSE",
    "dice": "Dice",
    "dice_middle": "Dice in the two middle rows",
    "dice_outside": "Dice outside the middle rows",
    "subjects": "Subjects, I",
    "volumes": "Volumes, T",
    "rho": "Within-parcel correlation, ρ",
    "variance": "Between-subject variance, σ²",
}
MAIN_SCORES = ("shrinkage", "mse", "dice")
DICE_BY_REGION = ("dice_middle", "dice_outside")
MEAN_MARKER = {"marker": "D", "markerfacecolor": "white", "markeredgecolor": "black", "markersize": 4}
Row = Mapping[str, str | float]  # of summary.tsv


def boxes(design: Design, scores: Array) -> list[Path]:
    """Draw S1, with a box for each method, and return the files.

    ``scores`` is (n_datasets, DATA, METHODS, n_subjects, SCORES).
    """
    return [
        _save(_box_figure(design, scores, MAIN_SCORES), "s1_boxes"),
        _save(_box_figure(design, scores, DICE_BY_REGION), "s1_dice_by_region"),
    ]


def _box_figure(design: Design, scores: Array, score_names: Sequence[str]) -> Figure:
    """Draw a row of panels for each named score, and a column for each kind of data."""
    figure = Figure((11, 1 + 2.6 * len(score_names)), layout="constrained")
    figure.suptitle(f"Simulated, {design.name} design, {len(scores):,} data sets. Diamonds are means.")
    panels = figure.subplots(len(score_names), len(DATA), sharey="row", sharex=True)
    for row, score_name in enumerate(score_names):
        for column in range(len(DATA)):
            _draw_boxes(panels[row, column], scores[:, column, :, :, SCORES.index(score_name)])
        panels[row, 0].set_ylabel(TITLES[score_name])
    for axes, data in zip(panels[0], DATA):
        axes.set_title(data)
    return figure


def _draw_boxes(axes: Axes, scores: Array) -> None:
    """Draw one score's boxes, from (n_datasets, METHODS, n_subjects)."""
    drawn = axes.boxplot(
        [of_method.ravel() for of_method in scores.swapaxes(0, 1)],
        showfliers=False,
        showmeans=True,
        patch_artist=True,
        medianprops={"color": "black"},
        meanprops=MEAN_MARKER,
    )
    for box, method in zip(drawn["boxes"], METHODS):
        box.set_facecolor(METHOD_COLOURS[method])
    axes.set_xticks(range(1, len(METHODS) + 1), METHODS)


def sensitivity(rows: Sequence[Row]) -> list[Path]:
    """Draw S2: medians against each setting that varies while the others stay as in the first design.

    Return the files. If no setting varies so, there are none.
    """
    rows_by_setting = {}
    for setting in VARIED:
        sweep = [row for row in rows if _differ_only_in(setting, row, rows[0])]
        if len({row[setting] for row in sweep}) > 1:
            rows_by_setting[setting] = sweep
    if not rows_by_setting:
        return []
    return [_save(_sensitivity_figure(rows_by_setting, score), f"s2_{score}") for score in MAIN_SCORES]


def _differ_only_in(setting: str, row: Row, other_row: Row) -> bool:
    return all(row[key] == other_row[key] for key in VARIED if key != setting)


def _sensitivity_figure(rows_by_setting: Mapping[str, Sequence[Row]], score: str) -> Figure:
    """Draw a row of panels for each kind of data, and a column for each setting."""
    figure = Figure((4 + 2.6 * len(rows_by_setting), 6), layout="constrained")
    figure.suptitle(f"{TITLES[score]}, simulated: median ± 2 standard errors")
    panels = figure.subplots(len(DATA), len(rows_by_setting), sharey=True, sharex="col", squeeze=False)
    for panels_of_data, data in zip(panels, DATA):
        for axes, (setting, rows) in zip(panels_of_data, rows_by_setting.items()):
            _draw_medians(axes, [row for row in rows if row["data"] == data], setting, score)
        panels_of_data[0].set_ylabel(data)
    for axes, setting in zip(panels[-1], rows_by_setting):
        axes.set_xlabel(TITLES[setting])
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    return figure


def _draw_medians(axes: Axes, rows: Sequence[Row], setting: str, score: str) -> None:
    """Draw each method's median score against a setting, within its interval."""
    for method in METHODS:
        if score == "shrinkage" and method in BASELINES:
            continue  # theirs is always 0 or 1
        points = sorted((row for row in rows if row["method"] == method), key=lambda row: row[setting])
        values = [row[setting] for row in points]
        medians = [row[score] for row in points]
        lows = [row[f"{score}_low"] for row in points]
        highs = [row[f"{score}_high"] for row in points]
        axes.plot(values, medians, "o-", color=METHOD_COLOURS[method], markersize=3, label=method)
        axes.fill_between(values, lows, highs, color=METHOD_COLOURS[method], alpha=0.25, linewidth=0)


def _save(figure: Figure, name: str) -> Path:
    path = Path("figures", f"{name}.png")
    with writing(path) as partial:
        figure.savefig(partial, dpi=110)
    return path
