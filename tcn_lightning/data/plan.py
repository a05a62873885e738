"""Which stretches a model trains on, and how many of them make a step and an epoch.

The counts follow from the data alone, so that all models get the same steps and origins.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tcn_lightning.batch import Batch
from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.cycle import cycle_of
from tcn_lightning.data.loaders import BatchNeeds
from tcn_lightning.data.splits import FEWEST_TRAINING_ORIGINS
from tcn_lightning.data.stretches import CONTEXT_STEPS_PER_BATCH, Stretches
from tcn_lightning.data.task import Part
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError

ORIGINS_PER_STEP = 96
WINDOWS_PER_STEP = 64
ORIGINS_PER_STRETCH = 16
FEWEST_STRETCHES = 4  # of a step
FOCUS = 0.75  # the share of stretches whose origins lie at the hour that is scored, if there is one
STEPS_PER_ROOT = 0.6  # of an epoch, for the square root of the cycles in all series
FEWEST_STEPS = 15  # per epoch
MOST_STEPS = 50
FEWEST_SHARED_STEPS = 12  # with fewer, larger batches no longer make up for them
AXIS_PER_STEP = 1200
LONG_STEPS = 180
MOST_STRETCHES = 100_000  # beyond them, stretches begin a few steps apart
FARTHEST_APART = 15
SAMPLE_STRETCHES = 512
SAMPLE_POINTS = 400_000
STEPS_TOGETHER = 8


class TrainingPlan:
    def __init__(self, data: TaskData, needs: BatchNeeds, until: Part | int | None = None) -> None:
        """It trains on the steps before that part or step; by default, before validation."""
        self.data = data
        self.task = data.task
        self.needs = needs
        task = data.task
        ends = until if isinstance(until, int) else task.starts_of(until or "val", data.panel)
        self.train_end = int(np.max(ends))
        self._own_ends = np.asarray(ends) if np.ptp(ends) else None
        spec = task.spec
        self.cycle, self._long = cycle_of(task.cadence.step_seconds, task.periods)
        self.thinning = self.cycle if spec.thinning == "cycle" else spec.thinning
        if spec.steps_per_epoch == "all":
            self.thinning = 1
        # A model that cannot take such a stretch gets the same origins, each on its own.
        self._apart = not (needs.skips_origins or (needs.shares_passes and self.thinning == 1))
        self.stretches = self._training_stretches()
        if spec.batch_size != "auto":
            self.batch_size = spec.batch_size
        elif self.stretches.origins == 1:
            self.batch_size = WINDOWS_PER_STEP
        else:
            # Each further cycle of a horizon costs nearly as much as an origin.
            origins = ORIGINS_PER_STEP / math.sqrt(
                math.ceil(task.horizon / self.cycle) * len(task.targets)
            )
            self.batch_size = int(
                np.clip(origins / self.origins_per_stretch, FEWEST_STRETCHES, WINDOWS_PER_STEP)
            )
        self.steps: int | None = None
        self.begun_with: int | None = None  # the steps on each rank of a run that goes on
        if spec.steps_per_epoch == "auto":
            self.steps = self._usual_steps()
        elif spec.steps_per_epoch != "all":
            self.steps = spec.steps_per_epoch

    def _usual_steps(self) -> int:
        cycles = self.data.scaled.observed[:, : self.train_end].any(-1).sum() / self.cycle
        axis = self.train_end / self.cycle
        if self._long == 1:  # a year of months holds more than a day of hours
            cycles *= 4
            axis *= 25
        # Many series of a few weeks are still a few weeks.
        steps = STEPS_PER_ROOT * math.sqrt(cycles * min(axis / 66, 1))
        steps = np.clip(steps, FEWEST_STEPS, MOST_STEPS)
        # Years of short steps hold more than many series do.
        return int(max(steps, min(self.train_end // AXIS_PER_STEP, LONG_STEPS)))

    def _training_stretches(self) -> Stretches:
        task = self.task
        history = task.least_history(self.needs.history)
        stride = task.steps("train_stride")
        room = self.train_end - task.lead - (history - 1)
        origins = task.spec.origins_per_pass
        if origins == "auto":
            usual_room = self.train_end - task.lead - task.usual_history
            kept = int(np.clip(usual_room // (3 * self.thinning), 1, ORIGINS_PER_STRETCH))
            origins = (kept - 1) * self.thinning + 1
        stretches = self._stretches(history, 1 if stride > 1 else min(origins, max(room, 1)))
        if not len(stretches) or (stride == 1 and room < FEWEST_TRAINING_ORIGINS):
            raise UserError(
                f"Too little data: the model reads {history:,} steps and looks {task.lead:,} "
                f"ahead, but no series has that many in the training part ({self.train_end:,} "
                "steps). Shorten dataset.window, or give more data."
            )
        return stretches

    def _stretches(self, history: int, origins: int) -> Stretches:
        task = self.task
        stride = task.steps("train_stride")
        # Origins are in step with the first test origin, so daily ones all fall at one hour.
        first = history - 1 + (task.split.test - history) % stride
        apart = origins if task.spec.steps_per_epoch == "all" else self._apart_by(origins)
        starts = Stretches.covering(self.data.scaled, first, self.train_end, 1, stride * apart)
        if stride == 1 and self.thinning > 1 and len(starts):
            skipped = (origins - 1) % self.thinning
            starts = replace(starts, starts=self._focused(starts.starts + skipped) - skipped)
        stretches = replace(starts, origins=origins, own_ends=self._own_ends)
        return stretches.measured(self.data.scaled, history)

    def _apart_by(self, origins: int) -> int:
        """Prime to the thinning, so that every origin has its turn."""
        every = len(self.data.panel.series) * self.train_end
        most = int(np.clip(every // MOST_STRETCHES, 1, min(FARTHEST_APART, origins)))
        return max(n for n in range(1, most + 1) if math.gcd(n, self.thinning) == 1)

    def _focused(self, origins: Seconds) -> Seconds:
        """Move a share of them back to the hour at which forecasts are scored, if there is one."""
        task = self.task
        day = round(task.cadence.per_day)
        cycle = day if task.day_ahead else math.gcd(task.steps("stride"), *task.periods[:1])
        if cycle == 1 or not task.periods or task.cadence.times_of_day or task.cadence.weekdays:
            return origins
        # By the clock, which also holds across its changes and on the newer rows of an update.
        clock = self.data.scaled.clock[origins.clip(max=len(self.data.panel) - 1)]
        moved = (
            origins
            - np.round((clock - task.scored_clock) / task.cadence.step_seconds).astype(int) % cycle
        )
        chosen = np.arange(len(origins)) * FOCUS % 1 < FOCUS
        return np.where(chosen & (moved >= origins.min()), moved, origins)

    @property
    def steps_per_epoch(self) -> int:
        return self.steps or math.ceil(len(self.stretches) / self.batch_size)

    @property
    def origins_per_stretch(self) -> int:
        return math.ceil(self.stretches.origins / self.thinning)

    @property
    def origins_per_step(self) -> float:
        """On one rank. The last step of a whole pass may be short."""
        stretches = self.batch_size if self.steps else len(self.stretches) / self.steps_per_epoch
        return stretches * self.origins_per_stretch

    def steps_on(self, ranks: int) -> int | None:
        """Of an epoch on each rank; None for one pass, which ranks always share."""
        if self.steps and self.task.spec.steps_per_epoch == "auto":
            shared = max(math.ceil(self.steps / ranks), min(self.steps, FEWEST_SHARED_STEPS))
            return self.begun_with or shared
        return self.steps

    def summary(self, ranks: int = 1) -> str:
        steps = self.steps_on(ranks) or math.ceil(self.steps_per_epoch / ranks)
        origins = f"{self.batch_size} x {self.origins_per_stretch} origins"
        return f"{steps:,} steps per epoch of {origins}"

    def batches(self, stretches: Stretches, prepare: Callable[[Batch], Batch]) -> Iterator[Batch]:
        """A batch for each training step.

        Half of a step's kernels only gather and `prepare` its inputs. A GPU pays by the launch, so
        it does that for several steps together. A CPU would gain little.
        """
        store = self.data.store
        history = self.needs.history
        if self._apart and stretches.origins > 1:
            size = self.batch_size * self.origins_per_stretch
            yield from map(prepare, store.batches(stretches.singles(self.thinning), history, size))
            return
        together = self.batch_size * (1 if self.data.device == "cpu" else STEPS_TOGETHER)
        thinning = 1 if self._apart else self.thinning
        for batch in store.batches(stretches, history, together):
            yield from prepare(batch.thinned(thinning)).split(self.batch_size)

    def sample(self) -> Batch:
        """One batch from all over the training part, on the CPU."""
        store = self.data.to("cpu").store
        history = self.needs.history
        points = SAMPLE_POINTS // (self.task.horizon * len(self.task.targets))
        count = min(
            SAMPLE_STRETCHES, max(min(points // 32, CONTEXT_STEPS_PER_BATCH // history), 16)
        )
        origins = 32 if self.task.steps("train_stride") == 1 else 1
        chosen = self.stretches.sample(count * self.stretches.origins)
        chosen = replace(chosen, origins=min(origins, math.ceil(self.train_end / 50)))
        return next(store.batches(chosen, history, len(chosen)))
