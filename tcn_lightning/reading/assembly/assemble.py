"""From tables to a Panel. Named datasets, users' files and `predict` all come through here."""

from collections.abc import Iterable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tcn_lightning.data.cadence import Cadence, Seconds, Values
from tcn_lightning.data.memory import usable_bytes
from tcn_lightning.data.panel import Block, Panel
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import NoSeriesError, UserError, about, listing
from tcn_lightning.reading.assembly.chunks import (
    Chunk,
    in_common,
    no_such_series,
    read_chunk,
    rows_of,
)
from tcn_lightning.reading.assembly.registers import only_rises
from tcn_lightning.reading.assembly.regularize import cadence_for, regularize
from tcn_lightning.reading.assembly.rows import Rows
from tcn_lightning.reading.cells.table import Table
from tcn_lightning.reading.times.infer_frequency import with_skips
from tcn_lightning.reading.times.timeline import Known, NoRowsError

MOST_CELLS = min(500_000_000, usable_bytes() // 32)  # series x steps x columns
ROWS_AT_ONCE = 2_000_000
WIDE_TARGET = "value"


class Sheet(NamedTuple):
    """Some of the series, on the times at which any of them has a row."""

    series: Seconds
    times: Seconds
    values: dict[str, Values]  # (series, times); of a static column, (series, 1)


def read_chunks(
    tables: Iterable[Table], spec: ReadingSpec, known: Known | None, axis: Cadence | None = None
) -> list[Chunk]:
    chunks = []
    empty = []
    for table in tables:
        try:
            with about(table.source):
                chunks.append(read_chunk(table, spec, known, axis))
        except NoRowsError as error:
            empty.append(error.with_traceback(None))
        del table
        pa.default_memory_pool().release_unused()
    if not chunks:
        raise empty[0]
    return in_common(chunks, spec)


def assemble(tables: Iterable[Table], spec: ReadingSpec, known: Known | None = None) -> Panel:
    chunks = read_chunks(tables, spec, known)
    first = chunks[0]
    cadence = cadence_for(chunks[0], spec)
    for name in spec.only:
        if name not in first.series:
            raise UserError(no_such_series(first.source, name, first.series))
    if known:
        cadence = _keeping_to(known.cadence, cadence, first.source)
    sheets = _sheets(chunks, cadence, spec)
    notes = dict.fromkeys(note for chunk in chunks for note in chunk.notes)
    del chunks
    times = np.unique(np.concatenate([sheet.times for sheet in sheets]))
    cadence = cadence if known else with_skips(cadence, times)
    axis = cadence.grid(int(times[0]), int(times[-1]))
    series = tuple(first.series[place] for sheet in sheets for place in sheet.series)
    roles = first.roles

    def block(names: Iterable[str], timed: bool = True) -> Block:
        names = tuple(names)
        absent = [first.absent_value(name, spec) for name in names]
        row = 0
        values = np.full((len(series), len(axis) if timed else 1, len(names)), absent, float)
        for sheet in sheets:
            steps = np.searchsorted(axis, sheet.times) if timed else [0]
            for column, name in enumerate(names):
                values[row : row + len(sheet.series), steps, column] = sheet.values.pop(name)
            row += len(sheet.series)
        return Block(names, values, {n: first.labels[n] for n in names if n in first.labels})

    target = block(roles.target)
    past = block(roles.past)
    future = block(roles.future)
    static = block(roles.static, timed=False)
    if spec.wide:
        order = np.argsort(target.names)
        series = tuple(sorted(target.names))
        target = Block((WIDE_TARGET,), np.ascontiguousarray(target.values[0].T[order, :, None]))
        past, future, static = (repeated(part, len(series)) for part in (past, future, static))
    if np.isnan(target.values).all():
        raise NoSeriesError(f"{first.source} has no value in {listing(map(repr, roles.target))}.")
    return Panel(
        cadence,
        axis,
        series,
        target,
        past,
        future,
        static,
        (*notes, *_advice(first, target, spec)),
        first.written_zone,
        found=first.found,
        on_utc=first.on_utc,
    )


def _advice(chunk: Chunk, target: Block, spec: ReadingSpec) -> list[str]:
    notes = []
    if chunk.events and not (spec.cumulative or chunk.found.hold):
        if spec.aggregate == "sum":
            notes.append("the rows are irregular events, so a step without one sums to 0")
        elif np.isnan(target.values).mean() > 0.1:
            notes.append(
                "many steps have no row; if a value holds until the next, set dataset.hold=true"
            )
    for column, name in enumerate(target.names):
        if not spec.cumulative and only_rises(target.values[..., column]):
            notes.append(
                f"{name!r} only ever rises; if it is a meter's register, forecast the use in each "
                "step with dataset.cumulative=true"
            )
    return notes


def _sheets(chunks: list[Chunk], cadence: Cadence, spec: ReadingSpec) -> list[Sheet]:
    """A few series at a time, which bounds the memory for a fleet."""
    first = chunks[0]
    start = min(extent.first for chunk in chunks for extent in chunk.extents)
    last = max(extent.last for chunk in chunks for extent in chunk.extents)
    _check_size((last - start) // cadence.step_seconds + 1, first, cadence)
    count = sum(len(chunk.rows.series) for chunk in chunks) if len(chunks) > 1 else 0
    edges = np.unique(np.linspace(0, len(first.series), count // ROWS_AT_ONCE + 2).astype(int))
    unskipped = cadence.model_copy(update={"weekdays": None, "times_of_day": None})
    sheets = []
    skipped = 0
    for lowest, highest in pairwise(edges.tolist()):
        rows = rows_of(chunks, lowest, highest, spec)
        if not len(rows.series):
            continue
        rows = regularize(rows, first, unskipped, spec, last)
        kept = cadence.keeps(rows.seconds)
        skipped += int((~kept).sum())
        if kept.any():
            sheets.append(_sheet(rows if kept.all() else rows.keep(kept), first, spec))
    if not sheets:
        raise UserError(f"No row of {first.source} falls on the run's time axis: {cadence}.")
    if skipped:
        first.notes.append(f"left out {skipped:,} rows that the run's axis skips: {cadence}")
    return sheets


def _sheet(rows: Rows, chunk: Chunk, spec: ReadingSpec) -> Sheet:
    places, series = pd.factorize(rows.series, sort=True)
    steps, times = pd.factorize(rows.seconds, sort=True)
    values = {}
    for name, column in rows.values.items():
        if name in chunk.roles.static:
            values[name] = one_per_series(name, column, places, [chunk.series[s] for s in series])
        else:
            values[name] = np.full((len(series), len(times)), chunk.absent_value(name, spec))
            values[name][places, steps] = column
    return Sheet(series, times, values)


def _check_size(steps: int, chunk: Chunk, cadence: Cadence) -> None:
    series = len(chunk.series)
    columns = len(chunk.rows.values)
    if steps * series * columns > MOST_CELLS:
        raise UserError(
            f"{chunk.source} spans {steps:,} steps of {cadence.step} for {series:,} series "
            f"and {columns} columns, over the limit of {MOST_CELLS:,} values with this much "
            "memory. Check dataset.series, or narrow it with dataset.start and dataset.end."
        )


def _keeping_to(known: Cadence, found: Cadence, source: str) -> Cadence:
    if found.step != known.step:
        finer = found.step_seconds < known.step_seconds
        resample = f"Add dataset.resample={known.step}, and dataset.aggregate=sum for energy."
        raise UserError(
            f"{source} has a step of {found.step}, but the run was trained on steps of "
            f"{known.step}. {resample if finer else 'Give data at that step.'}"
        )
    return found.model_copy(update={"weekdays": known.weekdays, "times_of_day": known.times_of_day})


def one_per_series(name: str, values: Values, places: Seconds, series: list[str]) -> Values:
    """A static column, (series, 1), from rows that have these `places` among the series."""
    groups = pd.Series(values).groupby(places)
    lowest = groups.min().to_numpy()
    highest = groups.max().to_numpy()
    # Resampling averages a constant, which may cost its last digit.
    if (varies := highest - lowest > 1e-9 * np.abs(highest)).any():
        raise UserError(
            f"{name!r} is in dataset.static, but changes within the series "
            f"{series[varies.argmax()]!r}. Move it to dataset.past or dataset.future."
        )
    return np.asarray(lowest[:, None])


def repeated(block: Block, series: int) -> Block:
    values = np.broadcast_to(block.values, (series, *block.values.shape[1:]))
    return Block(block.names, values, block.labels)
