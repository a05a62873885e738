"""Calendar inputs from local wall-clock time."""

import math

import torch
from torch import Tensor, nn

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 31_556_952  # the mean Gregorian year


class Calendar(nn.Module):
    """Sines and cosines of the hour, day and year, and the weekday as one-hot.

    A cycle is left out where the step is too long to see it, or where the training part is too
    short to tell it from a trend.
    """

    cycles: Tensor
    weekdays: Tensor

    def __init__(self, step_seconds: float, train_days: float) -> None:
        super().__init__()
        harmonics = {HOUR: 1, DAY: 4, YEAR: 2}
        cycles = [
            period // harmonic
            for period, count in harmonics.items()
            for harmonic in range(1, count + 1)
            if 2 * step_seconds <= period / harmonic and train_days * DAY >= 1.5 * period
        ]
        weekly = step_seconds < WEEK and train_days >= 14
        self.register_buffer("cycles", torch.tensor(cycles, dtype=torch.int64), persistent=False)
        self.register_buffer("weekdays", torch.arange(7 if weekly else 0), persistent=False)
        self.size = 2 * len(cycles) + len(self.weekdays)

    def forward(self, clock: Tensor) -> Tensor:
        """(B, T) seconds since 1970 -> (B, T, size)."""
        clock = clock[..., None]
        angle = (clock % self.cycles).float() * (2 * math.pi / self.cycles.float())
        weekday = ((clock - clock % DAY) // DAY) % 7 == self.weekdays
        return torch.cat([angle.sin(), angle.cos(), weekday.float()], -1)
