"""Calendar inputs from local wall-clock time."""

import math
from collections.abc import Sequence
from typing import Literal

import torch
from torch import Tensor, nn

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
YEAR = 31_556_952  # the mean Gregorian year
WEEKDAYS_FROM_1970 = ("Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed")

Field = Literal["minute", "hour", "weekday", "day", "day_of_year", "month", "age"]
Code = Literal["number", "cyclic", "one_hot"]
FIELD_VALUES = {"minute": 60, "hour": 24, "weekday": 7, "day": 31, "day_of_year": 366, "month": 12}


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
        spelled = [f"{cycle / HOUR:g}h" if cycle <= DAY else f"{cycle // DAY}d" for cycle in cycles]
        self.names = [f"{wave} {cycle}" for wave in ("sin", "cos") for cycle in spelled]
        self.names += [f"is {day}" for day in WEEKDAYS_FROM_1970 if weekly]

    def fit_statistics(self, clock: Tensor) -> None:
        """Nothing is fitted."""

    def forward(self, clock: Tensor) -> Tensor:
        """(B, T) seconds since 1970 -> (B, T, size)."""
        clock = clock[..., None]
        angle = (clock % self.cycles).float() * (2 * math.pi / self.cycles.float())
        weekday = floor_divided(clock, DAY) % 7 == self.weekdays
        return torch.cat([angle.sin(), angle.cos(), weekday.float()], -1)


def floor_divided(numbers: Tensor, divisor: int) -> Tensor:
    """Floor division that stays exact in an exported graph."""
    return (numbers - numbers % divisor) // divisor


def calendar_fields(clock: Tensor) -> dict[str, Tensor]:
    """Each field, counted from 0 (Monday, January, the 1st), and `age` in days since 1970."""

    def split(whole: Tensor, divisor: int) -> tuple[Tensor, Tensor]:
        # Floats hold these numbers exactly, and divide far faster than integers do.
        quotient = ((whole + 0.5) / divisor).floor()
        return quotient, whole - divisor * quotient

    exact_days = floor_divided(clock, DAY)
    days = exact_days.float()
    seconds = (clock - DAY * exact_days).float()
    hour, of_hour = split(seconds, HOUR)
    # In years that begin in March, the leap day is the last and months follow a 153-day pattern.
    century, of_century = split(4 * split(days + 719_468, 146_097)[1] + 3, 146_097)
    year, quarter_days = split(4 * split(of_century, 4)[0] + 3, 1461)
    since_march = split(quarter_days, 4)[0]
    month, fifths = split(5 * since_march + 2, 153)
    leap = split(torch.where(year > 0, year, century), 4)[1] == 0
    return {
        "minute": split(of_hour, 60)[0],
        "hour": hour,
        "weekday": split(days + 3, 7)[1],
        "day": split(fifths, 5)[0],
        "day_of_year": torch.where(month < 10, since_march + 59 + leap.float(), since_march - 306),
        "month": split(month + 2, 12)[1],
        "age": days + seconds / DAY,
    }


class CalendarFields(nn.Module):
    """The papers' calendar inputs: named fields as z-scores, as sines and cosines, or one-hot."""

    centre: Tensor
    scale: Tensor

    def __init__(self, fields: Sequence[Field], code: Code) -> None:
        super().__init__()
        self.numbers = [field for field in fields if code == "number" or field == "age"]
        self.coded = [field for field in fields if field not in self.numbers]
        self.cyclic = code == "cyclic"
        self.names: list[str] = list(self.numbers)
        for field in self.coded:
            labels = ("sin", "cos") if self.cyclic else range(FIELD_VALUES[field])
            self.names += [f"{field} {label}" for label in labels]
        self.register_buffer("centre", torch.zeros(len(self.numbers)))
        self.register_buffer("scale", torch.ones(len(self.numbers)))

    def fit_statistics(self, clock: Tensor) -> None:
        fields = calendar_fields(clock)
        for place, field in enumerate(self.numbers):
            scale, self.centre[place] = torch.std_mean(fields[field])
            self.scale[place] = scale if scale > 0 else 1

    def forward(self, clock: Tensor) -> Tensor:
        """(B, T) seconds since 1970 -> (B, T, size)."""
        fields = calendar_fields(clock[..., None])
        parts = [
            (fields[field] - self.centre[place]) / self.scale[place]
            for place, field in enumerate(self.numbers)
        ]
        for field in self.coded:
            if self.cyclic:
                angle = fields[field] * (2 * math.pi / FIELD_VALUES[field])
                parts += [angle.sin(), angle.cos()]
            else:
                values = torch.arange(FIELD_VALUES[field], device=clock.device)
                parts.append((fields[field] == values).float())
        return torch.cat(parts, -1)
