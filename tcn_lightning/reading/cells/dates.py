"""Calendar dates in one format per column, whichever that is."""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import DAY, Seconds, Values
from tcn_lightning.data.reading_spec import TimeSpec
from tcn_lightning.errors import UserError

# Separators are reduced to one space before these are tried.
FORMATS = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%d %b %y", "%b %d %y")
MONTH_FORMATS = ("%Y %m", "%m %Y", "%b %Y", "%Y %b", "%b %y", "%Y")
DAY_FIRST = ("%d %m %Y", "%d %m %y")
MONTH_FIRST = ("%m %d %Y", "%m %d %y")
ORDERS = {None: (*DAY_FIRST, *MONTH_FIRST, "%y %m %d"), True: DAY_FIRST, False: MONTH_FIRST}
WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+", re.IGNORECASE)
NO_YEAR = r"^(\d\d?[-/. ]+(\d\d?|[A-Za-z]{3,9})|[A-Za-z]{3,9}[-. ]+\d\d?)[.,]?([ T]+\d\d?:.*)?$"
ANY_YEAR = 2000  # for dates that lack one, until they get dataset.year; it has a 29 February


def asking_for_year(cause: str, leap: bool = False) -> UserError:
    year = "2020" if leap else "2021"
    advice = f"Give them one, such as dataset.year={year}."
    return UserError(f"{cause}.", advice, key="dataset.year", value=year)


def _plain(date: str) -> str:
    date = WEEKDAY.sub("", date.strip().rstrip("Tt_"))
    date = re.sub(r"(?i)^(?:Q([1-4])|([1-4])\.? ?Q)\W?(\d{4})$", r"\3Q\1\2", date)
    date = re.sub(r"(?i)^(\d{4})\W?Q([1-4])$", lambda m: f"{m[1]} {3 * int(m[2]) - 2}", date)
    date = re.sub(r"^(\d{4})M(\d\d)$", r"\1 \2", date)
    if week := re.fullmatch(r"(\d{4})\W?[Ww](\d\d?)(?:-([1-7]))?", date):
        with suppress(ValueError):  # a week that its year lacks
            return f"{datetime.fromisocalendar(*map(int, week.groups('1'))):%Y %m %d}"
    date = re.sub(r"([A-Za-z]{3})[a-z]+", r"\1", date)
    return re.sub(r"[-./,\s]+", " ", date).strip()


def _read(dates: "pd.Index[Any]", form: str) -> Values:
    parsed = pd.to_datetime(dates, format=form, errors="coerce")
    days = parsed.values.astype("datetime64[s]")
    # pandas 2 knows only the years from 1678 to 2261, and a stray date may lie in 9999.
    for at in np.flatnonzero(np.isnat(days))[:20]:
        with suppress(ValueError):
            days[at] = datetime.strptime(dates[at], form)
    # Some parsers take 24 for the year 24, and 202011 for a date.
    plausible = (days >= np.datetime64("1000")) | (~np.isnat(days) & dates.str.contains("0001"))
    if form == "%Y%m%d":
        plausible &= np.asarray(dates.str.len() == 8)
    return np.where(plausible, days.astype(np.int64), np.nan)


def _evenness(seconds: Values, daily: bool) -> float:
    """The share of its span that a set of dates fills, day by day or at its own usual spacing."""
    days = np.unique(seconds[~np.isnan(seconds)]) / DAY
    if len(days) < 2:
        return 1.0
    spacing = 1 if daily else np.median(np.diff(days))
    return float((len(days) - 1) * spacing / (days[-1] - days[0]))


def parse_dates(
    dates: list[str], rows: Seconds, daily: bool, spec: TimeSpec, notes: list[str]
) -> tuple[Values, int | None]:
    """Seconds since 1970 of each distinct date, or NaN if it is not in the column's format.

    Beside them comes the place of a date that another order would fit as well, if there is one.
    `rows` counts the rows of each date. Times of day show that dates should follow `daily`.
    """
    ends = [f" {ANY_YEAR}" if spec.year and re.match(NO_YEAR, d.strip()) else "" for d in dates]
    plain = pd.Index([_plain(d) + end for d, end in zip(dates, ends, strict=True)], dtype=object)
    orders = ORDERS[spec.dayfirst if spec.binds("dayfirst") else None]
    readings: dict[str, Values] = {}
    months = (form for form in MONTH_FORMATS if not (daily and "%y" in form))  # Jan 15 is a day
    for form in (*FORMATS, *orders, *months):
        readings[form] = _read(plain, form)
        if form in FORMATS and not np.isnan(readings[form]).any():
            return readings[form], None
    counts = {form: rows[~np.isnan(seconds)].sum() for form, seconds in readings.items()}
    rivals = [form for form, count in counts.items() if count == max(counts.values())]
    if spec.dayfirst is not None:  # a run's order holds, unless another reads more
        excluded = set(ORDERS[None]) - set(ORDERS[spec.dayfirst])
        rivals = [form for form in rivals if form not in excluded] or rivals
    evenness = {form: _evenness(readings[form], daily) for form in rivals}
    best, *others = sorted(rivals, key=lambda form: -evenness[form])
    others = [f for f in others if not np.array_equal(readings[f], readings[best], equal_nan=True)]
    if not others:
        return readings[best], None
    # Read the wrong way round, consecutive days lie a month apart.
    if evenness[others[0]] > evenness[best] / 2:
        apart = np.abs(readings[best] - readings[others[0]])
        return readings[best], int(np.nan_to_num(apart, nan=-1).argmax())
    order = best.replace(" ", "/").replace("%", "")
    notes.append(f"read dates as {order}, the only order that spaces them evenly")
    return readings[best], None
