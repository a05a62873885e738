"""Which earlier steps tell something of their own about a value: its partial autocorrelation."""

from pathlib import Path

import numpy as np

from tcn_lightning.console import printable
from tcn_lightning.data.cadence import Values
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Task
from tcn_lightning.reports.plots import BLUE, GREY, MOST_PANES, picture

FEWEST_LAGS = 40
MOST_LAGS = 600
MOST_SERIES = 200


def partial_autocorrelation(values: Values, lags: int) -> Values:
    """Of lags 1 to `lags`, by the Durbin-Levinson recursion. A gap counts as the mean."""
    centred = np.nan_to_num(values - np.nanmean(values))
    covariances = np.fft.irfft(np.abs(np.fft.rfft(centred, 2 * len(centred))) ** 2)[: lags + 1]
    weights = np.empty(0)
    variance = covariances[0]
    partial = np.empty(lags)
    for lag in range(1, lags + 1):
        last = (covariances[lag] - weights @ covariances[lag - 1 : 0 : -1]) / variance
        weights = np.append(weights - last * weights[::-1], last)
        variance = variance * (1 - last**2)
        partial[lag - 1] = last
    return partial


def plot_autocorrelation(panel: Panel, task: Task, path: Path) -> None:
    """Of the training part, over three cycles. With many series it is their mean."""
    panel = panel.between(0, task.split.val).unfolded()
    cycle = task.periods[0] if task.periods and not task.day_vectors else panel.cadence.per_day
    lags = int(min(np.clip(3 * cycle, FEWEST_LAGS, MOST_LAGS), len(panel) // 2))
    names = panel.target.names[:MOST_PANES]
    with picture(path, 10, 0.6 + 2.8 * len(names)) as figure:
        for column, name in enumerate(names):
            series = panel.target.values[:: -(-len(panel.series) // MOST_SERIES), :, column]
            series = series[np.fmax.reduce(series, 1) > np.fmin.reduce(series, 1)]
            axes = figure.add_subplot(len(names), 1, column + 1)
            whose = f", mean of {len(series):,} series" if len(series) > 1 else ""
            axes.set_title(f"Partial autocorrelation of {printable(name)}{whose}")
            axes.set_xlabel(f"lag, in steps of {panel.cadence.step}")
            if len(series):
                partial = np.mean([partial_autocorrelation(one, lags) for one in series], 0)
                chance = 1.96 / np.sqrt((~np.isnan(series)).sum(1).mean())
                axes.axhspan(-chance, chance, color=GREY, alpha=0.4, label="95% of chance")
                axes.bar(np.arange(1, lags + 1), partial, color=BLUE, width=0.7)
                axes.legend()
