"""Forecasts from N origins: as a model gives them, and as a user gets them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.postprocess.quantiles import USUAL, column_of

OF_THE_MODEL = "point", "below", "above", "multipliers"  # the parts of a `ScaledForecast`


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
    multipliers: Array | None = None  # of a `ShapedForecast`

    def take(self, which: Array) -> "ScaledForecast":
        parts: list[Any] = [None if part is None else part[which] for part in self]
        return ScaledForecast(*parts)

    def revised(self, which: Array, other: "ScaledForecast") -> "ScaledForecast":
        """With the points and bands of `other` at those origins."""
        revised = self.take(np.arange(len(self.rows)))
        for name in OF_THE_MODEL:
            if (part := getattr(revised, name)) is not None:
                part[which] = getattr(other, name)
        return revised

    @classmethod
    def joined(cls, forecasts: Sequence["ScaledForecast"]) -> "ScaledForecast":
        parts: list[Any] = list(zip(*forecasts, strict=True))
        return cls(*(np.concatenate(part) for part in parts if part[0] is not None))


class QuantileForecast(NamedTuple):
    """In the data's own units."""

    rows: Array
    origins: Array
    steps: Array  # (N, H), the steps that are forecast
    quantiles: Array  # (N, H, C, Q), q10, q50 and q90 first
    actual: Array  # (N, H, C), NaN where nothing was measured or asked for
    wanted: Array  # (N, H), false for steps outside the days of a day-ahead forecast
    point: Array  # (N, H, C), like the next two
    mean: Array
    pit: Array  # the level of the quantile at which the outcome lies
    paths: Array | None = None  # (N, H, C, samples)
    names: tuple[str, ...] | None = None  # of the rows, if they are not the panel's series

    def take(self, which: Array | slice) -> "QuantileForecast":
        parts: list[Any] = [x[which] if isinstance(x, np.ndarray) else x for x in self]
        return QuantileForecast(*parts)

    def with_samples(self, count: int) -> "QuantileForecast":
        return self if self.paths is None else self._replace(paths=self.paths[..., :count])

    def frame(self, data: TaskData, levels: Sequence[float] = USUAL) -> pd.DataFrame:
        """One row per series, origin, target and time. `levels` are the first of `quantiles`."""
        panel = data.panel
        days = data.panel.day_vectors
        names = days.targets if days else data.task.targets
        origins = panel.seconds[self.origins]
        times = panel.seconds[self.steps]
        if days:
            origins = days.times(origins)[:, -1]
            times = days.times(times).reshape(len(times), -1)
        count, length = times.shape
        paths = self.quantiles[..., :0] if self.paths is None else self.paths
        samples = [f"sample{at + 1}" for at in range(paths.shape[-1])]
        headers = ["actual", "forecast", *map(column_of, levels), *samples, "pit", "mean"]
        parts = [
            self.actual,
            self.point,
            self.quantiles[..., : len(levels)],
            paths,
            self.pit,
            self.mean,
        ]
        # (N, H, targets x slots, columns) -> rows by origin, target and time
        values = np.concatenate([x.reshape(*self.actual.shape, -1) for x in parts if x.size], -1)
        values = values.reshape(*self.steps.shape, len(names), -1, len(headers)).swapaxes(1, 2)
        rows = self.rows.repeat(len(names) * length)
        columns = np.tile(np.arange(len(names)).repeat(length), count)
        keys = {
            "series": pd.array(self.names or panel.series, dtype="string").take(rows),
            "target": pd.array(names, dtype="string").take(columns),
            "origin": panel.cadence.index(origins.repeat(len(names) * length), panel.zone),
            "time": panel.cadence.index(times.repeat(len(names), axis=0).ravel(), panel.zone),
        }
        numbers = pd.DataFrame(values.reshape(-1, len(headers)), columns=headers, copy=False)
        frame = pd.concat([pd.DataFrame(keys), numbers], axis=1)
        if self.wanted.all():
            return frame
        return frame[self.wanted.repeat(len(names), axis=0).ravel()].reset_index(drop=True)
