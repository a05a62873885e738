"""Where a series has stood lately, and how much it has moved."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from tcn_lightning.batch import Shapes

USUAL_SPAN, SLOW_SPANS = 8, 7
SCALE_FLOOR = 0.04  # added to a scale, so that a series that has been flat can still move
UNKNOWN = 0.1  # the weight of a filled step, whose error is taken to be the usual one
SPIKE, SPIKE_ROOM = 4.0, 2.0  # in scaled units: where a spike begins, and how much more is kept
FARTHEST_LEVEL = 3.0  # likewise: training says nothing of levels beyond it


def trailing_mean(values: Tensor, span: int, start: int, stop: int) -> Tensor:
    """(B, T, ...) -> for the steps `start` to `stop`, the mean of the `span` that end at each."""
    sums = F.pad(values[:, start + 1 - span : stop].cumsum(1), (0, 0) * (values.ndim - 2) + (1, 0))
    return (sums[:, span:] - sums[:, :-span]) / span


class RollingStats(nn.Module):
    """Trailing statistics of the target. They are causal, so origins can still share a pass.

    The level is the mean of the last short cycle, and the slow level that of several. The scale
    is the recent error of repeating the last cycle, as a share of that error in training.
    """

    usual_error: Tensor

    def __init__(self, shapes: Shapes, follows_drift: bool = False) -> None:
        super().__init__()
        self.skips_gaps = follows_drift
        room = max(shapes.train_steps // 10, 1)
        cycle = next((period for period in shapes.periods[:1] if period <= 2 * room), None)
        self.lag, self.span = cycle or 1, cycle or min(USUAL_SPAN, room)
        self.slow_span = self.span * min(SLOW_SPANS, max(room // self.span, 1))
        self.reach = self.lag + self.slow_span - 1
        self.growth_span = self.slow_span if follows_drift else 0  # for `despiked`
        self.farthest_level = FARTHEST_LEVEL if follows_drift else math.inf
        self.register_buffer("usual_error", torch.ones(shapes.targets))

    def _errors(self, target: Tensor) -> Tensor:
        return (target[:, self.lag :] - target[:, : -self.lag]).abs()

    def _relative(self, error: Tensor) -> Tensor:
        return (error.clamp_min(0) / self.usual_error + SCALE_FLOOR) / (1 + SCALE_FLOOR)

    def scale(self, target: Tensor, observed: Tensor, start: int, stop: int) -> Tensor:
        def recent(values: Tensor) -> Tensor:
            return trailing_mean(values, self.slow_span, self.reach - self.lag, values.shape[1])

        read = slice(start - self.reach, stop)
        errors, seen = self._errors(target[:, read]), observed[:, read]
        if not self.skips_gaps:
            return self._relative(recent(errors))
        # Filled values repeat a cycle and would look calm, so a young series would get no band.
        real = (seen[:, self.lag :] & seen[:, : -self.lag]).float()
        total, share = recent(torch.cat([errors * real, real], -1)).chunk(2, -1)
        unknown = UNKNOWN * (1 - share)
        return self._relative((total + unknown * self.usual_error) / (share + unknown))

    def forward(self, target: Tensor, observed: Tensor, start: int, stop: int) -> Tensor:
        """(B, T, C) -> level, slow level and scale of steps `start` to `stop`: (B, steps, C, 3)."""
        levels = [trailing_mean(target, span, start, stop) for span in (self.span, self.slow_span)]
        return torch.stack([*levels, self.scale(target, observed, start, stop)], -1)


def despiked(target: Tensor, span: int, slow_span: int = 0, room: int = 1) -> Tensor:
    """Values far from the level are drawn in. A step reads the `span` that end at it.

    With a `slow_span`, which it reads too, the limit grows with a series that swings ever wider.
    `room` multiplies every limit.
    """
    # As (B x C, T): ONNX Runtime takes twenty times as long where the last axis has length 1.
    values = target.mT.flatten(0, 1) / room
    tame = torch.where(values.abs() > SPIKE, values.sign() * _log_tail(values.abs()), values)
    centre = trailing_mean(tame, span, span - 1, values.shape[1])
    centre = torch.where(centre.abs() > SPIKE, centre.sign() * _exp_tail(centre.abs()), centre)
    distance = values[:, span - 1 :] - centre
    growth: Tensor | int = 1
    if slow_span:
        swings = F.pad(distance.abs().clamp_max(SPIKE**2), (slow_span - 1, 0))
        growth = (1.5 * trailing_mean(swings, slow_span, slow_span - 1, swings.shape[1])).clamp(1)
    near = (distance := distance / growth).clamp(-SPIKE, SPIKE)
    kept = centre + growth * (near + SPIKE_ROOM * ((distance - near) / SPIKE_ROOM).tanh())
    values = room * torch.cat([values[:, : span - 1], kept], 1)
    return values.unflatten(0, (-1, target.shape[2])).mT


def _log_tail(size: Tensor) -> Tensor:
    return SPIKE + (size - SPIKE).clamp_min(0).log1p()


def _exp_tail(size: Tensor) -> Tensor:
    return SPIKE + (size - SPIKE).exp() - 1
