"""Rows that share a time: repeats, contradictions and resampling."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import (
    DAY,
    HOUR,
    WEEK,
    Cadence,
    Seconds,
    Values,
    parse_duration,
    wall_clock,
)
from tcn_lightning.data.spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.numbers import looks_numeric
from tcn_lightning.reading.records import Records
from tcn_lightning.reading.spacing import with_skips
from tcn_lightning.reading.table import as_text, distinct
from tcn_lightning.reading.timeline import Timeline
from tcn_lightning.reading.zones import zone_that_repeats

A_MONDAY = 4 * DAY


@dataclass(frozen=True)
class Rows:
    """At most one row per series and time."""

    series: Seconds
    seconds: Seconds
    values: dict[str, Values]

    def grouped(self) -> "pd.api.typing.DataFrameGroupBy":
        frame = pd.DataFrame(dict(enumerate(self.values.values())), copy=False)
        return frame.groupby([self.series, self.seconds], sort=False)

    def merged(self, rules: dict[str, str]) -> tuple["Rows", pd.DataFrame]:
        """One row per series and time by each column's rule, and how many values went into it."""
        groups = self.grouped()
        counts = groups.count()
        values = {
            name: groups[place].agg(rules[name]).where(counts[place] > 0).to_numpy(copy=True)
            for place, name in enumerate(self.values)
        }
        series, seconds = (counts.index.get_level_values(level).to_numpy() for level in (0, 1))
        return Rows(series, seconds, values), counts


def _rules(records: Records, for_targets: str) -> dict[str, str]:
    """Only targets are ever summed, and labels cannot be averaged."""
    for_numbers = "mean" if for_targets == "sum" else for_targets
    for_labels = "last" if for_targets == "last" else "first"
    rules = {name: for_labels if name in records.labels else for_numbers for name in records.values}
    return rules | dict.fromkeys(records.roles.target, for_targets)


def without_duplicates(timeline: Timeline, spec: ReadingSpec) -> Rows:
    records, seconds = timeline.records, timeline.seconds
    rows, notes = Rows(records.series, seconds, records.values), records.table.notes
    keys = np.sort((seconds - seconds.min()) * len(records.series_names) + records.series)
    repeats = np.count_nonzero(keys[1:] == keys[:-1])
    # Single events may share a second and still all count.
    if not repeats or (timeline.events and spec.duplicates == "refuse"):
        return rows
    if spec.duplicates != "refuse":
        notes.append(f"merged {repeats:,} repeated times (dataset.duplicates={spec.duplicates})")
        return rows.merged(_rules(records, spec.duplicates))[0]
    groups = rows.grouped()
    clashing = np.flatnonzero((groups.transform("max") > groups.transform("min")).any(axis=1))
    if not len(clashing):
        notes.append(f"dropped {repeats:,} repeated rows")
        return rows.merged(_rules(records, "first"))[0]
    zone = None if timeline.zone else zone_that_repeats(np.unique(seconds[clashing]))
    if zone is None or (timeline.cadence and timeline.cadence.step_seconds > HOUR):
        raise _contradiction(timeline, clashing, spec)
    notes.append(
        f"averaged {len(clashing):,} rows of hours that repeat as the clocks go back; "
        f"dataset.timezone (such as {zone}) keeps them apart"
    )
    return rows.merged(_rules(records, "mean"))[0]


def _contradiction(timeline: Timeline, clashing: Seconds, spec: ReadingSpec) -> UserError:
    records, seconds, table = timeline.records, timeline.seconds, timeline.records.table
    first = int(clashing[0])
    same = (seconds == seconds[first]) & (records.series == records.series[first])
    twins = table.keep(same)
    advice = "Remove one, or merge them with dataset.duplicates=mean (or sum, first, last)."
    if len(clashing) > len(seconds) / 2:
        used = {*records.time, *records.roles.target.values()}
        telling = [
            (looks_numeric(column, spec), place)
            for place, column in enumerate(twins.columns)
            if place not in used and len(distinct(as_text(column))[0]) == len(twins)
        ]
        if telling:
            name = table.names[min(telling)[1]]
            advice = f"If the file holds several series, say so with dataset.series={name!r}."
    return UserError(
        f"{records.where(first)} has the same time as {table.unit} {twins.lines[-1]}, "
        f"but other values. {advice}"
    )


def resampled(rows: Rows, timeline: Timeline, spec: ReadingSpec) -> tuple[Rows, Cadence]:
    """Merge rows into longer steps, each labelled by its start on the local clock."""
    assert spec.resample
    seconds, months = parse_duration(spec.resample, "dataset.resample")
    if not seconds + months:
        raise UserError(f"dataset.resample={spec.resample} must be longer than nothing.")
    local = bool(months) or seconds > HOUR
    offset = int(wall_clock(rows.seconds[:1], timeline.zone)[0] - rows.seconds[0])
    phase = (
        (A_MONDAY if seconds % WEEK == 0 else 0 if local else -offset) % seconds if seconds else 0
    )
    cadence = Cadence(
        seconds=seconds, months=months, phase=phase, timezone=timeline.zone, local=local
    )
    source, records = timeline.cadence, timeline.records
    if source and source.step_seconds > cadence.step_seconds:
        raise UserError(
            f"dataset.resample={spec.resample} is shorter than the step of "
            f"{records.table.source}, {source.step}. Resampling can only merge rows."
        )
    binned = Rows(rows.series, cadence.floor(rows.seconds), rows.values)
    merged, counts = binned.merged(_rules(records, spec.aggregate))
    records.table.notes.append(f"resampled to {cadence.step} by the {spec.aggregate}")
    if source:
        whole = _rows_per_step(with_skips(source, rows.seconds), cadence, merged.seconds)
        partial = 0
        for place, name in enumerate(merged.values):
            if name in records.roles.target:
                count = counts[place].to_numpy()
                latest = (
                    pd.Series(merged.seconds)
                    .where(count > 0)
                    .groupby(merged.series)
                    .transform("max")
                )
                # A sum with a row missing is wrong, as is the mean of a step that is not over.
                # Any other mean will do with half its rows.
                strict = (spec.aggregate == "sum") | (latest.to_numpy() == merged.seconds)
                lacking = count < np.where(strict, whole, whole / 2)
                merged.values[name][lacking] = np.nan
                partial += int((lacking & (count > 0)).sum())
        if partial:
            records.table.notes.append(f"{partial:,} steps lack too many rows, and count as gaps")
    return merged, cadence


def _rows_per_step(source: Cadence, coarse: Cadence, steps: Seconds) -> Values:
    margin = 2 * coarse.step_seconds
    start = int(source.floor(steps.min(keepdims=True) - margin)[0])
    bins, counts = np.unique(
        coarse.floor(source.grid(start, int(steps.max()) + margin)), return_counts=True
    )
    return np.asarray(counts[np.searchsorted(bins, steps)], dtype=np.float64)
