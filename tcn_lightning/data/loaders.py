"""Batches to score."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from tcn_lightning.batch import Batch
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData


@dataclass(frozen=True)
class BatchNeeds:
    """What a model asks of its batches."""

    history: int
    shares_passes: bool
    skips_origins: bool


class ScoringLoader:
    """Stretches in order, in batches as large as memory allows."""

    def __init__(self, data: TaskData, stretches: Stretches, needs: BatchNeeds) -> None:
        self.store = data.store
        self.stretches = stretches
        self.history = needs.history
        shared = needs.shares_passes and stretches.origins > 1
        self.size = stretches.per_batch(
            data.scaled, needs.history, 0 if shared else data.task.window
        )

    def __len__(self) -> int:
        return math.ceil(len(self.stretches) / self.size)

    def __iter__(self) -> Iterator[Batch]:
        return self.store.batches(self.stretches, self.history, self.size)


def validation_loader(data: TaskData, needs: BatchNeeds) -> ScoringLoader:
    stretches = data.stretches(data.task.origins("val")).measured(data.scaled)
    return ScoringLoader(data, stretches.sample(data.task.spec.val_origins), needs)
