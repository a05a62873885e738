"""The zone that times without an offset are written in, where the file says so."""

import numpy as np

from tcn_lightning.data.cadence import DAY, HOUR, Seconds, spell_duration, wall_clock
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.reading.cells import time_columns
from tcn_lightning.reading.cells.day_parts import is_named
from tcn_lightning.reading.cells.records import Records
from tcn_lightning.reading.cells.table import as_text, distinct
from tcn_lightning.reading.cells.time_columns import says_end
from tcn_lightning.reading.cells.timestamps import parse_times
from tcn_lightning.reading.times.zones import zone_with_offsets


def declared_zone(records: Records, spec: ReadingSpec) -> str | None:
    table = records.table
    stamps = records.stamps
    if spec.written_in or stamps.epoch:
        return spec.written_in or "UTC"
    if not spec.recognise or not (stamps.clock % DAY).any():  # a date is that day in any zone
        return None
    said = [table.names[place] for place in records.time]
    said += [table.units.get(name, "") for name in said]
    # Other names in a column of zones are often given all year for a clock that does change.
    for name, column in zip(table.names, table.columns, strict=True):
        if is_named(name, ("timezone", "tz", "zeitzone")):
            cells = distinct(as_text(column))[0].to_pylist()
            said += cells if len(cells) == 1 and "UTC" in cells[0].upper() else []
    return next(filter(None, map(time_columns.zone_in_name, said)), table.written_in)


def compare_twins(records: Records, zone: str | None, spec: ReadingSpec) -> None:
    """Say whether the zone fits a column in UTC and a local one. This also finds an unnamed UTC."""
    table = records.table
    place = records.time[0]
    if len(records.time) > 1 or records.stamps.offset is not None or not spec.recognise:
        return
    name = table.names[place]
    for twin in time_columns.time_candidates(table, time_columns.free_columns(table, spec), spec):
        other = table.names[twin]
        own, its = map(time_columns.zone_in_name, (name, other))
        pair = {own if own or its else "UTC": place, its: twin}
        if twin == place or set(pair) != {"UTC", None} or says_end(name) != says_end(other):
            continue
        stamps = [parse_times(table.probe, [pair[key]], spec) for key in ("UTC", None)]
        if any(one.ambiguous for one in stamps):  # as they may be in so few rows
            continue
        utc, local = (one.clock for one in stamps)
        both = np.abs(local - utc) <= 14 * HOUR
        if both.mean() > 0.9:
            in_utc, on_wall = (np.round(clock[both]).astype(np.int64) for clock in (utc, local))
            if not (own or its):
                if spec.written_in or not _is_local_time(in_utc, on_wall, zone, other):
                    continue
                table.written_in = "UTC"
            names = (repr(table.names[pair[key]]) for key in ("UTC", None))
            table.notes.append(_verdict(in_utc, on_wall, zone, *names))
            return


def _is_local_time(utc: Seconds, local: Seconds, zone: str | None, name: str) -> bool:
    """An interval's end may also lie an hour after its start, but then it is a step later."""
    offsets = local - utc
    if is_named(name, ("local", "lokal")):
        return bool(offsets.any())
    fits = bool(zone) and offsets.any() and (wall_clock(utc, zone) == local).all()
    return bool(fits and (offsets != np.gcd.reduce(np.diff(utc))).any())


def _verdict(utc: Seconds, local: Seconds, zone: str | None, in_utc: str, in_local: str) -> str:
    if zone and not (apart := np.abs(wall_clock(utc, zone) - local).max()):
        return f"{in_utc} and {in_local} agree with {zone}"
    fitting = f"dataset.timezone={zone_with_offsets(utc, local - utc, [])}"
    if not zone:
        return (
            f"{in_utc} and {in_local} fit {fitting}, which gives an even axis on the local calendar"
        )
    return (
        f"{in_local} differs by up to {spell_duration(int(apart))} from {in_utc} in {zone}; "
        f"the two fit {fitting}"
    )
