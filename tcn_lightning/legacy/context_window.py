"""What in-context learning reads: the weeks before an origin, and the covariates of its horizon."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Batch, Shapes
from tcn_lightning.data.cadence import DAY, MONTH, WEEK
from tcn_lightning.features.calendar import Calendar
from tcn_lightning.features.trailing import FARTHEST
from tcn_lightning.legacy.rolling_stats import despiked, trailing_mean

CYCLES, SHORTEST, LONGEST = 28, 336, 2016  # of a window: in short cycles, and in steps
SPIKE_ROOM = 4  # times what the other inputs allow, since a series may have grown as a whole
ROUGH_SPANS = 3, 10
NO_YEAR = 100  # days: too few for a calendar to take the time of year


class Context(NamedTuple):
    """Sequences begin `ContextWindow.run_in` steps before the first origin's window."""

    inputs: Tensor  # (B, T, size), to the end of the batch; no columns without future covariates
    target: Tensor  # (B, T - lead, C), up to the last origin
    observed: Tensor  # (B, T - lead, C), as numbers
    quantiles: Tensor  # (B, span + lead, C, 3) of that point of earlier cycles, or no columns
    roughness: Tensor  # (B, M, C, 4), the size of the latest changes and of their changes


def _cycle(shapes: Shapes) -> int:
    """The shortest period. A day, week or year that is too weak to be one may be a habit."""
    longer = next((x for x in (DAY, WEEK, 12 * MONTH) if x > shapes.step_seconds), 0)
    usual = max(round(longer / shapes.step_seconds), 1)
    fits = 3 * usual <= LONGEST and 2 * usual <= shapes.train_steps
    return next(iter(shapes.periods), usual if fits else 1)


class ContextWindow(nn.Module):
    """A window is `cycles` whole cycles that end at an origin."""

    def __init__(self, shapes: Shapes) -> None:
        super().__init__()
        self.lead, self.cycle = lead, cycle = shapes.lead, _cycle(shapes)
        self.cycles = max(
            min(max(CYCLES * cycle, SHORTEST), LONGEST, shapes.train_steps) // cycle, 2
        )
        self.length = self.cycles * cycle
        self.has_weeks = cycle > 1 and cycle * shapes.step_seconds == DAY and self.cycles >= 14
        self.span, self.latest = max(cycle, 2), max(cycle // 6, 2)  # of a long and a short mean
        self.run_in = 2 * self.span + 1  # what the regression's filter reads before a window
        self.history = cycle + self.run_in + self.length
        # Further back, training would mostly read what is filled in before a series' start.
        furthest = min(self.history - cycle, shapes.train_steps // 2)
        earlier = range(-(-lead // cycle) * cycle, furthest, cycle)[:CYCLES]
        self.earlier_cycles = earlier if shapes.periods and len(earlier) > 2 else range(0)
        self.calendar = Calendar(shapes.step_seconds, min(shapes.train_days, NO_YEAR))
        self.size = 5 * shapes.future + len(self.calendar.names) if shapes.future else 0

    def forward(self, batch: Batch) -> Context:
        target = despiked(batch.target, self.cycle, room=SPIKE_ROOM)
        origin = batch.first_origin
        known = slice(origin + 1 - self.length - self.run_in, origin + batch.span)
        return Context(
            self._inputs(batch, known.start),
            target[:, known],
            batch.observed[:, known].float(),
            self._quantiles(target, origin),
            self._roughness(target, batch),
        )

    def _inputs(self, batch: Batch, start: int) -> Tensor:
        """Each covariate, its change, its two recent means and a convex term; and the calendar."""
        if not self.size:
            return batch.future[:, start:]
        values = batch.future.clamp(-FARTHEST, FARTHEST) * ~batch.future_missing
        now, end = values[:, start:], values.shape[1]
        means = [trailing_mean(values, n, start, end) - now for n in (self.latest, self.span)]
        parts = [now, now - values[:, start - 1 : -1], *means, now.square() / (1 + now.abs())]
        return torch.cat([*parts, self.calendar(batch.clock[:, start:])], -1)

    def _quantiles(self, target: Tensor, start: int) -> Tensor:
        if not (count := len(self.earlier_cycles)):
            return target[:, start:, :, None][..., :0]
        lags = self.earlier_cycles
        if torch.compiler.is_compiling():  # one node in a graph, where slices would be dozens
            steps = torch.arange(start, target.shape[1])[:, None] - torch.tensor(lags)
            cycles = target[:, steps].transpose(2, 3)
        else:
            cycles = torch.stack([target[:, start - lag : -lag] for lag in lags], -1)
        ordered = cycles.sort(-1).values
        median = (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2
        return torch.stack([ordered[..., count // 10], median, ordered[..., -1 - count // 10]], -1)

    def _roughness(self, target: Tensor, batch: Batch) -> Tensor:
        longest, origin = max(ROUGH_SPANS), batch.first_origin
        changes = target[:, origin - longest - 1 : origin + batch.span].diff(dim=1)
        sizes = changes[:, 1:].abs(), changes.diff(dim=1).abs()
        means = [trailing_mean(x, n, longest - 1, x.shape[1]) for x in sizes for n in ROUGH_SPANS]
        return torch.stack(means, -1)[:, :: batch.spacing].clamp_min(0)
