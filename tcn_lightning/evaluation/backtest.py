"""Forecasting from many origins of a panel."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tcn_lightning.batch import Batch
from tcn_lightning.data.cadence import to_index
from tcn_lightning.data.loaders import Appetite, scoring_loader
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.store import Store, bound_tensors, in_units
from tcn_lightning.data.task import Origins, Task
from tcn_lightning.errors import UserError
from tcn_lightning.evaluation.scores import Scores
from tcn_lightning.models.base import Model


class Chunk(NamedTuple):
    """Forecasts from N origins, in the data's own units."""

    rows: Tensor  # (N,), the series
    origins: Tensor  # (N,), steps on the time axis
    steps: Tensor  # (N, H), the steps that are forecast
    quantiles: Tensor  # (N, H, C, 3)
    actual: Tensor  # (N, H, C), NaN where nothing was measured


def appetite_of(model: Model) -> Appetite:
    return Appetite(model.history, model.shares_passes, model.skips_origins)


@dataclass(frozen=True)
class Backtest:
    panel: Panel
    store: Store
    task: Task

    def chunks(self, model: Model, origins: Origins) -> Iterator[Chunk]:
        return self.forecast(
            model, scoring_loader(self.store, self.task, appetite_of(model), origins)
        )

    def forecast(self, model: Model, batches: Iterable[Batch]) -> Iterator[Chunk]:
        store, bounds = self.store, bound_tensors(self.task)
        model.to(store.target.device).eval()
        ahead = torch.arange(self.task.gap, self.task.lead) + 1
        for batch in batches:
            with torch.no_grad():
                forecast = model.predict_step(batch)
            rows, valid = batch.row.cpu(), batch.valid.cpu()
            quantiles = in_units(forecast, store.centre[rows], store.scale[rows], *bounds)[valid]
            if not all(part[batch.valid].isfinite().all() for part in forecast):
                raise UserError(
                    "The model gave forecasts that are not finite. Check the data for extreme "
                    "values, or train again with a lower model.learning_rate."
                )
            origins = (batch.position.cpu()[:, None] + torch.arange(batch.origins))[valid]
            rows = rows[:, None].expand_as(valid)[valid]
            steps = origins[:, None] + ahead
            actual = self.panel.target.values[rows.numpy()[:, None], steps.numpy()]
            yield Chunk(rows, origins, steps, quantiles, torch.from_numpy(actual))

    def score(
        self, model: Model, origins: Origins, keep: Callable[[Chunk], None] | None = None
    ) -> Scores:
        """Score the model. Forecasts go to `keep` chunk by chunk, so memory stays flat."""
        scores = Scores(len(self.panel.series), self.task.horizon, len(self.task.targets))
        for chunk in self.chunks(model, origins):
            scores.update(chunk.quantiles, chunk.actual, chunk.rows)
            if keep:
                keep(chunk)
        return scores

    def frame(self, chunk: Chunk) -> pd.DataFrame:
        """One row per series, origin, target and time."""
        panel, days = self.panel, self.panel.day_vectors
        names = days.targets if days else self.task.targets
        origins, times = panel.seconds[chunk.origins.numpy()], panel.seconds[chunk.steps.numpy()]
        if days:
            origins, times = days.times(origins)[:, -1], days.times(times).reshape(len(times), -1)
        count, length = times.shape
        # (N, H, targets x slots, 4) -> four columns, by origin, target and time
        values = torch.cat([chunk.quantiles, chunk.actual[..., None]], -1)
        values = values.unflatten(2, (len(names), -1)).permute(4, 0, 2, 1, 3)
        low, point, high, actual = values.flatten(1).numpy()
        rows = chunk.rows.numpy().repeat(len(names) * length)
        columns = np.tile(np.arange(len(names)).repeat(length), count)
        return pd.DataFrame(
            {
                "series": pd.array(panel.series, dtype="string").take(rows),
                "target": pd.array(names, dtype="string").take(columns),
                "origin": to_index(origins.repeat(len(names) * length), panel.zone),
                "time": to_index(times.repeat(len(names), axis=0).ravel(), panel.zone),
                "actual": actual,
                "forecast": point,
                "q10": low,
                "q50": point,
                "q90": high,
            }
        )
