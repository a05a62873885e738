"""A panel as scaled tensors, from which batches are gathered by index."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from tcn_lightning.batch import Batch, Forecast, Shapes
from tcn_lightning.data.cadence import wall_clock
from tcn_lightning.data.holidays import DAY_OFFSETS, holiday_flags
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaling import scale_block, scale_targets
from tcn_lightning.data.task import Task


def shapes_of(task: Task) -> Shapes:
    scaling = task.scaling
    return Shapes(
        window=task.window,
        horizon=task.horizon,
        gap=task.gap,
        targets=len(task.targets),
        past=sum(column.size for column in scaling.past),
        future=sum(column.size for column in scaling.future)
        + (len(DAY_OFFSETS) if task.spec.holidays else 0),
        static=sum(column.size for column in scaling.static),
        series=len(scaling.series),
        periods=task.periods,
        step_seconds=task.cadence.step_seconds,
        train_steps=task.split.val,
        train_days=task.train_days,
    )


def bound_tensors(task: Task) -> tuple[Tensor, Tensor]:
    """The lowest and highest allowed forecast of each target."""
    lowest = [-torch.inf if low is None else low for low, _ in task.bounds]
    highest = [torch.inf if high is None else high for _, high in task.bounds]
    return torch.tensor(lowest, dtype=torch.float64), torch.tensor(highest, dtype=torch.float64)


def in_units(
    forecast: Forecast, centre: Tensor, scale: Tensor, lowest: Tensor, highest: Tensor
) -> Tensor:
    """q10, q50 and q90 in the data's units, (B, M, H, C, 3). `centre` and `scale`: (B, C)."""
    point, below, above = forecast
    scaled = torch.stack([point - below, point, point + above], -1).to(scale)
    values = scaled * scale[:, None, None, :, None] + centre[:, None, None, :, None]
    return values.maximum(lowest[:, None]).minimum(highest[:, None])


@dataclass(frozen=True)
class Store:
    """S series and T steps. No window is ever stored."""

    target: Tensor  # (S, T, C)
    observed: Tensor  # (S, T, C)
    past: Tensor  # (S, T, P)
    future: Tensor  # (S, T, F)
    holidays: Tensor  # (1, T, 4), or no columns
    clock: Tensor  # (T,)
    static: Tensor  # (S, N)
    size: Tensor  # (S, C)
    identity: Tensor  # (S,), place among the series of training; -1 for a new series
    first: Tensor  # (S,), first measured step
    centre: Tensor  # (S, C), double
    scale: Tensor  # (S, C), double
    horizon: int
    gap: int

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
        return cls(
            target=torch.from_numpy(target),
            observed=torch.from_numpy(~np.isnan(panel.target.values)),
            past=torch.from_numpy(past),
            future=torch.from_numpy(scale_block(panel.future, task.scaling.future)),
            holidays=torch.from_numpy(flags)[None],
            clock=torch.tensor(clock),
            static=torch.from_numpy(scale_block(panel.static, task.scaling.static))[:, 0],
            size=(scale / scale.mean(0)).float(),
            identity=torch.tensor([trained.get(name, -1) for name in panel.series]),
            first=torch.tensor(panel.first_measured),
            centre=torch.tensor([s.centre for s in scalings], dtype=torch.float64),
            scale=scale,
            horizon=task.horizon,
            gap=task.gap,
        )

    def to(self, device: torch.device) -> "Store":
        """Move what batches are made of. Scores are computed on the CPU, in double precision."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        moved: dict[str, Any] = {
            name: value.to(device) if isinstance(value, Tensor) else value
            for name, value in values.items()
            if name not in ("centre", "scale")
        }
        return replace(self, **moved)

    def gather(self, rows: Tensor, starts: Tensor, origins: int, history: int, end: int) -> Batch:
        """Stretches of `origins` origins from steps `starts`. Nothing from `end` on is read."""
        lead, device = self.gap + self.horizon, starts.device
        steps = starts[:, None] + torch.arange(1 - history, origins + lead, device=device)
        inside = steps.clamp(0, end - 1)
        flat = (rows[:, None] * self.target.shape[1] + inside).flatten()

        def pick(values: Tensor, index: Tensor = flat) -> Tensor:
            return values.flatten(0, 1).index_select(0, index).unflatten(0, steps.shape)

        origin = steps[:, history - 1 : history - 1 + origins]
        future, holidays = pick(self.future), pick(self.holidays, inside.flatten())
        return Batch(
            target=pick(self.target),
            observed=pick(self.observed) & (steps == inside)[..., None],
            past=pick(self.past),
            future=torch.cat([future, holidays], -1) if future.shape[-1] else holidays,
            clock=pick(self.clock[None], inside.flatten()),
            static=self.static[rows],
            size=self.size[rows],
            series=self.identity[rows],
            row=rows,
            position=starts,
            valid=(origin + lead < end) & (origin >= self.first[rows, None]),
            horizon=self.horizon,
            gap=self.gap,
        )
