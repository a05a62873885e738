"""Batches to score."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tcn_lightning.batch import Batch
from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.chains import chains_of, sample_of_chains
from tcn_lightning.data.stretches import STEPS_PER_BATCH, Stretches
from tcn_lightning.data.task_data import TaskData


@dataclass(frozen=True)
class BatchNeeds:
    """What a model asks of its batches."""

    history: int
    shares_passes: bool
    skips_origins: bool
    cycle: int = 0  # as in a `Model`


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


class ChainLoader:
    """Single origins, in chains of those that share a pass. `places` says in which order."""

    def __init__(self, data: TaskData, origins: Stretches, needs: BatchNeeds) -> None:
        self.store = data.store
        self.stretches = origins
        self.history = needs.history
        self.chains = list(chains_of(origins, data, needs.cycle))
        self.sizes = [
            max(STEPS_PER_BATCH // (needs.history + x.stretches.origins), 1) for x in self.chains
        ]

    @property
    def places(self) -> Seconds:
        return np.concatenate([chains.places for chains in self.chains])

    def __len__(self) -> int:
        counts = zip(self.chains, self.sizes, strict=True)
        return sum(math.ceil(len(chains.stretches) / size) for chains, size in counts)

    def __iter__(self) -> Iterator[Batch]:
        for chains, size in zip(self.chains, self.sizes, strict=True):
            for batch in self.store.batches(chains.stretches, self.history, size):
                yield batch.thinned(chains.spacing)


def validation_loader(data: TaskData, needs: BatchNeeds) -> ScoringLoader | ChainLoader:
    stretches = data.stretches(data.task.origins("val")).measured(data.scaled)
    count = data.task.spec.val_origins
    if needs.cycle:
        return ChainLoader(data, sample_of_chains(stretches, data, needs.cycle, count), needs)
    return ScoringLoader(data, stretches.sample(count), needs)
