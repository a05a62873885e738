"""The LightningDataModule: one task's batches, shaped for one model."""

from typing import Any

import torch
from lightning import LightningDataModule

from tcn_lightning.data.loaders import ScoringLoader, TrainingLoader, validation_loader
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.errors import UserError


class ForecastData(LightningDataModule):
    """Batches are gathered on the training device, so there are no workers and no transfers."""

    def __init__(self, plan: TrainingPlan, seed: int) -> None:
        super().__init__()
        self.plan, self._data, self.seed = plan, plan.data, seed

    def setup(self, stage: str) -> None:
        assert self.trainer is not None
        self._data = self._data.to(self.trainer.strategy.root_device)

    def train_dataloader(self) -> TrainingLoader:
        plan, trainer = self.plan, self.trainer
        if trainer is None:
            raise UserError("These batches depend on the Trainer. Call trainer.fit(model, data).")
        return TrainingLoader(
            self._data.store,
            plan.stretches,
            plan.needs.history,
            plan.batch_size,
            plan.steps_on(trainer.world_size),
            plan.thinning,
            self.seed,
            epoch=lambda: 0 if trainer.overfit_batches else trainer.current_epoch,  # type: ignore[attr-defined]
            rank=trainer.global_rank,
            ranks=trainer.world_size,
            buffer=plan.task.spec.shuffle_buffer,
            prepare=trainer.lightning_module.prepare_step,  # type: ignore[arg-type]
        )

    def val_dataloader(self) -> ScoringLoader:
        return validation_loader(self._data, self.plan.needs)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch
