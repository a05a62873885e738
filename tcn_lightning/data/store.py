"""A panel as scaled tensors, from which batches are gathered by index."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.data.cadence import DAY, wall_clock
from tcn_lightning.data.day_ahead import DayAhead
from tcn_lightning.data.holidays import DAY_OFFSETS, holiday_flags
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaling import medians, overdue_in, scale_block, scale_targets
from tcn_lightning.data.task import Task


class Column(NamedTuple):
    """A column of the user's, and where its values lie in a batch."""

    name: str
    field: str
    columns: slice
    parts: list[str]  # a name for each of those values


def columns_of(task: Task) -> list[Column]:
    """In the order in which a `Store` lays them out."""
    days, scaling = task.day_vectors, task.scaling
    width, named = len(days.slots) if days else 1, {}
    named["target"] = [
        (name, list(task.targets[place * width : (place + 1) * width]))
        for place, name in enumerate((days or task).targets)
    ]
    for field in ("past", "future", "static"):
        named[field] = [
            (
                one.name,
                [one.name] if one.levels is None else [f"{one.name} {x}" for x in one.levels],
            )
            for one in getattr(scaling, field)
        ]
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
    )


def bounds_for(task: Task, negative: Tensor) -> tuple[Tensor, Tensor]:
    """The lowest and highest forecast, (N, C), of series that have been `negative` or not."""
    lowest, highest = (
        torch.tensor([none if bound is None else bound for bound in side], dtype=torch.float64)
        for side, none in zip(zip(*task.bounds, strict=True), (-torch.inf, torch.inf), strict=True)
    )
    lifted = negative if task.spec.bounds == "auto" else torch.zeros_like(negative)
    return lowest.expand_as(lifted).masked_fill(lifted, -torch.inf), highest.expand_as(lifted)


def in_units(
    forecast: Forecast,
    reaches: Tensor,
    centre: Tensor,
    scale: Tensor,
    bounds: tuple[Tensor, Tensor],
) -> Tensor:
    """A forecast of N origins, (N, H, C) -> its quantiles in the data's units, (N, H, C, Q).

    `reaches` (N, C, Q) says how far each quantile lies from the point, in widths of the band on
    its side. The other arguments are (N, C).
    """
    centre, scale, lowest, highest = (x[:, None, :, None] for x in (centre, scale, *bounds))
    point, below, above = (part.to(scale)[..., None] * scale for part in forecast)
    reaches = reaches.to(scale)[:, None]
    values = point + centre + torch.where(reaches < 0, below, above) * reaches
    return values.maximum(lowest.to(scale)).minimum(highest.to(scale))


@dataclass(frozen=True)
class Store:
    """S series and T steps. No window is ever stored."""

    target: Tensor  # (S, T, C)
    observed: Tensor  # (S, T, C)
    past: Tensor  # (S, T, P)
    future: Tensor  # (S, T, F)
    past_missing: Tensor  # (S, T, P)
    future_missing: Tensor  # (S, T, F)
    holidays: Tensor  # (1, T, 4), or no columns
    clock: Tensor  # (T,)
    static: Tensor  # (S, N)
    size: Tensor  # (S, C)
    unit: Tensor  # (S, C)
    zero: Tensor  # (S, C)
    median: Tensor  # (S, C)
    identity: Tensor  # (S,), place among the series of training; -1 for a new series
    first: Tensor  # (S,), first measured step
    negative_from: Tensor  # (S, C), first step with a value below zero; T if there is none
    centre: Tensor  # (S, C), double
    scale: Tensor  # (S, C), double
    horizon: int
    gap: int
    day_ahead: DayAhead | None
    cycle: int  # see `Task.filling_cycle`

    @classmethod
    def of(cls, panel: Panel, task: Task, known_until: int) -> "Store":
        """Scale `panel`. Series new to the task are scaled by their steps before `known_until`."""
        scalings = task.scaling.of(panel, known_until)
        clock = wall_clock(panel.seconds, panel.cadence.timezone)
        target = scale_targets(panel, scalings)
        past = scale_block(panel.past, task.scaling.past)
        if task.donors:
            task.donors.fill(panel, target, past)
        region = task.spec.holidays
        flags = holiday_flags(region, clock) if region else np.zeros((len(panel), 0), np.float32)
        trained = {name: place for place, name in enumerate(task.scaling.series)}
        scale = torch.tensor([s.scale for s in scalings], dtype=torch.float64)
        centre = torch.tensor([s.centre for s in scalings], dtype=torch.float64)
        median = [
            s.median or (medians(values[:known_until], np.array(s.centre)) - s.centre) / s.scale
            for s, values in zip(scalings, panel.target.values, strict=True)
        ]
        negative = panel.target.values < 0
        return cls(
            target=torch.from_numpy(target),
            observed=torch.from_numpy(~np.isnan(panel.target.values)),
            past=torch.from_numpy(past),
            future=torch.from_numpy(scale_block(panel.future, task.scaling.future)),
            past_missing=torch.from_numpy(overdue_in(panel.past, task.scaling.past)),
            future_missing=torch.from_numpy(overdue_in(panel.future, task.scaling.future)),
            holidays=torch.from_numpy(flags)[None],
            clock=torch.tensor(clock),
            static=torch.from_numpy(scale_block(panel.static, task.scaling.static))[:, 0],
            size=(scale / scale.mean(0)).float(),
            unit=(scale / scale.max()).float(),
            zero=(-centre / scale).float(),
            median=torch.from_numpy(np.array(median, np.float32)),
            identity=torch.tensor([trained.get(name, -1) for name in panel.series]),
            first=torch.tensor(panel.first_measured),
            negative_from=torch.tensor(np.where(negative.any(1), negative.argmax(1), len(panel))),
            centre=centre,
            scale=scale,
            horizon=task.horizon,
            gap=task.gap,
            day_ahead=task.day_ahead,
            cycle=task.filling_cycle,
        )

    def to(self, device: torch.device) -> "Store":
        """Move what batches are made of. Scores are computed on the CPU, in double precision."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        moved: dict[str, Any] = {
            name: value.to(device) if isinstance(value, Tensor) else value
            for name, value in values.items()
            if name not in ("centre", "scale", "negative_from")
        }
        return replace(self, **moved)

    @cached_property
    def _largest(self) -> float:
        return float(self.scale.max())

    def gather(self, rows: Tensor, starts: Tensor, origins: int, history: int, end: int) -> Batch:
        """Stretches of `origins` origins from steps `starts`. Nothing from `end` on is read."""
        lead, device = self.gap + self.horizon, starts.device
        steps = starts[:, None] + torch.arange(1 - history, origins + lead, device=device)
        inside = steps.clamp(0, end - 1)
        flat = (rows[:, None] * self.target.shape[1] + inside).flatten()
        first, repeated = self.first[rows, None], flat
        if self.cycle:  # what lies before a series' start repeats its first cycle
            filled = torch.where(steps < first, first + (steps - first) % self.cycle, steps)
            repeated = (rows[:, None] * self.target.shape[1] + filled.clamp(0, end - 1)).flatten()
            first = first + min(self.cycle, history) - 1  # an origin must know that cycle

        def pick(values: Tensor, index: Tensor = flat) -> Tensor:
            return values.flatten(0, 1).index_select(0, index).unflatten(0, steps.shape)

        origin = steps[:, history - 1 : history - 1 + origins]
        clock, planned = pick(self.clock[None], inside.flatten()), flat
        if self.day_ahead and origins == 1:
            planned = flat - self._beyond_the_day(clock, history).flatten()
        future, holidays = pick(self.future, planned), pick(self.holidays, inside.flatten())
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
            largest=self._largest,
        )

    def _beyond_the_day(self, clock: Tensor, history: int) -> Tensor:
        """How far each spare step lies past the last day, where a feed may end: (B, T)."""
        assert self.day_ahead
        _, days, cadence = self.day_ahead
        last_day = (clock[:, history - 1, None] + cadence.seconds) // DAY + days
        spare = torch.arange(clock.shape[1], 0, -1, device=clock.device) <= 2 * cadence.clock_change
        return ((clock // DAY > last_day) & spare).cumsum(1)
