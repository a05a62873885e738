"""What every trained model has in common: inputs, linear baseline, head, loss and optimiser."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from lightning import Callback
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError
from tcn_lightning.features.augmentations import (
    with_covariate_effects,
    with_level_shifts,
    with_outages,
)
from tcn_lightning.features.calendar import Calendar, CalendarFields
from tcn_lightning.features.in_context import InContextForecaster
from tcn_lightning.features.inputs import Inputs
from tcn_lightning.features.linear_baseline import BaselineTerms, LinearBaseline
from tcn_lightning.features.origin_lags import OriginLags
from tcn_lightning.features.rolling_stats import RollingStats
from tcn_lightning.features.seasonal_lags import SeasonalLags
from tcn_lightning.models.base import Model
from tcn_lightning.models.ema import EMA
from tcn_lightning.models.optimizing import ADAMW, build_optimizer, one_cycle
from tcn_lightning.models.switches import NetworkSettings, Switches
from tcn_lightning.nn.embedding import SeriesEmbedding
from tcn_lightning.nn.heads import Z90
from tcn_lightning.nn.initial_weights import STARTS
from tcn_lightning.nn.losses import gaussian_nll, weighted_mean
from tcn_lightning.postprocess.fallback import select_fallback, select_fallback_by_step
from tcn_lightning.postprocess.pipeline import to_forecast
from tcn_lightning.postprocess.shrinkage import select_shrinkage
from tcn_lightning.postprocess.validation import Validation
from tcn_lightning.postprocess.yardsticks import GATES, with_yardsticks

SHIFT_CYCLES = 10  # how long before an origin a made change of level may lie
AWAKENED = 4  # times as hard to forecast as before
ABSURD = 100  # in scaled units: one such value would outweigh all other series
ROUNDING = 1e-5  # of a scaled value


class Network(Model):
    """A model with weights. Subclass `DirectNetwork` or `AutoregressiveNetwork`."""

    class Settings(NetworkSettings, Model.Settings):
        pass

    settings: Settings

    def __init__(self, shapes: Shapes, settings: Settings, whole_horizon: bool) -> None:
        super().__init__(shapes, settings)
        self.switches = on = Switches.of(settings, shapes)
        periods = shapes.periods if settings.seasonal else ()
        cycles = settings.seasonal_cycles
        in_context = on.in_context and whole_horizon  # which has a slow median of its own
        slow_cycles = 0 if in_context else settings.slow_cycles
        seasonal = SeasonalLags(shapes, periods, cycles, on.longest_lag, slow_cycles)
        calendar: Calendar | CalendarFields | None = None
        if settings.calendar is True:
            calendar = Calendar(shapes.step_seconds, shapes.train_days)
        elif settings.calendar:
            calendar = CalendarFields(settings.calendar, settings.calendar_code)
        width = on.embedding_width
        embedding = SeriesEmbedding(shapes.series, width, on.takes_new_series) if width else None
        rolling = None
        if on.rolling_stats:
            rolling = RollingStats(shapes, on.scale_skips_gaps, on.follows_growth)
        self.inputs = inputs = Inputs(
            shapes, settings.level, seasonal, calendar, embedding, rolling, on.covariate_changes
        )
        by_origin = on.origin_lags and whole_horizon and seasonal.size
        self.origin_lags = OriginLags(shapes, seasonal) if by_origin else None
        lags = seasonal.size + (self.origin_lags.size if self.origin_lags else 0)
        self.in_context = InContextForecaster(shapes) if in_context else None
        lags += self.in_context.lags if self.in_context else 0
        sizes = shapes.horizon if whole_horizon else 1, shapes.targets, lags
        self.linear_baseline = LinearBaseline(*sizes, settings.level, rolling)
        self.head = settings.new_head()
        self.point_loss = settings.new_loss()
        self.input_size = inputs.measured_size + inputs.past_size + inputs.planned_size
        self.gates = GATES if in_context and settings.head == "quantile" else 0
        each = 1 + self.head.outputs + self.linear_baseline.size + self.gates
        self.output_size = shapes.targets * each
        self.dropout_rate = on.dropout
        self.knows_series = not on.takes_new_series
        self.batch_share = on.batch_share
        self.validation_skips_outages = on.validation_skips_outages
        self._optimizer_config: dict[str, Any] = ADAMW  # the `optimizer` group
        self._winding_down: tuple[int, int] | None = None

    def bind(self, stamp: dict[str, Any], optimizer: dict[str, Any]) -> None:
        super().bind(stamp, optimizer)
        self._optimizer_config = optimizer
        self.new_optimizer(fused=False)  # a mistake in its keys shows now

    @property
    def shapes_own_band(self) -> bool:
        return self.settings.calibrate == "auto" and self.head.outputs > 0

    def read_context(self, steps: int) -> None:
        self.optional_history = max(steps - self.history, 0)
        self.history += self.optional_history

    def initialise(self) -> None:
        if start := STARTS.get(self.settings.init):
            start(self)

    def emit(self, outputs: Tensor, terms: BaselineTerms) -> Forecast:
        """Outputs (B, M, H, output_size) -> Forecast."""
        # 16 bits are too coarse for a small change on a large level.
        outputs = outputs.float().unflatten(-1, (self.shapes.targets, -1))
        shrinkage = 1 if self.training else self.shrinkage
        outputs, gates = outputs.split([outputs.shape[-1] - self.gates, self.gates], -1)
        forecast = to_forecast(outputs, shrinkage, self.linear_baseline, terms, self.head)
        if not self.gates:
            return forecast
        return with_yardsticks(forecast, gates, terms, self.linear_baseline.typical_error(terms))

    def fit_postprocessing(self, data: TaskData, by_step: bool) -> None:
        """The shrinkage, the fallback and the conformal scaling, each given those before it."""

        @cache
        def validated(shrinkage: float) -> Validation:
            self.shrinkage = shrinkage
            return self.validate(data)

        def loss(shrinkage: float) -> float:
            return validated(shrinkage).mean(self.point_loss(validated(shrinkage).error))

        fair = validated(self.shrinkage).informed  # not if the covariates were missing
        if fair and self.linear_baseline.active:
            horizons = data.task.validation_horizons if self.switches.in_context else None
            self.shrinkage = select_shrinkage(loss, self.shrinkage, horizons)
        validation = validated(self.shrinkage)
        select = select_fallback_by_step if by_step else select_fallback
        if fair and (fallback := select(validation, data, self.shapes, self.point_loss)):
            self._fall_back_on(fallback)
            validation = self.validate(data)
        self.calibrate(validation)

    def training_forward(self, batch: Batch) -> tuple[Forecast, Tensor, Tensor]:
        """The forecast that training scores, its actual values, and which of them count."""
        return self(batch), batch.actual, batch.scored

    def validation_loss(self, forecast: Forecast, batch: Batch) -> Tensor:
        if not self.switches.validates_likelihood:
            return self.point_loss(batch.actual - forecast.point)
        # As TCAN's authors stop: in the data's units, and with no likelihood of zeros.
        scale = batch.largest * batch.unit[:, None, None]
        error = scale * (batch.actual - forecast.point)
        deviation = scale * forecast.above / Z90
        counted = batch.scored & ((batch.actual - batch.zero[:, None, None]).abs() > ROUNDING)
        return error.abs() + 0.5 * weighted_mean(gaussian_nll(error, deviation), counted.float())

    def weights(self, batch: Batch, actual: Tensor, scored: Tensor) -> Tensor:
        if not self.settings.weigh_series:
            return scored.float()
        # Scores are pooled in the data's units, where a large series counts for more.
        shares = batch.size
        rolling = self.inputs.rolling_stats
        capped = self.switches.caps_series
        if (pooled := self.switches.pooled_share) < 1 and self.shapes.series > 1:
            # The rest counts a series by how well it can be forecast, as MASE does.
            end = batch.first_origin + 1
            known = batch.target[:, :end][:, -self.shapes.window - self.inputs.reach :]
            difficulty = rolling.difficulty(known) if rolling else torch.ones_like(shares)
            if rolling and capped:  # a series that wakes up has not been easy
                steps = slice(end - rolling.lag, None)
                ahead = rolling.difficulty(batch.target[:, steps], batch.observed[:, steps])
                difficulty = difficulty.maximum(ahead / AWAKENED)
            shares = pooled * shares + (1 - pooled) * (1 / difficulty)
        if capped:
            scored = scored & (actual.abs() < ABSURD)
        return scored * shares[:, None, None]

    def shifted(self, batch: Batch) -> Batch:
        """With made changes of level."""
        within = SHIFT_CYCLES * next(iter(self.shapes.periods), 1)
        share = self.switches.level_shift_share
        return with_level_shifts(batch, share, min(within, batch.first_origin)) if share else batch

    def augment(self, batch: Batch) -> Batch:
        if not self.training:
            return batch
        if share := self.switches.covariate_effect_share:
            cycle = min(next(iter(self.shapes.periods), 1), batch.first_origin)
            batch = with_covariate_effects(batch, share, cycle)
        batch = self.shifted(batch)
        share = self.switches.outage_share
        return with_outages(batch, share) if share else batch

    def loss(self, batch: Batch) -> Tensor:
        batch = batch if batch.prepared else self.augment(batch)
        return self.loss_of(batch, *self.training_forward(batch))

    def loss_of(self, batch: Batch, forecast: Forecast, actual: Tensor, scored: Tensor) -> Tensor:
        return weighted_mean(self.losses(forecast, actual), self.weights(batch, actual, scored))

    def losses(self, forecast: Forecast, actual: Tensor) -> Tensor:
        error = actual - forecast.point
        losses = self.head.loss(error, forecast.below, forecast.above)
        return self.point_loss(error) + losses if self.switches.trains_point_loss else losses

    def setup(self, stage: str) -> None:
        if stage != "fit" or self._adapted:
            return
        if not (plan := getattr(self.trainer.datamodule, "plan", None)):  # type: ignore[attr-defined]
            raise UserError("This model adapts to its data first. Call trainer.fit(model, data).")
        self.cpu().fit_statistics(plan.sample())
        self._adapted = True

    def configure_callbacks(self) -> list[Callback]:
        return [EMA(self.settings.averaging)] if self.settings.averaging else []

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        loss = self.loss(batch)
        shown = loss.detach().nan_to_num(0, 0, 0)  # a gradient scaler skips a step that overflows
        by_epoch: dict[str, Any] = {"on_step": False, "on_epoch": True, "batch_size": 1}
        self.log("train/loss", shown, True, self._to_loggers, sync_dist=True, **by_epoch)
        return loss

    def wind_down(self, start: int, end: int) -> None:
        """Let the rate of a one-cycle schedule fall to zero between these epochs."""
        self._winding_down = start, end

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["optimizer_config"] = self._optimizer_config

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self._optimizer_config = checkpoint.get("optimizer_config", ADAMW)

    def new_optimizer(self, fused: bool) -> torch.optim.Optimizer:
        rate = self.settings.learning_rate
        decay = self.settings.weight_decay
        fused = fused and self.device.type in ("cpu", "cuda")
        return build_optimizer(self._optimizer_config, self.parameters(), rate, decay, fused)

    def configure_optimizers(self) -> OptimizerLRScheduler:
        # Lightning cannot clip the gradients of a fused optimiser under mixed precision.
        optimizer = self.new_optimizer(fused=self.trainer.precision == "32-true")
        if self.settings.schedule == "constant":
            return optimizer
        scheduler = torch.optim.lr_scheduler.LambdaLR(optimizer, self._schedule())
        each_step: Any = {"scheduler": scheduler, "interval": "step"}
        return [optimizer], [each_step]

    def _schedule(self) -> Callable[[int], float]:
        """The share of the full rate at each step."""
        settings = self.settings
        trainer = self.trainer
        steps = trainer.estimated_stepping_batches

        def epochs(step: int) -> float:
            return step / math.ceil(trainer.num_training_batches / trainer.accumulate_grad_batches)

        def cycle(step: int) -> float:
            share = one_cycle((step + 0.5) / steps)
            if not self._winding_down:
                return share
            start, end = self._winding_down
            return share * (end - epochs(step)) / (end - start)

        if settings.schedule == "one_cycle":
            return cycle
        return lambda step: settings.decay_factor ** (epochs(step) // settings.decay_epochs)
