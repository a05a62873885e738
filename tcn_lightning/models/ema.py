"""An exponential moving average of the weights, which validation and checkpoints then use."""

from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from torch import Tensor

TRAINED = "current_model_state"  # where a checkpoint keeps the weights that training goes on from


class EMA(Callback):
    """Lightning's WeightAveraging walks all modules and waits for the GPU in every step."""

    def __init__(self, decay: float) -> None:
        self.decay = decay
        self._weights: list[Tensor] = []
        self._averages: list[Tensor] = []
        self._step = 0

    def on_load_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        self._averages = [weight.detach().clone() for weight in pl_module.parameters()]
        pl_module.load_state_dict(checkpoint[TRAINED])

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._weights = [weight.detach() for weight in pl_module.parameters()]
        self._averages = [
            start.to(pl_module.device, copy=True) for start in self._averages or self._weights
        ]
        self._step = trainer.global_step

    def on_train_batch_end(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        if trainer.global_step > self._step:  # not while gradients accumulate
            self._step = trainer.global_step
            # A short memory at first, so that the random start is soon forgotten.
            share = max(1 - self.decay, 9 / (8 + self._step))
            torch._foreach_lerp_(self._averages, self._weights, share)

    def on_validation_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._swap()

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._swap()

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        """The model is left with the weights that were validated."""
        for weight, average in zip(pl_module.parameters(), self._averages, strict=False):
            weight.detach().copy_(average)
        self._weights = []

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        def copied() -> dict[str, Tensor]:
            return {name: value.clone() for name, value in pl_module.state_dict().items()}

        checkpoint[TRAINED] = copied()
        self._swap()
        checkpoint["state_dict"] = copied()
        self._swap()

    def _swap(self) -> None:
        for weight, average in zip(self._weights, self._averages, strict=False):  # none at first
            held = weight.clone()
            weight.copy_(average)
            average.copy_(held)
