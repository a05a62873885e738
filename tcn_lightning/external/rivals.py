"""Our own forecasts of the points in forecast files, from the same origins."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tcn_lightning.backtest.baselines import naive_models
from tcn_lightning.batch import Shapes
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import ORIGINS_PER_PASS, Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine

VALUES = ["q10", "q50", "q90", "forecast", "mean"]
DENSE = 0.5  # the share of a stretch's origins that must be asked for, to run it whole


def forecasts_at(predictor: Predictor, data: TaskData, points: pd.DataFrame) -> Array:
    """(P, VALUES), with NaN for the points that it does not forecast."""
    task = data.task
    length = len(data.panel)
    ahead = (points["step"] - points["origin_step"]).to_numpy() - 1 - task.gap
    possible = np.flatnonzero((ahead >= 0) & (ahead < task.horizon) & (points["origin_step"] >= 0))
    keys = (points["row"] * length + points["origin_step"]).to_numpy()[possible]
    order = possible[np.argsort(keys, kind="stable")]
    keys.sort()
    columns = points["column"].to_numpy()
    values = np.full((len(points), len(VALUES)), np.nan)
    for batch in predictor.forecast(data, _stretches(np.unique(keys), data)) if len(keys) else ():
        made = batch.rows * length + batch.origins
        starts = np.searchsorted(keys, made)
        counts = np.searchsorted(keys, made, "right") - starts
        forecast = np.arange(len(made)).repeat(counts)
        at = order[(starts - counts.cumsum() + counts)[forecast] + np.arange(len(forecast))]
        place = forecast, ahead[at], columns[at]
        found = np.column_stack([batch.quantiles[place], batch.point[place], batch.mean[place]])
        values[at] = np.where(batch.wanted[forecast, ahead[at], None], found, np.nan)
    return values


def _stretches(keys: Array, data: TaskData) -> Stretches:
    """Origins that follow each other share a pass of the model."""
    length = len(data.panel)
    rows, origins = np.divmod(keys, length)
    runs = np.unique(keys - (origins - origins.min()) % ORIGINS_PER_PASS)
    if data.task.day_ahead or len(keys) < DENSE * ORIGINS_PER_PASS * len(runs):
        return Stretches(rows, origins, 1, length)
    rows, origins = np.divmod(runs, length)
    return Stretches(rows, origins, ORIGINS_PER_PASS, length)


def naive_forecasts(
    data: TaskData, shapes: Shapes, points: pd.DataFrame
) -> Iterator[tuple[str, Array]]:
    for name, model in naive_models(shapes).items():
        yield name, forecasts_at(Predictor(data.task, TorchEngine(model)), data, points)
