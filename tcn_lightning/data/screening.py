"""Suspect readings: zeros, stuck values and jumps of a kind that a series has not shown before.

Whether a reading is suspect at an origin depends only on the readings up to that origin.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tcn_lightning.data.cadence import Mask, Seconds, Values
from tcn_lightning.data.covariate_scaling import Scaled
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaling import Scaling
from tcn_lightning.settings import Strict

RARE = 0.002  # the share of a series' surprises that may be faults of its training part
MARGIN = 1.7  # how many times larger than all others a suspect surprise is, at least
SMOOTH_JUMP = 5  # the `jump` of a series such as a region's load
SHORT_RUN = 6  # and its `stuck`
RECENT_CYCLES = 7
REFERENCE_CYCLES = 3
# In days, and at least in steps: how long readings are doubted, and how long a fault can last.
DOUBTED_JUMP = (0.5, 1)
DOUBTED_CONSTANT = (1.25, 2)
LONGEST_FAULT = (14, 4)


class ScreeningThresholds(Strict):
    """What is usual for each target of a series."""

    surprise: list[float]  # its mean, scaled
    jump: list[float]  # the largest usual surprise, as a multiple of the recent mean
    stuck: list[float]  # the most equal readings in a row
    zeros: list[float]  # likewise


class Fault(NamedTuple):
    """A run of suspect readings, in steps.

    An origin from `noticed` to before `believed` doubts the readings from `start` on. Later
    origins take them as real until `stop`. From there on, those before `mended` are replaced.
    """

    row: int
    column: int
    kind: str
    start: int
    noticed: int
    believed: int
    stop: int
    mended: int
    expected: Values  # scaled, from `start` to `mended`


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


def _surprises(values: Values, periods: Sequence[int], usual: float = 0) -> tuple[Values, Values]:
    """How much of each change no earlier cycle explains, and the mean of that before the step."""
    change = np.diff(values, prepend=np.nan)
    surprise = np.abs(change)
    for period in periods:
        surprise[period:] = np.fmin(surprise[period:], np.abs(change[period:] - change[:-period]))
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
    periods: Sequence[int],
    thresholds: Mapping[str, ScreeningThresholds],
) -> list[Fault]:
    """`scaled` (S, T, C) has its gaps filled. A new series gets the median of all thresholds."""
    if not thresholds:
        return []
    tables = {name: np.array(list(vars(one).values())) for name, one in thresholds.items()}
    typical = np.median(list(tables.values()), 0)
    faults = list[Fault]()
    for row, name in enumerate(panel.series):
        for column, own in enumerate(tables.get(name, typical).T):
            raw = panel.target.values[row, :, column]
            filled = scaled[row, :, column]
            screen = _Screen(raw, filled, zero[row, column], periods, panel.cadence.per_day, *own)
            faults += (Fault(row, column, *found) for found in screen.faults())
    return faults


@dataclass
class _Screen:
    """One target of one series, with its `ScreeningThresholds`."""

    raw: Values
    values: Scaled  # with the faults found so far replaced
    zero: float
    periods: Sequence[int]
    per_day: float
    surprise: float
    jump: float
    stuck: float
    zeros: float

    def faults(self) -> Iterator[tuple[str, int, int, int, int, int, Values]]:
        raw = self.raw
        given = self.values
        surprise, recent = _surprises(given + 0 * raw, self.periods, self.surprise)
        unusual = surprise / (self.jump * recent)
        repeats = _repeats(raw)
        limit = np.where(raw == 0, self.zeros, self.stuck)
        flat = repeats == np.floor(limit) + 1
        # Where jumps are large already, as with prices, far larger ones are real too.
        jumped = unusual > max(MARGIN, self.jump / SMOOTH_JUMP)
        first = int((~np.isnan(raw)).argmax())
        free = first + next(iter(self.periods), 1)
        for noticed in np.flatnonzero(flat | jumped).tolist():
            if (start := noticed + 1 - int(repeats[noticed])) < free:
                continue
            end = max(min(start + self._steps(*LONGEST_FAULT) + 1, len(raw)), noticed + 1)
            known = self.values[first:start]
            period = usual_period(self.periods, start - first)
            expected = as_expected(known, end - start, period)
            if constant := flat[noticed] or raw[noticed] == 0:
                kind = "stuck" if raw[start] else "zero"
                goes_on = raw[start:end] == raw[start]
                # A series that rests at times, as a wind farm does, may well rest for longer.
                rests = limit[start] > (SHORT_RUN if raw[start] else 0) and not unusual[start] > 1
                doubted = 0 if rests else self._steps(*DOUBTED_CONSTANT)
            else:
                then, now = _reference(known, len(known) + np.array([-1, 0]), period)
                if abs(given[start] - now) < abs(known[-1] - then):
                    continue  # it has come back
                off = given[start:end] - expected
                size = np.abs(expected - self.zero) + 1e-9
                goes_on = np.abs(off) > 0.4 * abs(off[0]) * (size / size[0]).clip(0.25, 1)
                kind = "too low" if off[0] < 0 else "too high"
                doubted = self._steps(*DOUBTED_JUMP)
            stop = (
                start + 1 + int(np.append(goes_on | np.isnan(raw[start:end]), False)[1:].argmin())
            )
            believed = max(min(start + doubted, stop), noticed)
            # A fault ends as abruptly as it began. A change that fades was real.
            ended = stop < end and (constant or unusual[stop] > 1)
            mended = stop if ended else believed if believed > noticed else start
            self.values = given.copy() if self.values is given else self.values
            self.values[start:mended] = expected[: mended - start]
            free = stop + 1
            yield kind, start, noticed, believed, stop, mended, expected[: mended - start]

    def _steps(self, days: float, fewest: int) -> int:
        return max(math.ceil(days * self.per_day), fewest)
