"""From a `Batch` to the cycles and queries of passes, and from their outputs back again.

A cell is a place in the folded cycles. It is a step, but counted on the local clock.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.data.cadence import DAY, HOUR
from tcn_lightning.data.cycle import cycle_of
from tcn_lightning.data.holidays import DAY_OFFSETS
from tcn_lightning.features.calendar import floor_divided
from tcn_lightning.pretrained.cycles import HISTORY_CYCLES, SATURDAY, SUNDAY, Cycles, Queries
from tcn_lightning.pretrained.regression import OWN_KINDS

WEDNESDAY = 2
COVARIATE_REACH = 10  # cycles before a series' start whose covariates still count
VALUES_AT_ONCE = {"cpu": 1_500_000, "cuda": 50_000_000}  # on a CPU, more would leave its cache


def weekday_codes(clock: Tensor, holiday: Tensor, step_seconds: float) -> Tensor:
    """(...) -> (..., 7). `holiday` is 1, or 0.5 on a bridge day and -1 on a worked weekend."""
    days = torch.arange(7, device=clock.device)
    weekday = (floor_divided(clock, DAY) + 3) % 7
    for wanted, day in (
        (holiday > 0.25, SATURDAY),
        (holiday > 0.75, SUNDAY),
        (holiday < 0, WEDNESDAY),
    ):
        weekday = torch.where(wanted, day, weekday)
    return (weekday[..., None] == days) * float(step_seconds <= DAY)


class Passes(NamedTuple):
    """Each stretch of a batch gets `turns` passes, which its origins take in turn."""

    turns: int
    origins: int  # of each pass
    apart: int  # cycles from one of those to the next
    history: int  # cycles up to the first
    ahead: range  # the cycles after an origin that its horizon reaches
    phases: range  # of those cycles


class Folded(NamedTuple):
    """Some passes of a batch. Each target of a pass is a series of its own."""

    cycles: Cycles
    queries: Queries
    clock: Tensor  # (series, D + ahead, P)
    holidays: Tensor  # (series, D + ahead, P, flags)
    which: Tensor  # their places among all passes
    passes: Passes


class Folding:
    def __init__(self, shapes: Shapes) -> None:
        self.shapes = shapes
        self.period, self.long = cycle_of(shapes.step_seconds, shapes.periods)
        # Other periods, such as a machine's, do not keep to the local clock.
        daily = self.period * shapes.step_seconds == DAY
        self.clock_change = shapes.clock_change if daily else 0
        self.history = HISTORY_CYCLES * self.period + self.clock_change
        # Over longer steps, holidays are covariates like any other.
        self.flags = len(DAY_OFFSETS) if shapes.holidays and shapes.step_seconds <= DAY else 0
        first = max(shapes.gap - self.clock_change, 0)
        stop = shapes.lead + self.clock_change
        self.ahead = range(first // self.period + 1, math.ceil(stop / self.period) + 1)
        skipped = (self.ahead[0] - 1) * self.period
        self.phases = range(self.period)
        if len(self.ahead) == 1:
            self.phases = range(first - skipped, stop - skipped)

    def at_points(
        self, batch: Batch, run: Callable[[Folded], Tensor], one_clock: bool = False
    ) -> Tensor:
        """What `run` gives for passes, (series, Q, phases, X), at each point: (B, M, H, C, X).

        A batch that is `on_one_clock` is not searched for clock changes, which makes a GPU wait.
        """
        cells = self._cells_ahead(batch)
        passes = self._passes(batch, cells, one_clock)
        cells = by_pass(cells, passes)
        every = torch.arange(cells.shape[0], device=cells.device)
        cycles = passes.history + passes.origins * (passes.apart + len(passes.ahead))
        values = cycles * self.period * self.shapes.targets * OWN_KINDS * (1 + self.shapes.future)
        size = math.ceil(VALUES_AT_ONCE.get(cells.device.type, VALUES_AT_ONCE["cpu"]) / values)
        parts = []
        for which in [every] if torch.compiler.is_compiling() else every.split(size):
            own = cells.index_select(0, which)
            outputs = run(self._folded(batch, passes, which, reach=own[..., -1]))
            parts.append(self._at_steps(outputs, own, passes))
        by_origin = torch.cat(parts).unflatten(0, (-1, passes.turns)).transpose(1, 2).flatten(1, 2)
        return by_origin[:, : batch.origins]

    def histories(self, batch: Batch) -> Cycles:
        """Up to the first origin of each stretch."""
        passes = Passes(1, 1, 0, HISTORY_CYCLES, self.ahead[:1], self.phases)
        every = torch.arange(len(batch.row), device=batch.row.device)
        return self._folded(batch, passes, every, reach=torch.ones_like(every)[:, None]).cycles

    def on_one_clock(self, batch: Batch) -> Batch:
        """Without the origins that a change of the clock would give passes of their own."""
        if not self.clock_change:
            return batch
        steps = torch.arange(batch.span + self.shapes.lead, device=batch.clock.device)
        clock = batch.clock[:, batch.first_origin :]
        changed = self._drift(clock - clock[:, :1], steps).abs().cumsum(1) > 0
        return replace(batch, valid=batch.valid & ~batch.at_origins(changed, self.shapes.lead))

    def _passes(self, batch: Batch, cells: Tensor, one_clock: bool) -> Passes:
        count = min(self.period // math.gcd(self.period, batch.spacing), batch.origins)
        history = HISTORY_CYCLES
        reach = self.shapes.lead + (0 if one_clock else self.clock_change)
        if not (one_clock or torch.compiler.is_compiling()):
            begun = int(batch.observed.any(2).any(0).int().argmax())
            known = math.ceil(max(batch.first_origin + batch.span - begun, 1) / self.period)
            history = min(history, known + 1 + COVARIATE_REACH)
            reach = int((cells[..., -1] * batch.valid).max())
            steps = torch.arange(0, batch.span, batch.spacing, device=batch.clock.device)
            clocks = batch.at_origins(batch.clock, batch.first_origin)
            if (self._drift(clocks - clocks[:, :1], steps) * batch.valid).any():
                count = batch.origins  # they no longer lie whole cycles apart
        given = batch.first_origin + (count - 1) * batch.spacing + 1
        history = min(history, math.ceil(given / self.period))
        ahead = self.ahead[: max(math.ceil(reach / self.period) + 1 - self.ahead[0], 1)]
        apart = count * batch.spacing // self.period
        wanted = range(batch.gap, self.shapes.lead)[batch.steps]
        phases = self.phases[(wanted[0] - self.phases[0]) % wanted.step :: wanted.step]
        return Passes(count, math.ceil(batch.origins / count), apart, history, ahead, phases)

    def _drift(self, elapsed: Tensor, steps: Tensor) -> Tensor:
        """The steps by which the clock went forward, if `elapsed` passed on it in `steps`."""
        if not self.clock_change:
            return torch.zeros_like(elapsed)
        extra = (elapsed - steps * round(self.shapes.step_seconds)) % DAY
        return self.clock_change * ((extra == HOUR).long() - (extra == DAY - HOUR).long())

    def _cells_ahead(self, batch: Batch) -> Tensor:
        """How far each step of a horizon lies from its origin on the local clock: (B, M, H)."""
        steps = torch.arange(batch.gap + 1, self.shapes.lead + 1, device=batch.clock.device)
        steps = steps[batch.steps]
        elapsed = (
            batch.horizons(batch.clock)
            - batch.at_origins(batch.clock, batch.first_origin)[..., None]
        )
        return (steps + self._drift(elapsed, steps)).clamp_min(1)

    def _folded(self, batch: Batch, passes: Passes, which: Tensor, reach: Tensor) -> Folded:
        """`reach` (passes, origins) is the last cell of each origin's horizon."""
        length, targets = batch.target.shape[1:]
        stretch = floor_divided(which, passes.turns)[:, None]
        anchor = batch.first_origin + which[:, None] % passes.turns * batch.spacing
        past = passes.history + (passes.origins - 1) * passes.apart
        cells = torch.arange((past + passes.ahead[-1]) * self.period, device=which.device)
        cells = cells + 1 - passes.history * self.period

        def read(values: Tensor, steps: Tensor) -> Tensor:
            places = stretch * length + steps.clamp(0, length - 1)
            return (
                values.flatten(0, 1)
                .index_select(0, places.flatten())
                .unflatten(0, (-1, steps.shape[1]))
            )

        steps = anchor + cells
        real = steps >= 0
        if self.clock_change:
            start = read(batch.clock, anchor)
            steps = steps - self._drift(read(batch.clock, steps) - start, cells)
            # An hour that the clock has skipped is a gap.
            real = (steps >= 0) & (self._drift(read(batch.clock, steps) - start, cells) == 0)
        clock = read(batch.clock, steps)
        future = read(batch.future, steps)
        count = self.shapes.future - self.flags
        known = ~read(batch.future_missing, steps)[..., :count] & real[..., None]
        holiday = future[..., count] if self.flags else torch.zeros_like(steps, dtype=future.dtype)
        weekdays = weekday_codes(clock, holiday, self.shapes.step_seconds)

        def own(values: Tensor) -> Tensor:
            return values.mT.flatten(0, 1).unflatten(1, (past, self.period)).float()

        def shared(values: Tensor) -> Tensor:
            return for_targets(values.unflatten(1, (past + passes.ahead[-1], self.period)), targets)

        steps = steps[:, : past * self.period]
        observed = read(batch.observed, steps) & real[:, : past * self.period, None]
        cycles = Cycles(
            target=own(read(batch.target, steps)),
            observed=own(observed),
            zero=batch.zero.index_select(0, stretch[:, 0]).flatten(),
            covariates=shared(future[..., :count].float()),
            known=shared(known.float()),
            weekdays=shared(weekdays.float()),
            long=self.long,
        )
        queries = self._queries(for_targets(reach, targets), passes)
        holidays = shared(future[..., count : self.shapes.future].float())
        return Folded(cycles, queries, shared(clock), holidays, which, passes)

    def _queries(self, reach: Tensor, passes: Passes) -> Queries:
        series, device = reach.shape[0], reach.device
        origins = passes.history - 1 + passes.apart * torch.arange(passes.origins, device=device)
        ahead, phases = (
            torch.arange(x.start, x.stop, x.step, device=device)
            for x in (passes.ahead, passes.phases)
        )
        cells = (ahead[:, None] - 1) * self.period + phases + 1
        wanted = (cells <= reach[..., None, None]).flatten(1, 2).float()
        ahead = ahead.repeat(passes.origins)
        origins, ahead, phases = (x.expand(series, -1) for x in (origins, ahead, phases))
        return Queries(origins, ahead, phases, wanted, passes.history - 1)

    def _at_steps(self, outputs: Tensor, cells: Tensor, passes: Passes) -> Tensor:
        """(series, Q, phases, X) at `cells` (passes, origins, H) -> (passes, origins, H, C, X)."""
        targets = self.shapes.targets
        outputs = outputs.unflatten(1, (cells.shape[1], -1)).flatten(2, 3)
        outputs = outputs.unflatten(0, (-1, targets)).movedim(1, 3)
        skipped = (passes.ahead[0] - 1) * self.period + passes.phases[0]
        places = floor_divided(cells - 1 - skipped, passes.phases.step)
        places = places.clamp(0, outputs.shape[2] - 1)[..., None, None]
        return outputs.gather(2, places.expand(-1, -1, -1, targets, outputs.shape[-1]))


def by_pass(values: Tensor, passes: Passes) -> Tensor:
    """(B, M, X) -> (B x turns, origins, X). Passes that have fewer origins get ones."""
    lacking = passes.turns * passes.origins - values.shape[1]
    values = F.pad(values, (0, 0, 0, lacking), value=1).unflatten(1, (-1, passes.turns))
    return values.transpose(1, 2).flatten(0, 1)


def for_targets(of_passes: Tensor, targets: int) -> Tensor:
    """(passes, ...) -> (series, ...)"""
    return of_passes.repeat_interleave(targets, 0) if targets > 1 else of_passes
