"""Public holidays as covariates known in advance."""

import holidays
import numpy as np

from tcn_lightning.data.cadence import DAY, Seconds
from tcn_lightning.data.scaling import Scaled
from tcn_lightning.errors import UserError, suggest

# Is the holiday today, tomorrow, yesterday, or a week ago (where the weekly reference comes from)?
DAY_OFFSETS = (0, 1, -1, -7)


def holiday_calendar(region: str, years: range = range(0)) -> holidays.HolidayBase:
    """`region` is a country code, with or without a subdivision: ES, DE-BY."""
    country, _, subdivision = region.upper().partition("-")
    try:
        return holidays.country_holidays(country, subdiv=subdivision or None, years=years)
    except NotImplementedError:
        countries = holidays.list_supported_countries()
        valid = [f"{country}-{code}" for code in countries.get(country, [])] or list(countries)
        raise UserError(
            f"dataset.holidays={region} is not a known country code. {suggest(region, valid)}"
        ) from None


def holiday_flags(region: str, clock: Seconds) -> Scaled:
    """(time, 4) flags for local times."""
    days = clock // DAY
    first, last = 1970 + days[[0, -1]].astype("datetime64[D]").astype("datetime64[Y]").astype(int)
    calendar = holiday_calendar(region, range(first - 1, last + 2))
    dates = np.array(list(calendar), dtype="datetime64[D]").astype(np.int64)
    return np.stack([np.isin(days, dates - offset) for offset in DAY_OFFSETS], -1).astype(
        np.float32
    )
