"""Placing records in time: zone, jitter, range and step."""

from typing import NamedTuple

import numpy as np

from tcn_lightning.data.cadence import DAY, Cadence, Seconds, spell_duration, wall_clock
from tcn_lightning.data.spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.records import Records
from tcn_lightning.reading.spacing import (
    cadence_of,
    changed_step,
    is_sparse,
    midnight_ends_the_day,
    refuse_stray_times,
    usual_step,
    without_jitter,
)
from tcn_lightning.reading.zones import check_zone, readings, second_pass, zone_with_offsets

YEAR_1000, YEAR_9000 = -30_610_224_000, 221_845_392_000


class Timeline(NamedTuple):
    records: Records
    seconds: Seconds  # of each record
    zone: str | None
    cadence: Cadence | None  # None for irregular times, which only resampling can use
    events: bool = False  # rows are single events, such as sales, and not a meter's readings


def place_in_time(records: Records, spec: ReadingSpec, known: Cadence | None) -> Timeline:
    """`known` is the cadence of a trained run, whose zone new data is read in."""
    notes, source = records.table.notes, records.table.source
    clock = records.stamps.clock
    if (absurd := (clock < YEAR_1000) | (clock > YEAR_9000)).any():
        raise UserError(f"{records.where(int(absurd.argmax()))} is no plausible time. Correct it.")
    if midnight_ends_the_day(clock, records.series):
        notes.append("00:00 follows each day's last row, so it was read as that day's end")
        clock = clock + DAY * (clock % DAY == 0)
    change = changed_step(clock, records.series)
    if change and not spec.resample:
        raise UserError(
            f"The step of {source} changes from {' to '.join(map(spell_duration, change))}. "
            f"Set dataset.resample={spell_duration(max(change))}, or cut the file in two."
        )
    step = None if change else usual_step(clock, records.series, source)
    events = (
        bool(spec.resample) and not change and (not step or is_sparse(clock, records.series, step))
    )
    step = None if events else step
    whole = without_jitter(clock, step, notes) if step else np.floor(clock).astype(np.int64)
    if spec.timezone:
        check_zone(spec.timezone)
    records, seconds, zone = _instants(records, whole, spec.timezone, known)

    reader = Cadence(seconds=1, timezone=zone)
    inside = np.ones(len(seconds), dtype=bool)
    if spec.start:
        inside &= seconds >= reader.instant(spec.start, "dataset.start")
    if spec.end:
        inside &= seconds < reader.instant(spec.end, "dataset.end")
    if not inside.any():
        raise UserError(f"No row of {source} lies from dataset.start to before dataset.end.")
    records, seconds = records.keep(inside), seconds[inside]
    refuse_stray_times(seconds, step or DAY, records.where)

    cadence = cadence_of(seconds, step, zone) if step else None
    if cadence and cadence.months:
        return Timeline(records, cadence.floor(seconds), zone, cadence)
    if spec.resample:
        return Timeline(records, seconds, zone, cadence, events)
    if cadence is None:
        raise UserError(
            f"The times in {source} follow no step of a second or more. "
            "Choose one to average over, such as dataset.resample=1h."
        )
    if not (off_step := cadence.floor(seconds) != seconds).any():
        return Timeline(records, seconds, zone, cadence)
    raise UserError(
        f"{records.where(int(off_step.argmax()))} falls between the steps of {cadence.step}. "
        f"Correct it, or average over each step with dataset.resample={cadence.step}."
    )


def _instants(
    records: Records, clock: Seconds, given: str | None, known: Cadence | None
) -> tuple[Records, Seconds, str | None]:
    """Each record's time, and the zone of the axis."""
    stamps, notes = records.stamps, records.table.notes
    trained = known.timezone if known else None
    if stamps.offset is None:
        zone = given or trained
        if zone and not stamps.epoch:
            records, clock = _localised(records, clock, zone)
        return records, clock, trained or zone
    if (bare := np.isnan(stamps.offset)).any():
        raise UserError(
            f"{records.where(int(bare.argmax()))} has no UTC offset, but other rows do. "
            "Write all times the same way."
        )
    offsets = stamps.offset.astype(np.int64)
    seconds = clock - offsets
    zone = trained or given or stamps.zone or zone_with_offsets(seconds, offsets, notes)
    return records, seconds, zone


def written_zone(timeline: Timeline) -> str | None:
    """The zone that the source's offsets are in, if it is not the zone of the axis."""
    stamps, seconds = timeline.records.stamps, timeline.seconds
    if (
        stamps.offset is None
        or (wall_clock(seconds, timeline.zone) - seconds == stamps.offset).all()
    ):
        return None
    return stamps.zone or zone_with_offsets(seconds, stamps.offset.astype(np.int64), [])


def _localised(records: Records, clock: Seconds, zone: str) -> tuple[Records, Seconds]:
    earlier, later, exists = readings(clock, zone)
    if (impossible := ~exists & records.measured).any():
        raise UserError(
            f"{records.where(int(impossible.argmax()))} does not exist in {zone}, whose clocks "
            "went forward then. If the file ignores summer time, give its fixed offset, such as "
            "dataset.timezone=+01:00."
        )
    repeated = earlier != later
    second = second_pass(clock, records.series, repeated) if repeated.any() else repeated
    if second is None:
        records.table.notes.append(
            f"left out {repeated.sum():,} rows of repeated hours: the rows are unsorted, so "
            "nothing tells which came before the clocks went back"
        )
        exists, second = exists & ~repeated, repeated
    return records.keep(exists), np.where(second, later, earlier)[exists]
