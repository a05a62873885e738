"""Forecast files as one table on the clock of the outcomes, with a row for each point.

Its columns are `series`, `target`, `seconds` (the time that is forecast), `forecast`, and any of
`mean` and quantiles such as `q10`. `file` and `line` say where a row stands. One of `origin`,
`issued` (both in seconds) and `lead` (in steps) may say when it was made.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tcn_lightning.console import log, printable
from tcn_lightning.data.cadence import DAY, MONTH, Cadence, Seconds, spell_duration
from tcn_lightning.data.reading_spec import Found, ReadingSpec
from tcn_lightning.errors import UserError, listing
from tcn_lightning.external.columns import time_places, value_columns, with_keys
from tcn_lightning.external.outcomes import Outcomes
from tcn_lightning.external.spec import ForecastSpec, advising_our_keys, in_our_keys
from tcn_lightning.reading.cells.numbers import parse_numbers
from tcn_lightning.reading.cells.records import ONLY_SERIES, Records, read_records, read_series
from tcn_lightning.reading.cells.table import Table
from tcn_lightning.reading.cells.timestamps import STEPS
from tcn_lightning.reading.files.concat import Source, tables_of
from tcn_lightning.reading.times.archived_forecasts import issue_times
from tcn_lightning.reading.times.infer_frequency import usual_step, without_jitter
from tcn_lightning.reading.times.interval_ends import why_times_end
from tcn_lightning.reading.times.timeline import Timeline, instants_of
from tcn_lightning.reading.times.written_zones import declared_zone
from tcn_lightning.reading.times.zones import check_zone

MADE = ("origin", "issued", "lead")
OUR_COLUMNS = frozenset({"series", "target", "time", "forecast"})


def read_forecasts(source: Source, spec: ForecastSpec, outcomes: Outcomes) -> pd.DataFrame:
    if outcomes.panel.cadence.counted:
        spec = spec.model_copy(update={"time_format": STEPS})
    frames = []
    notes: list[str] = []
    with advising_our_keys():
        for key in ("timezone", "written_in"):
            if getattr(spec, key):
                check_zone(getattr(spec, key), key)
        tables = list(tables_of(source, spec.reading()))
    while tables:
        frames += _frames_of(tables.pop(0), spec, outcomes, notes)
    for note in dict.fromkeys(notes):
        log.info(f"note on the forecasts: {printable(in_our_keys(note))}")
    kinds = {tuple(frame.columns.intersection(MADE)): frame["file"].iloc[0] for frame in frames}
    if len(kinds) > 1:
        raise UserError(
            f"{listing(kinds.values())} differ in whether and how they say when their forecasts "
            "were made. Score them apart, or if each file is one forecast: forecasts.origin=file."
        )
    return pd.concat(frames, ignore_index=True)


def _frames_of(
    table: Table, given: ForecastSpec, outcomes: Outcomes, notes: list[str]
) -> list[pd.DataFrame]:
    """One for each column of point forecasts."""
    panel = outcomes.panel
    spec = with_keys(table, given, outcomes)
    made = next((key for key in MADE if _is_column(getattr(spec, key), table)), None)
    of_forecast = getattr(spec, made) if made else "number of the file"
    of_targets = (spec.target,) if spec.target and spec.target not in panel.target.names else ()
    keys = {"series": (*spec.series, *of_targets), "issued": of_forecast}
    reading = spec.reading().model_copy(update=keys)
    with advising_our_keys():
        time = time_places(table, reading, bool(panel.cadence.timezone))
        taken = {*time, *table.places((*reading.series, of_forecast))}
        sets = value_columns(table, spec, panel, taken)
        reading = reading.model_copy(update={"target": [x for one in sets for x in one.values()]})
        records = read_records(replace(table, time=tuple(time)), reading)
    if not made:  # the rows of a repeated hour are told apart by their order within each forecast
        numbers = pa.array(_files(records.table)[0])
        records = replace(records, table=records.table.adding(of_forecast, numbers))
    timeline = _placed(records, reading, spec, outcomes)
    table = timeline.records.table
    shared = {"file": _labels(*_files(table)), "line": table.lines, "seconds": timeline.seconds}
    roles = {"time": [table.names[place] for place in time], "series": list(spec.series)}
    if made:
        shared[made] = _made(timeline, reading, made, of_forecast)
        roles[made] = [of_forecast]
    if made == "origin" and not given.origin and (shared[made] == timeline.seconds).any():
        raise UserError(
            f"In {table.source}, {of_forecast!r} can equal the time that is forecast. If it is the "
            f"time of issue, set forecasts.issued={of_forecast!r}; if the last known time, "
            f"forecasts.origin={of_forecast!r}."
        )
    roles |= {key: [name] for key, name in sets[0].items()}
    said = (f"{key}={'+'.join(map(repr, names))}" for key, names in roles.items() if names)
    notes += [f"read the columns {listing(said, 12)}", *table.notes]
    if "q10" not in sets[0]:
        notes.append("found no 80% band; forecasts.lower and forecasts.upper name its columns")
    frames = []
    for columns in sets:
        own = columns["forecast"]
        series = _owners(table, spec.series, panel.series, own, "series")
        target = _owners(table, of_targets, panel.target.names, spec.target or own, "target")
        values = {name: timeline.records.values[column] for name, column in columns.items()}
        frames.append(pd.DataFrame({"series": series, "target": target, **shared, **values}))
        _check_band(frames[-1], columns, table.source)
    if spec.aggregate:
        return [_in_whole_steps(frame, timeline, panel.cadence, spec.aggregate) for frame in frames]
    return frames


def _is_column(value: object, table: Table) -> bool:
    return isinstance(value, str) and value != "file" and bool(table.places([value]))


def _files(table: Table) -> tuple[Seconds, Sequence[str]]:
    if table.file_of is None:
        return np.zeros(len(table), np.int64), [table.source]
    return table.file_of, table.files


def _labels(places: Seconds, names: Sequence[str]) -> "pd.api.extensions.ExtensionArray":
    return pd.array(names, dtype="string").take(places)


def _owners(
    table: Table, columns: Sequence[str], known: Sequence[str], name: str, key: str
) -> "pd.api.extensions.ExtensionArray":
    """Each row's series or target: from its cells, or by the `name` of the column of values."""
    places, names = read_series(table, {x: table.places([x])[0] for x in columns})
    if not columns and name in known:
        names = (name,)
    elif len(names) == len(known) == 1 and ONLY_SERIES in (*names, *known):
        names = tuple(known)
    elif not columns:
        raise UserError(
            f"{table.source} does not say which {key} a row is about, and the data has "
            f"{listing(map(repr, known))}. Name its column with forecasts.{key}, or set "
            + ("forecasts.series=file." if key == "series" else f"forecasts.target={known[0]!r}.")
        )
    # Our CSV files put an apostrophe before a name that looks like a formula.
    quoted = {f"'{name}": name for name in known} | {name: name for name in known}
    return _labels(places, [quoted.get(name, name) for name in names])


def _placed(
    records: Records, reading: ReadingSpec, spec: ForecastSpec, outcomes: Outcomes
) -> Timeline:
    """With times that are labelled as the outcomes are, by the starts or the ends of steps."""
    panel = outcomes.panel
    cadence = panel.cadence
    table = records.table
    if cadence.counted:
        return Timeline(records, records.stamps.clock.astype(np.int64), None, cadence)
    step = _step(records, spec, cadence)
    clock = without_jitter(records.stamps.clock, step, table.notes)
    # Unless they say so, others label their rows as the data's file does, and we as our axis.
    like_data = outcomes.by_ends if OUR_COLUMNS.issubset(table.names) else panel.found.ends
    ends = bool(why_times_end(records, clock, step, reading, Found(ends=like_data)))
    if ends:
        table.notes.append("times were read as the ends of their intervals; see forecasts.stamps")
    shift = 0 if not ends else DAY if cadence.months else step
    with advising_our_keys():
        records, seconds, zone = instants_of(records, clock, shift, reading, cadence.timezone)
    on_utc = declared_zone(records, reading) == "UTC"
    if (zone or on_utc) and not (cadence.timezone or panel.on_utc):
        raise UserError(
            f"The times of {table.source} have a zone, but those of the data have none. Name the "
            f"data's zone, such as dataset.timezone={zone or 'UTC'}."
        )
    if cadence.months and not spec.aggregate:  # a month may go by its first day or its last
        seconds = cadence.floor(seconds)
    later = cadence.seconds if outcomes.by_ends else 0
    own = Cadence(seconds=step)
    return Timeline(records, seconds + later, zone, own, ends=ends, shown_later=later)


def _step(records: Records, spec: ForecastSpec, cadence: Cadence) -> int:
    """In seconds. A day's total is no forecast of the day's first hour."""
    step = None
    with suppress(UserError):  # one time has no step
        step = usual_step(records.stamps.clock, records.series, "")
    if spec.step and cadence.steps(spec.step, "forecasts.step") != 1:
        raise UserError(f"forecasts.step must be the data's, {cadence.step}. See dataset.resample.")
    if spec.step or step in (None, cadence.step_seconds):
        return cadence.step_seconds
    assert step
    if step < cadence.step_seconds and spec.aggregate:
        return step
    own = spell_duration(0, step // MONTH) if step % MONTH == 0 else spell_duration(step)
    advice = "Merge them with forecasts.aggregate=mean, or forecasts.aggregate=sum for energy."
    if step > cadence.step_seconds:
        advice = (
            f"If each is for all that time, set dataset.resample={own}, with dataset.aggregate=sum "
            f"for totals. If each is for one step, set forecasts.step={cadence.step}."
        )
    raise UserError(
        f"The forecasts of {records.table.source} lie {own} apart, but the data has steps of "
        f"{cadence.step}. {advice}"
    )


def _made(timeline: Timeline, reading: ReadingSpec, key: str, name: str) -> Seconds:
    table = timeline.records.table
    place = table.places([name])[0]
    with advising_our_keys():
        if key == "lead":
            values = parse_numbers(table, place, reading)
            values[(values < 1) | (values % 1 > 0)] = np.nan
        else:
            values = issue_times(timeline, reading)
    if np.isnan(values).any():
        row = int(np.isnan(values).argmax())
        wanted = "a number of steps ahead, counted from 1" if key == "lead" else "a time"
        raise UserError(
            f"{table.where(row)}: {table.cell(place, row)} in {name!r} (forecasts.{key}) is not "
            f"{wanted}. Correct it."
        )
    if key == "origin" and timeline.cadence:  # it is labelled as the times are
        values += timeline.shown_later - (timeline.cadence.seconds if timeline.ends else 0)
    return values.astype(np.int64)


def _check_band(frame: pd.DataFrame, columns: dict[str, str], source: str) -> None:
    if "q10" in frame and "q90" in frame:
        widths = frame["q90"] - frame["q10"]
        if (widths < 0).sum() > (widths > 0).sum():
            lower = columns["q90"]
            upper = columns["q10"]
            raise UserError(
                f"In {source}, {lower!r} lies below {upper!r}. If it is the value that is exceeded "
                f"90% of the time, set forecasts.lower={lower!r} forecasts.upper={upper!r}."
            )


def _in_whole_steps(
    frame: pd.DataFrame, timeline: Timeline, cadence: Cadence, rule: str
) -> pd.DataFrame:
    """Quantiles do not add up, so only the point is kept. A step that lacks a part has none."""
    assert timeline.cadence
    later = timeline.shown_later
    keys = list(frame.columns.intersection(["series", "target", "file", "seconds", *MADE]))
    groups = frame.assign(seconds=cadence.floor(timeline.seconds - later) + later).groupby(keys)
    merged = groups.agg(
        line=("line", "first"), forecast=("forecast", rule), parts=("forecast", "count")
    ).reset_index()
    starts, ends = cadence.spans(merged["seconds"].to_numpy())
    whole = merged.pop("parts") == np.round((ends - starts) / timeline.cadence.seconds)
    return merged.assign(forecast=merged["forecast"].where(whole))
