"""Which origins go into which batch."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import torch

from tcn_lightning.batch import Batch
from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import Origins, Task

# Budgets of one batch without gradients. They bound its memory whatever the dataset.
POINTS_PER_BATCH = 100_000
STEPS_PER_BATCH = 400_000
WINDOW_STEPS_PER_BATCH = 40_000
ORIGINS_PER_PASS = 128


@dataclass(frozen=True)
class Stretches:
    """Runs of `origins` consecutive origins, each given by its series' row and its first step."""

    rows: Seconds
    starts: Seconds
    origins: int
    end: int  # the step at which the part ends

    def __len__(self) -> int:
        return len(self.rows)

    @classmethod
    def covering(cls, store: Store, first: int, end: int, origins: int, stride: int) -> "Stretches":
        """Every `stride`-th origin from `first` on whose horizon ends before `end`."""
        stop = end - store.gap - store.horizon
        origins = min(origins, max(stop - first, 1)) if stride == 1 else 1
        return cls.of_all_series(store, np.arange(first, stop, stride * origins), origins, end)

    @classmethod
    def of_all_series(cls, store: Store, starts: Seconds, origins: int, end: int) -> "Stretches":
        series = len(store.first)
        rows = np.repeat(np.arange(series), len(starts))
        return cls(rows, np.tile(starts, series), origins, end)

    def __getitem__(self, which: Seconds | slice) -> "Stretches":
        return Stretches(self.rows[which], self.starts[which], self.origins, self.end)

    def measured(self, store: Store, history: int = 1) -> "Stretches":
        """Those with something to score, and a first measured value `history` steps back."""
        seen = np.pad(store.observed.any(-1).cpu().numpy().cumsum(1, np.int32), ((0, 0), (1, 0)))
        stop = np.minimum(self.starts + self.origins + store.gap + store.horizon, self.end)
        scored = seen[self.rows, stop] > seen[self.rows, self.starts + 1 + store.gap]
        begun = self.starts + self.origins - history >= store.first.cpu().numpy()[self.rows]
        return self[np.flatnonzero(scored & begun)]

    def sample(self, origins: int) -> "Stretches":
        """About `origins` origins, spread over series and time, and the same every time."""
        count = math.ceil(origins / self.origins)
        if count >= len(self):
            return self
        # One from each equal share, at random so that no seasonal period is in step with them.
        edges = np.linspace(0, len(self), count + 1).astype(np.int64)
        return self[np.random.default_rng(0).integers(edges[:-1], edges[1:])]

    def batches(self, store: Store, history: int, size: int) -> Iterator[Batch]:
        device = store.target.device
        rows, starts = (torch.as_tensor(x, device=device) for x in (self.rows, self.starts))
        for at in range(0, len(self), size):
            yield store.gather(
                rows[at : at + size], starts[at : at + size], self.origins, history, self.end
            )


class ScoringLoader:
    """Stretches in order, in batches as large as memory allows."""

    def __init__(self, store: Store, stretches: Stretches, history: int, window: int) -> None:
        """`window` is the number of steps encoded for each origin alone: 0 if passes are shared."""
        self.store, self.stretches, self.history = store, stretches, history
        points = stretches.origins * (store.gap + store.horizon) * store.target.shape[2]
        fits = min(
            POINTS_PER_BATCH // points,
            STEPS_PER_BATCH // (history + stretches.origins),
            WINDOW_STEPS_PER_BATCH // max(window * stretches.origins, min(history, 256)),
        )
        self.size = max(fits, 1)

    def __len__(self) -> int:
        return math.ceil(len(self.stretches) / self.size)

    def __iter__(self) -> Iterator[Batch]:
        return self.stretches.batches(self.store, self.history, self.size)


@dataclass(frozen=True)
class Appetite:
    """What a model asks of its batches."""

    history: int
    shares_passes: bool
    skips_origins: bool


def origin_steps(store: Store, task: Task, origins: Origins) -> Seconds:
    """The steps that `origins` stands for."""
    first, stop, clock = origins.first, origins.end - task.lead, store.clock.cpu().numpy()
    if day_ahead := task.day_ahead:
        steps = day_ahead.origins(clock)
    elif origins.local and task.cadence.clock_change and not task.cadence.weekdays:
        laps = (clock - clock[first]) // (origins.stride * task.cadence.seconds)
        steps = np.flatnonzero(np.diff(np.maximum.accumulate(laps), prepend=-1))
    else:
        steps = np.arange(first, stop, origins.stride)
    return steps[(steps >= first) & (steps < stop)]


def scoring_loader(store: Store, task: Task, appetite: Appetite, origins: Origins) -> ScoringLoader:
    first, end, stride, _ = origins
    if stride == 1 and not task.day_ahead:
        stretches = Stretches.covering(store, first, end, ORIGINS_PER_PASS, 1)
    else:
        stretches = Stretches.of_all_series(store, origin_steps(store, task, origins), 1, end)
    return ScoringLoader(
        store, stretches, appetite.history, 0 if appetite.shares_passes else task.window
    )


def validation_loader(store: Store, task: Task, appetite: Appetite) -> ScoringLoader:
    loader = scoring_loader(store, task, appetite, task.origins("val"))
    loader.stretches = loader.stretches.measured(store).sample(task.spec.val_origins)
    return loader


def through_buffer(items: Seconds, size: int, random: np.random.Generator) -> Seconds:
    """Shuffled as tf.data does it: draw from `size` items, and put the next one in the gap."""
    buffer, drawn = items[:size].tolist(), []
    waiting = items[size:].tolist()
    for item, place in zip(waiting, random.integers(size, size=len(waiting)), strict=True):
        drawn.append(buffer[place])
        buffer[place] = item
    return np.array([*drawn, *random.permutation(buffer)])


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
        for batch in chosen.batches(self.store, self.history, self.batch_size):
            yield batch.thinned(self.thinning)
