"""Which column plays which part."""

from dataclasses import dataclass
from fnmatch import fnmatchcase

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.cadence import DAY, Values
from tcn_lightning.data.spec import ReadingSpec
from tcn_lightning.errors import UserError, listing
from tcn_lightning.reading.numbers import looks_numeric
from tcn_lightning.reading.table import UNIT, Table, as_text, flags, fold, matching
from tcn_lightning.reading.timestamps import parse_times

TIME_WORDS = ("time", "date", "stamp", "epoch", "unix", "period", "datum", "zeit", "fecha")
TIME_NAMES = ("", "ds", "dt", "ts", "t", "day", "month", "year", "index", "unnamed:0", "column1")
HOUR_NAMES = ("hour", "hr", "h", "he", "hourending", "hourofday", "hora", "heure", "stunde", "ora")
PROBE_ROWS = 500
Columns = dict[str, int]  # the user's name for a column -> its position


class NoTargetError(UserError):
    """The file was read, but it has several columns that could be the target."""


@dataclass(frozen=True)
class Roles:
    series: Columns
    target: Columns
    past: Columns
    future: Columns
    static: Columns


def find_time(table: Table, spec: ReadingSpec) -> list[int]:
    """The time column, or the date column and the time-of-day column."""
    if len(spec.time) > 2:
        raise UserError("dataset.time takes one column, or two: [date,time].")
    named = [table.find(name, "time") for name in spec.time]
    if len(named) == 2:
        return named
    others = (*spec.series, *spec.target, *spec.past, *spec.future, *spec.static)
    taken = {place for name in others for place in matching(name, table.names)}
    free = [place for place in range(len(table.names)) if place not in taken]
    probe = table.sample(PROBE_ROWS)
    if not named:
        named = _best_time_columns(probe, free, spec)
        if len(named) > 1:
            table.notes.append(
                f"{listing(repr(table.names[place]) for place in named)} all hold times; "
                "took the first (dataset.time chooses)"
            )
    clock = _probe_times(probe, named[0], spec)
    if (clock % DAY).any():
        return named[:1]
    clocks = [place for place in free if place != named[0] and _holds_clock(probe, place)]
    # With one row a day, a column of clock times is some other fact, such as the sunrise.
    keys = [named[0], *(table.find(name, "series") for name in spec.series)]
    return [named[0], clocks[0]] if clocks and _repeats(table, keys) else named[:1]


def _repeats(table: Table, places: list[int]) -> bool:
    keys = pa.table({str(place): table.columns[place] for place in places})
    return keys.group_by(keys.column_names).aggregate([]).num_rows < 0.9 * len(table)


def _probe_times(probe: Table, place: int, spec: ReadingSpec) -> Values:
    """The readable times of the first rows."""
    try:
        clock = parse_times(probe, [place], spec).clock
    except pa.ArrowException:
        return np.empty(0)
    except UserError:
        if spec.time_format or spec.dayfirst is not None:
            raise
        # The whole column will tell the order of day and month, or be refused.
        return _probe_times(probe, place, spec.model_copy(update={"dayfirst": True}))
    return np.asarray(clock[~np.isnan(clock)])


def _best_time_columns(probe: Table, free: list[int], spec: ReadingSpec) -> list[int]:
    merits = {}
    for place in free:
        name = fold(UNIT.sub("", probe.names[place]))
        timely = name in TIME_NAMES or any(word in name for word in TIME_WORDS)
        numeric = looks_numeric(probe.columns[place], spec)
        if numeric and not timely and place > 0:
            continue
        clock = _probe_times(probe, place, spec)
        filled = flags(pc.not_equal(as_text(probe.columns[place]), "")).sum()
        if len(clock) <= filled / 2:
            continue
        # Demand in MW looks like spreadsheet days, but it does not only rise or only fall.
        if numeric and not timely and len(set(np.sign(np.diff(clock))) - {0}) > 1:
            continue
        merits[place] = (len(np.unique(clock)) > 1, not numeric, bool((clock % DAY).any()))
    if not merits:
        raise UserError(
            f"Found no column of times in {probe.source} among "
            f"{listing(map(repr, probe.names), 12)}. Name it with dataset.time, and if need be "
            "its format with dataset.time_format."
        )
    return [place for place, merit in merits.items() if merit == max(merits.values())]


def _holds_clock(probe: Table, place: int) -> bool:
    column = probe.columns[place]
    if pa.types.is_time(column.type) or pa.types.is_duration(column.type):
        return True
    if pa.types.is_nested(column.type):
        return False
    by_name = fold(probe.names[place]) in HOUR_NAMES
    pattern = r"^\d\d?(:\d\d|\.0$|$)" if by_name else r"^\d\d?:\d\d"
    return bool(flags(pc.match_substring_regex(as_text(column), pattern)).mean() > 0.5)


def assign_roles(table: Table, spec: ReadingSpec, time: list[int]) -> Roles:
    if spec.wide and (spec.series or spec.static):
        raise UserError(
            "With dataset.wide=true each target column is a series, so dataset.series and "
            "dataset.static do not apply. Use the long layout for those."
        )
    roles = {
        key: {name: table.find(name, key) for name in getattr(spec, key)}
        for key in ("series", "past", "future", "static")
    }
    taken = {*time, *(place for columns in roles.values() for place in columns.values())}
    roles["target"] = _targets(table, spec, taken)
    used = dict.fromkeys(time, "time")
    for key, columns in roles.items():
        for place in columns.values():
            # A series' name may well be a static category too.
            if place in used and {used[place], key} != {"series", "static"}:
                raise UserError(
                    f"Column {table.names[place]!r} is given as both dataset.{used[place]} and "
                    f"dataset.{key}. Give it one role."
                )
            used[place] = key
    for name in spec.categorical:
        if used.get(table.find(name, "categorical")) not in ("past", "future", "static"):
            raise UserError(
                f"{name!r} is in dataset.categorical but is no covariate. "
                "Add it to dataset.past, dataset.future or dataset.static."
            )
    return Roles(**roles)


def _targets(table: Table, spec: ReadingSpec, taken: set[int]) -> Columns:
    def numeric(pattern: str) -> Columns:
        places = [
            place
            for place, name in enumerate(table.names)
            if name and place not in taken and fnmatchcase(name.casefold(), pattern.casefold())
        ]
        names = [table.names[p] for p in places if looks_numeric(table.columns[p], spec)]
        return {name: table.find(name, "target") for name in names}

    targets: Columns = {}
    for name in spec.target:
        several = numeric(name) if "*" in name and name not in table.names else None
        targets |= several or {name: table.find(name, "target")}
    if targets:
        return targets
    targets = numeric("*")
    if not targets:
        raise UserError(f"{table.source} has no column of numbers to forecast.")
    if len(targets) > 1 and not spec.wide:
        raise NoTargetError(
            f"Choose what to forecast with dataset.target. {table.source} has numbers in "
            f"{listing(map(repr, targets), 40)}."
        )
    return targets
