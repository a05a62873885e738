"""Forecasts past the end of the data."""

import numpy as np
import pandas as pd

from tcn_lightning.console import log
from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.loaders import ScoringLoader, Stretches
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError, listing
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.forecasting.new_data import check_series
from tcn_lightning.runs.checkpoints import Trained


def forecast_ahead(trained: Trained, panel: Panel) -> pd.DataFrame:
    """Forecast each series from its own last measured step."""
    task, model = trained.task, trained.model
    check_series(trained, panel)
    origins = panel.last_measured
    _check_history(panel, origins - panel.first_measured + 1, model.history)
    if (stale := origins < origins.max()).any():
        names = listing(repr(name) for name, old in zip(panel.series, stale, strict=True) if old)
        log.warning(f"These series end early, and are forecast from their own last value: {names}")
    for column, (name, (lowest, _)) in enumerate(zip(task.targets, task.bounds, strict=True)):
        if lowest is not None and (panel.target.values[..., column] < lowest).any():
            log.warning(
                f"{name!r} has values below {lowest:g}, the bound that its forecasts keep to."
            )
    end = int(origins.max()) + 1 + task.lead
    panel = panel.extended(max(end - len(panel), 0)).between(0, end)
    _check_covariates(panel, origins, task)
    store = Store.of(panel, task, known_until=end)
    stretches = Stretches(np.arange(len(origins)), origins, 1, end)
    backtest = Backtest(panel, store, task)
    chunks = backtest.forecast(model, ScoringLoader(store, stretches, model.history, task.window))
    frame = pd.concat(map(backtest.frame, chunks), ignore_index=True)
    return frame.drop(columns=["origin", "actual"])


def _check_history(panel: Panel, lengths: Seconds, needed: int) -> None:
    short = [
        f"{name!r} has {max(length, 0):,}" if len(panel.series) > 1 else f"the data has {length:,}"
        for name, length in zip(panel.series, lengths.tolist(), strict=True)
        if length < needed
    ]
    if short:
        raise UserError(
            f"Too short a history: the model reads {needed:,} steps of {panel.cadence.step}, but "
            f"{listing(short)}. Give more rows from before."
        )


def _check_covariates(panel: Panel, origins: Seconds, task: Task) -> None:
    rows, scaling = np.arange(len(origins))[:, None], task.scaling
    behind = np.maximum(origins[:, None] - np.arange(task.window), 0)
    recent = {c.name: c.known_values(panel.past)[rows, behind] for c in scaling.past}
    recent |= {c.name: c.known_values(panel.static) for c in scaling.static}
    for name, values in recent.items():
        if np.isnan(values).all():
            raise UserError(
                f"Column {name!r} has no recent value, but the model reads it. Fill it in."
            )
    ahead = origins[:, None] + 1 + np.arange(task.lead)
    lines = []
    for column in scaling.future:
        missing = np.isnan(column.known_values(panel.future)[rows, ahead])
        if missing.any():
            times = panel.times(np.unique(ahead[missing]))
            series = [repr(panel.series[row]) for row in np.flatnonzero(missing.any(1))]
            whose = f" (series {listing(series, 3)})" if len(panel.series) > 1 else ""
            last = f", up to {times[-1]}" if len(times) > 3 else ""
            lines.append(f"  {column.name!r} at {listing(times, 3)}{last}{whose}")
    if lines:
        raise UserError(
            "Covariates that must be known in advance are missing. Add rows that hold them and "
            "leave the target empty:\n" + "\n".join(lines)
        )
