"""A table's rows in their compact form. A large source is read as several such chunks."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import Cadence, wall_clock
from tcn_lightning.data.reading_spec import Found, ReadingSpec
from tcn_lightning.errors import UserError, listing, suggest
from tcn_lightning.reading.assembly.duplicates import (
    DUPLICATES,
    LET_LATER_COUNT,
    without_duplicates,
)
from tcn_lightning.reading.assembly.resampling import resampled_cadence
from tcn_lightning.reading.assembly.rows import Rows
from tcn_lightning.reading.assembly.states import are_changes
from tcn_lightning.reading.cells.inherited import fitted_to
from tcn_lightning.reading.cells.records import read_records
from tcn_lightning.reading.cells.roles import Roles
from tcn_lightning.reading.cells.table import Table, as_text, distinct, matching
from tcn_lightning.reading.cells.time_columns import step_column
from tcn_lightning.reading.cells.timestamps import STEPS
from tcn_lightning.reading.times.archived_forecasts import with_known_issues
from tcn_lightning.reading.times.infer_frequency import with_skips
from tcn_lightning.reading.times.timeline import (
    Known,
    NoRowsError,
    Timeline,
    place_in_time,
    written_zone,
)
from tcn_lightning.reading.times.zones import zone_with_offsets


class Extent(NamedTuple):
    """What one file covers."""

    file: str
    series: frozenset[str]
    first: int
    last: int


@dataclass(frozen=True)
class Chunk:
    source: str
    rows: Rows  # at most one per series and time, unless they are events
    series: tuple[str, ...]
    roles: Roles
    labels: dict[str, tuple[str, ...]]
    zone: str | None
    cadence: Cadence | None
    events: bool
    found: Found
    on_utc: bool
    written_zone: str | None
    extents: list[Extent]
    notes: list[str]

    def absent_value(self, name: str, spec: ReadingSpec) -> float:
        """Of a step without a row: a gap, unless it is a sum of events."""
        summed = self.events and spec.aggregate == "sum" and not spec.cumulative
        return 0.0 if summed and name in self.roles.target else np.nan


def read_chunk(
    table: Table, spec: ReadingSpec, known: Known | None, axis: Cadence | None = None
) -> Chunk:
    """`axis` is that of the data which the table is joined to."""
    spec = fitted_to(table, spec)
    by_layout = () if spec.series or spec.wide else _series_of(table, spec, known)
    spec = spec.model_copy(update={"series": spec.series or by_layout})
    if (steps := step_column(table, spec, known.cadence if known else axis)) is not None:
        table = replace(table, time=(steps,))
        spec = spec.model_copy(update={"time_format": STEPS})
    zoned = bool(spec.timezone or (known and known.cadence.timezone))
    records = read_records(table, spec, zoned)
    if spec.only:
        wanted = np.isin(np.array(records.series_names, dtype=object), spec.only)
        if not wanted.any():
            raise NoRowsError(no_such_series(table.source, spec.only[0], records.series_names))
        records = records.keep(wanted[records.series])
    timeline = place_in_time(records, spec, known, joined=axis is not None)
    records = timeline.records
    seconds = timeline.seconds
    own = resampled_cadence(spec.resample, timeline.zone, seconds) if spec.resample else None
    if spec.issued:
        axis = axis or with_skips(own or timeline.cadence or Cadence(seconds=1), seconds)
        timeline = with_known_issues(timeline, axis, spec)
    rows = without_duplicates(timeline, spec)
    rows = Rows(rows.series.astype(np.int32), rows.seconds + timeline.shown_later, rows.values)
    hold = spec.hold is True or bool(spec.hold and known and known.found.hold)
    if spec.hold == "auto" and spec.recognise and own and timeline.events and not known:
        target = next(iter(records.roles.target))
        names = [table.names[p] for p in records.time]
        summed = spec.aggregate == "sum" or spec.cumulative
        hold = not summed and are_changes(rows, target, [target, *names], own.step_seconds)
    time = " + ".join(repr(table.names[place]) for place in records.time)
    delimiter = table.delimiter if table.encoding and table.delimiter else None
    found = Found(
        ends=timeline.ends,
        hold=hold,
        series=by_layout,
        encoding=table.encoding,
        delimiter=delimiter,
    )
    return Chunk(
        table.source,
        rows,
        records.series_names,
        records.roles,
        records.labels,
        timeline.zone,
        timeline.cadence,
        timeline.events,
        found,
        timeline.on_utc,
        written_zone(timeline) if known else None,
        _extents(timeline),
        [f"times come from {time}", *records.table.notes],
    )


def no_such_series(source: str, name: str, names: tuple[str, ...]) -> str:
    return f"{source} has no series {name!r} (dataset.only). {suggest(name, names)}"


def _series_of(table: Table, spec: ReadingSpec, known: Known | None) -> tuple[str, ...]:
    if known and known.found.series and all(matching(n, table.names) for n in known.found.series):
        return known.found.series
    names = table.series[:-1]
    merging = spec.resample or spec.duplicates != "refuse"
    if not (known or merging) and all(matching(n, table.names) for n in ("unique_id", "ds")):
        names = ("unique_id",)  # Nixtla's layout
    columns = {name: table.columns[table.find(name, "series")] for name in names}
    return (
        *(n for n, x in columns.items() if len(distinct(as_text(x))[0]) > 1),
        *table.series[-1:],
    )


def _extents(timeline: Timeline) -> list[Extent]:
    records = timeline.records
    table = records.table
    names = np.array(records.series_names, dtype=object)
    extents = []
    starts = [0]
    if table.file_of is not None:
        starts += (np.flatnonzero(np.diff(table.file_of)) + 1).tolist()
    for start, stop in zip(starts, [*starts[1:], len(table)], strict=True):
        file = table.source if table.file_of is None else table.files[table.file_of[start]]
        seconds = timeline.seconds[start:stop] + timeline.shown_later
        series = frozenset(names[np.flatnonzero(np.bincount(records.series[start:stop]))])
        extents.append(Extent(file, series, int(seconds.min()), int(seconds.max())))
    return extents


def in_common(chunks: list[Chunk], spec: ReadingSpec) -> list[Chunk]:
    """With one list of series, labels and columns, and one zone and step."""
    if len(chunks) == 1:
        return chunks
    first = chunks[0]
    zone = _common_zone(chunks)
    series = tuple(sorted({name for chunk in chunks for name in chunk.series}))
    targets = {name: 0 for chunk in chunks for name in chunk.roles.target}
    labels = {
        name: tuple(sorted({label for chunk in chunks for label in chunk.labels.get(name, ())}))
        for name in {name for chunk in chunks for name in chunk.labels}
    }
    steps = {chunk.cadence and chunk.cadence.step: chunk for chunk in chunks}
    if len(steps) > 1 and not spec.resample:
        each = listing(f"{chunk.source} {step}" for step, chunk in steps.items())
        longest = max(chunks, key=lambda chunk: chunk.cadence.step_seconds if chunk.cadence else 0)
        raise UserError(
            f"The files have different steps: {each}. "
            f"Set dataset.resample={longest.cadence and longest.cadence.step}, with "
            "dataset.aggregate=sum if the values are energy per step."
        )
    cadence = next((c.cadence for c in chunks if c.cadence and c.cadence.business), first.cadence)
    cadence = cadence and cadence.model_copy(update={"timezone": zone})
    for chunk in chunks:
        if chunk.roles.target.keys() != targets.keys() and not spec.wide:
            raise UserError(
                f"{chunk.source} and {first.source} have different columns of numbers. Choose with "
                "dataset.target, or set dataset.wide=true if each is a series."
            )
        start = chunk.rows.seconds[:1]
        if cadence and not spec.resample and cadence.floor(start) != start:
            raise UserError(
                f"The times of {chunk.source} fall between those of {first.source}. Average "
                f"over each step with dataset.resample={cadence.step}."
            )
        _recode(chunk, series, labels, targets)
    shared: dict[str, Any] = {"series": series, "labels": labels, "zone": zone}
    shared |= {"roles": replace(first.roles, target=targets), "found": first.found}
    shared |= {"cadence": cadence if len(steps) == 1 else None}
    return [replace(chunk, **shared) for chunk in chunks]


def _common_zone(chunks: list[Chunk]) -> str | None:
    zones = {chunk.zone: chunk for chunk in chunks}
    if len(zones) == 1:
        return chunks[0].zone
    if None in zones:
        raise UserError(
            f"The times of {zones[None].source} have no zone, but those of other files do. Name it "
            "with dataset.timezone."
        )
    # A winter's file and a summer's each have one offset.
    some = [chunk.rows.seconds[:: max(len(chunk.rows.seconds) // 999, 1)] for chunk in chunks]
    offsets = [wall_clock(x, chunk.zone) - x for x, chunk in zip(some, chunks, strict=True)]
    return zone_with_offsets(np.concatenate(some), np.concatenate(offsets), chunks[0].notes)


def _recode(
    chunk: Chunk,
    series: tuple[str, ...],
    labels: dict[str, tuple[str, ...]],
    targets: dict[str, int],
) -> None:
    """In place, since a fleet's rows are too many to copy."""
    rows = chunk.rows
    rows.series[:] = pd.Index(series).get_indexer(pd.Index(chunk.series))[rows.series]
    for name in targets.keys() - rows.values.keys():
        rows.values[name] = np.broadcast_to(np.nan, len(rows.series))
    for name, merged in labels.items():
        if name not in chunk.labels and not np.isnan(rows.values[name]).all():
            raise UserError(
                f"{name!r} holds numbers in {chunk.source}, but text in other files. Correct "
                f"those, or if all are labels, set dataset.categorical={name!r}."
            )
        codes = np.array([*map(merged.index, chunk.labels.get(name, ())), np.nan])
        rows.values[name] = codes[np.nan_to_num(rows.values[name], nan=-1).astype(np.int64)]


def rows_of(chunks: list[Chunk], lowest: int, highest: int, spec: ReadingSpec) -> Rows:
    """The series from `lowest` to before `highest`, from chunks that may overlap."""
    first = chunks[0]
    if len(chunks) == 1:
        return first.rows
    parts = [chunk.rows for chunk in chunks]
    rows = Rows.joined(
        [part.keep((part.series >= lowest) & (part.series < highest)) for part in parts]
    )
    if not len(rows.series) or not rows.repeats() or (first.events and spec.duplicates == "refuse"):
        return rows
    if spec.duplicates == "refuse" and len(clashing := rows.clashing()):
        name = first.series[rows.series[clashing[0]]]
        time = rows.seconds[clashing[:1]]
        extents = (extent for chunk in chunks for extent in chunk.extents)
        files = [e.file for e in extents if name in e.series and e.first <= time[0] <= e.last]
        when = Cadence(seconds=1, timezone=first.zone).index(time)[0]
        whose = f" of {name!r}" if len(first.series) > 1 else ""
        cause = f"{' and '.join(files[:4])} differ in the values{whose} at {when}."
        raise UserError(cause, LET_LATER_COUNT, DUPLICATES, "last")
    first.notes.append("merged the rows that several files have")
    rule = "first" if spec.duplicates == "refuse" else spec.duplicates
    return rows.merged(rows.rules(rule, first.roles.target, first.labels))
