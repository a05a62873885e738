"""Forecasting from many origins of a panel."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast
from tcn_lightning.data.cadence import to_index
from tcn_lightning.data.loaders import Appetite, scoring_loader
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.store import Store, bounds_for, in_units
from tcn_lightning.data.task import Origins, Task
from tcn_lightning.errors import UserError
from tcn_lightning.evaluation.quantiles import USUAL, column_of, normal_reaches
from tcn_lightning.evaluation.scores import Scores, naive_errors
from tcn_lightning.models.base import Model


class Chunk(NamedTuple):
    """Forecasts from N origins, in the data's own units."""

    rows: Tensor  # (N,), the series
    origins: Tensor  # (N,), steps on the time axis
    steps: Tensor  # (N, H), the steps that are forecast
    quantiles: Tensor  # (N, H, C, Q), q10, q50 and q90 first
    actual: Tensor  # (N, H, C), NaN where nothing was measured or asked for
    wanted: Tensor  # (N, H), false for steps outside the days of a day-ahead forecast


class Bands(NamedTuple):
    """Where each quantile lies, in widths of the model's own band on its side."""

    levels: tuple[float, ...]
    revisions: Tensor  # (R,), the steps from which new reaches hold
    reaches: Tensor  # (1 + R, S, C, Q)

    @classmethod
    def fixed(cls, levels: Sequence[float], store: Store) -> "Bands":
        reaches = normal_reaches(levels).expand(1, *store.scale.shape, -1)
        return cls(tuple(levels), torch.zeros(0, dtype=torch.int64), reaches)

    def at(self, rows: Tensor, origins: Tensor) -> Tensor:
        return self.reaches[torch.searchsorted(self.revisions, origins, right=True), rows]


def appetite_of(model: Model) -> Appetite:
    return Appetite(model.history, model.shares_passes, model.skips_origins)


@dataclass(frozen=True)
class Backtest:
    panel: Panel
    store: Store
    task: Task

    _naive_errors: dict[int, Tensor] = field(default_factory=dict, init=False, repr=False)

    def chunks(self, model: Model, origins: Origins, bands: Bands | None = None) -> Iterator[Chunk]:
        loader = scoring_loader(self.store, self.task, appetite_of(model), origins)
        return self.forecast(model, loader, bands)

    def forecast(
        self,
        model: Model,
        batches: Iterable[Batch],
        bands: Bands | None = None,
        step: Callable[[Batch], Forecast] | None = None,
    ) -> Iterator[Chunk]:
        """Without `bands`, the quantiles are the model's own. `step` replaces `predict_step`."""
        store, task, step = self.store, self.task, step or model.predict_step
        bands, day_ahead = bands or Bands.fixed(USUAL, store), task.day_ahead
        model.to(store.target.device).eval()
        ahead, clock = torch.arange(task.gap, task.lead) + 1, store.clock.cpu().numpy()
        for batch in batches:
            with torch.no_grad():
                forecast = Forecast(*(part[batch.valid].cpu() for part in step(batch)))
            if not all(part.isfinite().all() for part in forecast):
                raise UserError(
                    "The model gave forecasts that are not finite. Check the data for extreme "
                    "values, or train again with a lower model.learning_rate."
                )
            valid = batch.valid.cpu()
            origins = (batch.position.cpu()[:, None] + torch.arange(batch.origins))[valid]
            rows = batch.row.cpu()[:, None].expand_as(valid)[valid]
            bounds = bounds_for(task, store.negative_from[rows] <= origins[:, None])
            reaches = bands.at(rows, origins)
            quantiles = in_units(forecast, reaches, store.centre[rows], store.scale[rows], bounds)
            steps = origins[:, None] + ahead
            actual = self.panel.target.values[rows.numpy()[:, None], steps.numpy()]
            wanted = np.ones(steps.shape, dtype=bool)
            if day_ahead:
                wanted = day_ahead.wanted(clock[origins.numpy()], clock[steps.numpy()])
                actual[~wanted] = np.nan
            yield Chunk(rows, origins, steps, quantiles, *map(torch.from_numpy, (actual, wanted)))

    def blank_scores(self, origins: Origins, levels: Sequence[float] = USUAL) -> Scores:
        """MASE is scaled by the seasonal naive error up to the first origin."""
        if origins.first not in self._naive_errors:
            before = self.panel.target.values[:, : origins.first + 1]
            lag = self.task.periods[0] if self.task.periods else 1
            self._naive_errors[origins.first] = naive_errors(before, lag)
        return Scores(self._naive_errors[origins.first], self.task.horizon, levels)

    def score(self, model: Model, origins: Origins) -> Scores:
        """Score the model with its own band, chunk by chunk, so that memory stays flat."""
        scores = self.blank_scores(origins)
        for chunk in self.chunks(model, origins):
            scores.update(chunk.quantiles, chunk.actual, chunk.rows)
        return scores

    def frame(self, chunk: Chunk, levels: Sequence[float] = USUAL) -> pd.DataFrame:
        """One row per series, origin, target and time. `levels` are the chunk's first ones."""
        panel, days = self.panel, self.panel.day_vectors
        names = days.targets if days else self.task.targets
        origins, times = panel.seconds[chunk.origins.numpy()], panel.seconds[chunk.steps.numpy()]
        if days:
            origins, times = days.times(origins)[:, -1], days.times(times).reshape(len(times), -1)
        count, length = times.shape
        # (N, H, targets x slots, Q + 1) -> as many columns, by origin, target and time
        values = torch.cat([chunk.quantiles[..., : len(levels)], chunk.actual[..., None]], -1)
        values = values.unflatten(2, (len(names), -1)).permute(4, 0, 2, 1, 3)
        *quantiles, actual = values.flatten(1).numpy()
        rows = chunk.rows.numpy().repeat(len(names) * length)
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
        return frame[chunk.wanted.numpy().repeat(len(names), axis=0).ravel()].reset_index(drop=True)
