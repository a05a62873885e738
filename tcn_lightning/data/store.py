"""A panel as scaled tensors, from which batches are gathered by index."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.data.cadence import DAY
from tcn_lightning.data.covariate_scaling import ColumnScaling
from tcn_lightning.data.holidays import DAY_OFFSETS
from tcn_lightning.data.scaled_panel import FOR_UNITS, Array, ScaledPanel
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Task


class Column(NamedTuple):
    """A column of the user's, and where its values lie in a batch."""

    name: str
    field: str
    columns: slice
    parts: list[str]  # a name for each of those values


def _parts_of(one: ColumnScaling) -> list[str]:
    if one.levels is None:
        return [one.name]
    effects = [f"effect {at + 1}" for at in range(one.size - len(one.levels))]
    return [f"{one.name} {x}" for x in (*one.levels, *effects)]


def columns_of(task: Task) -> list[Column]:
    """In the order in which a `Store` lays them out."""
    days = task.day_vectors
    scaling = task.scaling
    width = len(days.slots) if days else 1
    named = {}
    named["target"] = [
        (name, list(task.targets[place * width : (place + 1) * width]))
        for place, name in enumerate((days or task).targets)
    ]
    for field in ("past", "future", "static"):
        named[field] = [(one.name, _parts_of(one)) for one in getattr(scaling, field)]
    if task.spec.holidays:
        named["future"].append(("holidays", [f"holiday {offset:+}d" for offset in DAY_OFFSETS]))
    return [
        Column(name, field, slice(stop - len(parts), stop), parts)
        for field, pairs in named.items()
        for (name, parts), stop in zip(pairs, accumulate(len(x) for _, x in pairs), strict=True)
    ]


def names_in(task: Task, field: str) -> list[str]:
    return [part for column in columns_of(task) if column.field == field for part in column.parts]


def shapes_of(task: Task) -> Shapes:
    return Shapes(
        window=task.window,
        horizon=task.horizon,
        gap=task.gap,
        targets=len(task.targets),
        past=len(names_in(task, "past")),
        future=len(names_in(task, "future")),
        static=len(names_in(task, "static")),
        series=len(task.scaling.series),
        periods=task.periods,
        step_seconds=task.cadence.step_seconds,
        train_steps=task.split.val,
        train_days=task.train_days,
        clock_change=task.cadence.clock_change if task.spec.local_lags else 0,
        holidays=bool(task.spec.holidays),
    )


@dataclass(frozen=True)
class Store(ScaledPanel[Tensor]):
    """No window is ever stored."""

    largest: float  # the largest scale

    @classmethod
    def of(cls, arrays: ScaledPanel[Array], device: str = "cpu") -> "Store":
        """On the CPU, it shares its memory with `arrays`."""
        values: dict[str, Any] = {
            name: torch.from_numpy(value).to("cpu" if name in FOR_UNITS else device)
            for name, value in vars(arrays).items()
            if isinstance(value, np.ndarray)
        }
        return cls(**vars(arrays) | values, largest=float(arrays.scale.max()))

    def batches(self, stretches: Stretches, history: int, size: int) -> Iterator[Batch]:
        device = self.target.device
        origins = stretches.origins
        common = stretches.end
        rows = torch.as_tensor(stretches.rows, device=device)
        starts = torch.as_tensor(stretches.starts, device=device)
        own = None if stretches.own_ends is None else torch.as_tensor(stretches.ends, device=device)
        for at in range(0, len(stretches), size):
            part = slice(at, at + size)
            end = common if own is None else own[part, None]
            yield self.gather(rows[part], starts[part], origins, history, end)

    def gather(
        self, rows: Tensor, starts: Tensor, origins: int, history: int, end: int | Tensor
    ) -> Batch:
        """Stretches of `origins` origins from steps `starts`. Nothing from `end` on is read."""
        lead = self.gap + self.horizon
        device = starts.device
        steps = starts[:, None] + torch.arange(1 - history, origins + lead, device=device)
        inside = steps.clamp_max(end - 1).clamp_min(0)
        flat = (rows[:, None] * self.target.shape[1] + inside).flatten()
        first = self.first[rows, None]
        repeated = flat
        if self.cycle:  # what lies before a series' start repeats its first cycle
            filled = torch.where(steps < first, first + (steps - first) % self.cycle, steps)
            filled = filled.clamp_max(end - 1).clamp_min(0)
            repeated = (rows[:, None] * self.target.shape[1] + filled).flatten()
            first = first + min(self.cycle, history) - 1  # an origin must know that cycle

        def pick(values: Tensor, index: Tensor = flat) -> Tensor:
            return values.flatten(0, 1).index_select(0, index).unflatten(0, steps.shape)

        origin = steps[:, history - 1 : history - 1 + origins]
        clock = pick(self.clock[None], inside.flatten())
        planned = flat
        if self.day_ahead and origins == 1:
            planned = flat - self._beyond_the_day(clock, history).flatten()
        future = pick(self.future, planned)
        holidays = pick(self.holidays, inside.flatten())
        return Batch(
            target=pick(self.target, repeated),
            observed=pick(self.observed) & (steps == inside)[..., None],
            past=pick(self.past),
            future=torch.cat([future, holidays], -1) if future.shape[-1] else holidays,
            past_missing=pick(self.past_missing),
            future_missing=F.pad(pick(self.future_missing, planned), (0, holidays.shape[-1])),
            clock=clock,
            static=self.static[rows],
            size=self.size[rows],
            unit=self.unit[rows],
            zero=self.zero[rows],
            median=self.median[rows],
            series=self.identity[rows],
            row=rows,
            position=starts,
            valid=(origin + lead < end) & (origin >= first),
            horizon=self.horizon,
            gap=self.gap,
            largest=self.largest,
        )

    def _beyond_the_day(self, clock: Tensor, history: int) -> Tensor:
        """How far each spare step lies past the last day, where a feed may end: (B, T)."""
        assert self.day_ahead
        cadence = self.day_ahead.cadence
        last_day = self.day_ahead.day_of(clock[:, history - 1, None]) + self.day_ahead.days
        spare = torch.arange(clock.shape[1], 0, -1, device=clock.device) <= 2 * cadence.clock_change
        return ((clock // DAY > last_day) & spare).cumsum(1)
