"""The rhythm of a time axis. Times are whole seconds since 1970: UTC if there is a zone."""

import re
from datetime import timedelta, timezone, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict

Seconds = NDArray[np.int64]
Mask = NDArray[np.bool_]
Values = NDArray[np.float64]

MINUTE = 60
HOUR = 3600
DAY = 86_400
WEEK = 604_800
MONTH = 2_629_746  # the mean Gregorian month
UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "min": MINUTE, "s": 1}
MONTH_UNITS = {"y": 12, "mo": 1}
WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
COUNT = HOUR  # the length given to one count of integer time, so that its cycles can be 24 and 168
MOST_STEPS = 10**9
FIXED_OFFSET = re.compile(r"(?:UTC)?([+-])([01]?\d|2[0-3]):?([0-5]\d)?")


def parse_duration(text: str, key: str) -> tuple[int, int]:
    """'90min' or '3mo' as (seconds, months), one of them zero."""
    match = re.fullmatch(r"(\d{1,9})\s*([a-z]+)", text.strip().lower())
    if not match or match[2] not in UNITS | MONTH_UNITS:
        raise UserError(
            f"{key}={text} is not a duration. Write a whole number with one of the units "
            "s, min, h, d, w, mo or y, such as 48h."
        )
    count = int(match[1])
    unit = match[2]
    return count * UNITS.get(unit, 0), count * MONTH_UNITS.get(unit, 0)


def spell_duration(seconds: int, months: int = 0) -> str:
    amount, units = (months, MONTH_UNITS) if months else (seconds, UNITS)
    return next(f"{amount // size}{unit}" for unit, size in units.items() if amount % size == 0)


def zone_named(name: str) -> tzinfo:
    if fixed := FIXED_OFFSET.fullmatch(name):
        offset = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(-offset if fixed[1] == "-" else offset)
    return ZoneInfo(name)


def to_index(seconds: Seconds, zone: str | None) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(seconds.astype("datetime64[s]"))
    return index.tz_localize("UTC").tz_convert(zone_named(zone)) if zone else index


def to_seconds(index: pd.DatetimeIndex) -> Seconds:
    naive = index.tz_convert(None) if index.tz else index
    return naive.to_numpy().astype("datetime64[s]").astype(np.int64)


def wall_clock(seconds: Seconds, zone: str | None) -> Seconds:
    """What a local clock showed at these times."""
    return to_seconds(to_index(seconds, zone).tz_localize(None)) if zone else seconds


def from_wall_clock(clock: Seconds, zone: str | None) -> Seconds:
    """When a local clock first showed these times, or else passed them."""
    if not zone:
        return clock
    first = np.ones(len(clock), dtype=bool)
    index = to_index(clock, None)
    return to_seconds(index.tz_localize(zone_named(zone), first, nonexistent="shift_forward"))


def weekday(clock: Seconds) -> Seconds:
    return (clock // DAY + 3) % 7


def month_number(clock: Seconds) -> Seconds:
    return clock.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def month_start(months: Seconds) -> Seconds:
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.int64)


class Cadence(Strict):
    """A step in seconds or in months, less any weekdays or times of day that the data skips."""

    seconds: int = 0
    months: int = 0
    phase: int = 0  # where steps fall: seconds or months since 1970, modulo the step
    day: int = 1  # of the month, for steps in months; 0 is its last day
    timezone: str | None = None
    local: bool = False  # steps follow the wall clock, so a day may last 23 or 25 hours
    weekdays: tuple[int, ...] | None = None
    times_of_day: tuple[int, ...] | None = None
    business: bool = False  # a month's first or last day is its first or last from Monday to Friday
    counted: bool = False  # times are whole numbers and no dates

    @property
    def step(self) -> str:
        if self.counted:
            return str(self.seconds // COUNT)
        return spell_duration(self.seconds, self.months)

    @property
    def step_seconds(self) -> int:
        return self.seconds or self.months * MONTH

    @property
    def per_day(self) -> float:
        """Steps in a day that is not skipped."""
        return len(self.times_of_day) if self.times_of_day else DAY / self.step_seconds

    @property
    def per_week(self) -> float:
        return self.per_day * (len(self.weekdays) if self.weekdays else 7)

    @property
    def clock_change(self) -> int:
        """The steps in the hour by which the zone's clock changes; 0 if no step feels it."""
        if not self.timezone or self.local or self.times_of_day or HOUR % self.step_seconds:
            return 0
        halves = np.arange(60, 120) * 6 * MONTH  # the winters and summers of 2000 to 2029
        offsets = wall_clock(halves, self.timezone) - halves
        return HOUR // self.seconds if (np.abs(np.diff(offsets)) == HOUR).sum() > 3 else 0

    def __str__(self) -> str:
        if self.counted:
            return f"numbered in steps of {self.step}"
        text = f"every {self.step}"
        if self.business:
            text += f" on the {'first' if self.day else 'last'} business day"
        if self.times_of_day:
            first, last = (f"{t // HOUR:02}:{t % HOUR // 60:02}" for t in self._daily_span())
            text += f" from {first} to {last}"
        if self.weekdays:
            text += " on " + ", ".join(WEEKDAYS[day] for day in self.weekdays)
        return f"{text}, {self.timezone or 'no time zone'}"

    def _daily_span(self) -> tuple[int, int]:
        assert self.times_of_day
        return self.times_of_day[0], self.times_of_day[-1]

    def steps(self, duration: int | str, key: str) -> int:
        """The number of steps in a duration. Whole days and weeks count only the steps kept."""
        if isinstance(duration, int):
            if duration > MOST_STEPS:
                raise UserError(f"{key}={duration} is more steps than any data has. Give fewer.")
            return duration
        if self.counted:
            raise UserError(
                f"{key}={duration} needs dates, but times are numbers. Give it in steps."
            )
        seconds, months = parse_duration(duration, key)
        if months:
            count = (
                months / self.months
                if self.months
                else round(months * MONTH / WEEK * self.per_week)
            )
        elif seconds % WEEK == 0:
            count = seconds // WEEK * self.per_week
        elif seconds % DAY == 0:
            count = seconds // DAY * self.per_day
        else:
            count = seconds / self.step_seconds
        if abs(count - round(count)) > 1e-6:
            raise UserError(
                f"{key}={duration} is not a whole number of steps of {self.step}. "
                "Give a multiple of the step, or a number of steps."
            )
        return round(count)

    def floor(self, seconds: Seconds) -> Seconds:
        """The step that each time belongs to, skipped or not."""
        clock = wall_clock(seconds, self.timezone) if self.local else seconds
        if self.months:
            number = month_number(clock)
            clock = self._day_in(number - (number - self.phase) % self.months)
        else:
            clock = clock - (clock - self.phase) % self.seconds
        return from_wall_clock(clock, self.timezone) if self.local else clock

    def spans(self, seconds: Seconds) -> tuple[Seconds, Seconds]:
        """When the steps with these times begin, and when they are over."""
        if not (self.local or self.months):
            return seconds, seconds + self.seconds
        clock = wall_clock(seconds, self.timezone)
        if not self.months:
            return seconds, from_wall_clock(clock + self.seconds, self.timezone)
        # A month's last day stands for the months up to it.
        first = month_number(clock) - (0 if self.day else self.months - 1)
        starts, ends = (
            month_start(first + n) + max(self.day - 1, 0) * DAY for n in (0, self.months)
        )
        return from_wall_clock(starts, self.timezone), from_wall_clock(ends, self.timezone)

    def keeps(self, seconds: Seconds) -> Mask:
        kept = np.ones(len(seconds), dtype=bool)
        if self.weekdays or self.times_of_day:
            clock = wall_clock(seconds, self.timezone)
            if self.weekdays:
                kept &= np.isin(weekday(clock), self.weekdays)
            if self.times_of_day:
                kept &= np.isin(clock % DAY, self.times_of_day)
        return kept

    def grid(self, first: int, last: int) -> Seconds:
        """Every step from `first`, which must be one, to `last`."""
        ends = np.array([first, last])
        start, stop = wall_clock(ends, self.timezone) if self.local else ends
        if self.months:
            start, stop = month_number(np.array([start, stop]))
            grid = self._day_in(np.arange(start, stop + 1, self.months))
        else:
            grid = np.arange(start - (start - self.phase) % self.seconds, stop + 1, self.seconds)
        if self.local:
            grid = np.unique(from_wall_clock(grid, self.timezone))
        grid = grid[(grid <= last) & self.keeps(grid)]
        return np.asarray(grid, dtype=np.int64)

    def after(self, last: int, count: int) -> Seconds:
        """The next `count` steps."""
        span = int((count + 2) * WEEK / self.per_week * 1.05)
        span += WEEK if self.weekdays or self.times_of_day else 0
        return self.grid(last, last + span)[1 : count + 1]

    def index(self, seconds: Seconds, zone: str | None = None) -> "pd.Index[Any]":
        """Times as users see them: whole numbers, or dates in `zone` or else the axis's own."""
        if self.counted:
            return pd.Index(seconds // COUNT)
        return to_index(seconds, zone or self.timezone)

    def instant(self, when: Any, key: str) -> int:
        """A time that the user typed, read in the axis's zone unless it has an offset."""
        if self.counted:
            if not re.fullmatch(r"-?\d{1,12}", str(when)):
                raise UserError(f"{key}={when} is no whole number, as the data's times are.")
            return int(when) * COUNT
        try:
            stamp = pd.to_datetime(str(when), format="ISO8601")
        except ValueError:
            stamp = None
        if stamp is None or pd.isna(stamp):
            raise UserError(f"{key}={when} is not a time. Write it as 2024-03-01T00:00.")
        if stamp.tzinfo and self.timezone:
            return int(stamp.timestamp())
        clock = to_seconds(pd.DatetimeIndex([stamp.tz_localize(None)]))
        return int(from_wall_clock(clock, self.timezone)[0])

    def _day_in(self, months: Seconds) -> Seconds:
        days = month_start(months + (not self.day)) + (self.day - 1) * DAY
        if not self.business:
            return days
        moves = (0, 0, 0, 0, 0, 2, 1) if self.day else (0, 0, 0, 0, 0, -1, -2)
        return days + np.take(moves, weekday(days)) * DAY
