"""From a `Batch` to the cycles and queries of passes, and from their outputs back again."""

import math
from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.data.cadence import DAY, HOUR, MONTH, WEEK
from tcn_lightning.data.holidays import DAY_OFFSETS
from tcn_lightning.features.calendar import floor_divided
from tcn_lightning.pretrained.cycles import HISTORY_CYCLES, SATURDAY, SUNDAY, Cycles, Queries

SHORTEST_CYCLE = 4
LONGEST_CYCLE = 1440
CALENDAR_CYCLES = (DAY, 7), (HOUR, 24), (WEEK, 52), (52 * WEEK, 1), (12 * MONTH, 1)
WEDNESDAY = 2
COVARIATE_REACH = 10  # cycles before a series' start whose covariates still count


def cycle_of(step_seconds: float, periods: tuple[int, ...] = ()) -> tuple[int, int]:
    """The steps of a cycle, and the cycles of the next longer period; 1 if there is none.

    It is the calendar's, even where that is too weak to be found, unless `periods` has another.
    """
    fitting = [
        (round(seconds / step_seconds), long)
        for seconds, long in CALENDAR_CYCLES
        if seconds % step_seconds == 0 and SHORTEST_CYCLE <= seconds / step_seconds <= LONGEST_CYCLE
    ]
    period, long = fitting[0] if fitting else (SHORTEST_CYCLE, 1)
    if periods and (periods[0] % period or not fitting):
        period = periods[0] * math.ceil(SHORTEST_CYCLE / periods[0])
        long = 1
    longer = [one // period for one in periods if one > period and one % period == 0]
    return period, longer[0] if longer else long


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


class Folding:
    def __init__(self, shapes: Shapes) -> None:
        self.shapes = shapes
        self.period, self.long = cycle_of(shapes.step_seconds, shapes.periods)
        # Other periods, such as a machine's, do not keep to the local clock.
        daily = self.period * shapes.step_seconds == DAY
        self.clock_change = shapes.clock_change if daily else 0
        self.history = HISTORY_CYCLES * self.period + self.clock_change
        self.reads_holidays = shapes.holidays and shapes.step_seconds <= DAY
        first = max(shapes.gap - self.clock_change, 0)
        stop = shapes.lead + self.clock_change
        self.ahead = range(first // self.period + 1, math.ceil(stop / self.period) + 1)
        skipped = (self.ahead[0] - 1) * self.period
        self.phases = range(self.period)
        if len(self.ahead) == 1:
            self.phases = range(first - skipped, stop - skipped)

    def passes(self, batch: Batch) -> Passes:
        count = min(self.period // math.gcd(self.period, batch.spacing), batch.origins)
        history = HISTORY_CYCLES
        if not torch.compiler.is_compiling():
            begun = int(batch.observed.any(2).any(0).int().argmax())
            known = math.ceil(max(batch.first_origin + batch.span - begun, 1) / self.period)
            history = min(history, known + 1 + COVARIATE_REACH)
            steps = torch.arange(0, batch.span, batch.spacing, device=batch.clock.device)
            clocks = batch.at_origins(batch.clock, batch.first_origin)
            if (self._drift(clocks - clocks[:, :1], steps) * batch.valid).any():
                count = batch.origins  # they no longer lie whole cycles apart
        apart = count * batch.spacing // self.period
        return Passes(count, math.ceil(batch.origins / count), apart, history)

    def _drift(self, elapsed: Tensor, steps: Tensor) -> Tensor:
        """The steps by which the clock went forward, if `elapsed` passed on it in `steps`."""
        if not self.clock_change:
            return torch.zeros_like(elapsed)
        extra = (elapsed - steps * round(self.shapes.step_seconds)) % DAY
        return self.clock_change * ((extra == HOUR).long() - (extra == DAY - HOUR).long())

    def cells_ahead(self, batch: Batch) -> Tensor:
        """How far each step of a horizon lies from its origin on the local clock: (B, M, H)."""
        steps = torch.arange(
            batch.gap + 1, batch.gap + batch.horizon + 1, device=batch.clock.device
        )
        elapsed = (
            batch.horizons(batch.clock)
            - batch.at_origins(batch.clock, batch.first_origin)[..., None]
        )
        return (steps + self._drift(elapsed, steps)).clamp_min(1)

    def cycles(self, batch: Batch, passes: Passes, which: Tensor) -> Cycles:
        """Of those among all stretches' passes. Each target of a pass is a series of its own."""
        length, targets = batch.target.shape[1:]
        stretch = floor_divided(which, passes.turns)[:, None]
        anchor = batch.first_origin + which[:, None] % passes.turns * batch.spacing
        past = passes.history + (passes.origins - 1) * passes.apart
        cells = torch.arange((past + self.ahead[-1]) * self.period, device=which.device)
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
        covariates = read(batch.future, steps)
        known = ~read(batch.future_missing, steps) & real[..., None]
        holiday = torch.zeros_like(steps, dtype=covariates.dtype)
        if self.reads_holidays:
            holiday = covariates[..., -len(DAY_OFFSETS)]
            covariates, known = (x[..., : -len(DAY_OFFSETS)] for x in (covariates, known))
        weekdays = weekday_codes(read(batch.clock, steps), holiday, self.shapes.step_seconds)

        def own(values: Tensor) -> Tensor:
            return values.mT.flatten(0, 1).unflatten(1, (past, self.period)).float()

        def shared(values: Tensor) -> Tensor:
            folded = values.unflatten(1, (past + self.ahead[-1], self.period)).float()
            return folded.repeat_interleave(targets, 0) if targets > 1 else folded

        steps = steps[:, : past * self.period]
        observed = read(batch.observed, steps) & real[:, : past * self.period, None]
        zero = batch.zero.index_select(0, stretch[:, 0]).flatten()
        return Cycles(
            target=own(read(batch.target, steps)),
            observed=own(observed),
            zero=zero,
            covariates=shared(covariates),
            known=shared(known),
            weekdays=shared(weekdays),
            long=self.long,
        )

    def queries(self, reach: Tensor, passes: Passes) -> Queries:
        """`reach` (series, origins) is the last cell of each origin's horizon."""
        series, device = reach.shape[0], reach.device
        origins = passes.history - 1 + passes.apart * torch.arange(passes.origins, device=device)
        ahead = torch.tensor(self.ahead, device=device)
        phases = torch.tensor(self.phases, device=device)
        cells = (ahead[:, None] - 1) * self.period + phases + 1
        wanted = (cells <= reach[..., None, None]).flatten(1, 2).float()
        ahead = ahead.repeat(passes.origins)
        origins, ahead, phases = (x.expand(series, -1) for x in (origins, ahead, phases))
        return Queries(origins, ahead, phases, wanted, passes.history - 1)

    def by_pass(self, values: Tensor, passes: Passes) -> Tensor:
        """(B, M, H) -> (B x turns, origins, H). Passes that have fewer origins get ones."""
        lacking = passes.turns * passes.origins - values.shape[1]
        values = F.pad(values, (0, 0, 0, lacking), value=1).unflatten(1, (-1, passes.turns))
        return values.transpose(1, 2).flatten(0, 1)

    def at_steps(self, outputs: Tensor, cells: Tensor) -> Tensor:
        """(series, Q, phases, X) at `cells` (passes, origins, H) -> (passes, origins, H, C, X)."""
        targets = self.shapes.targets
        outputs = (
            outputs.unflatten(1, (cells.shape[1], -1)).flatten(2, 3).unflatten(0, (-1, targets))
        )
        skipped = (self.ahead[0] - 1) * self.period + self.phases[0]
        places = (cells - 1 - skipped).clamp_min(0)[..., None, None]
        return outputs.movedim(1, 3).gather(
            2, places.expand(-1, -1, -1, targets, outputs.shape[-1])
        )
