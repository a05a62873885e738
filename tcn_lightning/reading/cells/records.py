"""A table's rows as typed records: a time, a series and values."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import Mask, Seconds, Values
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells import numbers
from tcn_lightning.reading.cells.missing_codes import parse_measurements
from tcn_lightning.reading.cells.roles import Columns, Roles, assign_roles
from tcn_lightning.reading.cells.table import (
    Table,
    as_text,
    distinct,
    flags,
    fold,
    is_text,
    labelled,
)
from tcn_lightning.reading.cells.time_columns import find_time, no_times
from tcn_lightning.reading.cells.timestamps import Stamps, parse_times

ONLY_SERIES = "series"
UNNAMED_SERIES = "NA"  # also what pandas makes of a series that is called NA
SUMMARY = re.compile(
    r"#|(grand|sub)?(total|sum|gesamt|average|avg|mean|mittel|min|max|count|promedio|moyenne|som)"
)
NUMBER_PARTS = re.compile(r"[-+]?(\d[\d.,' ]{0,30}?)(?:[.,](\d*))?")  # whole part, decimals
TABLE_PER_FILE = "Save each table as a file; dataset.series=file then makes a series of each."
FOOTER_ROWS = 20
MANY_LABELS = 32


@dataclass(frozen=True)
class Records:
    table: Table
    time: list[int]
    roles: Roles
    stamps: Stamps
    series: Seconds  # each row's position in `series_names`
    series_names: tuple[str, ...]
    values: dict[str, Values]  # by the user's name for the column
    labels: dict[str, tuple[str, ...]]  # of categorical columns, whose values are positions here

    def where(self, row: int) -> str:
        cells = " ".join(self.table.cell(place, row) for place in self.time)
        return f"{self.table.where(row)} ({cells})"

    def keep(self, rows: Mask) -> "Records":
        if rows.all():
            return self
        return replace(
            self,
            table=self.table.keep(rows),
            stamps=self.stamps.keep(rows),
            series=self.series[rows],
            values={name: values[rows] for name, values in self.values.items()},
        )

    @property
    def measured(self) -> Mask:
        return np.asarray(~np.all([np.isnan(self.values[name]) for name in self.roles.target], 0))


def read_records(table: Table, spec: ReadingSpec, zoned: bool = False) -> Records:
    time = find_time(table, spec, zoned)
    table = _with_dates_carried_down(without_cut_line(table, time), time)
    stamps = parse_times(table, time, spec).certain()
    if np.isnan(stamps.clock).all():
        raise no_times(table, time, spec)
    dated = _check_undated_rows(table, time, stamps)
    table = table.keep(dated)
    stamps = stamps.keep(dated)
    roles = assign_roles(table, spec, time)
    values = {name: parse_measurements(table, place, spec) for name, place in roles.target.items()}
    covariates, labels = read_covariates(table, roles.past | roles.future | roles.static, spec)
    series = read_series(table, roles.series)
    return Records(table, time, roles, stamps, *series, values | covariates, labels)


def _with_dates_carried_down(table: Table, time: list[int]) -> Table:
    """Where a date stands only on the first of its rows, as merged cells leave it."""
    if flags(pc.equal(as_text(table.columns[time[0]][:999]), "")).mean() < 0.4:
        return table
    dates = as_text(table.columns[time[0]])
    columns = list(table.columns)
    others = [as_text(columns[place]) for place in time[1:] or range(len(columns))]
    numbered = np.any([flags(pc.match_substring_regex(x, r"^\d")) for x in others], axis=0)
    latest = pc.fill_null_forward(pc.if_else(pc.equal(dates, ""), None, dates))
    columns[time[0]] = pc.if_else(numbered, latest, dates)
    table.notes.append("rows without a date have that of the row above")
    return replace(table, columns=columns)


def read_covariates(
    table: Table, columns: Columns, spec: ReadingSpec
) -> tuple[dict[str, Values], dict[str, tuple[str, ...]]]:
    """Their values, and the labels of the categorical ones."""
    forced = table.places(spec.categorical)
    values = {}
    labels = {}
    for name, place in columns.items():
        cells = numbers.cells_with_values(table.columns[place], spec)
        empty = cells.null_count == len(cells)
        numeric = empty or numbers.looks_numeric(table.columns[place], spec, spec.recognise)
        if numeric and place not in forced:
            values[name] = parse_measurements(table, place, spec)
        else:
            labels[name], codes = labelled(numbers.cells_as_labels(table.columns[place], spec))
            if place not in forced and len(labels[name]) > MANY_LABELS:
                table.notes.append(f"{name!r} was read as labels, such as {labels[name][-1]!r}")
            # A fact about a series need not be repeated on each of its rows.
            unsaid = flags(cells.is_null()) & (name in spec.static)
            values[name] = np.where(unsaid, np.nan, codes)
    return values, labels


def read_series(table: Table, columns: Columns) -> tuple[Seconds, tuple[str, ...]]:
    if not columns:
        return np.zeros(len(table), dtype=np.int64), (ONLY_SERIES,)
    if len(columns) == 1:  # millions of rows hold few names
        found, rows = distinct(
            pc.fill_null(table.columns[min(columns.values())].cast(pa.large_string()), "")
        )
        texts = as_text(found)
        names, places = labelled(pc.if_else(pc.equal(texts, ""), UNNAMED_SERIES, texts))
        return places[rows], names
    parts = [as_text(table.columns[place]) for place in columns.values()]
    parts = [pc.if_else(pc.equal(part, ""), UNNAMED_SERIES, part) for part in parts]
    slash = pa.scalar("/", pa.large_string())
    names, rows = labelled(pc.binary_join_element_wise(*parts, slash))
    return rows, names


def without_cut_line(table: Table, time: list[int]) -> Table:
    """Drop a last line that has no line break and whose last cell looks cut."""
    last = table.columns[-1]
    may_be_cut = table.ends_abruptly and len(table) >= 20 and is_text(last)
    table = replace(table, ends_abruptly=False)
    if not may_be_cut:
        return table
    *before, final = (cell.strip() for cell in last[-50:].to_pylist())
    before = [cell for cell in before if re.search(r"\d", cell)]
    if len(table.columns) - 1 in time:
        cut = len(final) < min(map(len, before), default=0)
    else:
        cut = bool(before) and _is_cut_number(final, before)
    if not cut:
        return table
    table.notes.append(f"left out line {table.lines[-1]}, the last, which seems to be cut short")
    return table.keep(np.arange(len(table)) < len(table) - 1)


def _is_cut_number(cell: str, before: list[str]) -> bool:
    """Whether it lacks the decimals that all others have, or has lost most of its size."""
    found = [NUMBER_PARTS.fullmatch(text) for text in (*before, cell)]
    if not all(found):
        return False
    *sizes, size = (int(re.sub(r"\D", "", parts[1])) for parts in found if parts)
    *decimals, own = (len(parts[2] or "") for parts in found if parts)
    if own < min(decimals) == max(decimals) and cell != "0":
        return True
    return not own and 0 < 5 * size < min(sizes[-3:])


def _check_undated_rows(table: Table, time: list[int], stamps: Stamps) -> Mask:
    """The rows that have a time. The others must be blank, headings, captions or a footer."""
    dated = ~np.isnan(stamps.clock)
    undated = table.keep(~dated)
    texts = [as_text(column) for column in undated.columns]
    blank = np.all([flags(pc.match_substring_regex(x, "^([-=_*]{3,})?$")) for x in texts], axis=0)
    last = int(np.flatnonzero(dated).max(initial=-1))
    skipped = []
    for at, row in zip(np.flatnonzero(~blank), np.flatnonzero(~dated)[~blank], strict=True):
        cells = [fold(text[at].as_py()) for text in texts]
        starts_as_time = cells[time[0]][:1].isdigit()
        is_heading = cells[time[0]] == fold(table.names[time[0]]) and cells[time[0]] != ""
        is_footer = 0 <= last < row <= last + FOOTER_ROWS
        is_summary = any(SUMMARY.match(cell) for cell in (cells[time[0]], cells[0]))
        # One cell alone is a caption if it is a word, or a date above the rows of its day.
        alone = "".join(cells) if sum(map(bool, cells)) == 1 else ""
        if sum(map(str.isdigit, alone)) > 8:  # a row with another delimiter
            alone = ""
        is_caption = alone[:1].isalpha() or (alone and time[1:] and starts_as_time)
        if not is_caption and (starts_as_time or not (is_heading or is_footer or is_summary)):
            shown = " ".join(table.cell(place, row) for place in time)
            if sum(map(bool, cells)) > 1 and all(cell[:1].isalpha() for cell in cells if cell):
                raise UserError(f"{table.where(row)} begins a second table. {TABLE_PER_FILE}")
            raise UserError(
                f"{table.where(row)}: {shown} in column {table.names[time[0]]!r} is not a time in "
                "the format of the other rows.",
                "Correct it, or set dataset.time or dataset.time_format.",
                key="dataset.time_format",
            )
        skipped.append(table.lines[row])
    if skipped:
        table.notes.append(
            f"skipped {len(skipped):,} rows without a time, such as totals "
            f"(first: {table.unit} {skipped[0]})"
        )
    return dated
