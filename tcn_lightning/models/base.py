"""What every forecaster has in common, trained or not."""

from typing import Any, ClassVar

import torch
from lightning import LightningModule
from torch import Tensor

from tcn_lightning.batch import Attention, Batch, Forecast, Shapes
from tcn_lightning.nn.calibration import Calibration
from tcn_lightning.settings import Strict


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return torch.where(weights > 0, values * weights, 0).sum() / weights.sum().clamp_min(1e-9)


class Model(LightningModule):
    """Turns a Batch into a Forecast for each of its origins.

    A subclass declares its `Settings`, states its `history` and implements `forward`.
    """

    class Settings(Strict):
        calibrate: bool = True

    subclasses: ClassVar[dict[str, type["Model"]]] = {}

    history: int  # steps that a forecast reads, up to and including its origin
    shares_passes = True  # whether neighbouring origins cost less together than apart
    skips_origins = False  # whether it takes batches that are `thinned`
    knows_series = False  # whether it has weights for each series, and so cannot take new ones
    averaging = 0.0  # decay of the moving average of weights; 0 for none

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Model.subclasses[f"{cls.__module__}.{cls.__qualname__}"] = cls

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__()
        self.shapes = shapes
        self.settings = settings
        self.calibration: Calibration | None = None
        self.validated: dict[str, Tensor] = {}  # the latest validation points, (origins, H, C)
        self._validating: list[tuple[Tensor, ...]] = []

    def forward(self, batch: Batch) -> Forecast:
        raise NotImplementedError

    def summary(self) -> str:
        """A line for the log on how forecasts are computed."""
        return f"reads {self.history:,} steps"

    def attention_of(self, batch: Batch) -> Attention:
        """What `explain` draws, for a batch with one origin in each stretch."""
        return Attention()

    def adapt(self, sample: Batch) -> None:
        """Fit whatever needs no gradient on a sample of the training part."""

    def point_loss(self, error: Tensor) -> Tensor:
        """What validation minimises."""
        return error.abs()

    def weights(self, batch: Batch, scored: Tensor) -> Tensor:
        """How much each point counts in a loss. `scored` is (B, M, H, C)."""
        return scored.float()

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Forecast:
        forecast: Forecast = self(batch)
        return self.calibration(forecast) if self.calibration else forecast

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        row = batch.row[:, None].expand_as(batch.valid)
        parts = (*self(batch), batch.actual, self.weights(batch, batch.scored), row)
        self._validating.append(tuple(part.flatten(0, 1) for part in parts))

    def on_validation_epoch_end(self) -> None:
        """Calibrate after every epoch, so that every checkpoint has a band to fit its weights."""
        *parts, actual, weights, row = map(torch.cat, zip(*self._validating, strict=True))
        self._validating.clear()
        forecast, scored = Forecast(*parts), weights > 0
        if self.settings.calibrate:
            self.calibration = Calibration.fit(forecast, actual, scored)
        self.validated = {
            "loss": weighted_mean(self.point_loss(actual - forecast.point), weights),
            "point": forecast.point,
            "actual": actual,
            "scored": scored,
            "row": row,
        }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["calibration"] = dict(vars(self.calibration)) if self.calibration else None

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint["calibration"]
        self.calibration = Calibration(**stored) if stored else None
