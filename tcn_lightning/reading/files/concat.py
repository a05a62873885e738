"""A source as a few tables. Like files are joined: one alone may not show how it is written."""

import re
from collections.abc import Hashable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np
import pyarrow as pa
from tqdm import tqdm

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, about
from tcn_lightning.reading.cells.inherited import fitted_to
from tcn_lightning.reading.cells.records import without_cut_line
from tcn_lightning.reading.cells.table import UNITS, Table, fold, is_text, matching
from tcn_lightning.reading.files.delimited import DATE
from tcn_lightning.reading.files.frames import Frame, as_frame, from_frame
from tcn_lightning.reading.files.paths import Locations, files_of
from tcn_lightning.reading.files.selection import FILE, Selection, selected_tables
from tcn_lightning.reading.files.sources import with_rows
from tcn_lightning.reading.layouts import OF_TABLES, laid_out

Source: TypeAlias = "Frame | Locations"
ROWS_AT_ONCE = 1_500_000
DEGREES = re.compile("°|deg(rees?)?")


def tables_of(
    source: "Source | Selection", spec: ReadingSpec, units: dict[str, str] | None = None
) -> Iterator[Table]:
    """Each has one row per time. Only one is in memory at a time.

    Their units must be those in `units`, to which new ones are added.
    """
    units = {} if units is None else units
    if not isinstance(source, Selection) and (frame := as_frame(source)) is not None:
        table = with_rows(from_frame(frame, "the data frame"))
        _check_units(table, units, spec)
        yield _laid_out(table, spec)
        return
    chosen = source if isinstance(source, Selection) else Selection(cast(Locations, source))
    with ExitStack() as archives:
        files = files_of(chosen.source, spec, archives)
        alike: list[Table] = []
        lone = len(files) == 1
        for file in tqdm(files, "reading", unit="file", delay=2, leave=False, disable=lone):
            for table in selected_tables(file, spec, chosen):
                table.notes += file.notes
                if not lone:
                    table.encoding = None
                _check_units(table, units, spec)
                # An archive of forecasts is compared issue by issue, so it stays together.
                full = sum(map(len, alike)) >= ROWS_AT_ONCE and not spec.issued
                if alike and (full or _form(table) != _form(alike[0])):
                    yield _laid_out(_concat(alike), spec)
                alike.append(table)
                del table
        yield _laid_out(_concat(alike), spec)


def _laid_out(table: Table, spec: ReadingSpec) -> Table:
    with about(table.source):
        return laid_out(table, OF_TABLES, fitted_to(table, spec))


def _check_units(table: Table, earlier: dict[str, str], spec: ReadingSpec) -> None:
    """Of a layout's series, and in or below the headings of the columns that are read."""
    units = dict(table.units) if table.series else {}
    for name in (*spec.target, *spec.covariates) or table.names:
        for heading in (table.names[place] for place in matching(name, table.names)):
            found = UNITS.search(heading)
            own_unit = FILE in spec.series and name not in spec.covariates
            key = f"{name} of {table.source}" if own_unit else name
            units[key] = found[0] if found else table.units.get(heading, "")
    for name, unit in ((name, unit.strip("[]() ")) for name, unit in units.items() if unit):
        usual = earlier.setdefault(name, unit)
        if DEGREES.sub("", fold(usual)) != DEGREES.sub("", fold(unit)):
            raise UserError(
                f"{table.source} has {name} in {unit}, after {usual} in training or in another "
                f"file. Convert it to {usual}."
            )


def _form(table: Table) -> Hashable:
    """Equal for files whose cells can be read together, in whatever order their columns stand."""

    def spelling(column: pa.Array) -> str:
        cell = str(column[0].as_py() or "").strip() if is_text(column) else ""
        date = DATE.match(cell)
        shape = re.sub(r"\d{1,2}|[A-Za-z]+", "_", re.sub(r"\d{4}", "#", date[0])) if date else ""
        return f"{column.type} {shape}"

    columns = sorted(zip(table.names, map(spelling, table.columns), strict=True))
    return table.delimiter, table.time, tuple(columns)


def _concat(alike: list[Table]) -> Table:
    """This empties `alike`."""
    if len(alike) == 1:
        return alike.pop()
    tables = [without_cut_line(table, []) for table in alike]
    alike.clear()
    first = tables[0]
    orders = [np.argsort(table.names, kind="stable") for table in tables]
    columns = {
        places[0]: pa.concat_arrays([t.columns[p] for t, p in zip(tables, places, strict=True)])
        for places in zip(*orders, strict=True)
    }
    notes = dict.fromkeys(note for table in tables for note in table.notes)
    if len(notes) > 5:  # they name lines, and so differ from file to file
        notes = dict.fromkeys(f"{t.source}: {note}" for t in tables for note in t.notes)
        notes = dict.fromkeys([*list(notes)[:4], f"and {len(notes) - 4:,} more such notes"])
    return replace(
        first,
        source=f"{first.source} to {tables[-1].source}",
        columns=[columns[place] for place in sorted(columns)],
        lines=np.concatenate([table.lines for table in tables]),
        notes=list(notes),
        files=tuple(table.source for table in tables),
        file_of=np.arange(len(tables)).repeat(list(map(len, tables))),
    )
