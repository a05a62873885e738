"""Forecasts that need no training. Every run is scored beside them."""

from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.errors import UserError
from tcn_lightning.models.base import Model
from tcn_lightning.nn.seasonal import median


class Naive(Model):
    """The median of the same point in the latest `cycles` known cycles of `period` steps.

    One cycle is the seasonal naive forecast, and one cycle of one step is persistence. With
    `level`, the forecast moves by as much as the series now stands above those cycles.
    """

    class Settings(Model.Settings):
        period: Literal["auto"] | PositiveInt
        cycles: PositiveInt
        level: bool

    lags: Tensor

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings)
        if settings.period == "auto" and not shapes.periods:
            raise UserError(
                "The data has no seasonal period. Name one, such as dataset.periods=[24], "
                "or use model=persistence."
            )
        self.period = shapes.periods[-1] if settings.period == "auto" else settings.period
        self.level = settings.level
        self.steps = range(shapes.gap + 1, shapes.lead + 1)
        lags = [
            [(-(-step // self.period) + cycle) * self.period for cycle in range(settings.cycles)]
            for step in self.steps
        ]
        self.register_buffer("lags", torch.tensor(lags), persistent=False)  # (H, cycles)
        self.history = lags[-1][-1] + 1 if self.level else settings.cycles * self.period

    def forward(self, batch: Batch) -> Forecast:
        device = batch.target.device
        origins = batch.first_origin + torch.arange(batch.origins, device=device)[:, None, None]
        steps = torch.arange(self.steps.start, self.steps.stop, device=device)[:, None]
        cycles = batch.target[:, origins + steps - self.lags]  # (B, M, H, cycles, C)
        if self.level:
            cycles = cycles + batch.target[:, origins] - batch.target[:, origins - self.lags]
        point = median(cycles.transpose(-1, -2))
        return Forecast(point, torch.zeros_like(point), torch.zeros_like(point))

    def summary(self) -> str:
        return f"{super().summary()}; period {self.period}"
