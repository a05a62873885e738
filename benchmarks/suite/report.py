"""The suite's table and picture. `results` has a row per task and model."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator

from tcn_lightning.reports.plots import BLUE, GREY, picture, plain_ticks
from tcn_lightning.reports.tables import frame_table

SCRIPTS = ("LightGBM", "ridge")
CHRONOS = "Chronos-2"
LOOKS = {
    "tcn": (BLUE, "o"),
    "tcn updated": ("#0b2f5e", "*"),
    "pretrained": ("#17a2b8", "X"),
    "LightGBM": ("#e07b00", "s"),
    "ridge": ("#2a9d55", "^"),
    "NHITS": ("#b0409a", "D"),
    CHRONOS: ("#c22f2f", "P"),
    "naive": (GREY, "x"),
}


def with_ratios(results: pd.DataFrame) -> pd.DataFrame:
    """The MAE over that of the better of LightGBM and the ridge, or else of the best model."""
    whole = results[results["model"] != CHRONOS]  # it has fewer points
    scripts = whole[whole["model"].isin(SCRIPTS)]
    best = (scripts if len(scripts) else whole).groupby("task")["mae"].min()
    return results.assign(ratio=whole["mae"] / whole["task"].map(best))


def ratio_label(results: pd.DataFrame) -> str:
    ran = [name for name in SCRIPTS if (results["model"] == name).any()]
    better = "the better of " if len(ran) > 1 else ""
    return f"MAE over {better}{' and '.join(ran) or 'the best model'}"


def table(results: pd.DataFrame) -> str:
    results = with_ratios(results)
    by_model = results.groupby("model", sort=False)
    rival = list(results.filter(like="_over_chronos2"))
    means = by_model[["ratio", *rival, "seconds"]].agg(lambda values: np.exp(np.log(values).mean()))
    means = means.assign(coverage80=by_model["coverage80"].mean(), task="mean").reset_index()
    columns = ["task", "model", "mae", "ratio", "tails", *rival, "first_step", "mase", "mape"]
    columns += ["coverage80", "seconds"]
    note = f"ratio: {ratio_label(results)}. Means of ratios are geometric."
    note += "\ntails: the pinball loss at 10% and 90%. first_step: its error over the last value's."
    return f"{frame_table(pd.concat([results, means])[columns])}\n\n{note}"


def plot(results: pd.DataFrame, path: Path) -> None:
    results = with_ratios(results)
    tasks = list(results["task"].unique())
    label = ratio_label(results)
    if "mae_over_chronos2" in results:
        results = results.assign(ratio=results["mae_over_chronos2"])
        label = f"MAE over {CHRONOS}"
    labels = {
        "ratio": label,
        "coverage80": "share of outcomes in the 80% band",
        "seconds": "seconds to fit and backtest",
    }
    with picture(path, 12, 1.6 + 0.36 * len(tasks)) as figure:
        panes = figure.subplots(1, 3, sharey=True, width_ratios=[1.7, 1, 1])
        models = results.groupby("model", sort=False)
        for place, (model, rows) in enumerate(models):
            colour, marker = LOOKS.get(str(model), (f"C{place}", "v"))
            heights = rows["task"].map(tasks.index) + 0.09 * (place - (len(models) - 1) / 2)
            shown = rows.assign(ratio=rows["ratio"].clip(upper=1.6))
            for axes, column in zip(panes, labels, strict=True):
                axes.plot(shown[column], heights, marker, color=colour, markersize=5, label=model)
        for axes, label in zip(panes, labels.values(), strict=True):
            axes.set_title(label)
        panes[0].axvline(1, color=GREY, linewidth=1)
        panes[0].set(yticks=range(len(tasks)), yticklabels=tasks, ylim=(len(tasks) - 0.5, -0.5))
        clipped = "; over 1.6 is drawn at 1.6" if results["ratio"].max() > 1.6 else ""
        panes[0].set_xlabel(f"ratio of errors: lower is better{clipped}")
        panes[1].set_xlabel("76% to 84% is shaded")
        panes[1].xaxis.set_major_formatter("{x:.0%}")
        panes[2].set_xlabel("seconds, on a log scale")
        panes[1].axvspan(0.76, 0.84, color=GREY, alpha=0.2, linewidth=0)
        panes[2].set_xscale("log")
        panes[2].xaxis.set_major_locator(LogLocator(subs=(1, 3)))
        plain_ticks(panes[2].xaxis)
        figure.legend(*panes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7)
