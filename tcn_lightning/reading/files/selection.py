"""Reading only some series of a source, and of Parquet files only their latest rows."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tcn_lightning.data.cadence import DAY, Seconds
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.reading.cells.records import read_series, without_cut_line
from tcn_lightning.reading.cells.table import Table, flags, matching
from tcn_lightning.reading.files.frames import from_arrow, from_frame
from tcn_lightning.reading.files.paths import Locations
from tcn_lightning.reading.files.sources import File, refusing_damage, tables_in

FILE = "file"  # as a series column: the name of each row's file
ROWS_AT_ONCE = 1_000_000
PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
ZONES = 2 * DAY  # more than any zone or shifted stamp can move a time


class Recent(NamedTuple):
    """A series is needed from `reach` seconds before its last value, or before the time `since`."""

    reach: int
    since: int
    furthest: int  # seconds: `since` counts no further back from the last value than this

    def first(self, last: Seconds) -> Seconds:
        return np.clip(self.since, last - self.furthest, last) - self.reach


@dataclass(frozen=True)
class Selection:
    source: Locations
    files: frozenset[str] | None = None  # those that hold the series, by name
    series: frozenset[str] | None = None
    recent: Recent | None = None  # a reader may leave out earlier rows


def selected_tables(file: File, spec: ReadingSpec, selection: Selection) -> Iterator[Table]:
    if selection.files is not None and file.name not in selection.files:
        return
    if selection.series is not None or selection.recent:
        with parquet_of(file, spec) as parquet:
            table = parquet and _selected_rows(parquet, file, spec, selection)
        if table is not None:
            if len(table):
                yield table
            return
    tables = tables_in(file, spec)
    while tables:
        table = with_path_columns(tables.pop(0), spec)
        if selection.series is not None:
            table = without_cut_line(table, [])
            places, names = series_in(table, spec)
            table = table.keep(_among(names, selection.series)[places])
        if len(table):
            yield table
        del table


@contextmanager
def parquet_of(file: File, spec: ReadingSpec) -> Iterator[pq.ParquetFile | None]:
    """None for any other file. Its series columns come as dictionaries, which is far quicker."""
    with refusing_damage(file.name), file.open() as stream:
        if stream.read(4) != b"PAR1":
            yield None
            return
        names = series_columns(pq.read_schema(stream), spec)
        # Its buffer would keep all that was read.
        yield pq.ParquetFile(stream, read_dictionary=names, pre_buffer=False)


def series_columns(schema: pa.Schema, spec: ReadingSpec) -> list[str]:
    return [schema.names[at] for name in spec.series for at in matching(name, schema.names)]


def series_in(table: Table, spec: ReadingSpec) -> tuple[Seconds, tuple[str, ...]]:
    return read_series(table, {name: table.find(name, "series") for name in spec.series})


def series_of_batch(
    batch: pa.RecordBatch, source: str, spec: ReadingSpec
) -> tuple[Seconds, tuple[str, ...]]:
    names = [name.strip() for name in batch.schema.names]
    keys = series_columns(batch.schema, spec)
    if any(re.search("binary|extension", str(batch.schema.field(key).type)) for key in keys):
        table = from_frame(from_arrow(pa.table(batch.select(keys))), source)  # such as UUIDs
        return series_in(with_path_columns(table, spec), spec)
    if len(spec.series) == 1 and len(own := matching(spec.series[0], names)) == 1:
        column = batch.column(first := own[0])
        if pa.types.is_dictionary(column.type) and not column.null_count:
            lines = np.arange(len(column.dictionary))
            places, found = series_in(
                Table(source, [names[first]], [column.dictionary], lines), spec
            )
            return places[column.indices.to_numpy()], found
    table = Table(source, names, batch.columns, np.arange(len(batch)))
    return series_in(with_path_columns(table, spec), spec)


def _among(names: tuple[str, ...], wanted: frozenset[str]) -> np.ndarray:
    return np.array([name in wanted for name in names])


def _selected_rows(
    parquet: pq.ParquetFile, file: File, spec: ReadingSpec, selection: Selection
) -> Table | None:
    """None for a file without rows, which the usual reader refuses."""
    batches = []
    masks = []
    series = []
    numbers = dict[str, int]()
    for batch in parquet.iter_batches(ROWS_AT_ONCE):
        places, names = series_of_batch(batch, file.name, spec)
        mask = np.ones(len(batch), bool)
        if selection.series is not None:
            mask = _among(names, selection.series)[places]
            batch = batch.filter(mask)
            places = places[mask]
        known = np.array([numbers.setdefault(x, len(numbers)) for x in names], np.int32)
        series.append(known[places])
        masks.append(mask)
        batches.append(batch)
    if not batches:
        return None
    content = pa.Table.from_batches(batches)
    rows = np.flatnonzero(np.concatenate(masks))
    if selection.recent:
        kept = _recent_rows(content, np.concatenate(series), spec, selection.recent)
        content = content.filter(kept)
        rows = rows[kept]
    table = replace(from_frame(from_arrow(content), file.name), lines=rows + 1)
    return with_path_columns(table, spec)


def _recent_rows(
    content: pa.Table, series: Seconds, spec: ReadingSpec, recent: Recent
) -> np.ndarray:
    """All of them, unless it is plain which column has the times and which the values."""
    names = content.column_names
    types = content.schema.types
    stamped = [at for at, kind in enumerate(types) if pa.types.is_timestamp(kind)]
    times = [at for name in spec.time for at in matching(name, names)] or stamped
    targets = [at for name in spec.target for at in matching(name, names)]
    numeric = all(
        pa.types.is_floating(types[at]) or pa.types.is_integer(types[at]) for at in targets
    )
    plain = len(times) == 1 and times[0] in stamped and not content[times[0]].null_count
    if not (plain and targets and numeric and len(series)) or spec.missing or spec.year:
        return np.ones(len(series), bool)
    stamps = content[times[0]].cast(pa.int64()).to_numpy()
    unit = PER_SECOND[types[times[0]].unit]
    empty = np.all([flags(content[at].is_null(nan_is_null=True)) for at in targets], 0)
    last = np.full(series.max() + 1, stamps.min())
    measured = ~empty if empty.any() else slice(None)  # which spares two copies of all rows
    np.maximum.at(last, series[measured], stamps[measured])
    return stamps >= (unit * (recent.first(last // unit) - ZONES))[series]


def with_path_columns(table: Table, spec: ReadingSpec) -> Table:
    """The file's name, and folders such as meter=17, for the keys that ask for such a column."""
    path = PurePosixPath(table.source)
    pairs = (part.split("=", 1) for part in path.parent.parts if "=" in part)
    facts = {unquote(key): unquote(value) for key, value in pairs}
    facts[FILE] = re.sub(r"(\.[A-Za-z]\w*)+$", "", table.source)
    for name, value in facts.items():
        if name in spec.named_columns and not matching(name, table.names):
            table = without_cut_line(table, [])
            table = table.adding(name, pa.repeat(value, len(table)))
    return table
