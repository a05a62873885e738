"""The pictures of a sweep's report. Their caller sets the house style."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from tcn_lightning.console import printable
from tcn_lightning.reports.leaderboard import SHOWN_ROWS, Board, short_names
from tcn_lightning.reports.plots import BLUE, GREY, INK, plain_ticks
from tcn_lightning.reports.tables import show

COLUMNS = 3
MOST_CURVES = 6
MOST_BOXES = 16
WIDE = 3  # times the best error; beyond that, a linear axis would hide the good runs' differences


def grid_of_panes(panes: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(panes, COLUMNS)
    rows = math.ceil(panes / columns)
    figure = Figure(figsize=(max(4 * columns, 6), height * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, pane + 1) for pane in range(panes)]


def colours_of(models: pd.Series) -> dict[str, str]:
    return {model: f"C{place % 10}" for place, model in enumerate(sorted(set(models)))}


def error_by_key(board: Board) -> Figure | None:
    """The score of the ranking against each setting that varies, model by model."""
    rows = board.rivals.assign(error=lambda rows: rows[board.score].astype(float))
    keys = [key for key in board.keys if rows[key].nunique() > 1]
    if not keys:
        return None
    colours = colours_of(rows["model"])
    figure, panes = grid_of_panes(len(keys), 3.1)
    for axes, key in zip(panes, keys, strict=True):
        _draw_errors(axes, rows.dropna(subset=key), key, colours)
        if rows["error"].max() > WIDE * rows["error"].min() > 0:  # one run may have gone astray
            axes.set_yscale("log")
            plain_ticks(axes.yaxis)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
        if axes is not panes[0]:
            axes.sharey(panes[0])
        axes.set_title(key)
    for axes in panes[::COLUMNS]:
        axes.set_ylabel(board.score)
    handles = [Line2D([], [], color=c, linewidth=6, label=m) for m, c in colours.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6))
    return figure


def _draw_errors(axes: Axes, rows: pd.DataFrame, key: str, colours: dict[str, str]) -> None:
    numeric = pd.api.types.is_numeric_dtype(rows[key])
    values = sorted(set(rows[key]), key=None if numeric else str)
    models = [model for model in colours if model in set(rows["model"])]
    if numeric and len(values) > MOST_BOXES / 2:
        axes.scatter(rows[key], rows["error"], s=14, c=rows["model"].map(colours))
        if values[0] > 0 and values[-1] > 20 * values[0]:
            axes.set_xscale("log")
            plain_ticks(axes.xaxis)
        return
    values = values[:MOST_BOXES]
    width = 0.8 if key == "model" else 0.8 / len(models)
    for (value, model), group in rows[rows[key].isin(values)].groupby([key, "model"], sort=False):
        shift = 0 if key == "model" else (models.index(model) - (len(models) - 1) / 2) * width
        place = values.index(value) + shift
        errors = group["error"].to_numpy()
        if len(errors) < 5:
            axes.scatter(np.full(len(errors), place), errors, s=18, color=colours[model])
            continue
        axes.boxplot(
            errors,
            positions=[place],
            widths=0.85 * width,
            patch_artist=True,
            boxprops={"facecolor": colours[model], "alpha": 0.65},
            medianprops={"color": "black"},
            flierprops={"markersize": 2.5},
        )
    labels = [printable(str(value))[:24] for value in values]
    rotation, align = (35, "right") if sum(map(len, labels)) > 36 else (0, "center")
    axes.set_xticks(range(len(values)), labels, rotation=rotation, ha=align)
    axes.set_xlim(-0.6, len(values) - 0.4)


def gaps_to_the_best(board: Board) -> Figure | None:
    """The first results with their intervals, and the gap in each fold."""
    rows = board.rivals.join(board.gaps().set_axis(["low", "high"], axis=1))
    rows = rows.dropna(subset="low").head(SHOWN_ROWS)
    if len(rows) < 2:
        return None
    figure = Figure(figsize=(9, 1.3 + 0.32 * len(rows)), layout="constrained")
    axes = figure.add_subplot()
    places = np.arange(len(rows))
    axes.hlines(places, rows["low"], rows["high"], BLUE, linewidth=3, label="95% interval")
    gaps = rows[board.score] / rows[board.score].iloc[0] - 1
    axes.scatter(gaps, places, s=28, color=INK, zorder=3, label="all points")
    folds = board.by_fold().loc[rows.index].drop(columns=board.keys).to_numpy(float)
    if folds.size:
        each = (folds / folds[0].clip(min=1e-300) - 1).ravel()
        at = places.repeat(folds.shape[1])
        axes.scatter(each, at, s=90, marker="|", color=GREY, zorder=2, label="one fold")
    settings = short_names(rows[board.keys])
    labels = [
        " ".join(f"{key}={show(x)}" for key, x in row.dropna().items()).removeprefix("model=")
        for _, row in settings.astype(object).iterrows()
    ]
    axes.set_yticks(places, [label[:70] for label in labels])
    axes.axvline(0, color=INK, linewidth=0.8)
    axes.set(xlabel=f"{board.score} above the best", ylim=(len(rows) - 0.5, -0.5))
    if rows["high"].max() > WIDE:
        axes.set_xscale("symlog", linthresh=0.1)
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=3)
    return figure


def loss_curves(board: Board, history_of: Callable[[str], pd.DataFrame]) -> Figure | None:
    """Training and validation loss of each model's best result."""
    best = board.rows.drop_duplicates("model")
    histories = {row.model: history_of(row.run).head(row.epochs) for row in best.itertuples()}
    curves = [(model, h) for model, h in histories.items() if "val/loss" in h][:MOST_CURVES]
    if not curves:
        return None
    figure, panes = grid_of_panes(len(curves), 2.8)
    for axes, (model, history) in zip(panes, curves, strict=True):
        for column, label in (("train/loss", "training"), ("val/loss", "validation")):
            axes.plot(history["epoch"], history[column], marker=".", markersize=4, label=label)
        axes.set(title=model, xlabel="epoch", ylabel="loss")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    panes[0].legend()
    return figure
