"""A row for each day, with a column for each of its intervals: 00:15, 00:30, ... or h1, h2, ..."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tcn_lightning.data.cadence import DAY, HOUR, MINUTE, spell_duration
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.day_parts import HOURS, PER_DAY, PERIODS, is_named, period_seconds
from tcn_lightning.reading.cells.numbers import cells_with_values
from tcn_lightning.reading.cells.table import Table, as_text, flags, fold, matching
from tcn_lightning.reading.cells.time_columns import (
    free_columns,
    probe_times,
    time_candidates,
)

CLOCK = re.compile(r"(\D*?)(\d\d?)[AB]?[:h.](\d\d)(?::00)? ?([ap]m)?(.*)", re.IGNORECASE)
NUMBER = re.compile(r"(\D*?)(\d{1,4})(?:[abx*]|\.1)?( ?[-_] ?\d{1,2})?(\D*)", re.IGNORECASE)
VALUE_WORDS = ("", "v", "q", "p", "t", "kw", "kwh", "mw", "mwh", "val", "value", "wert", "hh")
PERIOD = "period of the day"
FEWEST = 12


class Intervals(NamedTuple):
    periods: dict[int, int]  # by the column's place: its number, from 1 at midnight
    seconds: int


def recognise(source: Table, spec: ReadingSpec) -> Intervals | None:
    asked = spec.layout == "day_rows"
    if not (asked or spec.recognise) or len(source.names) <= FEWEST:
        return None
    names = [unicodedata.normalize("NFKC", name) for name in source.names]
    found = _by_clock(names, spec) or (_by_number(names, asked) if asked or not spec.wide else None)
    if not found and asked:
        raise UserError(
            f"dataset.layout=day_rows needs columns such as 00:30, 01:00, ... or h1, h2, ..., and "
            f"{source.source} has none."
        )
    if not found or asked:
        return found
    named = set(source.places(spec.named_columns))
    others = [place for place in free_columns(source, spec) if place not in found.periods]
    times = source.time[:1] or time_candidates(source, others, spec)[:1]
    daily = all(len(np.unique(probe_times(source, place, spec) % DAY)) <= 2 for place in times)
    targets = any(matching(name, source.names) or "*" in name for name in spec.target)
    return found if daily and not targets and not named & set(found.periods) else None


def _by_clock(names: list[str], spec: ReadingSpec) -> Intervals | None:
    families: dict[str, dict[int, int]] = defaultdict(dict)
    for place, name in enumerate(names):
        if clock := CLOCK.fullmatch(name):
            hour = int(clock[2])
            if clock[4]:
                hour = hour % 12 + (12 if clock[4].lower() == "pm" else 0)
            families[clock[1]][place] = hour * HOUR + int(clock[3]) * MINUTE
    times = max(families.values(), key=len, default={})
    if len(times) < FEWEST:
        return None
    if np.median(np.diff(list(times.values()))) < 0:
        times = dict(reversed(times.items()))
    first, *_, last = times.values()
    if last == 0:
        times[list(times)[-1]] = last = DAY
    step = int(np.gcd.reduce(list(times.values())))
    if not step or len(set(times.values())) != (last - first) // step + 1:
        return None
    spans = all(len(re.findall(r"\d[:h.]\d\d(?::00)?", names[place])) > 1 for place in times)
    ends = not spans and (spec.stamps == "end" or (spec.stamps == "auto" and last == DAY))
    return Intervals({place: time // step + (not ends) for place, time in times.items()}, step)


def _by_number(names: list[str], asked: bool) -> Intervals | None:
    families: dict[str, dict[int, int]] = defaultdict(dict)
    for place, name in enumerate(names):
        if number := NUMBER.fullmatch(name):
            families[fold(number[1] + number[4])][place] = int(number[2])
    for word, numbers in families.items():
        first = min(numbers.values())
        count = len(set(numbers.values()))
        whole_day = any(count in (usual, usual + usual // 24) for usual in PER_DAY)
        # Twenty-four meters would have names of another kind.
        timely = asked or word in VALUE_WORDS or is_named(word, (*HOURS, *PERIODS))
        if timely and whole_day and first <= 1 and max(numbers.values()) == first + count - 1:
            periods = {place: number - first + 1 for place, number in numbers.items()}
            return Intervals(periods, period_seconds(count) or DAY)
    return None


def reshape(source: Table, found: Intervals, spec: ReadingSpec) -> Table:
    kept = [place for place in range(len(source.names)) if place not in found.periods]
    names = [source.names[place] for place in kept]
    days = replace(source, names=names, columns=[source.columns[place] for place in kept], time=())
    dates = [kept.index(place) for place in source.time[:1]]
    dates = dates or [days.find(name, "time") for name in spec.time[:1]]
    dates = dates or time_candidates(days, free_columns(days, spec), spec)
    if not dates:
        cause = f"Found no date for the rows of {source.source}."
        raise source.lacking(cause, "Name it with dataset.time.", "time")
    cells = [source.columns[place] for place in found.periods]
    cells = list(map(as_text, cells)) if len({x.type for x in cells}) > 1 else cells
    day, column = np.divmod(np.arange(len(source) * len(cells)), len(cells))
    values = pa.concat_arrays(cells).take(column * len(source) + day)
    periods = pa.array(np.array(list(found.periods.values()))[column])
    table = days.take(day).adding(PERIOD, periods).adding(spec.value_name, values)
    source.notes.append(
        f"read each row as a day of intervals of {spell_duration(found.seconds)}, from the columns "
        f"{source.names[min(found.periods)]!r} to {source.names[max(found.periods)]!r}"
    )
    # An empty cell may be the hour that a clock change skips or adds, so it is no row at all.
    table = table.keep(flags(cells_with_values(values, spec).is_valid()))
    return replace(
        table,
        time=(dates[0], len(kept)),
        period_seconds=found.seconds,
        spent=frozenset(names),
        ends_abruptly=False,
    )
