"""The LightningDataModule: one task's batches, shaped for one model."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule

from tcn_lightning.batch import Batch
from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.loaders import ChainLoader, ScoringLoader, validation_loader
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.errors import UserError


def through_buffer(items: Seconds, size: int, random: np.random.Generator) -> Seconds:
    """Shuffled as tf.data does it: draw from `size` items, and put the next one in the gap."""
    buffer = items[:size].tolist()
    drawn = []
    waiting = items[size:].tolist()
    for item, place in zip(waiting, random.integers(size, size=len(waiting)), strict=True):
        drawn.append(buffer[place])
        buffer[place] = item
    return np.array([*drawn, *random.permutation(buffer)])


@dataclass
class TrainingLoader:
    """Shuffled stretches. An epoch depends only on the seed and its number, so runs can resume."""

    plan: TrainingPlan
    seed: int
    epoch: Callable[[], int]
    rank: int = 0
    ranks: int = 1
    prepare: Callable[[Batch], Batch] = lambda batch: batch

    def _per_rank(self) -> int:
        if steps := self.plan.steps_on(self.ranks):
            return steps * self.plan.batch_size
        return math.ceil(len(self.plan.stretches) / self.ranks)

    def __len__(self) -> int:
        return math.ceil(self._per_rank() / self.plan.batch_size)

    def __iter__(self) -> Iterator[Batch]:
        plan = self.plan
        random = np.random.default_rng([self.seed, self.epoch()])
        # Seeding each epoch gives a resumed run the dropout of an unbroken one.
        entropy = np.random.SeedSequence([self.seed, self.epoch(), self.rank])
        torch.manual_seed(int(entropy.generate_state(1)[0]))
        count = self._per_rank() * self.ranks
        available = len(plan.stretches)
        rounds = [
            random.choice(available, min(available, count - taken), replace=False)
            for taken in range(0, count, available)
        ]
        if buffer := plan.task.spec.shuffle_buffer:
            rounds = [through_buffer(np.sort(drawn), buffer, random) for drawn in rounds]
        chosen = plan.stretches[np.concatenate(rounds)[self.rank :: self.ranks]]
        yield from plan.batches(chosen, self.prepare)


class ForecastData(LightningDataModule):
    """Batches are gathered on the training device, so there are no workers and no transfers."""

    def __init__(self, plan: TrainingPlan, seed: int) -> None:
        super().__init__()
        self.plan = plan
        self.seed = seed

    def setup(self, stage: str) -> None:
        assert self.trainer is not None
        self.plan.data = self.plan.data.to(self.trainer.strategy.root_device)

    def train_dataloader(self) -> TrainingLoader:
        if (trainer := self.trainer) is None:
            raise UserError("These batches depend on the Trainer. Call trainer.fit(model, data).")
        return TrainingLoader(
            self.plan,
            self.seed,
            epoch=lambda: 0 if trainer.overfit_batches else trainer.current_epoch,  # type: ignore[attr-defined]
            rank=trainer.global_rank,
            ranks=trainer.world_size,
            prepare=trainer.lightning_module.prepare_step,  # type: ignore[arg-type]
        )

    def val_dataloader(self) -> ScoringLoader | ChainLoader:
        return validation_loader(self.plan.data, self.plan.needs)

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        return batch
