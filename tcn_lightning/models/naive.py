"""Forecasts that need no training. Every run is scored beside them."""

from typing import Literal

import torch
from pydantic import NonNegativeInt, PositiveInt

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.errors import UserError
from tcn_lightning.features.naive import NaiveForecast, NaiveRule
from tcn_lightning.models.base import Model


class Naive(Model):
    """A `NaiveRule` as a model of its own."""

    screens = False  # so that it equals the baseline of its name

    class Settings(Model.Settings):
        period: Literal["auto"] | PositiveInt
        cycles: NonNegativeInt
        level: bool

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__(shapes, settings)
        if settings.period == "auto" and not shapes.periods:
            raise UserError(
                "The data has no seasonal period. Name one, such as dataset.periods=[24], "
                "or use model=persistence."
            )
        self.period = shapes.periods[-1] if settings.period == "auto" else settings.period
        level = settings.level and settings.cycles > 0
        self.naive = NaiveForecast(
            shapes, NaiveRule(period=self.period, cycles=settings.cycles, level=level)
        )
        self.history = self.naive.history

    def forward(self, batch: Batch) -> Forecast:
        point = self.naive(batch)
        return Forecast(point, torch.zeros_like(point), torch.zeros_like(point))

    def summary(self) -> str:
        return f"{super().summary()}; period {self.period}"
