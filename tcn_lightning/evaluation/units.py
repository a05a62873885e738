"""A model's scaled forecasts -> quantiles and tables in the data's own units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import to_index
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import A, Array, ScaledPanel
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError
from tcn_lightning.evaluation.quantiles import USUAL, column_of, normal_reaches


class Chunk(NamedTuple):
    """Forecasts from N origins, in the data's own units."""

    rows: Array  # (N,), the series
    origins: Array  # (N,), steps on the time axis
    steps: Array  # (N, H), the steps that are forecast
    quantiles: Array  # (N, H, C, Q), q10, q50 and q90 first
    actual: Array  # (N, H, C), NaN where nothing was measured or asked for
    wanted: Array  # (N, H), false for steps outside the days of a day-ahead forecast


class Bands(NamedTuple):
    """Where each quantile lies, in widths of the model's own band on its side."""

    levels: tuple[float, ...]
    revisions: Array  # (R,), the steps from which new reaches hold
    reaches: Array  # (1 + R, S, C, Q)

    @classmethod
    def fixed(cls, levels: Sequence[float], scaled: ScaledPanel[Array]) -> "Bands":
        reaches = np.broadcast_to(normal_reaches(levels), (1, *scaled.scale.shape, len(levels)))
        return cls(tuple(levels), np.zeros(0, np.int64), reaches)

    def at(self, rows: Array, origins: Array) -> Array:
        return self.reaches[np.searchsorted(self.revisions, origins, "right"), rows]


def bounds_of(task: Task) -> tuple[Array, Array, Array]:
    """By target: the lowest forecast, the lowest after a negative value, and the highest."""
    lowest = np.array([-np.inf if low is None else low for low, _ in task.bounds], np.float64)
    highest = np.array([np.inf if high is None else high for _, high in task.bounds], np.float64)
    return lowest, np.full_like(lowest, -np.inf) if task.spec.bounds == "auto" else lowest, highest


def in_units(forecast: Sequence[Any], reaches: Any, centre: A, scale: A, bounds: tuple[A, A]) -> A:
    """A point and its band, each (N, H, C) -> quantiles in the data's units, (N, H, C, Q).

    `reaches` (N, C, Q) says how far each quantile lies from the point, in widths of the band on
    its side. The others are (N, C). All are arrays, or else all are tensors, as in an export.
    """
    by_origin: list[Any] = [centre, scale, *bounds]
    middle, size, lowest, highest = (x[:, None, :, None] for x in by_origin)
    point, below, above = (part[..., None] * size for part in forecast)
    values = point + middle + below * reaches[:, None].clip(max=0)
    return (values + above * reaches[:, None].clip(min=0)).clip(lowest, highest)


@dataclass(frozen=True)
class Units:
    """The way back from a scaled panel."""

    panel: Panel
    scaled: ScaledPanel[Array]
    task: Task

    def chunk(self, rows: Array, origins: Array, forecast: Sequence[Array], bands: Bands) -> Chunk:
        if not all(np.isfinite(part).all() for part in forecast):
            raise UserError(
                "The model gave forecasts that are not finite. Check the data for extreme "
                "values, or train again with a lower model.learning_rate."
            )
        scaled, task = self.scaled, self.task
        lowest, lifted, highest = bounds_of(task)
        negative = scaled.negative_from[rows] <= origins[:, None]
        bounds = np.where(negative, lifted, lowest), highest[None]
        reaches = bands.at(rows, origins)
        quantiles = in_units(forecast, reaches, scaled.centre[rows], scaled.scale[rows], bounds)
        steps = origins[:, None] + np.arange(task.gap, task.lead) + 1
        actual = self.panel.target.values[rows[:, None], steps]
        wanted = np.ones(steps.shape, dtype=bool)
        if day_ahead := task.day_ahead:
            wanted = day_ahead.wanted(scaled.clock[origins], scaled.clock[steps])
            actual[~wanted] = np.nan
        return Chunk(rows, origins, steps, quantiles, actual, wanted)

    def frame(self, chunk: Chunk, levels: Sequence[float] = USUAL) -> pd.DataFrame:
        """One row per series, origin, target and time. `levels` are the chunk's first ones."""
        panel, days = self.panel, self.panel.day_vectors
        names = days.targets if days else self.task.targets
        origins, times = panel.seconds[chunk.origins], panel.seconds[chunk.steps]
        if days:
            origins, times = days.times(origins)[:, -1], days.times(times).reshape(len(times), -1)
        count, length = times.shape
        # (N, H, targets x slots, Q + 1) -> as many columns, by origin, target and time
        values = np.concatenate([chunk.quantiles[..., : len(levels)], chunk.actual[..., None]], -1)
        slots = values.shape[2] // len(names)
        values = values.reshape(*chunk.steps.shape, len(names), slots, len(levels) + 1)
        *quantiles, actual = values.transpose(4, 0, 2, 1, 3).reshape(len(levels) + 1, -1)
        rows = chunk.rows.repeat(len(names) * length)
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
        if chunk.wanted.all():
            return frame
        return frame[chunk.wanted.repeat(len(names), axis=0).ravel()].reset_index(drop=True)
