"""What in-context learning reads: the weeks before an origin and its horizon, step by step."""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.data.cadence import MONTH, WEEK
from tcn_lightning.features.calendar import Calendar
from tcn_lightning.features.covariates import FARTHEST
from tcn_lightning.features.rolling_stats import USUAL_SPAN, despiked
from tcn_lightning.features.seasonal_lags import ascending
from tcn_lightning.features.trailing import SMALLEST_UNIT, squash, trailing_mean

CYCLES, SHORTEST, LONGEST = 28, 16, 1344  # of a window: in short cycles, and in steps
LEVEL_CYCLES, SCALE_CYCLES, QUANTILE_CYCLES = 7, 14, 28
CALMEST = 0.07  # the weight of the usual scale in a recent one
SPIKE_ROOM = 4  # times what the other inputs allow, since a series may have grown as a whole
ROUGH_SPANS = 3, 10
NO_YEAR = 100  # days: too few for a calendar to take the time of year


class Context(NamedTuple):
    """T steps run from the start of the first window to the end of the batch."""

    inputs: Tensor  # (B, T, size), known a whole lead before their step
    level: Tensor  # (B, T, C), likewise
    scale: Tensor  # (B, T, C), likewise
    target: Tensor  # (B, T - lead, C), up to the last origin
    observed: Tensor  # (B, T - lead, C)
    quantiles: Tensor  # (B, span + lead, C, 3) of that point of earlier cycles, or no columns
    roughness: Tensor  # (B, M, C, 4), the size of the latest changes and of their changes


def _natural_periods(shapes: Shapes) -> list[int]:
    """A week, or for longer steps a year. One too weak to be a period may still be a habit."""
    cycle = WEEK if shapes.step_seconds < WEEK else 12 * MONTH
    return [steps] if (steps := round(cycle / shapes.step_seconds)) <= LONGEST else []


class ContextWindow(nn.Module):
    """Lags are taken relative to the recent level and scale, so their size does not matter."""

    usual_error: Tensor

    def __init__(self, shapes: Shapes) -> None:
        super().__init__()
        self.lead, self.cycle = lead, cycle = shapes.lead, next(iter(shapes.periods), USUAL_SPAN)
        self.length = max(min(CYCLES * cycle, LONGEST, shapes.train_steps), SHORTEST)
        room = max(shapes.train_steps // 3, lead, 4)
        periods = {*shapes.periods, *_natural_periods(shapes)}
        latest = {period: -(-lead // period) * period for period in periods}
        lags = {lag + back * period for period, lag in latest.items() for back in (0, 1)}
        self.lags = sorted(lag for lag in lags if lag <= room) or [lead]
        self.covariate_lags = sorted({1, self.lags[0], *set(latest.values()) & set(self.lags)})
        self.day = min(cycle, room)
        self.week, self.fortnight = (
            min(n * cycle, room // 2) for n in (LEVEL_CYCLES, SCALE_CYCLES)
        )
        reach = lead + max(self.covariate_lags[-1] + self.day, self.fortnight + cycle)
        self.history = self.length + max(reach, self.lags[-1]) + self.day
        furthest = min(self.history - self.day, shapes.train_steps // 2) if shapes.periods else 0
        earlier = range(latest.get(cycle, lead), furthest, cycle)[:QUANTILE_CYCLES]
        self.earlier_cycles = earlier if len(earlier) > 2 else range(0)
        self.calendar = Calendar(shapes.step_seconds, min(shapes.train_days, NO_YEAR))
        self.covariate_size = shapes.future * (3 + len(self.covariate_lags))  # the first inputs
        self.size = self.covariate_size + shapes.targets * (len(self.lags) + 4)
        self.size += len(self.calendar.names)
        self.register_buffer("usual_error", torch.ones(shapes.targets))

    def adapt(self, sample: Batch) -> None:
        moves = (sample.target[:, self.cycle :] - sample.target[:, : -self.cycle]).abs()
        self.usual_error = moves.mean((0, 1)).clamp_min(SMALLEST_UNIT)

    def forward(self, batch: Batch) -> Context:
        target = SPIKE_ROOM * despiked(batch.target / SPIKE_ROOM, self.day)
        start, stop = batch.first_origin + 1 - self.length, batch.first_origin + batch.span
        lead, end, cycle = self.lead, target.shape[1], self.cycle

        def lagged(values: Tensor, lag: int) -> Tensor:
            return values[:, start - lag : end - lag]

        def mean(values: Tensor, span: int, lag: int = lead) -> Tensor:
            return trailing_mean(values, span, start - lag, end - lag)

        # Filled values repeat a cycle, and would look calm.
        real = (batch.observed[:, cycle:] & batch.observed[:, :-cycle]).float()
        moves = torch.cat([(target[:, cycle:] - target[:, :-cycle]).abs() * real, real], -1)
        moved, counted = mean(F.pad(moves, (0, 0, cycle, 0)), self.fortnight).chunk(2, -1)
        scale = (moved.clamp_min(0) + CALMEST * self.usual_error) / (counted + CALMEST)
        level = mean(target, self.week)
        own = [lagged(target, lag) for lag in (*self.lags, lead)]
        own += [mean(target, self.day, lead + lag) for lag in (0, self.covariate_lags[-1])]
        relative = (torch.stack(own, -1) - level[..., None]) / (8 * scale[..., None])
        height = (level - batch.zero[:, None]) / (4 * scale)

        planned = batch.future.clamp(-FARTHEST, FARTHEST) * ~batch.future_missing
        now, usual = lagged(planned, 0), mean(planned, self.week)
        inputs = [now, usual, mean(planned, self.day) - usual]
        inputs += [now - lagged(planned, lag) for lag in self.covariate_lags]
        inputs += [4 * squash(relative).flatten(2), squash(height)]
        inputs.append(self.calendar(batch.clock[:, start:]))
        observed = (lagged(batch.observed, 0) & lagged(batch.observed, self.lags[0]))[:, :-lead]
        around = self._quantiles(target, batch.first_origin), self._roughness(target, batch)
        return Context(
            torch.cat(inputs, -1), level, scale, target[:, start:stop], observed, *around
        )

    def _quantiles(self, target: Tensor, start: int) -> Tensor:
        if not (count := len(self.earlier_cycles)):
            return target[:, start:, :, None][..., :0]
        lags = self.earlier_cycles
        if torch.compiler.is_compiling():  # one node in a graph, where slices would be dozens
            steps = torch.arange(start, target.shape[1])[:, None] - torch.tensor(lags)
            cycles = target[:, steps].transpose(2, 3)
        else:
            cycles = torch.stack([target[:, start - lag : -lag] for lag in lags], -1)
        ordered = ascending(cycles)
        median = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
        return torch.stack([ordered[..., count // 10], median, ordered[..., -1 - count // 10]], -1)

    def _roughness(self, target: Tensor, batch: Batch) -> Tensor:
        longest, origin = max(ROUGH_SPANS), batch.first_origin
        changes = target[:, origin - longest - 1 : origin + batch.span].diff(dim=1)
        sizes = changes[:, 1:].abs(), changes.diff(dim=1).abs()
        means = [trailing_mean(x, n, longest - 1, x.shape[1]) for x in sizes for n in ROUGH_SPANS]
        return torch.stack(means, -1)[:, :: batch.spacing].clamp_min(0)
