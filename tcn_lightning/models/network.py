"""What every trained model has in common: inputs, anchor, head, training step and optimiser."""

import math
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.errors import UserError
from tcn_lightning.models.base import Model, weighted_mean
from tcn_lightning.models.optimizing import ADAMW, build_optimizer, one_cycle
from tcn_lightning.nn import calendar as calendars
from tcn_lightning.nn.anchor import Anchor, Start
from tcn_lightning.nn.disturbances import with_level_shifts, with_outages
from tcn_lightning.nn.embedding import SeriesEmbedding
from tcn_lightning.nn.fresh_references import FreshReferences
from tcn_lightning.nn.heads import HEADS, Z90, gaussian_nll
from tcn_lightning.nn.initial_weights import STARTS
from tcn_lightning.nn.inputs import Inputs
from tcn_lightning.nn.locality import Locality
from tcn_lightning.nn.seasonal import SeasonalReferences

# A default training goes over fewer points than this so often that it would overfit.
SMALL_DATASET, SMALL_DROPOUT = 100_000, 0.2
AUTO_EMBEDDING = 8
POOLED_SHARE = 0.25  # of the loss, with weigh_series=balanced
LONG_AXIS = 100_000  # training steps per series
SHIFT_CYCLES = 10  # how long before an origin a made change of level may lie
ROUNDING = 1e-5  # of a scaled value
Chance = Annotated[float, Field(ge=0, le=1)]


class Network(Model):
    """A model with weights. Subclass `DirectNetwork` or `AutoregressiveNetwork`."""

    class Settings(Model.Settings):
        head: Literal["point", "gaussian", "quantile"]
        loss: Literal["mae", "mse", "nll"]
        weigh_series: bool | Literal["balanced"]
        level: bool
        seasonal: bool
        # Format 1 lacks these keys, so their defaults must stay off.
        relative: bool = False
        context: bool = False
        shifts: Chance = 0
        outages: Chance = 0
        init: Literal["own", "keras", "xavier"] = "own"
        spread: Literal["variance", "deviation"] = "variance"
        val_loss: Literal["point", "likelihood"] = "point"
        seasonal_cycles: PositiveInt
        slow_cycles: NonNegativeInt = 0
        calendar: bool | tuple[calendars.Field, ...]
        calendar_code: calendars.Code
        embedding: Literal["auto"] | NonNegativeInt
        dropout: Literal["auto"] | Annotated[float, Field(ge=0, lt=1)]
        learning_rate: PositiveFloat
        schedule: Literal["one_cycle", "constant", "decay"]
        decay_epochs: PositiveInt
        decay_factor: float = Field(gt=0, le=1)
        weight_decay: NonNegativeFloat
        averaging: float = Field(ge=0, lt=1)

        @model_validator(mode="after")
        def likelihood_needs_a_distribution(self) -> Self:
            if self.loss == "nll" and self.head != "gaussian":
                raise ValueError("model.loss=nll needs model.head=gaussian.")
            return self

    settings: Settings

    def __init__(self, shapes: Shapes, settings: Settings, whole_horizon: bool) -> None:
        super().__init__(shapes, settings)
        seasonal = SeasonalReferences(
            shapes,
            shapes.periods if settings.seasonal else (),
            settings.seasonal_cycles,
            furthest=shapes.train_steps // (2 if settings.relative else 3),
            slow=settings.slow_cycles,
        )
        calendar: calendars.Calendar | calendars.CalendarFields | None = None
        if settings.calendar is True:
            calendar = calendars.Calendar(shapes.step_seconds, shapes.train_days)
        elif settings.calendar:
            calendar = calendars.CalendarFields(settings.calendar, settings.calendar_code)
        if settings.embedding == "auto":
            width, optional = AUTO_EMBEDDING * (shapes.series > 1), True
        else:
            width, optional = settings.embedding, False
        embedding = SeriesEmbedding(shapes.series, width, optional) if width else None
        locality = Locality(shapes) if settings.relative else None
        self.inputs = Inputs(
            shapes, settings.level, seasonal, calendar, embedding, locality, settings.context
        )
        freshens = settings.relative and whole_horizon and seasonal.size
        self.fresh = FreshReferences(shapes, seasonal) if freshens else None
        self.anchor = Anchor(
            shapes.horizon if whole_horizon else 1,
            shapes.targets,
            seasonal.size + (self.fresh.size if self.fresh else 0),
            settings.level,
            settings.relative,
        )
        self.head = HEADS[settings.head](settings.loss, settings.spread)
        self.input_size = (
            self.inputs.measured_size + self.inputs.past_size + self.inputs.planned_size
        )
        self.output_size = shapes.targets * (1 + self.head.spreads + self.anchor.gates)
        small = shapes.series * shapes.train_steps < SMALL_DATASET
        self.dropout_rate = (
            SMALL_DROPOUT * small if settings.dropout == "auto" else settings.dropout
        )
        self._cycle = shapes.periods[0] if shapes.periods else 1
        self.knows_series = width > 0 and not optional
        self.minds_outages = settings.context
        self.averaging = settings.averaging
        self.optimizer_config: dict[str, Any] = ADAMW  # the `optimizer` group
        self.winding_down: tuple[int, int] | None = None  # epochs between which a cycle ends early

    def initialise(self) -> None:
        if start := STARTS.get(self.settings.init):
            start(self)

    def emit(self, outputs: Tensor, start: Start) -> Forecast:
        """Outputs (B, M, H, output_size) -> Forecast."""
        # 16 bits are too coarse for a small change on a large level.
        outputs = outputs.float().unflatten(-1, (self.shapes.targets, -1))
        shift, spread, gates = outputs.split([1, self.head.spreads, self.anchor.gates], -1)
        if self.trust < 1 and not self.training:
            shift, gates = self.trust * shift, self.trust * gates
        point = self.anchor(shift[..., 0], gates, start)
        return self.head(point, spread, self.anchor.typical_error(start))

    def taught(self, batch: Batch) -> tuple[Forecast, Tensor, Tensor]:
        """The forecast that training scores, its actual values, and which of them count."""
        return self(batch), batch.actual, batch.scored

    def point_loss(self, error: Tensor) -> Tensor:
        return self.head.point_loss(error)

    def validation_loss(self, forecast: Forecast, batch: Batch) -> Tensor:
        if self.settings.val_loss == "point" or self.settings.head != "gaussian":
            return super().validation_loss(forecast, batch)
        # As TCAN's authors stop: in the data's units, and with no likelihood of zeros.
        scale = batch.largest * batch.unit[:, None, None]
        error, deviation = scale * (batch.actual - forecast.point), scale * forecast.above / Z90
        counted = batch.scored & ((batch.actual - batch.zero[:, None, None]).abs() > ROUNDING)
        return error.abs() + 0.5 * weighted_mean(gaussian_nll(error, deviation), counted.float())

    def weights(self, batch: Batch, scored: Tensor) -> Tensor:
        weigh = self.settings.weigh_series
        if not weigh:
            return scored.float()
        # Scores are pooled in the data's units, where a large series counts for more.
        shares, locality = batch.size, self.inputs.locality
        if weigh == "balanced" and self.shapes.series > 1:
            # The rest counts a series by how well it can be forecast, as MASE does.
            end = batch.first_origin + 1
            known = batch.target[:, :end][:, -self.shapes.window - self.inputs.reach :]
            ease = 1 / locality.difficulty(known) if locality else 1
            shares = POOLED_SHARE * shares + (1 - POOLED_SHARE) * ease
        return scored * shares[:, None, None]

    def shifted(self, batch: Batch) -> Batch:
        """With the made changes of level that training rehearses."""
        if not self.settings.shifts:
            return batch
        within = min(SHIFT_CYCLES * self._cycle, batch.first_origin)
        # A very long series gets more training steps, and needs no more rehearsals than others.
        share = self.settings.shifts * min(LONG_AXIS / self.shapes.train_steps, 1) ** 2
        return with_level_shifts(batch, share, within)

    def as_taught(self, batch: Batch) -> Batch:
        """With all the made faults, if it is training."""
        if self.training:
            batch = self.shifted(batch)
            if self.settings.outages and self.settings.context:
                batch = with_outages(batch, self.settings.outages)
        return batch

    def loss(self, batch: Batch) -> Tensor:
        batch = batch if batch.prepared else self.as_taught(batch)
        forecast, actual, scored = self.taught(batch)
        return weighted_mean(self.head.loss(forecast, actual), self.weights(batch, scored))

    def setup(self, stage: str) -> None:
        if stage != "fit" or self.adapted:
            return
        if not (plan := getattr(self.trainer.datamodule, "plan", None)):  # type: ignore[attr-defined]
            raise UserError("This model adapts to its data first. Call trainer.fit(model, data).")
        self.cpu().adapt(plan.sample())
        self.adapted = True

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        loss = self.loss(batch)
        shown = loss.detach().nan_to_num(0, 0, 0)  # a gradient scaler skips a step that overflows
        self.log(
            "train/loss",
            shown,
            prog_bar=True,
            logger=self.logs_to_loggers and None,
            on_step=False,
            on_epoch=True,
            sync_dist=True,
            batch_size=1,
        )
        return loss

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["optimizer_config"] = self.optimizer_config

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.optimizer_config = checkpoint.get("optimizer_config", ADAMW)

    def new_optimizer(self, fused: bool) -> torch.optim.Optimizer:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        fused = fused and self.device.type in ("cpu", "cuda")
        return build_optimizer(self.optimizer_config, self.parameters(), rate, decay, fused)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        optimizer = self.new_optimizer(fused=self.trainer.precision == "32-true")
        if self.settings.schedule == "constant":
            return optimizer
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, self._schedule())
        return {
            "optimizer": optimizer,
            "lr_scheduler": {"scheduler": scheduler, "interval": "step"},
        }

    def _schedule(self) -> Callable[[int], float]:
        """The share of the full rate at each step."""
        settings, trainer = self.settings, self.trainer
        steps = trainer.estimated_stepping_batches

        def epochs(step: int) -> float:
            return step / math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)

        def cycle(step: int) -> float:
            share = one_cycle((step + 0.5) / steps)
            if not self.winding_down:
                return share
            start, end = self.winding_down
            return share * (end - epochs(step)) / (end - start)

        if settings.schedule == "one_cycle":
            return cycle
        return lambda step: settings.decay_factor ** (epochs(step) // settings.decay_epochs)
