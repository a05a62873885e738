"""Forecasting from many origins of a panel."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast
from tcn_lightning.data.loaders import Appetite, scoring_loader
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.store import Store
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Origins, Task
from tcn_lightning.evaluation.applied import Answers, Applied
from tcn_lightning.evaluation.quantiles import USUAL
from tcn_lightning.evaluation.scores import Scores, naive_errors
from tcn_lightning.evaluation.units import Bands, Chunk, Units
from tcn_lightning.models.base import Model
from tcn_lightning.nn.resting import resting


def appetite_of(model: Model) -> Appetite:
    return Appetite(model.history, model.shares_passes, model.skips_origins)


def answers_to(batch: Batch, model: Model) -> list[Tensor]:
    """The fields of `Answers`, for a batch with one origin in each stretch."""
    counted = batch.horizons(batch.observed) & ~resting(batch, model.shapes)
    return [x[:, 0] for x in (*model.predict_step(batch), batch.actual, counted, batch.valid)]


@dataclass(frozen=True)
class Backtest:
    panel: Panel
    store: Store
    task: Task

    _naive_errors: dict[int, Tensor] = field(default_factory=dict, init=False, repr=False)

    @property
    def units(self) -> Units:
        return Units(self.panel, self.store.arrays, self.task)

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
        step, bands = step or model.predict_step, bands or Bands.fixed(USUAL, self.store.arrays)
        model.to(self.store.target.device).eval()
        for batch in batches:
            with torch.no_grad():
                forecast = [part[batch.valid].cpu().numpy() for part in step(batch)]
            rows, offsets = batch.valid.cpu().numpy().nonzero()
            origins = batch.position.cpu().numpy()[rows] + offsets
            yield self.units.chunk(batch.row.cpu().numpy()[rows], origins, forecast, bands)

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

    def applying(self, model: Model) -> Applied:
        def answer(stretches: Stretches) -> Answers:
            model.to(self.store.target.device).eval()
            (batch,) = self.store.batches(stretches, model.history, len(stretches))
            with torch.no_grad():
                return Answers(*(part.cpu().numpy() for part in answers_to(batch, model)))

        return Applied(self.units, model.history, answer)
