"""Which origins go into which batch."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from tcn_lightning.batch import Batch
from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.store import Store
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData

STEPS_TOGETHER = 8


@dataclass(frozen=True)
class BatchNeeds:
    """What a model asks of its batches."""

    history: int
    shares_passes: bool
    skips_origins: bool


class ScoringLoader:
    """Stretches in order, in batches as large as memory allows."""

    def __init__(self, data: TaskData, stretches: Stretches, needs: BatchNeeds) -> None:
        self.store, self.stretches, self.history = data.store, stretches, needs.history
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


def through_buffer(items: Seconds, size: int, random: np.random.Generator) -> Seconds:
    """Shuffled as tf.data does it: draw from `size` items, and put the next one in the gap."""
    buffer, drawn = items[:size].tolist(), []
    waiting = items[size:].tolist()
    for item, place in zip(waiting, random.integers(size, size=len(waiting)), strict=True):
        drawn.append(buffer[place])
        buffer[place] = item
    return np.array([*drawn, *random.permutation(buffer)])


def step_batches(
    store: Store,
    stretches: Stretches,
    history: int,
    size: int,
    thinning: int,
    prepare: Callable[[Batch], Batch],
) -> Iterator[Batch]:
    """A batch for each training step.

    Half of a step's kernels only gather and `prepare` its inputs. A GPU pays by the launch, so it
    does that for several steps together. A CPU would gain little.
    """
    together = 1 if store.target.device.type == "cpu" else STEPS_TOGETHER
    for batch in store.batches(stretches, history, together * size):
        yield from prepare(batch.thinned(thinning)).split(size)


@dataclass
class TrainingLoader:
    """Shuffled stretches. An epoch depends only on the seed and its number, so runs can resume."""

    store: Store
    stretches: Stretches
    history: int
    batch_size: int  # stretches per step on each rank
    steps: int | None  # per epoch; None for one pass over all stretches
    thinning: int
    seed: int
    epoch: Callable[[], int]
    rank: int = 0
    ranks: int = 1
    buffer: int | None = None  # None shuffles all stretches
    prepare: Callable[[Batch], Batch] = lambda batch: batch

    def _per_rank(self) -> int:
        if self.steps:
            return self.steps * self.batch_size
        return math.ceil(len(self.stretches) / self.ranks)

    def __len__(self) -> int:
        return math.ceil(self._per_rank() / self.batch_size)

    def __iter__(self) -> Iterator[Batch]:
        random = np.random.default_rng([self.seed, self.epoch()])
        # Seeding each epoch gives a resumed run the dropout of an unbroken one.
        entropy = np.random.SeedSequence([self.seed, self.epoch(), self.rank])
        torch.manual_seed(int(entropy.generate_state(1)[0]))
        count, available = self._per_rank() * self.ranks, len(self.stretches)
        rounds = [
            random.choice(available, min(available, count - taken), replace=False)
            for taken in range(0, count, available)
        ]
        if self.buffer:
            rounds = [through_buffer(np.sort(drawn), self.buffer, random) for drawn in rounds]
        chosen = self.stretches[np.concatenate(rounds)[self.rank :: self.ranks]]
        yield from step_batches(
            self.store, chosen, self.history, self.batch_size, self.thinning, self.prepare
        )
