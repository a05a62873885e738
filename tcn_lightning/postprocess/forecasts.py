"""Forecasts from N origins: as a model gives them, and as a user gets them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import to_index
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.postprocess.quantiles import USUAL, column_of


class ScaledForecast(NamedTuple):
    """From `point` on, these are the outputs of an ONNX file's graph."""

    rows: Array  # (N,), the series
    origins: Array  # (N,), steps on the time axis
    point: Array  # (N, H, C), like the next four
    below: Array
    above: Array
    actual: Array
    counted: Array  # the outcomes that a band learns from
    valid: Array  # (N,), as in a `Batch`


class QuantileForecast(NamedTuple):
    """In the data's own units."""

    rows: Array
    origins: Array
    steps: Array  # (N, H), the steps that are forecast
    quantiles: Array  # (N, H, C, Q), q10, q50 and q90 first
    actual: Array  # (N, H, C), NaN where nothing was measured or asked for
    wanted: Array  # (N, H), false for steps outside the days of a day-ahead forecast

    def frame(self, data: TaskData, levels: Sequence[float] = USUAL) -> pd.DataFrame:
        """One row per series, origin, target and time. `levels` are the first of `quantiles`."""
        panel, days = data.panel, data.panel.day_vectors
        names = days.targets if days else data.task.targets
        origins, times = panel.seconds[self.origins], panel.seconds[self.steps]
        if days:
            origins, times = days.times(origins)[:, -1], days.times(times).reshape(len(times), -1)
        count, length = times.shape
        # (N, H, targets x slots, Q + 1) -> as many columns, by origin, target and time
        values = np.concatenate([self.quantiles[..., : len(levels)], self.actual[..., None]], -1)
        slots = values.shape[2] // len(names)
        values = values.reshape(*self.steps.shape, len(names), slots, len(levels) + 1)
        *quantiles, actual = values.transpose(4, 0, 2, 1, 3).reshape(len(levels) + 1, -1)
        rows = self.rows.repeat(len(names) * length)
        columns = np.tile(np.arange(len(names)).repeat(length), count)
        frame = pd.DataFrame(
            {
                "series": pd.array(panel.series, dtype="string").take(rows),
                "target": pd.array(names, dtype="string").take(columns),
                "origin": to_index(origins.repeat(len(names) * length), panel.zone),
                "time": to_index(times.repeat(len(names), axis=0).ravel(), panel.zone),
                "actual": actual,
                "forecast": quantiles[1],
                **dict(zip(map(column_of, levels), quantiles, strict=True)),
            }
        )
        if self.wanted.all():
            return frame
        return frame[self.wanted.repeat(len(names), axis=0).ravel()].reset_index(drop=True)
