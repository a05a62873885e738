"""Suspect readings: zeros, stuck values and jumps of a kind that a series has not shown before.

Whether a reading is suspect at an origin depends only on the readings up to that origin.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tcn_lightning.data.cadence import Cadence, Mask, Seconds, Values
from tcn_lightning.data.covariate_scaling import Scaled
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaling import Scaling
from tcn_lightning.settings import Strict

RARE = 0.002  # the share of a series' surprises that may be faults of its training part
MARGIN = 1.7  # how many times larger than all others a suspect surprise is, at least
SMOOTH_JUMP = 5  # the `jump` of a series such as a region's load
SHORT_RUN = 6  # and its `stuck`
# A smaller drop is doubted for one step: from this share of `jump` on, and at least this size.
DIP_SHARE = 0.6
LEAST_DIP = 6.5
SWITCH = 0.9  # a change of a scaled covariate that announces something, as a flag's does
RECENT_CYCLES = 7
REFERENCE_CYCLES = 3
# In days, and at least in steps: how long readings are doubted, and how long a fault can last.
DOUBTED_JUMP = (0.5, 1)
DOUBTED_CONSTANT = (1.25, 2)
LONGEST_FAULT = (14, 4)
FOLLOWS_SWITCH = (1 / 8, 1)  # how long a series may take to follow an announcement


class ScreeningThresholds(Strict):
    """What is usual for each target of a series."""

    surprise: list[float]  # its mean, scaled
    jump: list[float]  # the largest usual surprise, as a multiple of the recent mean
    stuck: list[float]  # the most equal readings in a row
    zeros: list[float]  # likewise


class Fault(NamedTuple):
    """A run of suspect readings, in steps.

    An origin from `noticed` to before `believed` doubts the readings from `start` on. Later
    origins take them as real until `stop`. From there on, those before `mended` are replaced:
    all of an outage, and none of a change that was real.
    """

    row: int
    column: int
    kind: str
    start: int
    noticed: int
    believed: int
    stop: int
    mended: int
    expected: Values  # scaled, from `start` to `stop`


def runs_of(mask: Mask) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def usual_period(periods: Sequence[int], known: int) -> int:
    """The week rather than the day, but not the year."""
    return max((x for x in periods if x <= min(known, RECENT_CYCLES * periods[0])), default=1)


def _reference(known: Scaled, steps: Seconds, period: int) -> Values:
    """The median of the same point in the latest `known` cycles before each step."""
    back = np.maximum(steps - len(known), 0) // period + 1
    earlier = steps[:, None] - period * (back[:, None] + np.arange(REFERENCE_CYCLES))
    return np.median(known[np.where(earlier < 0, earlier % period, earlier)], 1).astype(float)


def as_expected(known: Scaled, steps: int, period: int) -> Values:
    """How a series would have gone on: as in earlier cycles, at its latest level."""
    latest = np.arange(len(known))[-max(period // RECENT_CYCLES, REFERENCE_CYCLES) :]
    offsets = known[latest] - _reference(known, latest, period)
    ahead = np.arange(steps)
    usual = np.median(offsets)
    fading = 0.5 ** (4 * (ahead + 1) / len(latest))
    return _reference(known, len(known) + ahead, period) + usual + (offsets[-1] - usual) * fading


def _unexplained(change: Values, lags: Sequence[int]) -> Values:
    """How much of each change is left by the earlier one that is most like it."""
    left = np.abs(change)
    for lag in lags:
        left[lag:] = np.fmin(left[lag:], np.abs(change[lag:] - change[:-lag]))
    return left


def _mean_before(values: Values, spacing: int) -> Values:
    """Of the latest values that lie a multiple of `spacing` before each step."""
    total = np.zeros(len(values))
    for lag in range(spacing, (RECENT_CYCLES + 1) * spacing, spacing):
        total[lag:] += values[:-lag]
    return total / RECENT_CYCLES


def _surprises(values: Values, periods: Sequence[int], usual: float = 0) -> tuple[Values, Values]:
    """How much of each change no earlier cycle explains, and the mean of that before the step."""
    surprise = _unexplained(np.diff(values, prepend=np.nan), periods)
    span = RECENT_CYCLES * max(periods[0] if periods else 0, RECENT_CYCLES)
    usual = usual or float(np.nan_to_num(surprise).sum() / max((surprise >= 0).sum(), 1))
    # A fault must not hide the next one.
    sums = np.cumsum([np.nan_to_num(surprise).clip(max=20 * usual), surprise >= 0], 1)
    sums = np.pad(sums, ((0, 0), (span + 1, 0)))
    total, count = sums[:, span:-1] - sums[:, : -span - 1]
    return surprise, np.maximum((total + usual) / (count + 1), usual / 2).clip(min=1e-9)


def _repeats(raw: Values) -> Seconds:
    """How many equal readings in a row end at each step."""
    steps = np.arange(len(raw))
    return steps + 1 - np.maximum.accumulate(steps * (np.diff(raw, prepend=np.nan) != 0))


def _longest_usual(raw: Values, zero: bool) -> float:
    """Twice the longest run of equal readings, but for a few that may be faults."""
    last = (np.diff(raw, append=np.nan) != 0) & ~np.isnan(raw) & ((raw == 0) == zero)
    lengths = np.sort(_repeats(raw)[last])
    few = max(round(RARE * len(raw)), 3)
    if len(lengths) > few:
        return 2.0 * lengths[-few - 1]
    sizes = np.abs(raw[np.abs(raw) > 0])
    clear = len(sizes) and np.nanmin(raw) >= 0 and np.quantile(sizes, 0.01) > np.median(sizes) / 10
    return 0 if zero and clear else 2  # values that never come near zero do not reach it


def thresholds_of(
    training: Panel, scaling: Scaling, periods: Sequence[int]
) -> dict[str, ScreeningThresholds]:
    """Of the series that have moved. Day vectors are not screened."""
    thresholds = {}
    for name, values in zip(training.series, training.target.values, strict=True):
        if name not in scaling.series or training.day_vectors:
            continue
        found = []
        for raw, scale in zip(values.T, scaling.series[name].scale, strict=True):
            surprise, recent = _surprises(raw / scale, periods)
            if (surprise > 0).any():
                seen = ~np.isnan(surprise)
                # Few steps do not show how far the surprises can go.
                jump = np.quantile((surprise / recent)[seen], 1 - RARE) * (1 + 50 / seen.sum())
                flat = _longest_usual(raw, False), _longest_usual(raw, True)
                found.append((surprise[seen].mean(), jump, *flat))
        if len(found) == values.shape[1]:
            thresholds[name] = ScreeningThresholds(
                **dict(
                    zip(ScreeningThresholds.model_fields, np.transpose(found).tolist(), strict=True)
                )
            )
    return thresholds


def find_faults(
    panel: Panel,
    scaled: Scaled,
    zero: Scaled,
    future: Scaled,
    periods: Sequence[int],
    thresholds: Mapping[str, ScreeningThresholds],
) -> list[Fault]:
    """`scaled` (S, T, C) and `future` have no gaps. A new series gets the median thresholds."""
    if not thresholds:
        return []
    tables = {name: np.array(list(vars(one).values())) for name, one in thresholds.items()}
    typical = np.median(list(tables.values()), 0)
    faults = list[Fault]()
    for row, name in enumerate(panel.series):
        for column, own in enumerate(tables.get(name, typical).T):
            values = panel.target.values[row, :, column], scaled[row, :, column], zero[row, column]
            screen = _Screen(*values, future[row], periods, panel.cadence, *own)
            faults += (Fault(row, column, *found) for found in screen.faults())
    return faults


class _Jumps(NamedTuple):
    """By step."""

    surprise: Values  # signed as the change is
    unusual: Mask  # beyond the largest usual surprise
    far: Mask  # far beyond it
    dip: Mask  # a drop that stands out at that time of day


class _Course(NamedTuple):
    """How a fault would go on. The masks are by step from its start."""

    kind: str
    doubted: int  # steps
    goes_on: Mask
    ends_abruptly: Mask


@dataclass
class _Screen:
    """One target of one series, with its `ScreeningThresholds`."""

    raw: Values
    values: Scaled
    zero: float
    future: Scaled
    periods: Sequence[int]
    cadence: Cadence
    surprise: float
    jump: float
    stuck: float
    zeros: float

    def faults(self) -> Iterator[tuple[str, int, int, int, int, int, Values]]:
        raw = self.raw
        jumps = self._jumps
        repeats = _repeats(raw)
        flat = repeats == np.floor(np.where(raw == 0, self.zeros, self.stuck)) + 1
        first = int((~np.isnan(raw)).argmax())
        free = first + next(iter(self.periods), 1)
        mended = self.values.copy()
        for noticed in np.flatnonzero(flat | jumps.far | jumps.dip).tolist():
            start = noticed + 1 - int(repeats[noticed])
            if start < free or self._announced[start]:
                continue
            end = max(min(start + self._steps(*LONGEST_FAULT) + 1, len(raw)), noticed + 1)
            known = mended[first:start]
            expected = as_expected(known, end - start, usual_period(self.periods, len(known)))
            if flat[noticed] or raw[noticed] == 0:
                found = self._constant(known, expected, start, noticed)
            else:
                found = self._jump(known, expected, start)
            if not found:
                continue
            kind, doubted, goes_on, ends_abruptly = found
            length = 1 + _leading((goes_on | np.isnan(raw[start:end]))[1:])
            stop = start + min(length, _leading(~self._announced[start:end]))
            if stop <= noticed:
                continue
            outage = stop < end and ends_abruptly[stop - start] and not self._announced[stop]
            expected = expected[: stop - start]
            if outage:
                mended[start:stop] = expected
            free = stop + int(outage)
            believed = max(min(start + doubted, stop), noticed)
            yield kind, start, noticed, believed, stop, stop if outage else start, expected

    def _constant(
        self, known: Scaled, expected: Values, start: int, noticed: int
    ) -> _Course | None:
        raw = self.raw[start : start + len(expected)]
        usual_drop = not self._jumps.unusual[start]
        switched = self._switches[: start + 1][-self._steps(*FOLLOWS_SWITCH) :].any()
        if raw[0] == 0 and usual_drop and switched:
            return None  # a stop that was announced in earlier cycles too
        # A series that rests at times may well rest for longer. Only its cycles can say otherwise:
        # they do for a solar plant, and not for a wind farm.
        rests = self.stuck > SHORT_RUN if raw[0] else self.zeros > 0
        off = self.values[start] - expected[: noticed + 1 - start]
        calms = self.zeros > 2 and not self.periods
        if (rests or calms) and not self._cycles_tell(known, off):
            return None
        doubted = 0 if rests and usual_drop else self._steps(*DOUBTED_CONSTANT)
        return _Course("stuck" if raw[0] else "zero", doubted, raw == raw[0], raw != raw[0])

    def _jump(self, known: Scaled, expected: Values, start: int) -> _Course | None:
        jumps = self._jumps
        steps = slice(start, start + len(expected))
        if self._comes_back(known, start):
            return None
        off = self.values[steps] - expected
        kind = "too low" if off[0] < 0 else "too high"
        if not jumps.far[start]:
            nowhere = np.zeros(len(off), bool)
            return _Course(kind, 1, nowhere, nowhere)
        doubted = self._steps(*DOUBTED_JUMP)
        size = np.abs(expected - self.zero) + 1e-9
        goes_on = np.abs(off) > 0.4 * abs(off[0]) * (size / size[0]).clip(0.25, 1)
        # A change that is believed by now must not hide a worse one.
        worse = np.abs(jumps.surprise[steps]) > 2 * abs(jumps.surprise[start])
        worse[:doubted] = False
        # An outage ends as abruptly as it began. In the first week, it may be a weekend.
        ends = jumps.unusual[steps] & ~worse & (len(known) >= self.cadence.per_week)
        return _Course(kind, doubted, goes_on & ~worse, ends)

    @cached_property
    def _lags(self) -> list[int]:
        """With the calendar's weeks, which may be no period, and an hour for a changed clock."""
        per_day = self.cadence.per_day
        week = round(self.cadence.per_week) if per_day >= 1 else 0
        weeks = {week * back for back in range(1, REFERENCE_CYCLES + 1)}
        hour = int(per_day // 24)
        days = {lag + shift for lag in self.periods if lag >= per_day for shift in (-hour, hour)}
        return [lag for lag in {*self.periods, *weeks, *days} if lag > 0]

    @cached_property
    def _jumps(self) -> _Jumps:
        values = self.values + 0 * self.raw
        rough, recent = _surprises(values, self.periods, self.surprise)
        if self.zeros:  # a calm week says little of the next wind
            recent = recent.clip(min=self.surprise)
        change = np.diff(values, prepend=np.nan)
        surprise = _unexplained(change, self._lags)
        unusual = surprise / (self.jump * recent)
        # Where jumps are large already, as with prices, far larger ones are real too.
        far = unusual > max(MARGIN, self.jump / SMOOTH_JUMP)
        dip = np.zeros_like(far)
        if self.periods:
            rough = np.where(np.isnan(rough), recent, rough.clip(max=20 * self.surprise))
            noise = (recent + _mean_before(rough, 1) + _mean_before(rough, self.periods[0])) / 3
            dip = (change < 0) & (surprise > max(DIP_SHARE * self.jump, LEAST_DIP) * noise)
        return _Jumps(np.copysign(surprise, change), unusual > 1, far, dip)

    @cached_property
    def _switches(self) -> Values:
        """(T, F): the large changes of the covariates that are known in advance."""
        change = np.diff(self.future, axis=0, prepend=self.future[:1]).astype(float)
        return np.where(np.abs(change) > SWITCH, change, 0)

    @cached_property
    def _announced(self) -> Mask:
        """The steps at or just after a switch. One that comes every cycle announces nothing."""
        news = (_unexplained(self._switches, self._lags) > SWITCH).any(1)
        return np.convolve(news, np.ones(self._steps(*FOLLOWS_SWITCH)))[: len(self.raw)] > 0

    def _cycles_tell(self, known: Scaled, off: Values) -> bool:
        """Whether earlier cycles usually miss by far less than the readings are `off` them."""
        if not self.periods:
            return False
        cycle = self.periods[0]
        latest = known[-(RECENT_CYCLES + 1) * cycle :]
        misses = np.abs(latest[cycle:] - latest[:-cycle])
        return len(misses) > 0 and bool(2 * misses.mean() < np.abs(off).mean())

    def _comes_back(self, known: Scaled, start: int) -> bool:
        """Whether the jump leads towards earlier cycles."""
        period = usual_period(self.periods, len(known))
        then, now = _reference(known, len(known) + np.array([-1, 0]), period)
        surprise = self._jumps.surprise
        earlier = surprise[max(start - self._steps(*LONGEST_FAULT), 0) : start]
        # In a heat wave a faulty drop does so too. A real one undoes an earlier rise.
        undoes = surprise[start] > 0 or (earlier > -surprise[start] / 2).any()
        return bool(undoes and abs(self.values[start] - now) < abs(known[-1] - then))

    def _steps(self, days: float, fewest: int) -> int:
        return max(math.ceil(days * self.cadence.per_day), fewest)


def _leading(mask: Mask) -> int:
    """How many are true before the first that is not."""
    return int(np.append(mask, False).argmin())
