"""Running a model in torch, on the device that it is on."""

from collections.abc import Callable, Iterator

import numpy as np
import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, ShapedForecast
from tcn_lightning.data.loaders import ScoringLoader
from tcn_lightning.data.stretches import Stretches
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

    def outputs(self, batch: Batch) -> list[Tensor]:
        """Those of a `ScaledForecast`. An export traces this."""
        counted = batch.horizons(batch.observed) & ~structural_zeros(batch, self.model.shapes)
        forecast = self.step(batch)
        outputs = [*forecast, batch.actual, counted, batch.valid]
        if isinstance(forecast, ShapedForecast):
            outputs.append(forecast.multipliers)
        return [x.flatten(0, 1) for x in outputs]

    def run(self, data: TaskData, stretches: Stretches) -> Iterator[ScaledForecast]:
        device = self.model.device
        self.model.eval().announce(len(stretches) * stretches.origins)
        for batch in ScoringLoader(data.to(device), stretches, self.model.batch_needs):
            with torch.no_grad(), full_precision(device):
                parts = batch.row, batch.position, *self.outputs(batch)
            rows, starts, *outputs = (part.cpu().numpy() for part in parts)
            origins = (starts[:, None] + np.arange(batch.origins)).ravel()
            yield ScaledForecast(rows.repeat(batch.origins), origins, *outputs)
