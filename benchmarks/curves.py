"""Error against time. A curve is a table of `seconds` and `wape`, in the order of time."""

import math
from pathlib import Path

import pandas as pd
from matplotlib.ticker import LogLocator

from tcn_lightning.reports.plots import picture, plain_ticks

STYLES = {"defaults": "-", "our calendar": "--", "our history": ":"}
MARKERS = {"defaults": "o", "our calendar": "s", "our history": "^"}


def seconds_to_reach(curve: pd.DataFrame, wape: float) -> float:
    return curve.loc[curve["wape"] <= wape, "seconds"].min()


def seconds_to_stay(curve: pd.DataFrame, wape: float) -> float:
    """From when on the curve is never above `wape` again."""
    staying = curve["wape"][::-1].cummax()[::-1] <= wape
    return min(curve.loc[staying, "seconds"], default=math.inf)


def plot(curves: pd.DataFrame, path: Path) -> None:
    """A pane per dataset. Markers show the weights that validation chose."""
    colours = {model: f"C{place}" for place, model in enumerate(curves["model"].unique())}
    with picture(path, 12, 4.6) as figure:
        datasets = curves.groupby("dataset", sort=False)
        panes = figure.subplots(1, len(datasets), squeeze=False)[0]
        for axes, (dataset, rows) in zip(panes, datasets, strict=True):
            for (model, setup), curve in rows.groupby(["model", "setup"], sort=False):
                axes.plot(
                    curve["seconds"],
                    curve["wape"],
                    MARKERS[setup] + STYLES[setup],
                    markevery=list(curve["chosen"]),
                    color=colours[model],
                    label=f"{model}, {setup}",
                )
            axes.set(title=dataset, xlabel="seconds of fitting", ylabel="test WAPE")
            axes.set(xscale="log", yscale="log")
            plain_ticks(axes.xaxis)
            plain_ticks(axes.yaxis)
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7)))
        figure.legend(*panes[0].get_legend_handles_labels(), loc="outside right upper")
