"""The pictures of a sweep's report. Their caller sets the house style."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from tcn_lightning.console import printable
from tcn_lightning.reports.leaderboard import Board
from tcn_lightning.reports.plots import GREY, plain_ticks

COLUMNS = 3
MOST_CURVES = 6
MOST_BOXES = 16


def grid_of_panes(panes: int, height: float) -> tuple[Figure, list[Axes]]:
    columns = min(panes, COLUMNS)
    rows = math.ceil(panes / columns)
    figure = Figure(figsize=(max(4 * columns, 6), height * rows + 0.4), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, pane + 1) for pane in range(panes)]


def colours_of(models: pd.Series) -> dict[str, str]:
    return {model: f"C{place % 10}" for place, model in enumerate(sorted(set(models)))}


def error_by_key(board: Board) -> Figure | None:
    """Test WAPE against each setting that varies, model by model."""
    rows = board.rows.dropna(subset="test/wape")
    keys = [key for key in board.keys if rows[key].nunique() > 1]
    if not keys:
        return None
    colours = colours_of(rows["model"])
    naive = board.naive()["test/wape"].min()
    figure, panes = grid_of_panes(len(keys), 3.1)
    for axes, key in zip(panes, keys, strict=True):
        _draw_errors(axes, rows.dropna(subset=key), key, colours)
        axes.axhline(naive, color=GREY, linestyle="--", linewidth=1)
        axes.set_title(key)
    for axes in panes[::COLUMNS]:
        axes.set_ylabel("test WAPE")
    handles = [Line2D([], [], color=c, linewidth=6, label=m) for m, c in colours.items()]
    handles.append(Line2D([], [], color=GREY, linestyle="--", label="best naive forecast"))
    figure.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 6))
    return figure


def _draw_errors(axes: Axes, rows: pd.DataFrame, key: str, colours: dict[str, str]) -> None:
    numeric = pd.api.types.is_numeric_dtype(rows[key])
    values = sorted(set(rows[key]), key=None if numeric else str)
    models = [model for model in colours if model in set(rows["model"])]
    if numeric and len(values) > MOST_BOXES / 2:
        axes.scatter(rows[key], rows["test/wape"], s=14, c=rows["model"].map(colours))
        if values[0] > 0 and values[-1] > 20 * values[0]:
            axes.set_xscale("log")
            plain_ticks(axes.xaxis)
        return
    values = values[:MOST_BOXES]
    width = 0.8 if key == "model" else 0.8 / len(models)
    for (value, model), group in rows[rows[key].isin(values)].groupby([key, "model"], sort=False):
        shift = 0 if key == "model" else (models.index(model) - (len(models) - 1) / 2) * width
        place = values.index(value) + shift
        errors = group["test/wape"].to_numpy(dtype=float)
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
