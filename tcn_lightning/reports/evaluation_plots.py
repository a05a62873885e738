"""Pictures of an evaluation: its error by the calendar, and over time."""

from calendar import month_abbr
from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from tcn_lightning.console import printable
from tcn_lightning.data.cadence import WEEKDAYS
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files.paths import Location
from tcn_lightning.reports.plots import BLUE, GREY, INK, date_ticks, picture

Names = Mapping[str, str]  # of the forecasts, by the prefix of their columns
COLOURS = {"": BLUE, "run/": "#d9730d", "naive/": GREY}
SCORES = {"mae": "MAE", "bias": "mean of forecast less actual", "coverage80": "in 80% band"}
AIMS = {"bias": 0.0, "coverage80": 0.8}
CYCLES: dict[str, Sequence[object]] = {
    "hour": range(24),
    "weekday": WEEKDAYS,
    "month": range(1, 13),
}


def plot_by_calendar(tables: Sequence[pd.DataFrame], names: Names, path: Location | None) -> Figure:
    """A column for each of the tables by hour, weekday and month that has rows."""
    tables = [table for table in tables if len(table)]
    if not tables:
        raise UserError("These times have no hours, weekdays or months. Use plot_over_time().")
    scores = _present(tables[0], names)
    with picture(path, 1 + 3.7 * max(len(tables), 2), 1.2 + 2 * len(scores)) as figure:
        grid = figure.subplots(len(scores), len(tables), sharex="col", sharey="row", squeeze=False)
        for column, table in zip(grid.T, tables, strict=True):
            key = table.columns[0]
            # All of the cycle, so that no line joins February to November.
            whole = table.set_index(key).reindex(CYCLES[key]).reset_index(drop=True)
            _draw(column, whole, scores, names)
            column[0].set_title(f"By {key}")
            if key == "hour":
                column[-1].set_xticks(range(0, 24, 3))
            else:
                labels = WEEKDAYS if key == "weekday" else month_abbr[1:]
                column[-1].set_xticks(whole.index, labels, fontsize="small")
        _label(figure, list(grid[:, 0]), scores, "The error on the local clock")
    return figure


def plot_over_time(table: pd.DataFrame, names: Names, path: Location | None) -> Figure:
    scores = _present(table, names)
    with picture(path, 11, 1.2 + 2 * len(scores)) as figure:
        column = list(figure.subplots(len(scores), sharex=True, squeeze=False)[:, 0])
        _draw(column, table.set_index("start"), scores, names)
        if table["start"].dtype.kind == "M":
            date_ticks(column[-1], AutoDateLocator())
        column[-1].set_xlabel("start of the period")
        _label(figure, column, scores, "The error over time")
    return figure


def _present(table: pd.DataFrame, names: Names) -> list[str]:
    """A forecast without a band has no coverage."""
    filled = set(table.dropna(axis=1, how="all").columns)
    return [score for score in SCORES if any(prefix + score in filled for prefix in names)]


def _draw(column: Sequence[Axes], table: pd.DataFrame, scores: list[str], names: Names) -> None:
    for axes, score in zip(column, scores, strict=True):
        for prefix, name in names.items():
            if prefix + score in table:
                values = table[prefix + score].astype(float)
                if score == "bias":  # in the data's units: a share of a solar dawn would be huge
                    values *= table[f"{prefix}mae"] / table[f"{prefix}wape"].astype(float)
                axes.plot(values, ".-", color=COLOURS[prefix], label=printable(name)[:40])
        if score in AIMS:
            axes.axhline(AIMS[score], color=INK, linewidth=0.8, linestyle="--")
        if score == "coverage80":
            axes.yaxis.set_major_formatter(PercentFormatter(1))


def _label(figure: Figure, column: Sequence[Axes], scores: list[str], title: str) -> None:
    for axes, score in zip(column, scores, strict=True):
        axes.set_ylabel(SCORES[score])
    column[0].set_ylim(bottom=0)
    figure.suptitle(title, x=0.01, ha="left", fontsize=12)
    figure.legend(*column[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
