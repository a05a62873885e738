"""What every trained model has in common: inputs, decoder, head, loss and optimiser."""

import math
from collections.abc import Callable
from typing import Any

import torch
from lightning import Callback
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.components.decoder import Decoder, Readout
from tcn_lightning.components.factory import build_pair
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.errors import UserError
from tcn_lightning.features.augmentations import Augmentation
from tcn_lightning.models.base import Model
from tcn_lightning.nn.heads import Z90
from tcn_lightning.nn.initial_weights import STARTS
from tcn_lightning.nn.losses import gaussian_nll, weighted_mean
from tcn_lightning.optim.averaging import moving_average
from tcn_lightning.optim.optimizers import build_optimizer, one_cycle

POOLED_SHARE = 0.6  # of the loss, in which a series counts by its size
LARGEST_TARGET = 100  # in scaled units: one such value would outweigh all other series
ROUNDING = 1e-5  # of a scaled value

Losses = tuple[Tensor, Tensor]  # the loss of each point, and its weight


class Network(Model):
    """A model with weights. Subclass `DirectNetwork` or `AutoregressiveNetwork`."""

    class Settings(NetworkSettings, Model.Settings):
        pass

    settings: Settings

    def __init__(
        self,
        shapes: Shapes,
        settings: Settings,
        whole_horizon: bool,
        readout: Readout | None = None,
    ) -> None:
        super().__init__(shapes, settings)
        head = settings.new_head()
        self.inputs, decoder = build_pair(shapes, settings, head, whole_horizon, readout)
        # A stored optimiser knows the weights by this order.
        self.head = head
        self.point_loss = settings.new_loss()
        self.decoder = decoder
        self.augmentation = Augmentation(
            shapes,
            effects=settings.effects if settings.in_context else 0,
            shifts=settings.shifts,
            outages=settings.outages if settings.context else 0,
        )
        self.input_size = self.inputs.past_size + self.inputs.future_size
        self.dropout_rate = settings.dropout_for(shapes)
        self.knows_series = settings.embedding not in ("auto", 0)
        self.validation_skips_outages = settings.context
        self._optimizer_config: dict[str, Any] = {}  # the `optimizer` group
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

    def shrink(self, share: float) -> None:
        super().shrink(share)
        for module in self.modules():
            if isinstance(module, Decoder):
                module.shrinkage = share

    def validation_loss(self, forecast: Forecast, batch: Batch) -> Tensor:
        if self.settings.val_loss == "point" or self.settings.head != "gaussian":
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
        if self.shapes.series > 1:  # the rest counts a series by how easy it is, as MASE does
            shares = POOLED_SHARE * shares + (1 - POOLED_SHARE) / self.inputs.difficulty(batch)
        return (scored & (actual.abs() < LARGEST_TARGET)) * shares[:, None, None]

    def augment(self, batch: Batch) -> Batch:
        return self.augmentation(batch) if self.training else batch

    def training_losses(self, batch: Batch) -> list[Losses]:
        """Of each forecast that training scores. The batch is augmented already."""
        raise NotImplementedError

    def losses_of(self, batch: Batch, forecast: Forecast, actual: Tensor, scored: Tensor) -> Losses:
        error = actual - forecast.point
        losses = self.head.loss(error, forecast.below, forecast.above)
        if self.settings.loss != "nll":
            losses = self.point_loss(error) + losses
        return losses, self.weights(batch, actual, scored)

    def loss(self, batch: Batch, over_ranks: Callable[[Tensor], Tensor] = lambda x: x) -> Tensor:
        """DDP averages the ranks' gradients. So each divides by the mean of the ranks' weights.

        By its own, a rank with few measured points would count as much as a full one.
        """
        parts = self.training_losses(batch if batch.prepared else self.augment(batch))
        means = [weighted_mean(x, weights, over_ranks(weights.sum())) for x, weights in parts]
        return sum(means[1:], means[0])

    def setup(self, stage: str) -> None:
        if stage != "fit" or self._has_statistics:
            return
        if not (plan := getattr(self.trainer.datamodule, "plan", None)):  # type: ignore[attr-defined]
            raise UserError("This model adapts to its data first. Call trainer.fit(model, data).")
        with torch.no_grad():
            self.cpu().fit_statistics(plan.sample())
        self._has_statistics = True

    def configure_callbacks(self) -> list[Callback]:
        return [moving_average(self.settings.averaging)] if self.settings.averaging else []

    def training_step(self, batch: Batch, batch_idx: int = 0) -> Tensor:
        loss = self.loss(batch, self.trainer.strategy.reduce)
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
        self._optimizer_config = checkpoint["optimizer_config"]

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
