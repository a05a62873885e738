"""Exponential smoothing of each origin's window: its levels, its habits and its last deviations."""

from typing import NamedTuple

import torch
from torch import Tensor, nn

from tcn_lightning.batch import Shapes
from tcn_lightning.legacy.context_window import ContextWindow

MEMORIES = 0.95, 0.75, 0.0  # the weight that is left after a cycle: slow, fast and the last alone
WEEK, WIDTH = 7, 16  # cycles; and of the network that weighs the terms
UNMEASURED = 1e-3  # the weight of a filled step
SPREAD_FLOOR = 0.2  # added to a phase's share of the spread, as solar nights have none
# The terms of a forecast with their first weights. The last value's fades along the horizon.
OF_ORIGIN = {"last": 0.0, "latest": 0.0, "cycle_level": 0.6, "week_level": 0.8, "slope": 0.0}
OF_STEP = {"slow": 0.9, "fast": 0.3, "last_cycle": 0.1, "weekly": 0.3, "last_week": 0.0}
# These count for more at a phase that varies more: a dull morning says little of the night.
BY_SPREAD = {"last": 0.0, "latest": 0.0, "cycle_level": 0.0, "week_level": 0.0}
GROUPS = OF_ORIGIN, OF_STEP, BY_SPREAD


class Smoothed(NamedTuple):
    """Each is (B, C, M, ...)."""

    point: Tensor  # H
    surprise: Tensor  # 1: how far the last value lay from its level and profile
    profile: Tensor  # H, of the cycle
    weekly: Tensor  # H, what the week adds to that
    week_ago: Tensor  # H, the profile of the last week alone, at its level
    spread: Tensor  # (3, cycle): the mean deviation from the profile, for each of the `MEMORIES`
    levels: Tensor  # of the last week's cycles


class Smoothing(nn.Module):
    """The forecast is a weighted sum of terms, with weights that vary along the horizon."""

    steps: Tensor
    position: Tensor
    first_weights: Tensor
    memories: Tensor

    def __init__(self, shapes: Shapes, window: ContextWindow) -> None:
        super().__init__()
        self.cycle, self.latest, self.has_weeks = window.cycle, window.latest, window.has_weeks
        steps = torch.arange(shapes.gap, shapes.lead)
        ahead = steps + 1.0
        position = [ahead / shapes.lead, ahead.log() / 2 - 1, 2 / ahead, (ahead > self.cycle) * 1.0]
        weights = [weight for group in GROUPS for weight in group.values()]
        output = nn.Linear(WIDTH, len(weights))
        output.weight.data *= 0.1
        nn.init.zeros_(output.bias)
        self.weigh = nn.Sequential(nn.Linear(len(position), WIDTH), nn.Tanh(), output)
        first = torch.tensor(weights).repeat(len(steps), 1)
        first[:, 0] = (-steps / self.latest).exp()
        memories = torch.tensor(MEMORIES)[:, None] ** torch.arange(window.cycles).flip(0)
        self.register_buffer("steps", steps, persistent=False)
        self.register_buffer("position", torch.stack(position, -1), persistent=False)
        self.register_buffer("first_weights", first, persistent=False)
        self.register_buffer("memories", memories / memories.sum(1, keepdim=True), persistent=False)

    @property
    def phases(self) -> Tensor:
        return self.steps % self.cycle

    def forward(self, values: Tensor, observed: Tensor, floor: Tensor) -> Smoothed:
        """Two windows, (B, C, M, length), and a spread that counts as none."""
        cycles, counts = (x.unflatten(-1, (-1, self.cycle)) for x in (values, observed))
        weights = (counts + UNMEASURED) * self.memories[0, :, None]
        usual = (cycles * weights).sum(-2, keepdim=True) / weights.sum(-2, keepdim=True)
        deviations, usual, phases = (cycles - usual) * counts, usual[..., 0, :], self.phases
        spread = self.memories @ deviations.detach().abs()
        share = spread[..., 0, :] / (_mean(spread[..., 0, :]) + floor) + SPREAD_FLOOR

        base, levels = _mean(usual), deviations.mean(-1)
        level, week, whole = levels[..., -1:], _mean(levels[..., -WEEK:]), _mean(levels)
        tail = deviations.flatten(-2)[..., -self.latest :]
        last, latest, shifts = tail[..., -1:], _mean(tail), (level - week, week - whole)
        of_origin = [last - level, latest - level, *shifts, last - tail[..., -2:-1]]
        by_spread = [last / share[..., -1:], latest / _mean(share[..., -self.latest :]), *shifts]

        slow, recent = (usual - base)[..., phases], self.memories[1:] @ deviations
        weekly, last_week = self._weeks(deviations) if self.has_weeks else [0 * slow] * 2
        of_step = (
            slow,
            *(recent - _mean(recent))[..., phases].unbind(-2),
            weekly,
            last_week - weekly,
        )

        each = self.first_weights + self.weigh(self.position)
        a, b, c = each.split([len(group) for group in GROUPS], -1)
        point = base + whole + torch.cat(of_origin, -1) @ a.T
        point = point + (torch.stack(of_step, -2) * b.T).sum(-2)
        point = point + 2 * share[..., phases] * (torch.cat(by_spread, -1) @ c.T)
        week_ago = base + week + slow + last_week
        return Smoothed(point, of_origin[0], slow, weekly, week_ago, spread, levels[..., -WEEK:])

    def _weeks(self, deviations: Tensor) -> list[Tensor]:
        """Over the horizon: the mean of the window's weeks, and the last one."""
        length = WEEK * self.cycle
        weeks = deviations[..., deviations.shape[-2] % WEEK :, :].flatten(-2)
        weeks, phases = weeks.unflatten(-1, (-1, length)), self.steps % length
        both = weeks.mean(-2), weeks[..., -1, :]
        return [one[..., phases] - _mean(one) for one in both]


def _mean(values: Tensor) -> Tensor:
    return values.mean(-1, keepdim=True)
