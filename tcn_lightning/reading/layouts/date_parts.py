"""A date in several columns: year, month and day, or a year and its day, week, month or quarter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.reading.cells import day_parts, time_columns
from tcn_lightning.reading.cells.dates import ANY_YEAR, asking_for_year
from tcn_lightning.reading.cells.numbers import looks_numeric
from tcn_lightning.reading.cells.table import UNIT, Table, as_text, fold
from tcn_lightning.reading.cells.time_columns import free_columns, time_candidates

YEARS = ("year", "yr", "yyyy", "yy", "y", "jahr", "ano", "anio", "annee", "an", "anno", "jaar")
MONTHS = ("month", "mo", "mm", "mon", "mnth", "m", "monat", "mes", "mois", "mese", "maand")
NAMES = {
    "year": (*YEARS, "年"),
    "month": (*MONTHS, "月"),
    "day": ("day", "dy", "dd", "d", "dayofmonth", "tag", "dia", "jour", "giorno", "dag", "日"),
    "day of the year": ("doy", "dayofyear", "yday", "julianday", "jday"),
    "week": ("week", "isoweek", "weekofyear", "kalenderwoche", "woche", "semana", "semaine"),
    "quarter": ("quarter", "qtr", "q", "quartal", "trimestre", "kwartaal"),
}
# The first that a table has makes its date.
DATES = (
    ("month", "day"),
    ("day of the year",),
    ("year", "month"),
    ("year", "week"),
    ("year", "quarter"),
)
Parts = dict[str, int]


def recognise(source: Table, spec: ReadingSpec) -> Parts | None:
    named = [source.find(name, "time") for name in spec.time]
    if not (spec.recognise or len(named) > 2):
        return None
    parts: Parts = {}
    for place in named or range(len(source.names)):
        word = fold(UNIT.sub("", source.names[place])).lstrip("#")
        for part in (part for part, words in NAMES.items() if word in words):
            parts.setdefault(part, place)
    if len(named) > 2 and len(parts) < 2:
        parts = dict(zip(NAMES, named[:3], strict=False))
        parts = parts if day_parts.counts_up_to(source, named[0]) > 1000 else {}
    if "year" in parts and not 1000 < day_parts.counts_up_to(source, parts["year"]) < 3000:
        del parts["year"]  # such as a target called y
    if not (date := next((date for date in DATES if set(date) <= set(parts)), None)):
        return None
    parts = {part: place for part, place in parts.items() if part in ("year", *date)}
    if "year" not in parts and not 0 < day_parts.counts_up_to(source, parts[date[-1]]) <= 366:
        return None
    others = [place for place in free_columns(source, spec) if place not in parts.values()]
    whole = [  # a column with the whole date needs no joining
        place
        for place in time_candidates(source, others, spec)
        if not looks_numeric(source.probe.columns[place], spec)
        or ("year" not in parts or "week" in parts)
        or day_parts.is_named(source.names[place], time_columns.TIME_WORDS)
    ]
    return parts if named or not whole else None


def reshape(source: Table, found: Parts, spec: ReadingSpec) -> Table:
    columns = [source.columns[found[part]] for part in NAMES if part in found]
    if "year" not in found:
        month, day = (day_parts.whole_numbers(columns[at]) for at in (0, -1))
        if not spec.year:
            leap = ((month == 2) & (day == 29) | (day == 366)).any()
            raise asking_for_year(f"The times of {source.source} have no year", leap)
        year = ANY_YEAR if "day" in found else spec.year
        columns.insert(0, pa.array(np.full(len(day), year), mask=np.isnan(day)))
    if "day of the year" in found:
        years, day = map(day_parts.whole_numbers, columns)
        first = pd.to_datetime(pd.DataFrame({"year": years, "month": 1, "day": 1}), errors="coerce")
        dates = pa.array(first + pd.to_timedelta(np.asarray(day - 1), "D"))
    else:
        texts = (pc.replace_substring_regex(as_text(x), r"\.0$|^[Qq]", "") for x in columns)
        sign = "-W" if "week" in found else "-Q" if "quarter" in found else "-"
        between = pa.scalar(sign, pa.large_string())
        dates = pc.replace_substring_regex(
            pc.binary_join_element_wise(*texts, between), "^-+[WQ]?$", ""
        )
    names = [source.names[found[part]] for part in NAMES if part in found]
    rest = [
        place for name in spec.time if (place := source.find(name, "time")) not in found.values()
    ]
    table = source.adding("-".join(names), dates)
    clock = {name for name in source.names if fold(name) in (*day_parts.HOURS, *day_parts.MINUTES)}
    spent = source.spent | {*names, *clock}
    return replace(table, time=(len(source.names), *rest), date_parts=tuple(names), spent=spent)
