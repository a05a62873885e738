"""The cycle into which the pretrained network folds a series."""

import math

from tcn_lightning.data.cadence import DAY, HOUR, MONTH, WEEK

SHORTEST_CYCLE = 4
LONGEST_CYCLE = 1440
CALENDAR_CYCLES = (DAY, 7), (HOUR, 24), (WEEK, 52), (52 * WEEK, 1), (12 * MONTH, 1)


def cycle_of(step_seconds: float, periods: tuple[int, ...] = ()) -> tuple[int, int]:
    """The steps of a cycle, and the cycles of the next longer period; 1 if there is none.

    It is the calendar's, even where that is too weak to be found, unless `periods` has another.
    """
    fitting = [
        (round(seconds / step_seconds), long)
        for seconds, long in CALENDAR_CYCLES
        if seconds % step_seconds == 0 and SHORTEST_CYCLE <= seconds / step_seconds <= LONGEST_CYCLE
    ]
    period, long = fitting[0] if fitting else (SHORTEST_CYCLE, 1)
    if periods and (periods[0] % period or not fitting):
        period = periods[0] * math.ceil(SHORTEST_CYCLE / periods[0])
        long = 1
    longer = [one // period for one in periods if one > period and one % period == 0]
    return period, longer[0] if longer else long
