"""Pictures of explanations. Each is drawn from the tables that are saved beside it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tcn_lightning.console import printable
from tcn_lightning.data.cadence import DAY
from tcn_lightning.data.panel import Panel
from tcn_lightning.explanations.importance import holes
from tcn_lightning.reports import plots
from tcn_lightning.reports.plots import BLUE, GREY, INK

Tables = Mapping[str, pd.DataFrame]
RED = "#d1495b"
MOST_LINES = 6
MOST_BARS = 30
CLOSE_UP = 120
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def plot_explanation(tables: Tables, panel: Panel, series: str, folder: Path) -> dict[str, Path]:
    """Draw every picture that has its table, and return their paths."""
    drawable = [name for name in DRAWERS if name.removesuffix("_close_up") in tables]
    pictures = {name: folder / f"{name}.png" for name in drawable}
    for name, path in pictures.items():
        with plots.picture(path, 11, 6) as figure:
            DRAWERS[name](figure, tables, panel, series)
    return pictures


def _lags(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    above, below = figure.subplots(2, height_ratios=(3, 2))
    lags = tables["lags"]
    field = tables["receptive_field"]
    step = panel.cadence.step
    names = list(lags.groupby("input")["importance"].max().nlargest(MOST_LINES).index)
    lines = [
        above.plot("lag", "importance", data=lags[lags["input"] == name], linewidth=1)[0]
        for name in names
    ]
    above.legend(lines, [printable(name)[:40] for name in names])
    above.set(title="Importance by lag", xlabel=f"steps of {step} before the forecast time")
    size, gaps = holes(field)
    below.plot("steps_back", "importance", ".", data=field[field["importance"] > 0], ms=3, c=INK)
    for gap in gaps:
        below.axvspan(gap.start - 0.5, gap.stop - 0.5, color=RED, alpha=0.15, linewidth=0)
    missing = f"{sum(map(len, gaps)):,} of them in holes (red)" if gaps else "no holes"
    below.set(
        title=f"Receptive field: {size:,} steps of the target, {missing}",
        xlabel=f"steps of {step} before the origin",
        yscale="log" if size else "linear",
    )
    plots.plain_ticks(below.yaxis)


def _bars(figure: Figure, names: pd.Series, values: pd.Series, title: str, unit: str) -> None:
    shown = values.nlargest(MOST_BARS).index[::-1]
    figure.set_figheight(1.6 + 0.25 * len(shown))
    axes = figure.subplots()
    axes.barh(range(len(shown)), values[shown], color=BLUE)
    axes.set_yticks(range(len(shown)), [printable(name)[:50] for name in names[shown]])
    axes.set(title=title, xlabel=unit)


def _inputs(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    table = tables["inputs"]
    unit = "rise in MAE when it is taken from another origin"
    _bars(figure, table["input"], table["mae_increase"], "Importance by input", unit)


def _features(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    table = tables["feature_importance"]
    title = "Attention of the spatial encoder"
    _bars(figure, table["input"], table["weight"], title, "mean weight")


def _attention_map(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    figure.set_figheight(8)
    above, below = figure.subplots(2, height_ratios=(2, 3))
    weights = tables["attention_map"].pivot(index="time", columns="attended", values="weight")
    (_, target), rows = next(iter(tables["forecast"].groupby(["series", "target"], sort=False)))
    before = tables["attention_map"]["lag"].max()
    plots.draw_actual(above, panel, series, target, rows["time"], before)
    plots.draw_forecasts(above, rows)
    above.legend(ncols=3)
    above.set(title=f"{printable(series)[:60]}: from {rows['origin'].iloc[0]}", xmargin=0)
    above.set_ylabel(printable(target)[:40])
    plots.label_times(above, panel)
    image = below.imshow(weights.where(weights > 0), aspect="auto", cmap="viridis_r", vmin=0)
    form = "%d %b %H:%M" if panel.cadence.step_seconds < DAY else "%d %b %Y"
    for axis, times in ((below.xaxis, weights.columns), (below.yaxis, weights.index)):
        ticks = np.arange(0, len(times), -(-len(times) // 8))
        labels = [str(t) if panel.cadence.counted else f"{t:{form}}" for t in times[ticks]]
        axis.set_ticks(ticks, labels)
    below.set(
        title="Attention; white is a weight of 0", xlabel="attended time", ylabel="forecast time"
    )
    figure.colorbar(image, label="weight")


def _cycles(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    effects = tables.get("covariate_effects")
    figure.set_figheight(6 if effects is None else 8.5)
    above, middle, *below = figure.subplots(2 if effects is None else 3)
    (_, target), rows = next(iter(tables["forecast"].groupby(["series", "target"], sort=False)))
    cycles = tables["cycles"]
    cycles = cycles[cycles["target"] == cycles["target"].iloc[0]]
    shares = cycles.groupby("cycles_back").agg(
        weight=("weight", "mean"), begins=("attended", "min")
    )
    plots.draw_actual(above, panel.unfolded(), series, target, rows["time"], 7 * len(rows))
    plots.draw_forecasts(above, rows)
    above.margins(y=0.2)
    above.legend(ncols=3, loc="upper left")
    above.set(title=f"{printable(series)[:60]}: from {rows['origin'].iloc[0]}", xmargin=0)
    above.set_ylabel(printable(target)[:40])
    plots.label_times(above, panel)
    middle.bar(shares.index, shares["weight"], color=BLUE)
    for back, (weight, begins) in shares.nlargest(3, "weight").iterrows():
        label = str(begins) if panel.cadence.counted else f"{begins:%a %d %b %Y}"
        middle.annotate(label, (back, weight), ha="right", va="bottom", fontsize="small")
    middle.set(title="The earlier cycles that it went by", xlabel="cycles back", ylabel="share")
    middle.invert_xaxis()
    middle.margins(y=0.15)
    if effects is not None:
        _effects(below[0], effects[effects["target"] == cycles["target"].iloc[0]], panel)


def _effects(axes: Axes, effects: pd.DataFrame, panel: Panel) -> None:
    sizes = effects["effect"].abs().groupby(effects["input"]).mean()
    names = list(sizes.nlargest(MOST_LINES).index)
    parts = [effects[effects["input"] == name] for name in names]
    lines = [axes.plot(plots.on_the_clock(x["time"]), x["effect"], ".-")[0] for x in parts]
    axes.legend(lines, [printable(name)[:40] for name in names], ncols=3)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set(title="How far each covariate moved it, against its usual values", ylabel="effect")
    plots.label_times(axes, panel)


def _attention_matrix(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    left, right = figure.subplots(1, 2)
    matrix = tables["attention_matrix"].pivot(index="query", columns="key", values="weight")
    figure.colorbar(left.imshow(matrix, aspect="auto", origin="lower"))
    left.grid(False)
    left.set(title="Mean attention matrix", ylabel="query, in steps before the origin")
    right.plot("steps_back", "weight", data=tables["attention_vector"], color=BLUE)
    right.set_title("Attention vector: the mean over queries")
    for axes in (left, right):
        axes.set_xlabel("key, in steps before the origin")
        axes.invert_xaxis()


def _seasonality(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    folds = tables["seasonality"].groupby(["period", "unit"])
    column = figure.subplots(len(folds), squeeze=False)[:, 0]
    for axes, ((period, unit), rows) in zip(column, folds, strict=True):
        axes.plot(rows["phase"], rows["attention"], color=BLUE)
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.set(title=f"Attention over a period of {period} steps", ylabel="1 is an even share")
        axes.set_xlabel("local hour" if unit == "hours" else "step of the period")
        if unit == "hours" and rows["phase"].max() >= 24:
            axes.set_xticks(range(0, 168, 24), WEEKDAYS, ha="left")
            axes.axvspan(120, 168, color=GREY, alpha=0.15, linewidth=0)
            axes.set_xlabel("")


def _regimes(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    figure.set_figheight(8)
    above, middle, below = figure.subplots(3, sharex=True)
    table = tables["regimes"]
    panel = panel.unfolded()
    times = plots.on_the_clock(table["origin"])
    target = panel.target.names[0]
    plots.draw_actual(above, panel, series, target, table["origin"], 0)
    above.set(title="Regimes: volatile origins in red", ylabel=printable(target)[:40])
    for axes, column in ((middle, "distance"), (below, "attention")):
        axes.plot(times, table[column], color=BLUE, linewidth=0.8)
    middle.set_title("Cosine distance from the mean attention matrix")
    below.set_title("Attention that each time gets; 1 is an even share")
    for axes in (above, middle, below):
        _shade(axes, times[table["volatile"].to_numpy()])
    plots.label_times(below, panel)


def _regimes_close_up(figure: Figure, tables: Tables, panel: Panel, series: str) -> None:
    """Figure 7 of Pal (2023), for the stretches with the least and the greatest mean distance."""
    table = tables["regimes"]
    panel = panel.unfolded()
    length = min(CLOSE_UP, len(table))
    target = panel.target.names[0]
    means = table["distance"].rolling(length).mean()
    ends = {"The calmest": means.idxmin(), "The most volatile": means.idxmax()}
    panes = figure.subplots(2, 2, sharex="col")
    panes[1, 1].sharey(panes[1, 0])
    for (above, below), (title, end) in zip(panes.T, ends.items(), strict=True):
        rows = table.loc[:end].tail(length)
        times = plots.on_the_clock(rows["origin"])
        plots.draw_actual(above, panel, series, target, rows["origin"], 0)
        above.set(title=f"{title} {length} origins", ylabel=printable(target)[:40])
        below.plot(times, rows["attention"], color=BLUE)
        below.set_ylabel("attention; 1 is an even share")
        for axes in (above, below):
            _shade(axes, times[rows["volatile"].to_numpy()])
        plots.label_times(below, panel)
    keys = {"target": INK, "attention on that step": BLUE, "a volatile window ends here": RED}
    lines = [Line2D([], [], color=colour) for colour in keys.values()]
    figure.legend(lines, keys, loc="outside lower center", ncols=3)


def _shade(axes: Axes, times: "pd.Index[Any]") -> None:
    whole_height = axes.get_xaxis_transform()
    axes.vlines(times, 0, 1, transform=whole_height, color=RED, alpha=0.2, linewidth=0.6, zorder=0)


DRAWERS = {
    "lags": _lags,
    "inputs": _inputs,
    "attention_map": _attention_map,
    "cycles": _cycles,
    "attention_matrix": _attention_matrix,
    "seasonality": _seasonality,
    "regimes": _regimes,
    "regimes_close_up": _regimes_close_up,
    "feature_importance": _features,
}
