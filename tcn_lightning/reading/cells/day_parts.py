"""Columns that place a row within its day: a clock, an hour, a period's number, a minute."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import DAY, HOUR, MINUTE, Values
from tcn_lightning.reading.cells.clocks import Clocks, parse_clocks
from tcn_lightning.reading.cells.table import (
    Table,
    as_text,
    distinct,
    flags,
    fold,
    plain_text,
    words_of,
)

HOURS: tuple[str, ...] = ("hour", "hours", "hr", "h", "hh", "he", "hourending", "hourofday")
HOURS += ("hora", "heure", "stunde", "ora", "uur", "timme", "godzina", "時", "时", "시")
MINUTES = ("minute", "minutes", "min", "mn", "mi", "minuto", "分")
PERIODS: tuple[str, ...] = ("period", "periodo", "periode", "interval", "intervall", "intervalo")
PERIODS += ("slot", "block", "sp", "tp", "ptu", "isp", "mtu", "qh", "quarter", "halfhour")
PERIODS += ("position", "pos", "viertelstunde", "コマ", "時刻", "时段")
PER_DAY = (24, 48, 96, 144, 288, 1440)
WHOLE = r"^(?P<number>\d{1,4})(?:\.0)? ?[A-Za-z*]?$"


class DayPart(NamedTuple):
    clocks: Clocks  # of each row
    numbered: bool = False  # counted from midnight, which a clock change may not interrupt
    starts: bool = False  # known to be starts


def is_named(name: str, words: tuple[str, ...]) -> bool:
    """Long words may also stand inside a name, as in SETTLEMENTPERIOD."""
    whole = fold(name)
    words = tuple(map(fold, words))
    inside = any(word in whole for word in words if len(word) > 4 or not word.isascii())
    return inside or whole in words or bool(set(words_of(name)) & set(words))


def whole_numbers(column: pa.Array) -> Values:
    """NaN for any other cell. A letter may follow, as in the repeated hour 2B."""
    texts, rows = distinct(as_text(column))
    digits = pc.struct_field(pc.extract_regex(plain_text(texts), WHOLE), "number")
    return np.array(digits.cast(pa.float64()), dtype=float)[rows]


def holds_clock(table: Table, place: int) -> bool:
    column = table.probe.columns[place]
    if pa.types.is_time(column.type) or pa.types.is_duration(column.type):
        return True
    by_name = fold(table.names[place]) in HOURS
    pattern = r"^\d\d?(:\d\d|\.0$|$| ?- ?\d\d?$)" if by_name else r"^\d\d?:\d\d"
    return bool(flags(pc.match_substring_regex(plain_text(as_text(column)), pattern)).mean() > 0.5)


def counts_up_to(table: Table, place: int) -> int:
    """The largest value of a column of small whole numbers; 0 for any other column."""
    numbers = whole_numbers(table.probe.columns[place])
    return int(np.nanmax(numbers)) if np.isnan(numbers).mean() < 0.5 else 0


def holds_hhmm(table: Table, place: int) -> bool:
    """Whether it runs through the day as 0, 1, ..., 59, 100, ..., 2359."""
    hours, minutes = np.divmod(np.nan_to_num(whole_numbers(table.probe.columns[place])), 100)
    spread = not minutes.any() or 30 <= minutes.max() < 60  # unlike the rooms 101, 102, 201, ...
    return bool(spread and len(np.unique(hours)) >= 10 and hours.max() <= 24)


def period_seconds(count: int) -> int | None:
    """Of a day that has this many periods at most. A clock change may add an hour of them."""
    return next((DAY // usual for usual in PER_DAY if count <= usual + usual // 24), None)


def read_day_part(table: Table, places: list[int]) -> DayPart:
    """One column; or an hour, and its minute or the number of an interval within it."""
    column = table.columns[places[0]]
    if pa.types.is_duration(column.type):
        seconds = column.to_numpy(zero_copy_only=False) / np.timedelta64(1, "s")
        return DayPart(_bare(seconds))
    numbers = whole_numbers(column)
    numbered = bool(np.isnan(numbers).mean() < 0.5)
    if numbered and (table.period_seconds or np.nanmax(numbers) > 25):
        return _periods(numbers, table.period_seconds)
    texts, rows = distinct(as_text(column))
    texts = pc.replace_substring_regex(plain_text(texts), r"^(\d+)\.0$", r"\1")
    seconds, offset, marks, intervals = parse_clocks(texts, DAY + HOUR if numbered else DAY)
    part = DayPart(Clocks(seconds[rows], offset[rows], marks[rows], intervals), numbered, intervals)
    return _within_hours(part, table, places[1]) if len(places) > 1 else part


def _bare(seconds: Values) -> Clocks:
    return Clocks(seconds, np.full(len(seconds), np.nan), np.zeros(len(seconds), np.int64), False)


def _periods(numbers: Values, length: int | None) -> DayPart:
    if length:
        return DayPart(_bare((numbers - 1) * length), numbered=True, starts=True)
    known = np.unique(numbers[~np.isnan(numbers)])
    if 300 < known[-1] <= 2400 and (known % 100 < 60).all():  # 1330 for 13:30
        return DayPart(_bare(numbers // 100 * HOUR + numbers % 100 * MINUTE))
    first = min(known[0], 1)
    length = period_seconds(int(known[-1] - first) + 1)
    return DayPart(_bare((numbers - first) * (length or np.nan)), numbered=True, starts=True)


def _within_hours(hours: DayPart, table: Table, place: int) -> DayPart:
    seconds = hours.clocks.seconds
    within = whole_numbers(table.columns[place])
    known = np.unique(within[~np.isnan(within)])
    counted = not is_named(table.names[place], MINUTES) and 0 < known.max(initial=0) <= 12
    from_one = np.nanmin(seconds) > 0 and (counted or np.nanmax(seconds) >= DAY)
    if counted:
        within = (within - min(known[0], 1)) * HOUR / (known[-1] - min(known[0], 1) + 1)
    elif from_one and len(known) == 1:  # hours 1 to 24, all with the minute 0 or 60
        return hours
    else:
        within = within * MINUTE
    clocks = hours.clocks._replace(seconds=seconds + within - (HOUR if from_one else 0))
    return DayPart(clocks, hours.numbered, starts=counted)
