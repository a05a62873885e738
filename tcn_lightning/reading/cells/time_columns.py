"""Which columns hold a row's time, and what their names say of it."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import COUNT, DAY, Cadence, Values
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reading.cells import day_parts
from tcn_lightning.reading.cells.dates import NO_YEAR, asking_for_year
from tcn_lightning.reading.cells.day_parts import counts_up_to, holds_clock, is_named
from tcn_lightning.reading.cells.numbers import looks_numeric
from tcn_lightning.reading.cells.table import UNIT, Table, as_text, flags, fold, words_of
from tcn_lightning.reading.cells.timestamps import STEPS, parse_times

TIME_WORDS = ("time", "date", "stamp", "epoch", "unix", "period", "datum", "zeit", "fecha", "yyyy")
TIME_NAMES = ("", "ds", "dt", "ts", "t", "day", "month", "year", "index", "unnamed:0", "column1")
STEP_NAMES = ("ds", "t", "time", "step", "timestep", "timeidx", "timeindex", "timestamp", "period")
END_WORDS = {"end", "ending", "ended", "he", "to", "until", "bis", "ende", "fin", "fine", "hasta"}
START_WORDS = {"start", "starting", "begin", "beginning", "from", "von", "beginn", "debut"}
UTC = re.compile(r"(?:utc(?!h|ome)|(?<!m)gmt)(?: ?([-+]) ?(\d\d?)(?:[:.]?([0-5]\d))?)?")
COUNTED_ROWS = 200_000
OUTER_COLUMNS = 150


def zone_in_name(name: str) -> str | None:
    """'Time (UTC)' or 'GMT+10'. In 'GMT/BST' it is only the winter's."""
    found = UTC.search(name.casefold())
    if not found or re.search("bst|local", name.casefold()):
        return None
    return f"{found[1]}{int(found[2]):02}:{found[3] or '00'}" if found[1] else "UTC"


def says_end(name: str) -> bool:
    words = set(words_of(name))
    joined = re.search(
        r"(?<!tr)(?<!week)end(ing|time|date)|(time|hour|period|interval)end", fold(name)
    )
    return bool(words & END_WORDS or joined) and not words & START_WORDS


def is_timely(name: str) -> bool:
    name = fold(UNIT.sub("", name))
    return name in TIME_NAMES or any(word in name for word in TIME_WORDS)


def free_columns(table: Table, spec: ReadingSpec) -> list[int]:
    """Those that may hold times. In the midst of hundreds, only a name can mark one."""
    taken = table.places(filter(None, (*spec.series, *spec.target, *spec.covariates, spec.issued)))
    flat = [place for place, x in enumerate(table.columns) if not pa.types.is_nested(x.type)]
    inner = range(OUTER_COLUMNS, len(table.names) - OUTER_COLUMNS)
    return [p for p in flat if p not in taken and (p not in inner or is_timely(table.names[p]))]


def step_column(table: Table, spec: ReadingSpec, axis: Cadence | None) -> int | None:
    """The column of integer time, if any. Data for an existing `axis` counts steps if that does."""
    sure = axis.counted if axis else spec.time_format == STEPS
    if table.time or spec.time[1:] or (not sure and (axis or spec.time_format)):
        return None
    free = [table.find(name, "time") for name in spec.time] or free_columns(table, spec)
    place = next((p for p in free if spec.time or fold(table.names[p]) in STEP_NAMES), None)
    if sure or place is None:
        return place
    rest = [p for p in free if p != place]
    counts = probe_times(table, place, spec.model_copy(update={"time_format": STEPS})) / COUNT
    if len(counts) < 0.9 * len(table.probe) or any(
        is_timely(table.names[p] or "row") for p in rest
    ):
        return None
    # A count from 1 passes through the numbers of years and of spreadsheet days.
    dated = len(np.unique(counts[counts < 1000])) < 2 and len(probe_times(table, place, spec))
    return None if dated or time_candidates(table, rest, spec) else place


def no_times(table: Table, places: list[int], spec: ReadingSpec) -> UserError:
    """The refusal of a table in whose columns at `places` no time could be read."""
    for cells in (table.columns[p] for p in places if not looks_numeric(table.columns[p], spec)):
        if not spec.year and flags(pc.match_substring_regex(as_text(cells), NO_YEAR)).mean() > 0.9:
            return asking_for_year(f"The times of {table.source} have no year")
    return table.lacking(
        f"Found no column of times in {table.source} among {listing(map(repr, table.names), 12)}.",
        "Name it with dataset.time, which also takes [year,month,day,hour,minute] or a column of "
        "step numbers, and if need be its format with dataset.time_format.",
        "time",
    )


def find_time(table: Table, spec: ReadingSpec, zoned: bool) -> list[int]:
    """The time column, or a date column and those that place a row within its day.

    On a `zoned` axis a column in UTC is best, since no clock change blurs it.
    """
    named = list(table.time) or [table.find(name, "time") for name in spec.time]
    if len(named) > 3:
        raise UserError(
            "dataset.time takes one column, [date,time], [date,hour,minute] or "
            "[year,month,day,hour,minute]."
        )
    if len(named) > 1 or (named and spec.time_format == STEPS):
        return named
    free = free_columns(table, spec)
    if not named:
        named = time_candidates(table, free, spec)
        if not named:
            raise no_times(table, free, spec)
        if zoned and spec.recognise:
            ends = says_end(table.names[named[0]])
            names = table.names
            named.sort(key=lambda p: says_end(names[p]) != ends or not zone_in_name(names[p]))
        if len(named) > 1:
            table.notes.append(
                f"{listing(repr(table.names[place]) for place in named)} all hold times; "
                f"took {table.names[named[0]]!r} (dataset.time chooses)"
            )
    if (probe_times(table, named[0], spec) % DAY).any():
        return named[:1]
    keys = [named[0], *(table.find(name, "series") for name in spec.series)]
    others = [place for place in free if place != named[0]]
    return [named[0], *_within_day(table, keys, others, spec.recognise)]


def _within_day(table: Table, keys: list[int], free: list[int], recognise: bool) -> list[int]:
    """The columns that best tell the rows of a day apart."""
    options = [[place] for place in free if holds_clock(table, place)]
    if recognise:

        def counting(words: tuple[str, ...], lowest: int, highest: int) -> list[int]:
            named = (place for place in free if is_named(table.names[place], words))
            return [place for place in named if lowest <= counts_up_to(table, place) <= highest]

        hours = counting(day_parts.HOURS, 1, 25)
        periods = counting((*day_parts.PERIODS, *day_parts.HOURS, "time"), 20, 2400)
        finer = counting(day_parts.MINUTES, 1, 60) + counting(day_parts.PERIODS, 2, 12)
        # A minute that never changes, such as 30, still moves the time.
        options[:0] = [[h, m] for h in hours for m in counting(day_parts.MINUTES, 1, 60)]
        options += [[place] for place in hours + periods]
        options += [[hour, part] for hour in hours for part in finer if hour != part]
        options = options or [[place] for place in free[:8] if day_parts.holds_hhmm(table, place)]
    else:
        options = options[:1]
    if not options:
        return []
    rows = COUNTED_ROWS if recognise else len(table)

    def kinds(places: list[int]) -> int:
        cells = pa.table({str(place): table.columns[place][:rows] for place in keys + places})
        return int(cells.group_by(cells.column_names).aggregate([]).num_rows)

    # With one row a day, a column of clock times is some other fact, such as the sunrise.
    days = kinds([])
    counts = list(map(kinds, options))
    if days >= 0.9 * min(len(table), rows) or (recognise and max(counts) == days):
        return []
    return next(x for x, count in zip(options, counts, strict=True) if count > 0.9 * max(counts))


def probe_times(table: Table, place: int, spec: ReadingSpec) -> Values:
    """The readable times of a sample of rows. Only the whole column can settle their order."""
    try:
        clock = parse_times(table.probe, [place], spec).clock
    except pa.ArrowException:
        return np.empty(0)
    return np.asarray(clock[~np.isnan(clock)])


def time_candidates(table: Table, free: list[int], spec: ReadingSpec) -> list[int]:
    """The columns that could equally be the time, in their order."""
    probe = table.probe
    merits = {}
    clocks = {}
    for place in free:
        timely = is_timely(probe.names[place])
        numeric = looks_numeric(probe.columns[place], spec)
        if numeric and not timely and place > 0:
            continue
        clock = probe_times(table, place, spec)
        filled = flags(pc.not_equal(as_text(probe.columns[place]), "")).sum()
        if len(clock) <= filled / 2:
            continue
        # Demand in MW looks like spreadsheet days, but it does not only rise or only fall.
        if numeric and not timely and len(set(np.sign(np.diff(clock))) - {0}) > 1:
            continue
        clocks[place] = np.unique(clock)
        merits[place] = (len(clocks[place]) > 1, not numeric, bool((clock % DAY).any()))
    dates = [len(clocks[place]) for place, merit in merits.items() if merit[1:] == (True, False)]
    for place, clock in clocks.items():
        # Beside a date, one changing time a day is some other fact, such as the sunrise.
        daily = len(np.unique(clock // DAY)) >= 0.95 * len(clock)
        changing = len(np.unique(clock % DAY)) > 2
        if spec.recognise and max(dates, default=0) > 1 and daily and changing:
            merits[place] = (False, False, False)
    return [place for place, merit in merits.items() if merit == max(merits.values())]
