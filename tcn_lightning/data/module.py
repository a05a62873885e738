"""The LightningDataModule: one task's batches, shaped for one model."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule

from tcn_lightning.batch import Batch
from tcn_lightning.data.loaders import (
    ORIGINS_PER_PASS,
    Appetite,
    ScoringLoader,
    Stretches,
    TrainingLoader,
    scoring_loader,
)
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import FEWEST_TRAINING_ORIGINS, Task
from tcn_lightning.errors import UserError

STRETCHES_PER_STEP, WINDOWS_PER_STEP = 16, 64
POINTS_PER_STRETCH = 3072  # 128 origins of 24 steps
THINNING = 8
FEWEST_STEPS, MOST_STEPS = 25, 100  # per epoch
SAMPLE_STRETCHES, SAMPLE_POINTS = 512, 400_000


class ForecastData(LightningDataModule):
    """Batches are gathered on the training device, so there are no workers and no transfers.

    Ranks share the training stretches. Each validates on all the validation stretches, so that
    scores and calibration do not depend on the number of ranks.
    """

    def __init__(
        self, store: Store, task: Task, appetite: Appetite, seed: int, train_end: int | None = None
    ) -> None:
        super().__init__()
        self.store, self.task, self.appetite, self.seed = store, task, appetite, seed
        self.train_end = train_end or task.split.val
        spec = task.spec
        self.thinning = THINNING if spec.thinning == "auto" else spec.thinning
        if not appetite.skips_origins or spec.steps_per_epoch == "all":
            self.thinning = 1
        # Part of what thinning saves is spent on more stretches, and on longer ones.
        self._growth = math.isqrt(self.thinning)
        self.stretches = self._training_stretches()
        origins = self.stretches.origins
        if spec.batch_size == "auto":
            self.batch_size = STRETCHES_PER_STEP * self._growth if origins > 1 else WINDOWS_PER_STEP
        else:
            self.batch_size = spec.batch_size
        self.steps: int | None = None
        if spec.steps_per_epoch == "auto":
            # Stretches overlap, so a pass over the data is about one step per `batch_size` of
            # them laid end to end. Thinned ones take more steps.
            distinct = len(self.stretches) * self._spacing(origins) / origins
            steps = distinct * self._growth / self.batch_size
            self.steps = int(np.clip(steps, FEWEST_STEPS, MOST_STEPS))
        elif spec.steps_per_epoch != "all":
            self.steps = spec.steps_per_epoch

    @staticmethod
    def _spacing(origins: int) -> int:
        # Odd and short enough that thinned stretches cover every origin between them.
        return max(origins // THINNING - 1, 0) | 1

    def _training_stretches(self) -> Stretches:
        task, history = self.task, self.appetite.history
        stride = task.steps("train_stride")
        # Origins are in step with the first test origin, so daily ones all fall at one hour.
        first = history - 1 + (task.split.test - history) % stride
        room = self.train_end - task.lead - first
        origins = task.spec.origins_per_pass
        if origins == "auto":
            origins = POINTS_PER_STRETCH // (task.horizon * len(task.targets))
            origins = min(max(origins, 16) * self._growth, ORIGINS_PER_PASS, max(room // 8, 1))
            origins = origins if self.appetite.shares_passes else 1
        origins = 1 if stride > 1 else min(origins, max(room, 1))
        spacing = origins if task.spec.steps_per_epoch == "all" else self._spacing(origins)
        starts = Stretches.covering(self.store, first, self.train_end, 1, stride * spacing)
        stretches = replace(starts, origins=origins).measured(self.store, history)
        if not len(stretches) or (stride == 1 and room < FEWEST_TRAINING_ORIGINS):
            raise UserError(
                f"Too little data: the model reads {history:,} steps and looks {task.lead:,} "
                f"ahead, but no series has that many in the training part ({self.train_end:,} "
                "steps). Shorten dataset.window, or give more data."
            )
        return stretches

    def summary(self) -> str:
        steps = self.steps or math.ceil(len(self.stretches) / self.batch_size)
        origins = math.ceil(self.stretches.origins / self.thinning)
        return f"{steps:,} steps per epoch of {self.batch_size} x {origins} origins"

    def sample(self) -> Batch:
        """One batch from all over the training part."""
        points = SAMPLE_POINTS // (self.task.horizon * len(self.task.targets))
        count = min(SAMPLE_STRETCHES, max(points // 32, 16))
        origins = 32 if self.task.steps("train_stride") == 1 else 1
        chosen = self.stretches.sample(count * self.stretches.origins)
        chosen = replace(chosen, origins=min(origins, math.ceil(self.train_end / 50)))
        return next(chosen.batches(self.store, self.appetite.history, len(chosen)))

    def setup(self, stage: str) -> None:
        assert self.trainer is not None
        self.store = self.store.to(self.trainer.strategy.root_device)

    def train_dataloader(self) -> TrainingLoader:
        trainer = self.trainer
        assert trainer is not None
        return TrainingLoader(
            self.store,
            self.stretches,
            self.appetite.history,
            self.batch_size,
            self.steps,
            self.thinning,
            self.seed,
            epoch=lambda: trainer.current_epoch,
            rank=trainer.global_rank,
            ranks=trainer.world_size,
        )

    def val_dataloader(self) -> ScoringLoader:
        loader = scoring_loader(self.store, self.task, self.appetite, self.task.origins("val"))
        loader.stretches = loader.stretches.measured(self.store).sample(self.task.spec.val_origins)
        return loader

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch
