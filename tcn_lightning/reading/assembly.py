"""From a table to a Panel. Named datasets, users' files and `predict` all come through here."""

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import Cadence, Seconds, Values
from tcn_lightning.data.panel import Block, Panel
from tcn_lightning.data.spec import ReadingSpec
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reading.merging import Rows, resampled, without_duplicates
from tcn_lightning.reading.records import Records, read_records
from tcn_lightning.reading.roles import Columns
from tcn_lightning.reading.spacing import with_skips
from tcn_lightning.reading.table import Table
from tcn_lightning.reading.timeline import place_in_time, written_zone

MOST_CELLS = 500_000_000  # series x steps x columns
WIDE_TARGET = "value"


def assemble(table: Table, spec: ReadingSpec, known: Cadence | None = None) -> Panel:
    """`known` is the cadence of a trained run, which new data must keep to."""
    timeline = place_in_time(read_records(table, spec), spec, known)
    records, cadence = timeline.records, timeline.cadence
    rows = without_duplicates(timeline, spec)
    if cadence:
        _check_size(rows, records, cadence)
    if spec.resample:
        rows, cadence = resampled(rows, timeline, spec)
        _check_size(rows, records, cadence)
    assert cadence is not None
    if known:
        rows, cadence = _keeping_to(known, rows, cadence, records.table)
    else:
        cadence = with_skips(cadence, rows.seconds)

    axis = cadence.grid(int(rows.seconds.min()), int(rows.seconds.max()))
    steps = np.searchsorted(axis, rows.seconds)
    present = np.flatnonzero(np.bincount(rows.series))
    places = np.searchsorted(present, rows.series)
    series = tuple(records.series_names[place] for place in present)

    def block(columns: Columns) -> Block:
        values = np.full((len(series), len(axis), len(columns)), np.nan)
        for column, name in enumerate(columns):
            values[places, steps, column] = rows.values[name]
        labels = {name: records.labels[name] for name in columns if name in records.labels}
        return Block(tuple(columns), values, labels)

    roles = records.roles
    target, past, future = block(roles.target), block(roles.past), block(roles.future)
    if timeline.events and spec.aggregate == "sum":
        eventless = np.ones(target.values.shape[:2], dtype=bool)
        eventless[places, steps] = False
        target.values[eventless] = 0
        records.table.notes.append("the rows are irregular events, so a step without one sums to 0")
    static = _static(rows, places, series, records)
    if spec.wide:
        order = np.argsort(target.names)
        series = tuple(sorted(target.names))
        target = Block((WIDE_TARGET,), np.ascontiguousarray(target.values[0].T[order, :, None]))
        past, future, static = (_repeated(part, len(series)) for part in (past, future, static))
    if np.isnan(target.values).all():
        raise UserError(f"{table.source} has no value in {listing(map(repr, roles.target))}.")
    time = " + ".join(repr(table.names[place]) for place in records.time)
    notes = (f"times come from {time}", *dict.fromkeys(records.table.notes))
    zone = written_zone(timeline) if known else None
    return Panel(cadence, axis, series, target, past, future, static, notes, zone)


def _check_size(rows: Rows, records: Records, cadence: Cadence) -> None:
    steps = int(rows.seconds.max() - rows.seconds.min()) // cadence.step_seconds + 1
    series, columns = len(records.series_names), len(rows.values)
    if steps * series * columns > MOST_CELLS:
        raise UserError(
            f"{records.table.source} spans {steps:,} steps of {cadence.step} for {series:,} series "
            f"and {columns} columns, over the limit of {MOST_CELLS:,} values. Check "
            "dataset.series, or narrow it with dataset.start and dataset.end."
        )


def _keeping_to(known: Cadence, rows: Rows, found: Cadence, table: Table) -> tuple[Rows, Cadence]:
    if found.step != known.step:
        finer = found.step_seconds < known.step_seconds
        raise UserError(
            f"{table.source} has a step of {found.step}, but the run was trained on steps of "
            f"{known.step}. "
            + (f"Add dataset.resample={known.step}." if finer else "Give data at that step.")
        )
    skips = {"weekdays": known.weekdays, "times_of_day": known.times_of_day}
    cadence = found.model_copy(update=skips)
    kept = cadence.keeps(rows.seconds)
    if not kept.any():
        raise UserError(f"No row of {table.source} falls on the run's time axis: {known}.")
    if not kept.all():
        table.notes.append(f"left out {(~kept).sum():,} rows that the run's axis skips: {known}")
    values = {name: column[kept] for name, column in rows.values.items()}
    return Rows(rows.series[kept], rows.seconds[kept], values), cadence


def _static(rows: Rows, places: Seconds, series: tuple[str, ...], records: Records) -> Block:
    names = tuple(records.roles.static)
    values: Values = np.empty((len(series), 1, len(names)))
    for column, name in enumerate(names):
        groups = pd.Series(rows.values[name]).groupby(places)
        lowest, highest = groups.min().to_numpy(), groups.max().to_numpy()
        # Resampling averages a constant, which may cost its last digit.
        if (varies := highest - lowest > 1e-9 * np.abs(highest)).any():
            raise UserError(
                f"{name!r} is in dataset.static, but changes within the series "
                f"{series[varies.argmax()]!r}. Move it to dataset.past or dataset.future."
            )
        values[:, 0, column] = lowest
    labels = {name: records.labels[name] for name in names if name in records.labels}
    return Block(names, values, labels)


def _repeated(block: Block, series: int) -> Block:
    values = np.broadcast_to(block.values, (series, *block.values.shape[1:]))
    return Block(block.names, values, block.labels)
