"""Cells as times: text, epoch and spreadsheet numbers, and columns that already hold times."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import COUNT, DAY, Mask, Seconds, Values
from tcn_lightning.data.reading_spec import TimeSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.clocks import parse_clocks
from tcn_lightning.reading.cells.dates import ANY_YEAR, parse_dates
from tcn_lightning.reading.cells.day_parts import read_day_part
from tcn_lightning.reading.cells.table import Table, as_text, distinct, flags, is_text, plain_text

COMPACT = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
RESPELLED = {
    r"^(\d{8})[:T _](\d\d)(\d\d)(\d\d)(Z?)$": r"\1 \2:\3:\4\5",
    r"^(\d{8})[:T _](\d\d)(\d\d)(Z?)$": r"\1 \2:\3\4",
    r"^(\d{1,4}[-/.]\d\d?[-/.]\d{2,4})[ T](\d\d?)([*X]?)$": r"\1 \2:00\3",
    r"^(\d{4})[年년] ?(\d+)[月월] ?(\d+)[日일] ?": r"\1-\2-\3 ",
    r"(\d+)[時时시] ?(\d\d)[分분]$": r"\1:\2",
    r"(\d+)[時时시]$": r"\1:00",
}
STEPS = "steps"  # as a time format: whole numbers
EXCEL_1970 = 25_569
NUMERIC = r"^\d+([.,]\d+)?([eE]\+?\d+)?$"


@dataclass
class Stamps:
    """Times as the source gives them. NaN marks a row without a readable time."""

    clock: Values  # seconds since 1970 on the clock that was written down
    offset: Values | None = None  # that clock's seconds east of UTC, where the source says
    zone: str | None = None  # where the source names it
    epoch: bool = False  # counted in UTC, with no word on a zone

    starts: bool = False  # known to start their intervals
    closing: bool = False  # a day's last time is 24:00, so they end their intervals
    midnight: Values | None = None  # of each row's day, where rows are numbered from it
    marks: Seconds | None = None  # suffixes, which may tell a repeated hour's passes apart
    ambiguous: str | None = None  # the place of a date whose order of day and month is a guess

    def certain(self) -> "Stamps":
        if self.ambiguous:
            raise UserError(
                f"{self.ambiguous} can be read in more than one order.",
                "Set dataset.dayfirst=true if the day comes first, dataset.dayfirst=false if the "
                "month does, or else dataset.time_format.",
                key="dataset.dayfirst",
            )
        return self

    def keep(self, rows: Mask) -> "Stamps":
        arrays: dict[str, Any] = {
            key: x[rows] for key, x in vars(self).items() if isinstance(x, np.ndarray)
        }
        return replace(self, **arrays)


def parse_times(table: Table, places: list[int], spec: TimeSpec) -> Stamps:
    """Read one time column, or a date column and those that place a row within its day."""
    stamps = _parse_column(table, places[0], spec, daily=len(places) > 1)
    if len(places) == 1:
        return stamps
    (seconds, offset, marks, _), numbered, starts = read_day_part(table, places[1:])
    return replace(
        stamps,
        clock=stamps.clock + seconds,
        offset=stamps.offset if np.isnan(offset).all() else offset,
        starts=starts,
        closing=not starts and bool((seconds >= DAY).any()),
        midnight=stamps.clock if numbered else None,
        marks=marks if marks.any() else None,
    )


def _seconds(times: np.ndarray) -> Values:
    zero = np.zeros((), times.dtype)
    return np.asarray((times - zero) / np.timedelta64(1, "s"), dtype=np.float64)


def _from_index(index: pd.DatetimeIndex) -> Stamps:
    clock = _seconds(index.tz_localize(None).values)
    if index.tz is None:
        return Stamps(clock)
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return Stamps(clock, np.round(clock - _seconds(index.tz_convert(None).values)), name)


def _parse_column(table: Table, place: int, spec: TimeSpec, daily: bool) -> Stamps:
    column = table.columns[place]
    if spec.time_format == STEPS:
        whole = pc.extract_regex(as_text(column), r"^(?P<count>-?\d+)(?:\.0*)?$")
        counts = np.array(pc.struct_field(whole, "count").cast(pa.float64()), dtype=float)
        return Stamps(counts * COUNT, starts=True)
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"))
    if pa.types.is_timestamp(column.type):
        return _from_index(pd.DatetimeIndex(column.to_pandas()))
    if spec.time_format:
        return _parse_format(as_text(column), spec.time_format, spec.year)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return _parse_counts(np.array(column.cast(pa.float64(), safe=False), dtype=float), table)
    text = _usual_spelling(as_text(column))
    first = text[:1000].filter(pc.not_equal(text[:1000], ""))
    if flags(pc.match_substring_regex(first, NUMERIC)).sum() > len(first) / 2 and is_text(column):
        numbers = pc.if_else(pc.match_substring_regex(text, NUMERIC), text, None)
        numbers = pc.replace_substring(numbers, ",", ".").cast(pa.float64())
        return _parse_counts(np.array(numbers, dtype=float), table)
    return _parse_text(text, table, spec, daily)


def _usual_spelling(text: pa.Array) -> pa.Array:
    text = plain_text(text)
    for pattern, usual in RESPELLED.items():
        if pc.any(pc.match_substring_regex(text[:1000], pattern)).as_py():
            text = pc.replace_substring_regex(text, pattern, usual)
    return text


def _parse_format(text: pa.Array, form: str, year: int | None) -> Stamps:
    texts, rows = distinct(text)
    opened = pc.replace_substring_regex(texts, r"(^|[ T])24:00", r"\100:00")
    cells = pd.Index(opened.to_pandas())
    whole = form
    if year and "%y" not in form.lower():
        cells = f"{ANY_YEAR} " + cells
        whole = f"%Y {form}"
    try:
        parsed = pd.to_datetime(cells, format=whole, errors="coerce", utc="%z" in form)
    except ValueError as error:
        raise UserError(f"dataset.time_format={form} is not a strftime format: {error}.") from None
    stamps = _from_index(parsed)
    closing = flags(pc.not_equal(opened, texts))
    stamps.clock += DAY * closing
    if "%z" in form:  # the offsets as written tell the zone
        written = pc.extract_regex(texts, r"(?P<zone>Z|[-+]\d\d:?\d\d)$").field("zone")
        offset = parse_clocks(pa.array([f"0:00{zone}" for zone in written.to_pylist()])).offset
        offset = np.nan_to_num(offset)
        return Stamps((stamps.clock + offset)[rows], offset[rows], closing=bool(closing.any()))
    return Stamps(stamps.clock[rows], closing=bool(closing.any()))


def _parse_counts(numbers: Values, table: Table) -> Stamps:
    """Digits such as 20240131, days as spreadsheets count them, or time since 1970."""
    known = numbers[np.isfinite(numbers)]
    typical = float(np.median(known)) if len(known) else 0.0
    digits = str(int(typical))
    if len(digits) in COMPACT and "1900" <= digits[:4] <= "2100" and (known % 1 == 0).all():
        values, rows = np.unique(np.nan_to_num(numbers).astype(np.int64), return_inverse=True)
        texts = pd.Index([str(v) if len(str(v)) == len(digits) else "" for v in values.tolist()])
        parsed = pd.to_datetime(texts, format=COMPACT[len(digits)], errors="coerce")
        if parsed.notna().mean() > 0.9:
            return Stamps(_seconds(parsed.values)[rows])
    if 15_000 < typical < 80_000:
        table.notes.append("read times as spreadsheet day numbers")
        return Stamps(np.round((numbers - EXCEL_1970) * DAY))
    for unit, per_second in {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}.items():
        if 1e8 < typical / per_second < 1e10:
            table.notes.append(f"read times as {unit} since 1970, on the UTC clock")
            return Stamps(numbers / per_second, epoch=True)
    return Stamps(np.full(len(numbers), np.nan))


def _parse_text(text: pa.Array, table: Table, spec: TimeSpec, daily: bool) -> Stamps:
    """Cut each cell before its hour. Even millions of rows hold few distinct dates and clocks."""
    raw = text.cast(pa.large_binary())
    colons = pc.find_substring(raw, ":").to_numpy()
    cuts = np.where(colons < 0, 64, np.clip(colons - 2, 0, 64)).astype(np.int8)
    if pc.any(pc.match_substring(raw, "A:")).as_py():  # the repeated hour as 02A:00 and 02B:00
        cuts -= flags(pc.match_substring_regex(raw, r"^[^:]*\d\d[AB]:"))
    date_of = np.empty(len(raw), np.int32)
    clock_of = np.empty(len(raw), np.int32)
    dates: list[str] = []
    clocks: list[pa.Array] = []
    for cut in np.flatnonzero(np.bincount(cuts)).tolist():
        rows = cuts == cut
        cells = raw if rows.all() else raw.filter(rows)
        found, places = distinct(pc.binary_slice(cells, 0, cut))
        date_of[rows] = places + len(dates)
        dates += [date.decode(errors="replace") for date in found.to_pylist()]
        found, places = distinct(pc.binary_slice(cells, cut, 128))
        clock_of[rows] = places + sum(map(len, clocks))
        clocks.append(found)

    written = pa.concat_arrays(clocks)
    clock, offset, marks, intervals = parse_clocks(
        pc.if_else(pc.equal(written, b""), b"0:00", written)
    )
    daily = daily or len(np.unique(clock)) > 2
    days, unclear = parse_dates(dates, np.bincount(date_of), daily, spec, table.notes)
    ambiguous = None
    if unclear is not None:
        where = table.where(int(np.argmax(date_of == unclear)))
        ambiguous = f"{where}: the date {dates[unclear].strip()!r}"
    offsets = None if np.isnan(offset).all() else offset[clock_of]
    return Stamps(
        days[date_of] + clock[clock_of],
        offsets,
        starts=intervals,
        closing=bool((clock == DAY).any()),
        marks=marks[clock_of] if marks.any() else None,
        ambiguous=ambiguous,
    )
