"""Cells as times: text, epoch and spreadsheet numbers, and columns that already hold times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import DAY, HOUR, MINUTE, Mask, Values
from tcn_lightning.data.spec import Dialect
from tcn_lightning.errors import UserError
from tcn_lightning.reading.dates import parse_dates
from tcn_lightning.reading.table import Table, as_text, distinct, flags, is_text

CLOCK = (
    r"(?i)^[\sT]*(?P<hour>\d{1,2})(?::(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    "(?:\\s|\u202f|\u00a0)*"
    r"(?:(?P<half>[ap])\.?m\.?)?"
    "(?:\\s+(?:-|\u2013)\\s+.*"  # an interval counts from its start
    r"|\s*(?P<zone>[A-Z]{1,4})?\s*(?:(?P<sign>[-+])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?)$"
)
# Only abbreviations that mean one thing. In hours east of UTC.
ZONE_NAMES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
ZONE_NAMES |= {"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}
COMPACT = {4: "%Y", 6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
EXCEL_1970 = 25_569
NUMERIC = r"^\d+([.,]\d+)?([eE]\+?\d+)?$"


@dataclass
class Stamps:
    """Times as the source gives them. NaN marks a row without a readable time."""

    clock: Values  # seconds since 1970 on the clock that was written down
    offset: Values | None = None  # that clock's seconds east of UTC, where the source says
    zone: str | None = None  # where the source names it
    epoch: bool = False  # counted in UTC, with no word on a zone

    def keep(self, rows: Mask) -> "Stamps":
        offset = None if self.offset is None else self.offset[rows]
        return Stamps(self.clock[rows], offset, self.zone, self.epoch)


def parse_times(table: Table, places: list[int], dialect: Dialect) -> Stamps:
    """Read one time column, or a date column and a time-of-day column."""
    stamps = _parse_column(table, places[0], dialect, daily=len(places) > 1)
    if len(places) > 1:
        column = table.columns[places[1]]
        if pa.types.is_duration(column.type):
            stamps.clock += _seconds(column.to_numpy(zero_copy_only=False))
        else:
            texts, rows = distinct(as_text(column))
            clock, offset = _parse_clocks(pc.replace_substring_regex(texts, r"^(\d+)\.0$", r"\1"))
            stamps.clock += clock[rows]
            stamps.offset = stamps.offset if np.isnan(offset).all() else offset[rows]
    return stamps


def _seconds(times: np.ndarray) -> Values:
    zero = np.zeros((), times.dtype)
    return np.asarray((times - zero) / np.timedelta64(1, "s"), dtype=np.float64)


def _from_index(index: pd.DatetimeIndex) -> Stamps:
    clock = _seconds(index.tz_localize(None).values)
    if index.tz is None:
        return Stamps(clock)
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return Stamps(clock, np.round(clock - _seconds(index.tz_convert(None).values)), name)


def _parse_column(table: Table, place: int, dialect: Dialect, daily: bool) -> Stamps:
    column = table.columns[place]
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"))
    if pa.types.is_timestamp(column.type):
        return _from_index(pd.DatetimeIndex(column.to_pandas()))
    if dialect.time_format:
        return _parse_format(as_text(column), dialect.time_format)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return _parse_counts(np.array(column.cast(pa.float64(), safe=False), dtype=float), table)
    text = as_text(column)
    if flags(pc.match_substring_regex(text[:1000], NUMERIC)).mean() > 0.5 and is_text(column):
        numbers = pc.if_else(pc.match_substring_regex(text, NUMERIC), text, None)
        numbers = pc.replace_substring(numbers, ",", ".").cast(pa.float64())
        return _parse_counts(np.array(numbers, dtype=float), table)
    return _parse_text(text, table, dialect.dayfirst, daily)


def _parse_format(text: pa.Array, form: str) -> Stamps:
    texts, rows = distinct(text)
    cells = pd.Index(texts.to_pandas())
    try:
        parsed = pd.to_datetime(cells, format=form, errors="coerce", utc="%z" in form)
    except ValueError as error:
        raise UserError(f"dataset.time_format={form} is not a strftime format: {error}.") from None
    stamps = _from_index(parsed)
    if "%z" in form:  # the offsets as written tell the zone
        written = pc.extract_regex(texts, r"(?P<zone>Z|[-+]\d\d:?\d\d)$").field("zone")
        offset = _parse_clocks(pa.array([f"0:00{zone}" for zone in written.to_pylist()]))[1]
        offset = np.nan_to_num(offset)
        return Stamps((stamps.clock + offset)[rows], offset[rows])
    return Stamps(stamps.clock[rows])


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


def _parse_text(text: pa.Array, table: Table, dayfirst: bool | None, daily: bool) -> Stamps:
    """Cut each cell before its hour. Even millions of rows hold few distinct dates and clocks."""
    raw = text.cast(pa.large_binary())
    colons = pc.find_substring(raw, ":").to_numpy()
    cuts = np.where(colons < 0, 64, np.clip(colons - 2, 0, 64)).astype(np.int8)
    date_of, clock_of = np.empty(len(raw), np.int32), np.empty(len(raw), np.int32)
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

    def where(date: int) -> str:
        return table.where(int(np.argmax(date_of == date)))

    written = pa.concat_arrays(clocks)
    clock, offset = _parse_clocks(pc.if_else(pc.equal(written, b""), b"0:00", written))
    daily = daily or len(np.unique(clock)) > 2
    days = parse_dates(dates, np.bincount(date_of), daily, dayfirst, where, table.notes)
    offsets = None if np.isnan(offset).all() else offset[clock_of]
    return Stamps(days[date_of] + clock[clock_of], offsets)


def _parse_clocks(texts: pa.Array) -> tuple[Values, Values]:
    """Seconds since midnight, and seconds east of UTC (NaN if not given). 24:00 ends its day."""
    parts = pc.extract_regex(texts, CLOCK)

    def word(name: str) -> pa.Array:
        return pc.ascii_upper(pc.fill_null(pc.struct_field(parts, name), "").cast(pa.string()))

    def number(name: str) -> Values:
        digits = pc.replace_substring(word(name), ",", ".")
        return np.array(pc.if_else(pc.equal(digits, ""), "0", digits).cast(pa.float64()))

    def says(name: str, value: str) -> Mask:
        return flags(pc.equal(word(name), value))

    hour = number("hour")
    twelve = ~says("half", "")
    readable = flags(parts.is_valid()) & ~(twelve & (hour > 12))
    hour = np.where(twelve, hour % 12 + 12 * says("half", "P"), hour)
    clock = hour * HOUR + number("minute") * MINUTE + number("second")
    zones, rows = distinct(word("zone"))
    named = np.array([ZONE_NAMES.get(zone, np.nan) for zone in zones.to_pylist()])[rows] * HOUR
    readable &= (says("zone", "") | ~np.isnan(named)) & (clock <= DAY)
    signed = (number("hours") * HOUR + number("minutes") * MINUTE) * (1 - 2 * says("sign", "-"))
    offset = np.where(says("sign", ""), named, signed)
    # In 08:00-09:00, what looks like an offset keeps pace with the clock: it is an interval's end.
    lengths = (-signed - clock)[readable] % DAY
    if (
        len(np.unique(clock[readable])) > 2
        and says("sign", "-")[readable].all()
        and not np.ptp(lengths)
    ):
        offset[:] = np.nan
    return np.where(readable, clock, np.nan), np.where(readable, offset, np.nan)
