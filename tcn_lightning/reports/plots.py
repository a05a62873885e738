"""Pictures of forecasts. Figures are drawn without pyplot, so they need no screen."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from tcn_lightning.atomic import replacing
from tcn_lightning.console import printable
from tcn_lightning.data.panel import Panel
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files.paths import Location
from tcn_lightning.settings import expanded

INK = "#222222"
BLUE = "#1f6fd0"
GREY = "#8a8f98"
MOST_PANES = 4
DPI = 110
FORMATS = (".png", ".svg", ".pdf")


@contextmanager
def house_style() -> Iterator[None]:
    style = {
        "text.parse_math": False,  # names come from users' files, and may hold dollar signs
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.grid": True,
        "axes.titlelocation": "left",
        "axes.titlesize": 11,
        "grid.alpha": 0.25,
        "legend.frameon": False,
        "font.size": 9.5,
    }
    with mpl.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def check_plot_path(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise UserError(f"Cannot tell how to draw {path}. End its name in .png, .svg or .pdf.")


def save_figure(figure: Figure, path: Path) -> None:
    check_plot_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=path.suffix[1:].lower(), dpi=DPI)


class Picture(Figure):
    """A notebook shows a plain figure only once pyplot has been used."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        with house_style():
            self.savefig(content, format="png")
        return content.getvalue()


@contextmanager
def picture(path: Location | None, width: float, height: float) -> Iterator[Figure]:
    """A figure in the house style, which is saved at any `path` once it is drawn."""
    with house_style():
        figure = Picture(figsize=(width, height), layout="constrained")
        yield figure
        if path:
            save_figure(figure, expanded(path))


def on_the_clock(times: "pd.Series[Any] | pd.Index[Any]") -> "pd.Index[Any]":
    """Dates without their zone; integer time as it is."""
    index = pd.Index(times)
    return index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index


def date_ticks(axes: Axes, locator: AutoDateLocator) -> None:
    axes.xaxis.set_major_locator(locator)
    # A day names its month: the usual label at the end would give only the last one.
    usual = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
    first = ["", "%Y", "%d %b", "%d %b"]
    corner = ["", "%Y", "%Y", "%Y", "%d %b %Y", "%d %b %Y %H:%M"]
    labels = ConciseDateFormatter(locator, None, usual, corner, [*first, "%H:%M", "%H:%M"])
    axes.xaxis.set_major_formatter(labels)


def label_times(axes: Axes, panel: Panel) -> None:
    if panel.cadence.counted:
        axes.set_xlabel("step")
        return
    date_ticks(axes, AutoDateLocator())
    axes.set_xlabel(f"time ({panel.zone})" if panel.zone else "time")


def plain_ticks(axis: Axis) -> None:
    """A log axis writes its numbers as formulas, which the house style does not parse."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def plot_forecasts(
    frame: pd.DataFrame, panel: Panel, before: int, title: str, path: Location | None
) -> Figure:
    """Forecasts with their band, over what was measured from `before` steps earlier on.

    A frame with an `origin` column may hold several forecasts of a series; each is its own line.
    """
    panes = list(frame.groupby(["series", "target"], sort=False))
    if len(panes) > MOST_PANES:
        title += f" (first {MOST_PANES} of {len(panes)})"
    panes = panes[:MOST_PANES]
    with picture(path, 11, 1.2 + 2.6 * len(panes)) as figure:
        column = figure.subplots(len(panes), squeeze=False)[:, 0]
        for axes, ((series, target), rows) in zip(column, panes, strict=True):
            draw_actual(axes, panel, str(series), str(target), rows["time"], before)
            draw_forecasts(axes, rows)
            axes.set_ylabel(printable(str(target))[:40])
            if len(panel.series) > 1:
                axes.set_title(printable(str(series))[:80])
            label_times(axes, panel)
        for axes in column[:-1]:
            axes.set_xlabel("")
        figure.suptitle(title, x=0.01, ha="left", fontsize=12)
        figure.legend(*column[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def draw_actual(
    axes: Axes, panel: Panel, series: str, target: str, times: pd.Series, before: int
) -> None:
    before *= len(panel.day_vectors.slots) if panel.day_vectors else 1
    panel = panel.unfolded()
    axis = panel.times(np.arange(len(panel)))
    first, last = axis.searchsorted([times.min(), times.max()])
    shown = slice(max(first - before, 0), last + 1)
    values = panel.target.values[
        panel.series.index(series), shown, panel.target.names.index(target)
    ]
    axes.plot(on_the_clock(axis[shown]), values, color=INK, linewidth=1.1, label="actual")


def draw_forecasts(axes: Axes, rows: pd.DataFrame) -> None:
    clock = on_the_clock(rows["time"]).to_numpy()
    values = rows[["q10", "forecast", "q90"]].to_numpy()
    starts = np.zeros(1, dtype=int)
    if "origin" in rows and rows["origin"].duplicated().any():
        starts = np.flatnonzero(~rows["origin"].duplicated())
        clock = np.insert(clock, starts[1:], clock[starts[1:]])
        values = np.insert(values, starts[1:], np.nan, axis=0)  # a break between two forecasts
        starts = starts + np.arange(len(starts))
    low, point, high = values.T
    axes.fill_between(clock, low, high, color=BLUE, alpha=0.2, linewidth=0, label="80% band")
    axes.plot(clock, point, "o-", color=BLUE, ms=3.5, markevery=list(starts), label="forecast")


def plot_curves(curves: pd.DataFrame, name: str, path: Location | None) -> Figure:
    """`curves` is a run's history.csv."""
    with picture(path, 7, 4) as figure:
        axes = figure.subplots()
        for key, colour in {"train/loss": GREY, "val/loss": BLUE}.items():
            if key in curves:
                axes.plot(curves["epoch"], curves[key], ".-", color=colour, label=key)
        axes.set(title=f"The loss of {printable(name)}", xlabel="epoch")
        axes.locator_params("x", integer=True)
        axes.legend()
    return figure


def plot_reliability(table: pd.DataFrame, name: str, path: Path) -> None:
    """Outcomes that equal a quantile, as at a bound, may count on either side: the shaded range."""
    with picture(path, 5.2, 5.2) as figure:
        axes = figure.subplots()
        axes.plot([0, 1], [0, 1], color=GREY, linewidth=1, label="calibrated")
        levels = table["level"]
        below = table["below"]
        reached = table["at_or_below"]
        if (reached - below).max() > 0.005:
            axes.fill_between(
                levels, below, reached, color=BLUE, alpha=0.2, label="ties at a bound"
            )
        shares = levels.clip(below, reached)
        axes.plot(levels, shares, "o-", color=BLUE, markersize=4, label=printable(name))
        axes.set(xlim=(0, 1), ylim=(0, 1), aspect="equal", title="Reliability of the quantiles")
        axes.set(xlabel="level of the quantile", ylabel="share of outcomes below it")
        axes.legend(loc="upper left")
