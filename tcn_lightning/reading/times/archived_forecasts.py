"""Covariates that were forecast again and again: for each time, the one issue that may be read.

All origins share one value per time. So it is the latest that the earliest origin to forecast that
time could have known, and no backtest reads a forecast from its own future.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import (
    DAY,
    WEEK,
    Cadence,
    Seconds,
    Values,
    from_wall_clock,
    wall_clock,
)
from tcn_lightning.data.day_ahead import DayAhead
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.time_columns import zone_in_name
from tcn_lightning.reading.cells.timestamps import parse_times
from tcn_lightning.reading.times.timeline import Timeline
from tcn_lightning.reading.times.written_zones import declared_zone
from tcn_lightning.reading.times.zones import readings


def deadlines(seconds: Seconds, cadence: Cadence, spec: ReadingSpec) -> tuple[Seconds, str]:
    """For each time, by when its forecast must have been issued; and that rule in words."""
    zone = cadence.timezone
    if day_ahead := DayAhead.of(spec, cadence):
        issue = (wall_clock(seconds, zone) // DAY - day_ahead.days) * DAY + day_ahead.issue
        return from_wall_clock(issue, zone), f"by {spec.issue_at}, {day_ahead.days} day(s) before"
    if spec.horizon == "auto":
        raise UserError(
            "With dataset.issued, the horizon decides what is read. Set dataset.horizon."
        )
    lead = sum(cadence.steps(getattr(spec, key), f"dataset.{key}") for key in ("gap", "horizon"))
    margin = int((lead + 2) * WEEK / cadence.per_week * 1.1) + WEEK
    grid = cadence.grid(
        int(cadence.floor(seconds.min(keepdims=True) - margin)[0]), int(seconds.max())
    )
    origins = grid[np.searchsorted(grid, seconds, "right") - 1 - lead]
    return origins, f"at least {lead:,} steps of {cadence.step} before it"


def issue_times(timeline: Timeline, spec: ReadingSpec) -> Values:
    assert spec.issued
    records = timeline.records
    zone = timeline.zone
    table = records.table
    place = table.find(spec.issued, "issued")
    stamps = parse_times(table, [place], spec).certain()
    own = "UTC" if stamps.epoch else zone_in_name(table.names[place])
    if stamps.offset is not None:
        stamps.clock = stamps.clock - stamps.offset
        own = "UTC"
    if own and not zone and not (timeline.on_utc and own == "UTC"):
        raise UserError(
            f"{table.names[place]!r} has a zone, but the times that it forecasts have none. "
            "Name theirs with dataset.timezone."
        )
    written = zone and (own or declared_zone(records, spec) or zone)
    clock = np.ceil(np.nan_to_num(stamps.clock)).astype(np.int64)
    if written:
        _, later, exists = readings(clock, written)
        clock = np.where(exists, later, from_wall_clock(clock, written))
    return np.where(np.isnan(stamps.clock), np.nan, clock)


def with_known_issues(timeline: Timeline, axis: Cadence, spec: ReadingSpec) -> Timeline:
    """With the covariates that are known in advance emptied on all other rows."""
    records = timeline.records
    issued = issue_times(timeline, spec)
    table = records.table
    values = dict(records.values)
    if not records.roles.future:
        raise UserError(
            f"dataset.issued is for the forecasts in {table.source}. Name them in dataset.future."
        )
    deadline, rule = deadlines(timeline.seconds, axis, spec)
    for name in records.roles.future:
        given = ~np.isnan(values[name])
        if name in records.labels:
            given &= ~np.isnan(issued)
        if (undated := given & np.isnan(issued)).any():
            raise UserError(
                f"{records.where(int(undated.argmax()))} has no time in {spec.issued!r} "
                "(dataset.issued). Correct it."
            )
        usable = pd.Series(np.where(given & (issued <= deadline), issued, np.nan))
        latest = usable.groupby([records.series, timeline.seconds], sort=False).transform("max")
        values[name] = np.where(usable == latest, values[name], np.nan)
        if latest.isna().all():
            raise UserError(
                f"No forecast of {name!r} in {table.source} was issued {rule}, so no backtest "
                "could use one. Shorten dataset.horizon, or give forecasts that reach further."
            )
        if (lacking := latest[given].isna().mean()) > 0.05:
            table.notes.append(f"{lacking:.0%} of the times of {name!r} have no such forecast")
    table.notes.append(
        f"each time has the latest forecast that was issued {rule}, which every origin could "
        "have known; an origin that is nearer gets no fresher one"
    )
    return timeline._replace(records=replace(records, values=values))
