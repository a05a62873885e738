"""Finding the step of a set of times, and what it skips."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import (
    DAY,
    HOUR,
    MINUTE,
    MONTH,
    WEEK,
    Cadence,
    Mask,
    Seconds,
    Values,
    month_number,
    month_start,
    spell_duration,
    wall_clock,
    weekday,
)
from tcn_lightning.errors import UserError

ROUND_STEPS = np.array(
    [
        *(count * unit for unit in (1, MINUTE) for count in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)),
        *(count * HOUR for count in (1, 2, 3, 4, 6, 8, 12, 24, 48, 168, 336)),
    ]
)


def _tolerance(step: int) -> float:
    return min(step / 8, 30)


def _mode(values: Seconds) -> int:
    found, counts = np.unique(values[:: max(len(values) // 100_000, 1) | 1], return_counts=True)
    return int(found[counts.argmax()])


def _intervals(clock: Values, series: Seconds) -> Values:
    """Times between the consecutive rows of each series, series by series."""
    intervals = np.diff(clock)
    moves = np.diff(series)
    if ((moves < 0) | ((moves == 0) & (intervals < 0))).any():
        order = np.lexsort((clock, series))
        intervals = np.diff(clock[order])
        moves = np.diff(series[order])
    intervals = intervals[moves == 0]
    return np.asarray(intervals[intervals > 0])


def usual_step(clock: Values, series: Seconds, source: str) -> int | None:
    """The step in seconds, or None if the times follow none. A month counts as MONTH."""
    intervals = _intervals(clock, series)
    if not len(intervals):
        raise UserError(
            f"Too little data: no series in {source} has more than one time.",
            "If times stand in several columns, name them all in dataset.time, from the year to "
            "the minute.",
            key="dataset.time",
        )
    middle, low = np.quantile(intervals, [0.5, 0.1], method="lower")
    months = np.round(intervals / MONTH)
    monthly = low > 26 * DAY and (np.abs(intervals - months * MONTH) < 4 * DAY).mean() > 0.95
    if monthly and (intervals != 4 * WEEK).any():
        return _mode(months.astype(np.int64)) * MONTH
    guesses = {float(_mode(np.round(intervals).astype(np.int64))), middle, low}
    nearest = {g: int(ROUND_STEPS[np.abs(ROUND_STEPS - g).argmin()]) for g in guesses}
    rounded = {step for g, step in nearest.items() if abs(step - g) <= 2 * _tolerance(step)}
    exact = {round(g) for g in guesses if g >= 1 and (intervals == g).mean() > 0.5}
    for step in sorted(rounded | exact, key=lambda step: (step not in exact, -step)):
        multiples = np.maximum(np.round(intervals / step), 1)
        if (np.abs(intervals - multiples * step) <= 2 * _tolerance(step)).mean() >= 0.95:
            return step
    return None


def changed_step(clock: Values, series: Seconds) -> tuple[int, int] | None:
    """The first and the last step, if they differ: a meter that went from hours to quarters."""
    rows = series == _mode(series)
    intervals = _intervals(clock[rows], series[rows])
    edge = min(len(intervals) // 10, 100)
    if edge < 10:
        return None
    ends = intervals[:edge], intervals[-edge:]
    early, late = (max(round(float(np.median(end))), 1) for end in ends)
    steady = all((np.abs(end / np.median(end) - 1) < 0.1).mean() > 0.95 for end in ends)
    return (early, late) if steady and max(early, late) > 1.5 * min(early, late) else None


def local_steps(seconds: Seconds, series: Seconds, usual: int | None) -> Seconds:
    """The step around each row, which is at most the `usual` one."""
    if usual and not (_intervals(seconds.astype(float), series) < 0.75 * usual).any():
        return np.full(len(seconds), usual)
    times = pd.Series(seconds).sort_values(kind="stable")
    ahead = (-times.groupby(series[times.index]).diff(-1)).groupby(series[times.index])
    # A median keeps the edge between two steps. The long one is not misled by a run of gaps.
    short, long = (ahead.rolling(n, 1, center=True).median().droplevel(0) for n in (7, 49))
    lengths = np.fmin(short, long).sort_index().fillna(usual or 1).to_numpy()
    known = np.unique([*ROUND_STEPS, MONTH, 3 * MONTH, 12 * MONTH, usual or 1])
    return known[np.searchsorted(np.sqrt(known[1:] * known[:-1]), lengths)].clip(max=usual)


def commonest_step(clock: Values, series: Seconds) -> int:
    """The round step to suggest for times that follow none: at least most intervals."""
    usual = np.quantile(_intervals(clock, series), 0.75)
    return int(ROUND_STEPS.take(np.searchsorted(ROUND_STEPS, 0.95 * usual), mode="clip"))


def rows_with_values(clock: Values, series: Seconds, measured: Mask, step: int) -> Mask | None:
    """The rows of a longer step, if all values keep to one: half hours among quarter hours."""
    if not 0 < measured.mean() < 0.6:
        return None
    if len(intervals := _intervals(clock[measured], series[measured])) < 5:
        return None
    longer = _mode(np.round(intervals / step).astype(np.int64)) * step
    laps = np.round((clock - clock[measured][0]) / step) * step % max(longer, 1)
    return laps == 0 if step < longer < DAY and not laps[measured].any() else None


def is_sparse(clock: Values, series: Seconds, step: int) -> bool:
    """Whether most rows are not followed by one a step later, as with sales timed to the minute."""
    return bool((_intervals(clock, series) < 1.5 * step).mean() < 0.5)


def midnight_ends_the_day(clock: Values, series: Seconds) -> bool:
    """Whether days run 01:00, ..., 23:00, 00:00 under one date."""
    first = clock[:200_000][series[:200_000] == series[0]]
    before = first[:-2]
    now = first[1:-1]
    after = first[2:]
    midnight = now % DAY == 0
    closing = (
        midnight
        & (now < before)
        & (before < now + DAY)
        & (np.abs(after - before) < DAY)
        & (after > now + DAY)
    )
    return bool(closing.sum() >= max(0.7 * midnight.sum(), 2))


def without_jitter(
    clock: Values, step: int, notes: list[str], rivals: Callable[[Values], Mask] | None = None
) -> Seconds:
    """Move times that are a few seconds off onto their step, unless they have `rivals` there."""
    unit = int(np.gcd(step, 15 * MINUTE))  # zones differ by multiples of 15 minutes
    tolerance = _tolerance(step)
    angle = np.angle(np.exp(2j * np.pi * (clock[:100_000] % unit) / unit).mean())
    phase = angle / (2 * np.pi) * unit
    phase = 0 if abs(phase) <= tolerance else round(phase)
    snapped = np.round((clock - phase) / unit) * unit + phase
    near = np.abs(snapped - clock) <= tolerance
    if rivals and (near & (snapped != clock)).any():
        near &= ~rivals(np.where(near, snapped, clock))
    if moved := np.count_nonzero(near & (snapped != clock)):
        notes.append(f"moved {moved:,} times by up to {tolerance:g} s onto the step")
    return np.where(near, snapped, np.round(clock)).astype(np.int64)


def cadence_of(seconds: Seconds, step: int, zone: str | None) -> Cadence:
    """Where steps of this length fall."""
    clock = wall_clock(seconds, zone)
    if step % MONTH == 0:
        number = month_number(clock)
        days = (clock - month_start(number)) // DAY + 1
        day = 0 if days.min() >= 26 and days.max() > 28 else min(_mode(days), 28)
        months = step // MONTH
        phase = _mode(number % months)
        cadence = Cadence(months=months, phase=phase, day=day, timezone=zone, local=True)
        business = cadence.model_copy(update={"business": True, "day": min(day, 1)})
        plain, moved = ((one.floor(seconds) == seconds).sum() for one in (cadence, business))
        return business if moved > plain and weekday(clock).max() < 5 else cadence
    # Steps of over an hour may keep to the local clock or to UTC when the clocks change.
    on_clock, on_utc = ((x % step == _mode(x % step)).sum() for x in (clock, seconds))
    local = bool(zone) and step > HOUR and bool(on_clock >= on_utc)
    phase = _mode((clock if local else seconds) % step)
    return Cadence(seconds=step, phase=phase, timezone=zone, local=local)


def with_skips(cadence: Cadence, seconds: Seconds) -> Cadence:
    """Leave out the weekdays and the hours of the day at which there never is a row."""
    if cadence.months or cadence.counted or DAY % cadence.seconds:
        return cadence
    clock = wall_clock(seconds, cadence.timezone)
    span = int(clock.max() - clock.min())
    weekdays = np.flatnonzero(np.bincount(weekday(clock)))
    times = np.flatnonzero(np.bincount(clock % DAY))
    skips_days = span >= 3 * WEEK and len(weekdays) < 7
    skips_hours = span >= WEEK and len(times) * cadence.seconds <= DAY - 2 * HOUR
    return cadence.model_copy(
        update={
            "weekdays": tuple(weekdays.tolist()) if skips_days else None,
            "times_of_day": tuple(times.tolist()) if skips_hours else None,
        }
    )


def refuse_stray_times(seconds: Seconds, axis: Cadence, where: Callable[[int], str]) -> None:
    """Refuse a few times that lie so far from the rest that the axis would be mostly empty."""
    times = np.sort(seconds)
    gaps = np.diff(times)
    if not len(gaps):
        return
    few = max(len(times) // 100, 3)
    core = (
        times[-few - 1] - times[few] if len(times) > 4 * few else times[-1] - times[0] - gaps.max()
    )
    for at in np.flatnonzero(gaps > max(core, 100 * axis.seconds)).tolist():
        early = at + 1 < len(times) / 2
        if min(at + 1, len(times) - at - 1) <= few:
            row = int(np.argmax(seconds == times[0 if early else -1]))
            edge = axis.index(times[[at + early]] + (-DAY if early else 2 * DAY))[0]
            raise UserError(
                f"{where(row)} lies far {'before' if early else 'after'} the other rows. Correct "
                f"it, or cut it off: dataset.{'start' if early else 'end'}={str(edge).split()[0]}."
            )


def irregular_times(clock: Values, series: Seconds, source: str) -> UserError:
    if np.median(_intervals(clock, series)) > 25 * DAY:
        return UserError(
            f"The times in {source} lie months apart, but on days that vary. Label each row by its "
            "month, as in 2024-01. A register takes dataset.cumulative=true dataset.resample=1mo."
        )
    step = commonest_step(clock, series)
    return UserError(
        f"The times in {source} follow no step of a second or more. Choose one, such as "
        f"dataset.resample={spell_duration(DAY if HOUR < step < DAY else step)}. Add "
        "dataset.aggregate=sum if the rows are events that add up, such as sales or charging "
        "sessions, or dataset.hold=true if each is a change of state. Other rows are averaged."
    )
