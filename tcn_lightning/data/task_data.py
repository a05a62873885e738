"""A panel as one task reads it, and the origins in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tcn_lightning.data.cadence import Seconds
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import Array, ScaledPanel, scale_panel
from tcn_lightning.data.stretches import ORIGINS_PER_PASS, Stretches
from tcn_lightning.data.task import Origins, Task

if TYPE_CHECKING:
    from tcn_lightning.data.store import Store


@dataclass(frozen=True)
class TaskData:
    panel: Panel
    task: Task
    scaled: ScaledPanel[Array]
    device: str = "cpu"

    @classmethod
    def of(cls, panel: Panel, task: Task, known_until: int | None = None) -> "TaskData":
        """New series are scaled by their steps before `known_until`, or else by all."""
        return cls(panel, task, scale_panel(panel, task, known_until or len(panel)))

    def to(self, device: object) -> "TaskData":
        return self if str(device) == self.device else replace(self, device=str(device))

    @cached_property
    def store(self) -> "Store":
        from tcn_lightning.data.store import Store  # an ONNX file forecasts without torch

        return Store.of(self.scaled, self.device)

    def origin_steps(self, origins: Origins) -> Seconds:
        """The steps that `origins` stands for."""
        task, clock = self.task, self.scaled.clock
        first, stop = origins.first, origins.end - task.lead
        if day_ahead := task.day_ahead:
            steps = day_ahead.origins(clock)
        elif origins.local and task.cadence.clock_change and not task.cadence.weekdays:
            laps = (clock - clock[first]) // (origins.stride * task.cadence.seconds)
            steps = np.flatnonzero(np.diff(np.maximum.accumulate(laps), prepend=-1))
        else:
            steps = np.arange(first, stop, origins.stride)
        return steps[(steps >= first) & (steps < stop)]

    def stretches(self, origins: Origins) -> Stretches:
        """Those origins of all series."""
        if origins.stride == 1 and not self.task.day_ahead:
            return Stretches.covering(self.scaled, origins.first, origins.end, ORIGINS_PER_PASS, 1)
        return Stretches.of_all_series(self.scaled, self.origin_steps(origins), 1, origins.end)
