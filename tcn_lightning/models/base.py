"""What every forecaster has in common, trained or not."""

from collections.abc import Iterable
from typing import Any, ClassVar

import torch
from lightning import LightningModule
from torch import Tensor

from tcn_lightning.batch import Attention, Batch, Forecast, Shapes
from tcn_lightning.nn.calibration import Calibration
from tcn_lightning.nn.naive import Fallback
from tcn_lightning.nn.resting import resting
from tcn_lightning.settings import Strict


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return torch.where(weights > 0, values * weights, 0).sum() / weights.sum().clamp_min(1e-9)


# With fewer points whose covariates are all there, validation counts the others too.
FEWEST_INFORMED = 0.1


class Model(LightningModule):
    """Turns a Batch into a Forecast for each of its origins.

    A subclass declares its `Settings`, states its `history` and implements `forward`.
    """

    class Settings(Strict):
        calibrate: bool = True
        follow_errors: bool = False

    subclasses: ClassVar[dict[str, type["Model"]]] = {}

    history: int  # steps that a forecast reads, up to and including its origin
    shares_passes = True  # whether neighbouring origins cost less together than apart
    skips_origins = False  # whether it takes batches that are `thinned`
    knows_series = False  # whether it has weights for each series, and so cannot take new ones
    minds_outages = False  # whether it knows where covariates are missing
    trust = 1.0  # share of a network's move away from its anchor that forecasts make
    averaging = 0.0  # decay of the moving average of weights; 0 for none

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Model.subclasses[f"{cls.__module__}.{cls.__qualname__}"] = cls

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__()
        self.shapes = shapes
        self.settings = settings
        self.calibration: Calibration | None = None
        self.fallback: Fallback | None = None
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

    def lean_on(self, fallback: Fallback) -> None:
        self.fallback, self.history = fallback, max(self.history, fallback.history)

    def blended(self, batch: Batch) -> Forecast:
        """The model's own forecast, moved towards the naive one that it leans on."""
        forecast: Forecast = self(batch)
        if not self.fallback:
            return forecast
        return forecast._replace(point=self.fallback.blend(forecast.point, batch))

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Forecast:
        forecast = self.blended(batch)
        return self.calibration(forecast) if self.calibration else forecast

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        row = batch.row[:, None].expand_as(batch.valid)
        informed = ~batch.horizons(batch.future_missing.any(-1, keepdim=True))
        weights = self.weights(batch, batch.scored)
        banded = ~resting(batch, self.shapes) if self.settings.follow_errors else batch.scored
        parts = (*self.blended(batch), batch.actual, weights, informed, banded, row)
        self._validating.append(tuple(part.flatten(0, 1) for part in parts))

    def on_validation_epoch_end(self) -> None:
        """Calibrate after every epoch, so that every checkpoint has a band to fit its weights."""
        joined = map(torch.cat, zip(*self._validating, strict=True))
        *parts, actual, weights, informed, banded, row = joined
        self._validating.clear()
        forecast, scored = Forecast(*parts), weights > 0
        # A feed that was down says little about the forecasts that will be made with it.
        enough = (scored & informed).sum() >= FEWEST_INFORMED * scored.sum()
        if self.minds_outages:
            weights = weights * (informed | ~enough)
        if self.settings.calibrate:
            self.calibration = Calibration.fit(forecast, actual, (weights > 0) & banded)
        self.validated = {
            "loss": weighted_mean(self.point_loss(actual - forecast.point), weights),
            "point": forecast.point,
            "actual": actual,
            "scored": scored,
            "weights": weights,
            "informed": enough,
            "row": row,
        }

    @torch.no_grad()
    def validate(self, batches: Iterable[Batch]) -> None:
        """A validation epoch without a Trainer."""
        self.eval()
        for number, batch in enumerate(batches):
            self.validation_step(batch, number)
        self.on_validation_epoch_end()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["calibration"] = dict(vars(self.calibration)) if self.calibration else None
        checkpoint["trust"] = self.trust
        if self.fallback:
            checkpoint["fallback"] = {
                key: getattr(self.fallback, key) for key in ("name", "share", "limit")
            }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint["calibration"]
        self.calibration = Calibration(**stored) if stored else None
        self.trust = checkpoint.get("trust", 1.0)
        if "fallback" in checkpoint:
            self.lean_on(Fallback(self.shapes, **checkpoint["fallback"]))
