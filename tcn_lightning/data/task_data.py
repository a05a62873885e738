"""A panel as one task reads it, and the origins in it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tcn_lightning.data.cadence import DAY, Mask, Seconds
from tcn_lightning.data.exclusion import without_excluded
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import Array, ScaledPanel, scale_panel
from tcn_lightning.data.screening import Fault, find_faults
from tcn_lightning.data.stretches import ORIGINS_PER_PASS, Stretches
from tcn_lightning.data.task import Origins, Task

if TYPE_CHECKING:
    from tcn_lightning.data.store import Store

RECENT_DAYS = 28
BY_CHANCE = 0.001


@dataclass(frozen=True)
class TaskData:
    panel: Panel
    task: Task
    scaled: ScaledPanel[Array]
    device: str = "cpu"

    @classmethod
    def of(cls, panel: Panel, task: Task, known_until: int | None = None) -> "TaskData":
        """New series are scaled by their steps before `known_until`, or else by all."""
        panel = without_excluded(panel, task.spec)
        return cls(panel, task, scale_panel(panel, task, known_until or len(panel)))

    def to(self, device: object) -> "TaskData":
        """The same object for the same device, so that its tensors are sent there only once."""
        if str(device) == self.device:
            return self
        return self._elsewhere.setdefault(str(device), replace(self, device=str(device)))

    @cached_property
    def _elsewhere(self) -> dict[str, "TaskData"]:
        return {}

    @cached_property
    def store(self) -> "Store":
        from tcn_lightning.data.store import Store  # an ONNX file forecasts without torch

        return Store.of(self.scaled, self.device)

    @cached_property
    def faults(self) -> list[Fault]:
        return find_faults(
            self.panel,
            self.scaled.target,
            self.scaled.zero,
            self.scaled.future,
            self.task.periods,
            self.task.thresholds,
        )

    @cached_property
    def suspect(self) -> Mask:
        """(S, T, C): readings that were suspect when they came, even those followed later."""
        suspect = np.zeros(self.scaled.target.shape, bool)
        for fault in self.faults:
            suspect[fault.row, fault.noticed : fault.stop, fault.column] = True
        return suspect

    @cached_property
    def never_measured(self) -> Mask:
        """(S, T, C): gaps at a time of day that had no value in the series' last four weeks."""
        missing = np.isnan(self.panel.target.values)
        never = np.zeros_like(missing)
        times, slot = np.unique(self.scaled.clock % DAY, return_inverse=True)
        span = round(RECENT_DAYS * self.task.cadence.per_day)
        for row, column in np.argwhere(missing.any(1) & ~missing.all(1) & (len(times) > 1)):
            seen = np.flatnonzero(~missing[row, :, column])
            seen = seen[seen > seen[-1] - span]
            days = np.bincount(slot[seen[0] : seen[-1] + 1], minlength=len(times))
            empty = np.bincount(slot[seen], minlength=len(times)) == 0
            # Where values are often missing, a few days may lack the same time by chance.
            share = 1 - len(seen) / (days[~empty].sum() + 1)
            never[row, :, column] = (empty & (days > 1) & (share**days < BY_CHANCE))[slot]
        return never & missing

    def origin_steps(self, origins: Origins) -> Seconds:
        """The steps that `origins` stands for."""
        task = self.task
        clock = self.scaled.clock
        first = origins.first
        stop = origins.end - task.lead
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
        common = self._stretches(origins)
        if not origins.own:
            return common
        places = {name: row for row, name in enumerate(self.panel.series)}
        ends = np.full(len(places), origins.end)
        rows = []
        starts = []
        for name, first, end in origins.own:
            starts.append(self._starts(origins._replace(first=first, end=end), common.origins))
            rows.append(np.full(len(starts[-1]), places[name]))
            ends[places[name]] = end
        common = common[np.flatnonzero(~np.isin(common.rows, [places[x[0]] for x in origins.own]))]
        every = np.concatenate([common.rows, *rows]), np.concatenate([common.starts, *starts])
        return Stretches(*every, common.origins, int(ends.max()), ends)

    def _stretches(self, origins: Origins) -> Stretches:
        room = max(origins.end - self.task.lead - origins.first, 1)
        each = 1 if origins.stride > 1 or self.task.day_ahead else min(ORIGINS_PER_PASS, room)
        return Stretches.of_all_series(self.scaled, self._starts(origins, each), each, origins.end)

    def _starts(self, origins: Origins, each: int) -> Seconds:
        return self.origin_steps(origins)[::each]
