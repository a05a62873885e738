"""Rows that share a time: repeats and contradictions."""

import re

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import DAY, HOUR, Seconds
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.assembly.rows import Rows
from tcn_lightning.reading.cells.day_parts import counts_up_to
from tcn_lightning.reading.cells.numbers import looks_numeric
from tcn_lightning.reading.cells.records import TABLE_PER_FILE, Records
from tcn_lightning.reading.cells.table import Table, as_text, distinct
from tcn_lightning.reading.cells.time_columns import probe_times
from tcn_lightning.reading.cells.timestamps import parse_times
from tcn_lightning.reading.times.infer_frequency import irregular_times, is_sparse
from tcn_lightning.reading.times.timeline import Timeline
from tcn_lightning.reading.times.zones import zone_that_repeats

ISSUING = re.compile("issue|publi|revis|updat|creat|modif|version|run|init|made|origin", re.I)
MERGE = "Remove one, or merge them with dataset.duplicates=mean (or sum, first, last)."
LET_LATER_COUNT = "Remove one, or let the file with the later name count: dataset.duplicates=last."
FILE_PER_SERIES = "If each file holds a series of its own, set dataset.series=file."
INCOMPLETE = (
    "So do most rows: name all the columns that tell them apart, in dataset.time and "
    "dataset.series. If none does, as when a logger writes several readings a second, average "
    "them with dataset.duplicates=mean, or add them up with dataset.duplicates=sum."
)
DUPLICATES = "dataset.duplicates"


def without_duplicates(timeline: Timeline, spec: ReadingSpec) -> Rows:
    records = timeline.records
    seconds = timeline.seconds
    rows = Rows(records.series, seconds, records.values)
    notes = records.table.notes
    repeats = rows.repeats()

    def merged(rule: str) -> Rows:
        return rows.merged(rows.rules(rule, records.roles.target, records.labels))

    if timeline.events and len(records.table.files) > 1 and spec.duplicates == "refuse":
        return _once_each(rows, records)
    # Single events may share a second and still all count.
    if not repeats or (timeline.events and spec.duplicates == "refuse" and not spec.issued):
        return rows
    if spec.duplicates != "refuse":
        notes.append(f"merged {repeats:,} repeated times (dataset.duplicates={spec.duplicates})")
        return merged(spec.duplicates)
    if not len(clashing := rows.clashing()):
        if not spec.issued:
            notes.append(f"dropped {repeats:,} repeated rows")
        return merged("first")
    times = np.unique(seconds[clashing])
    # Some publishers repeat the end of the hour, and others the hour that it ends.
    shifts = {0, timeline.cadence.seconds if timeline.cadence and timeline.ends else 0}
    zone = None if timeline.zone else zone_that_repeats(times, shifts)
    if zone is None or (timeline.cadence and timeline.cadence.step_seconds > HOUR):
        raise _contradiction(timeline, clashing, spec)
    notes.append(
        f"averaged {len(clashing):,} rows of hours that repeat as the clocks go back; "
        f"dataset.timezone (such as {zone}) keeps them apart"
    )
    return merged("mean")


def _once_each(rows: Rows, records: Records) -> Rows:
    """Events that overlapping files both hold count once, but those within one file all do."""
    events = pd.DataFrame(dict(enumerate([rows.series, rows.seconds, *rows.values.values()])))
    keys = [records.table.file_of, *(events[column] for column in events)]
    events["turn"] = events.groupby(keys, dropna=False).cumcount()
    if (repeated := events.duplicated().to_numpy()).any():
        records.table.notes.append(f"dropped {repeated.sum():,} rows that another file has too")
    return rows.keep(~repeated)


def _contradiction(timeline: Timeline, clashing: Seconds, spec: ReadingSpec) -> UserError:
    records = timeline.records
    seconds = timeline.seconds
    table = records.table
    times = (records.stamps.clock, records.series)
    cadence = timeline.cadence
    if cadence and 0 < cadence.seconds < HOUR and is_sparse(*times, cadence.seconds):
        return irregular_times(*times, table.source)
    first = int(clashing[0])
    same = (seconds == seconds[first]) & (records.series == records.series[first])
    twins = table.keep(same)
    apart = twins.file_of is not None and twins.file_of[0] != twins.file_of[-1]
    twin = twins.where(-1) if apart else f"{table.unit} {twins.lines[-1]}"
    cause = f"{records.where(first)} has the same time as {twin}, but other values."
    if len(clashing) <= len(seconds) / 2:
        if apart:
            return UserError(cause, LET_LATER_COUNT, DUPLICATES, "last")
        return UserError(cause, MERGE, DUPLICATES, "mean")
    if advice := _missing_key(records, twins, spec):
        return UserError(cause, *advice)
    if apart:
        return UserError(cause, FILE_PER_SERIES, "dataset.series", "file")
    again = np.flatnonzero(same)[1]
    if table.lines[again] > table.lines[again - 1] + 1:  # rows were skipped there
        line = f"{table.unit} {table.lines[again]}"
        return UserError(cause, f"A second table begins above {line}. {TABLE_PER_FILE}")
    return UserError(cause, INCOMPLETE, DUPLICATES, "mean")


def _missing_key(records: Records, twins: Table, spec: ReadingSpec) -> tuple[str, ...] | None:
    """Advice, its key and its value, if a column without a role tells the twin rows apart."""
    table = records.table
    used = {*records.time, *records.roles.target.values()}
    date = table.date_parts or [table.names[records.time[0]]]
    telling = [
        (looks_numeric(column, spec), len(distinct(as_text(table.columns[place]))[0]), place)
        for place, column in enumerate(twins.columns)
        if place not in used and place < 200 and len(distinct(as_text(column))[0]) == len(twins)
    ]
    if not telling:
        return None
    numeric, kinds, place = min(telling)
    name = table.names[place]
    if not numeric and len(probe_times(table, place, spec)) > len(table.probe) / 2:
        valid = (parse_times(twins, records.time, spec).clock[0], probe_times(twins, place, spec))
        if valid[0] < np.median(valid[1]):  # what was taken for the time comes first
            issue = table.names[records.time[0]]
            if not ISSUING.search(issue) and (spec.time or ISSUING.search(name)):
                advice = f"If they are revisions, sort by {name!r} and set dataset.duplicates=last."
                return advice, DUPLICATES, "last"
            advice = f"If they are forecasts, set dataset.time={name!r} dataset.issued={issue!r}."
            return advice, "dataset.time", repr(name)
        return (f"If they are forecasts that were issued anew, set dataset.issued={name!r}.",)
    if kinds > len(table) / 3:  # a measurement, and no name
        return None
    series = ",".join(map(repr, (*spec.series, name)))
    series = f"[{series}]" if spec.series else series
    periods = kinds >= 23 and kinds - 1 <= counts_up_to(table, place) <= kinds
    if periods and len(records.time) == 1 and not (records.stamps.clock % DAY).any():
        time = ",".join(map(repr, (*date, name)))
        advice = f"If {name!r} numbers the periods of a day, set dataset.time=[{time}]"
        advice += f"; if it names series, dataset.series={series}."
        return advice, "dataset.time", f"[{time}]"
    advice = f"If the file holds several series, say so with dataset.series={series}."
    return advice, "dataset.series", series
