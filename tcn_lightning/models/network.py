"""What every trained model has in common: inputs, decoder, head, loss and optimiser."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import torch
from lightning import Callback
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor

from tcn_lightning.batch import Attention, Batch, Forecast, Shapes
from tcn_lightning.components.decoder import Decoder, Readout
from tcn_lightning.components.inputs import Features
from tcn_lightning.components.settings import NetworkSettings
from tcn_lightning.errors import UserError
from tcn_lightning.features.augmentations import Augmentation
from tcn_lightning.models.base import Model
from tcn_lightning.models.factory import build_pair, frozen_fallback
from tcn_lightning.nn.heads import Z90, Head
from tcn_lightning.nn.initial_weights import STARTS
from tcn_lightning.nn.losses import gaussian_nll, weighted_mean
from tcn_lightning.optim.averaging import moving_average
from tcn_lightning.optim.optimizers import build_optimizer, one_cycle

POOLED_SHARE = 0.6  # of the loss, in which a series counts by its size
LARGEST_TARGET = 100  # in scaled units: one such value would outweigh all other series
NARROWEST_BAND = 0.03  # likewise: a series that has been flat must not outweigh the others
ROUNDING = 1e-5  # of a scaled value

Losses = tuple[Tensor, Tensor]  # the loss of each point, and its weight


class Network(Model):
    """A model with weights. Subclass `DirectNetwork` or `AutoregressiveNetwork`.

    Its inputs and decoder come from `factory.py`. What lies between them is its own `state`.
    `postprocess/pipeline.py` then turns its `Forecast` into quantiles.
    """

    class Settings(NetworkSettings, Model.Settings):
        pass

    shares_passes = False
    skips_origins = True
    settings: Settings

    def __init__(self, shapes: Shapes, settings: Settings, readout: Readout) -> None:
        super().__init__(shapes, settings)
        head = settings.new_head()
        self.inputs, decoder = build_pair(shapes, settings, head, readout)
        # A stored optimiser knows the weights by this order.
        self.head = head
        self.point_loss = settings.new_loss()
        self.decoder = decoder
        self.fallback = frozen_fallback(shapes, {})  # none, unless a checkpoint of 0.3 brings one
        self.augmentation = Augmentation(
            shapes, settings.effects, settings.shifts, settings.outages
        )
        self.cycle = decoder.cycle
        self.history = self.inputs.shapes.window + self.inputs.reach
        self.read_context(max(self.inputs.context_history, decoder.history))
        self.input_size = self.inputs.past_size + self.inputs.future_size
        self.dropout_rate = settings.dropout_for(shapes)
        self.knows_series = settings.embedding not in ("auto", 0)
        self.validation_skips_outages = settings.fine_tunes
        self._optimizer_config: dict[str, Any] = {}  # the `optimizer` group
        self._winding_down: tuple[int, int] | None = None

    def forward(self, batch: Batch) -> Forecast:
        x = self.inputs(batch)
        return self.decoder(self.state(x, batch), x, batch, self.head)

    def state(self, x: Features, batch: Batch) -> Tensor:
        """(B, M, size) at each origin; or outputs for each point, (B, M, H, size)."""
        raise NotImplementedError

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Forecast:
        forecast = super().predict_step(batch)
        if not self.fallback:
            return forecast
        return forecast._replace(point=self.fallback.blend(forecast.point, batch))

    def attention_of(self, batch: Batch) -> Attention:
        if not self.settings.fine_tunes:
            return Attention()
        x = self.inputs(batch)
        return self.decoder.attention(self.state(x, batch), x, batch)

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
        self.decoder.initialise()

    def postprocessing(self) -> dict[str, Any]:
        stored = super().postprocessing() | {"trust": self.decoder.trust}
        return stored | ({"fallback": self.fallback.stored} if self.fallback else {})

    def load_postprocessing(self, stored: Mapping[str, Any]) -> None:
        super().load_postprocessing(stored)
        for module in self.modules():
            if isinstance(module, Decoder):
                module.trust = stored["trust"]
        self.fallback = frozen_fallback(self.shapes, stored)
        if self.fallback:
            self.history = max(self.history, self.fallback.to(self.device).history)

    def validation_loss(self, forecast: Forecast, batch: Batch) -> Tensor:
        if self.settings.val_loss == "point" or self.settings.head != "gaussian":
            return self.point_loss(batch.actual - forecast.point)
        # As TCAN's authors stop: in the data's units, and with no likelihood of zeros.
        scale = batch.largest * batch.unit[:, None, None]
        error = scale * (batch.actual - forecast.point)
        deviation = scale * forecast.above / Z90
        counted = batch.scored & ((batch.actual - batch.zero[:, None, None]).abs() > ROUNDING)
        return error.abs() + 0.5 * weighted_mean(gaussian_nll(error, deviation), counted.float())

    def weights(self, batch: Batch, scored: Tensor) -> Tensor:
        if not self.settings.weigh_series:
            return scored.float()
        # Scores are pooled in the data's units, where a large series counts for more.
        shares = POOLED_SHARE * batch.size + 1 - POOLED_SHARE
        return scored * shares[:, None, None]

    def credible(self, batch: Batch) -> Batch:
        if not self.settings.weigh_series:
            return batch
        return replace(batch, observed=batch.observed & (batch.target.abs() < LARGEST_TARGET))

    def augment(self, batch: Batch) -> Batch:
        batch = self.credible(batch)
        return self.augmentation(self.decoder.for_training(batch)) if self.training else batch

    def prepare_step(self, batch: Batch) -> Batch:
        if not self.inputs.whole_horizon:
            return batch
        batch = self.augment(batch)
        return replace(batch, prepared=self.inputs.prepare(batch))

    @torch.no_grad()
    def fit_statistics(self, sample: Batch) -> None:
        self.inputs.fit_statistics(sample)
        terms = self.inputs.horizon_terms(self.inputs.prepare(sample), sample)
        weights = self.weights(sample, sample.scored)
        self.decoder.fit_statistics(terms, sample.actual, weights)
        self.decoder.fit_effects(sample)

    def training_losses(self, batch: Batch) -> list[Losses]:
        """Of each forecast that training scores. The batch is augmented already."""
        forecast = self(batch)
        losses, weights = self.losses_of(batch, forecast, batch.actual, batch.scored)
        if self.settings.weigh_series:  # rough days are mostly noise, so they count less
            band = (forecast.below + forecast.above).detach().mean(2, keepdim=True)
            weights = (weights / (band + NARROWEST_BAND)).sqrt()
        return [(losses, weights)]

    def losses_of(
        self,
        batch: Batch,
        forecast: Forecast,
        actual: Tensor,
        scored: Tensor,
        head: Head | None = None,
    ) -> Losses:
        error = actual - forecast.point
        losses = (head or self.head).loss(error, forecast.below, forecast.above)
        if self.settings.loss != "nll":
            losses = self.point_loss(error) + losses
        return losses, self.weights(batch, scored)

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
        decay = self.settings.decay_for(self.shapes)
        fused = fused and self.device.type in ("cpu", "cuda")
        return build_optimizer(self._optimizer_config, self._weight_groups(), rate, decay, fused)

    def _weight_groups(self) -> list[dict[str, Any]]:
        slow, share = self.decoder.slow_weights()
        if self._optimizer_config["_target_"].endswith(".LBFGS"):  # it takes only one group
            slow = []
        slower = {"params": slow, "lr": share * self.settings.learning_rate, "weight_decay": 0}
        apart = set(slow)
        groups: list[dict[str, Any]] = [
            {
                "params": [
                    x for x in self.parameters() if x not in apart and (x.requires_grad or not slow)
                ]
            }
        ]
        return [*groups, slower] if slow else groups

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
