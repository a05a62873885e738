"""The data as it was read, so that a misread can be seen."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator

from tcn_lightning.console import printable
from tcn_lightning.data.cadence import Values
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Task
from tcn_lightning.reports.plots import BLUE, GREY, date_ticks, on_the_clock, picture

MOST_ROWS = 6
MOST_COVARIATES = 3
MOST_POINTS = 3000
CLOSE_UP = 400
PARTS = {"validation": "#f3d9a4", "test": "#c9e4ca"}
RED = "#d1342f"


def _rows(panel: Panel) -> list[tuple[str, Values, str]]:
    """Series from all over, and the covariates of the first: a title, values and a colour."""
    count = min(max(MOST_ROWS // len(panel.target.names), 1), len(panel.series))
    rows = []
    for row in np.linspace(0, len(panel.series) - 1, count).round().astype(int):
        whose = f" of {panel.series[row]}" if len(panel.series) > 1 else ""
        for column, name in enumerate(panel.target.names[:MOST_ROWS]):
            rows.append((name + whose, panel.target.values[row, :, column], BLUE))
    covariates = [
        (name, block.values[0, :, block.names.index(name)], GREY)
        for block in (panel.future, panel.past)
        for name in block.numeric
    ]
    return rows + covariates[:MOST_COVARIATES]


def _draw(axes: Axes, times: "pd.Index[Any]", values: Values, colour: str) -> None:
    """A long series as the band of its lows and highs, so that no spike or gap is lost."""
    groups = pd.Series(values).groupby(np.arange(len(values)) * MOST_POINTS // len(values))
    starts = times[groups.head(1).index]
    if len(values) > MOST_POINTS:
        axes.fill_between(starts, groups.min(), groups.max(), color=colour, linewidth=0.4)
    else:
        axes.plot(times, values, color=colour, linewidth=0.8, marker=".", markersize=1.5)
    gaps = starts[groups.count() < groups.size()]
    at_bottom = axes.get_xaxis_transform()
    axes.plot(gaps, np.full(len(gaps), 0.02), "|", color=RED, transform=at_bottom, label="gap")
    if isinstance(times, pd.DatetimeIndex):
        date_ticks(axes, AutoDateLocator(minticks=3, maxticks=7))


def _clock(panel: Panel) -> "pd.Index[Any]":
    return on_the_clock(panel.times(np.arange(len(panel))))


def plot_data(panel: Panel, task: Task | None, path: Path) -> None:
    edges = _clock(panel)[[min(step, len(panel) - 1) for step in task.split] if task else []]
    panel = panel.unfolded()
    rows = _rows(panel)
    times = _clock(panel)
    last = slice(-int(np.clip(4 * panel.cadence.per_day, 30, CLOSE_UP)), None)
    with picture(path, 12, 0.9 + 1.7 * len(rows)) as figure:
        panes = figure.subplots(len(rows), 2, squeeze=False, sharex="col", width_ratios=[2.2, 1])
        for (whole, close), (title, values, colour) in zip(panes, rows, strict=True):
            for (part, shade), start, stop in zip(PARTS.items(), edges, edges[1:], strict=False):
                whole.axvspan(start, stop, color=shade, linewidth=0, label=part)
            _draw(whole, times, values, colour)
            _draw(close, times[last], values[last], colour)
            whole.set_title(printable(title))
        panes[0, 1].set_title("the last steps")
        figure.suptitle(f"{len(panel.series):,} series, {panel.cadence}", x=0.01, ha="left")
        figure.legend(*panes[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
