"""Public holidays as covariates known in advance."""

from collections.abc import Iterable
from datetime import date

import holidays
import numpy as np

from tcn_lightning.data.cadence import DAY, Cadence, Seconds, Values, wall_clock, weekday
from tcn_lightning.data.covariate_scaling import Scaled
from tcn_lightning.data.panel import Panel
from tcn_lightning.errors import UserError, suggest

# Is the holiday today, tomorrow, yesterday, or a week ago (where the weekly reference comes from)?
DAY_OFFSETS = (0, 1, -1, -7)
BRIDGE_DAY = 0.5  # where a holiday is 1
WORKING_WEEKEND = -1
YEAR_DAYS = 364


def holiday_calendar(region: str, years: range = range(0)) -> holidays.HolidayBase:
    """`region` is a country code, with or without a subdivision, in any case: ES, DE-BY."""
    country, _, subdivision = region.upper().partition("-")
    try:
        known = holidays.country_holidays(country).subdivisions
        subdivision = {name.upper(): name for name in known}.get(subdivision, subdivision)
        return holidays.country_holidays(country, subdiv=subdivision or None, years=years)
    except NotImplementedError:
        countries = holidays.list_supported_countries()
        valid = [f"{country}-{code}" for code in countries.get(country, [])] or list(countries)
        raise UserError(
            f"dataset.holidays={region} is not a known country code, nor a column of "
            f"dataset.static. {suggest(region, valid)}"
        ) from None


def holiday_flags(region: str, seconds: Seconds, cadence: Cadence, working_days: bool) -> Scaled:
    """(time, 4). With `working_days`, a step of several days counts its days off."""
    days = wall_clock(seconds, cadence.timezone) // DAY
    length = round(cadence.step_seconds / DAY) if working_days else 1
    axis = np.arange(days.min() - YEAR_DAYS - 2 * length - 8, days.max() + 2 * length + 8)
    first, last = 1970 + axis[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]").astype(int)
    calendar = holiday_calendar(region, range(first, last + 1))
    off = _among(axis, calendar)
    at = days - axis[0]
    if working_days:
        weekend = np.isin(weekday(axis * DAY), list(calendar.weekend))
        worked = _among(axis, calendar.weekend_workdays) * weekend
        free = (off + weekend > 0) & (worked == 0)
        bridge = ~free & np.roll(free, 1) & np.roll(free, -1)
        off = off * ~weekend if length > 1 else off  # there a holiday takes no working day
        off = np.where(worked, WORKING_WEEKEND, off + BRIDGE_DAY * bridge)
    if length <= 1:
        return np.stack([off[at + offset] for offset in DAY_OFFSETS], -1).astype(np.float32)
    if cadence.months:  # whichever of its days a month goes by
        month = days.astype("datetime64[D]").astype("datetime64[M]")
        month -= (cadence.months - 1) * (cadence.day != 1)
        at, ends = (
            x.astype("datetime64[D]").astype(np.int64) - axis[0]
            for x in (month, month + cadence.months)
        )
    else:
        ends = at + length
    total = np.append(0, off.cumsum())
    # This step, the next, the one before, and the one a year ago.
    shifts = 0, length, -length, -YEAR_DAYS
    counts = [total[ends + x] - total[at + x] for x in shifts]
    return np.stack(counts, -1).astype(np.float32)


def regions_of(panel: Panel, column: str) -> list[str]:
    """Of each series, from the static column that `dataset.holidays` names."""
    labels = panel.static.labels.get(column, ())
    codes = panel.static.values[:, 0, panel.static.names.index(column)]
    regions = [labels[int(code)].upper() if labels and code >= 0 else "" for code in codes]
    for region, name in dict(zip(regions, panel.series, strict=True)).items():
        try:
            holiday_calendar(region)
        except UserError:
            raise UserError(
                f"{column!r} (dataset.holidays) holds {region!r} for the series {name!r}. Give "
                "each series a country code, such as ES or DE-BY."
            ) from None
    return regions


def _among(days: Seconds, dates: Iterable[date]) -> Values:
    return np.isin(days, np.array(list(dates), "datetime64[D]").astype(np.int64)).astype(float)
