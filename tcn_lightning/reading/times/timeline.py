"""Placing records in time: zone, jitter, range and step."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import (
    COUNT,
    DAY,
    FIXED_OFFSET,
    HOUR,
    MONTH,
    Cadence,
    Mask,
    Seconds,
    Values,
    spell_duration,
    to_index,
    wall_clock,
)
from tcn_lightning.data.reading_spec import Found, ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.records import Records
from tcn_lightning.reading.cells.timestamps import STEPS
from tcn_lightning.reading.times.infer_frequency import (
    cadence_of,
    changed_step,
    irregular_times,
    is_sparse,
    midnight_ends_the_day,
    refuse_stray_times,
    rows_with_values,
    usual_step,
    without_jitter,
)
from tcn_lightning.reading.times.interval_ends import why_times_end
from tcn_lightning.reading.times.local_times import localised
from tcn_lightning.reading.times.typical_years import in_one_year
from tcn_lightning.reading.times.written_zones import compare_twins, declared_zone
from tcn_lightning.reading.times.zones import check_zone, zone_of_schedule, zone_with_offsets

YEAR_1000 = -30_610_224_000
YEAR_9000 = 221_845_392_000


class NoRowsError(UserError):
    """Nothing that is asked for is in a table. Others of the same source may have it."""


class Known(NamedTuple):
    """What a trained run's data was like, which new data must keep to."""

    cadence: Cadence
    found: Found


class Timeline(NamedTuple):
    records: Records
    seconds: Seconds  # of each record: the start of its interval
    zone: str | None
    cadence: Cadence | None  # None for irregular times, which only resampling can use
    events: bool = False  # rows are single events, such as sales, and not a meter's readings
    ends: bool = False  # the times were written as ends
    shown_later: int = 0  # seconds by which the axis then keeps to those ends
    on_utc: bool = False


def place_in_time(
    records: Records, spec: ReadingSpec, known: Known | None, joined: bool
) -> Timeline:
    """New data for a trained run is read in that run's zone."""
    notes = records.table.notes
    if spec.time_format == STEPS:
        return _counted(records, spec, known)
    records, step, events = _with_step(_plausible(records, spec), spec)
    clock = records.stamps.clock
    rivals = partial(_rivals, records) if spec.recognise and spec.duplicates == "refuse" else None
    whole = without_jitter(clock, step, notes, rivals) if step else np.floor(clock).astype(np.int64)
    for key in ("timezone", "written_in"):
        if getattr(spec, key):
            check_zone(getattr(spec, key), key)
    own = spec.model_copy(update={"resample": None}) if joined else spec  # it only lends its step
    ending = why_times_end(records, whole, step, own, known.found if known else None)
    # Where nothing needs starts, forecasts are labelled as the user's own rows are.
    keeps_ends = not spec.needs_starts and (known.found.ends if known else bool(ending))
    # Without a step, a second earlier is enough for a time to fall into the step that it ends.
    shift = 0 if not ending else DAY if step and step % MONTH == 0 else step or 1
    if keeps_ends and (step or 0) > HOUR:  # such steps may differ in length
        shift = 0
    shown_later = step if keeps_ends and step and step <= HOUR else 0
    if ending:
        labels = "are kept" if keeps_ends else "were moved to their starts"
        notes.append(f"times end their intervals ({ending}) and {labels}; see dataset.stamps")
    trained = known.cadence.timezone if known else None
    records, seconds, zone = instants_of(records, whole, shift, spec, trained)
    on_utc = not zone and declared_zone(records, spec) == "UTC"
    if spec.recognise and step and not (known or spec.timezone):
        _refuse_local_schedule(records, seconds + shift, step, zone or ("UTC" if on_utc else None))
    reader = Cadence(seconds=step or DAY, timezone=zone)
    records, seconds = _in_range(records, seconds, reader, spec, shown_later)
    cadence = cadence_of(seconds, step, zone) if step else None
    if cadence and cadence.months and known and (cadence.business or known.cadence.business):
        cadence = cadence.model_copy(update=known.cadence.model_dump(include={"business", "day"}))
    timeline = Timeline(records, seconds, zone, cadence, events, bool(ending), shown_later, on_utc)
    if cadence and cadence.months:
        days = to_index(seconds, zone).day
        if days.min() < 8 and days.max() > 22 and not spec.resample:  # about the turn of a month
            raise irregular_times(records.stamps.clock, records.series, records.table.source)
        return timeline._replace(seconds=cadence.floor(seconds))
    if not spec.resample:
        _check_steps(timeline, new=bool(known))
    return timeline


def _refuse_local_schedule(records: Records, times: Seconds, step: int, zone: str | None) -> None:
    """Local days, months or opening hours that were converted to UTC, or to another fixed clock."""
    fixed = zone == "UTC" or FIXED_OFFSET.fullmatch(zone) if zone else step >= DAY
    if fixed and (local := zone_of_schedule(times, zone, zone == "UTC" and step % MONTH == 0)):
        written_in = "" if zone else " dataset.written_in=UTC"
        raise UserError(
            f"The times of {records.table.source} keep to a local clock that they are not written "
            f"in. Set their zone, such as dataset.timezone={local}{written_in}, or "
            f"dataset.timezone={zone or 'UTC'} to keep them as they are."
        )


def _counted(records: Records, spec: ReadingSpec, known: Known | None) -> Timeline:
    """Integer time has no zone, jitter or calendar."""
    if (huge := np.abs(records.stamps.clock) > YEAR_9000).any():
        raise UserError(f"{records.where(int(huge.argmax()))} is too large a step. Count from 1.")
    seconds = records.stamps.clock.astype(np.int64)
    step = int(np.gcd.reduce(seconds - seconds[0], initial=known.cadence.seconds if known else 0))
    cadence = Cadence(seconds=step or COUNT, phase=seconds[0] % (step or COUNT), counted=True)
    return Timeline(*_in_range(records, seconds, cadence, spec), None, cadence)


def _in_range(
    records: Records, seconds: Seconds, axis: Cadence, spec: ReadingSpec, shown_later: int = 0
) -> tuple[Records, Seconds]:
    inside = np.ones(len(seconds), dtype=bool)
    source = records.table.source
    if spec.start:
        inside &= seconds + shown_later >= axis.instant(spec.start, "dataset.start")
    if spec.end:
        inside &= seconds + shown_later < axis.instant(spec.end, "dataset.end")
    if not inside.any():
        raise NoRowsError(f"No row of {source} lies from dataset.start to before dataset.end.")
    records = records.keep(inside)
    seconds = seconds[inside]
    refuse_stray_times(seconds, axis, records.where)
    return records, seconds


def _plausible(records: Records, spec: ReadingSpec) -> Records:
    clock = records.stamps.clock
    early = clock < YEAR_1000  # no zone could place these
    late = clock > YEAR_9000
    if (absurd := early & (not spec.start) | late & (not spec.end) | (early | late).all()).any():
        refuse_stray_times(clock.astype(np.int64), Cadence(seconds=DAY), records.where)
        raise UserError(f"{records.where(int(absurd.argmax()))} is no plausible time. Correct it.")
    records = in_one_year(records.keep(~early & ~late), spec)
    clock = records.stamps.clock
    if not midnight_ends_the_day(clock, records.series):
        return records
    records.table.notes.append(
        "00:00 follows each day's last row, so it was read as that day's end"
    )
    stamps = replace(records.stamps, clock=clock + DAY * (clock % DAY == 0), closing=True)
    return replace(records, stamps=stamps)


def _with_step(records: Records, spec: ReadingSpec) -> tuple[Records, int | None, bool]:
    """The records that count, their step if they have one, and whether they are events."""
    clock = records.stamps.clock
    series = records.series
    source = records.table.source
    change = changed_step(clock, series)
    if change and not spec.resample:
        raise UserError(
            f"The step of {source} changes from {' to '.join(map(spell_duration, change))}. Set "
            f"dataset.resample={spell_duration(max(change))}, with dataset.aggregate=sum if the "
            "values are energy per step, or cut the file in two."
        )
    step = None if change else usual_step(clock, series, source)
    if spec.resample and not change and (not step or is_sparse(clock, series, step)):
        return records, None, True
    if not (step and spec.recognise) or spec.hold is True:
        return records, step, False
    if (kept := rows_with_values(clock, series, records.measured, step)) is None:
        return records, step, False
    step = usual_step(clock[kept], series[kept], source)
    records.table.notes.append(
        f"only rows {spell_duration(step or 1)} apart have a target, so that is the step"
    )
    return records.keep(kept), step, False


def _rivals(records: Records, clock: Values) -> Mask:
    """The rows that would share one of these times with another value of their series."""
    values = pd.Series(records.values[next(iter(records.roles.target))])
    groups = values.groupby([records.series, clock], sort=False)
    return np.asarray(groups.transform("max") > groups.transform("min"))


def _check_steps(timeline: Timeline, new: bool) -> None:
    records, seconds, _, cadence, *_ = timeline
    times = records.stamps.clock, records.series
    # Events that are timed to the minute all fall on steps of a minute, but fill few of them.
    few = cadence and not new and len(seconds) * cadence.seconds < 0.05 * np.ptp(seconds)
    if cadence is None or (few and is_sparse(*times, cadence.seconds)):
        raise irregular_times(*times, records.table.source)
    if (off_step := cadence.floor(seconds) != seconds).any():
        raise UserError(
            f"{records.where(int(off_step.argmax()))} falls between the steps of {cadence.step}. "
            f"Correct it, or average over each step with dataset.resample={cadence.step}."
        )


def instants_of(
    records: Records, clock: Seconds, shift: int, spec: ReadingSpec, trained: str | None
) -> tuple[Records, Seconds, str | None]:
    """The start of each record, which is `shift` before its time, and the zone of the axis."""
    stamps = records.stamps
    notes = records.table.notes
    if stamps.offset is None:
        zone = trained or spec.timezone or spec.written_in
        compare_twins(records, zone, spec)
        declared = declared_zone(records, spec)
        if not zone:
            _check_day_lengths(records, clock - shift)
            return records, clock - shift, None
        if declared and declared != zone and not stamps.epoch:
            notes.append(f"times are written in {declared}, and were converted to {zone}")
        written = declared or spec.timezone or zone
        return *localised(records, clock, shift, written, spec), zone
    if (bare := np.isnan(stamps.offset)).any():
        raise UserError(
            f"{records.where(int(bare.argmax()))} has no UTC offset, but other rows do. "
            "Write all times the same way."
        )
    offsets = stamps.offset.astype(np.int64)
    seconds = clock - offsets
    zone = trained or spec.timezone or stamps.zone or zone_with_offsets(seconds, offsets, notes)
    return records, seconds - shift, zone


def _check_day_lengths(records: Records, starts: Seconds) -> None:
    """Numbered periods follow a local day, which only a zone can place on an even axis."""
    if (midnight := records.stamps.midnight) is None:
        return
    elapsed = pd.Series(starts - midnight)
    if (beyond := elapsed >= DAY + HOUR * (elapsed.min() >= HOUR)).any():
        raise UserError(
            f"{records.where(int(beyond.argmax()))} lies in a day of 25 hours. Name the zone whose "
            "clocks went back then with dataset.timezone."
        )
    last = elapsed.groupby(midnight).max().iloc[:-1]
    if (short := last.index[last == last.max() - HOUR]).size:
        day = pd.Timestamp(short[0], unit="s").date()
        records.table.notes.append(
            f"{day} has 23 hours; if the clocks went forward then, set dataset.timezone"
        )


def written_zone(timeline: Timeline) -> str | None:
    """The zone that the source's offsets are in, if it is not the zone of the axis."""
    stamps = timeline.records.stamps
    if stamps.offset is None:
        return None
    seconds = timeline.seconds + timeline.shown_later
    if (wall_clock(seconds, timeline.zone) - seconds == stamps.offset).all():
        return None
    return stamps.zone or zone_with_offsets(seconds, stamps.offset.astype(np.int64), [])
