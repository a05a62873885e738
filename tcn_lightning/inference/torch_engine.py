"""Running a model in torch, on the device that it is on."""

import hashlib
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, ShapedForecast
from tcn_lightning.data.loaders import ChainLoader, ScoringLoader
from tcn_lightning.data.stretches import POINTS_PER_BATCH, Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.devices import full_precision
from tcn_lightning.features.structural_zeros import structural_zeros
from tcn_lightning.models.base import Model
from tcn_lightning.postprocess.forecasts import ScaledForecast


class TorchEngine:
    def __init__(self, model: Model, step: Callable[[Batch], Forecast] | None = None) -> None:
        self.model = model
        self.step = step or model.predict_step
        self.history = model.history
        self.knows_series = model.knows_series

    @cached_property
    def fingerprint(self) -> str:
        """A hash of the weights, whatever a release calls them; without any, of the settings."""
        weights = self.model.state_dict().values()
        contents = [x.cpu().float().numpy().tobytes() for x in weights]
        digests = sorted(hashlib.sha256(content).digest() for content in contents)
        settings = self.model.settings.model_dump_json().encode()
        return hashlib.sha256(b"".join(digests) or settings).hexdigest()

    def outputs(self, batch: Batch) -> list[Tensor]:
        """Those of a `ScaledForecast`. An export traces this."""
        counted = batch.horizons(batch.observed) & ~structural_zeros(batch, self.model.shapes)
        forecast = self.step(batch)
        outputs = [*forecast, batch.actual, counted, batch.valid]
        if isinstance(forecast, ShapedForecast):
            outputs.append(forecast.multipliers)
        return [x.flatten(0, 1) for x in outputs]

    def run(self, data: TaskData, stretches: Stretches) -> Iterator[ScaledForecast]:
        self.model.eval().announce(len(stretches) * stretches.origins)
        data = data.to(self.model.device)
        # A day-ahead origin has spare steps of its own.
        if self.model.cycle and not data.task.day_ahead:
            origins = stretches.singles()
            size = max(POINTS_PER_BATCH // (data.task.lead * len(data.task.targets)), 1)
            for at in range(0, len(origins), size):
                yield self._by_chains(data, origins[at : at + size])
        else:
            yield from map(self._forecast, ScoringLoader(data, stretches, self.model.batch_needs))

    def _by_chains(self, data: TaskData, origins: Stretches) -> ScaledForecast:
        batches = ChainLoader(data, origins, self.model.batch_needs)
        forecasts = ScaledForecast.joined(list(map(self._forecast, batches)))
        return forecasts.take(batches.places.argsort())

    def _forecast(self, batch: Batch) -> ScaledForecast:
        with torch.no_grad(), full_precision(self.model.device):
            parts = batch.row, batch.position, *self.outputs(batch)
        rows, starts, *outputs = (part.cpu().numpy() for part in parts)
        origins = (starts[:, None] + np.arange(0, batch.span, batch.spacing)).ravel()
        return ScaledForecast(rows.repeat(batch.origins), origins, *outputs)
