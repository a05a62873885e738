"""Times without a year, and typical years, whose months come from different years."""

from dataclasses import replace

import numpy as np

from tcn_lightning.data.cadence import DAY, Seconds, month_number, month_start
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.dates import ANY_YEAR, asking_for_year
from tcn_lightning.reading.cells.records import Records


def in_one_year(records: Records, spec: ReadingSpec) -> Records:
    """Moved to dataset.year. Rows that run on past December are in the year after."""
    stamps = records.stamps
    source = records.table.source
    jumps = np.flatnonzero(np.abs(np.diff(stamps.clock)) > 300 * DAY) + 1
    if not (spec.year or (spec.recognise and 2 <= len(jumps) <= 12)):
        return records
    clock = stamps.clock.astype(np.int64) - stamps.closing  # 24:00 belongs to the day before
    months = month_number(clock)
    within = clock - month_start(months)

    def moved(years: int | Seconds) -> Seconds:
        return month_start((years - 1970) * 12 + months % 12) + within

    leap = (months % 12 == 1) & (within >= 28 * DAY)
    moves = np.diff(folded := moved(ANY_YEAR))
    if not spec.year:
        turns = (months[jumps] - months[jumps - 2]) % 12 == 1  # a month may close with 00:00
        if turns.all() and np.abs(moves[:-1]).max() <= 2 * DAY:
            raise asking_for_year(f"The months of {source} come from different years", leap.any())
        return records
    if not 1900 <= spec.year <= 2200:
        raise UserError(f"dataset.year={spec.year} must lie from 1900 to 2200.")
    runs_on = folded[-1] < folded[0] and (moves > 0).sum() > 10 * (moves < 0).sum()
    new = moved(spec.year + (runs_on & (folded < folded[0])))
    if (month_number(new)[leap] % 12 != 1).any():
        raise asking_for_year(f"The times of {source} need a year with a 29 February", leap=True)
    records.table.notes.append(f"dates were placed in {spec.year} (dataset.year)")
    midnight = None if stamps.midnight is None else stamps.midnight + new - clock
    stamps = replace(stamps, clock=stamps.clock + new - clock, midnight=midnight)
    return replace(records, stamps=stamps)
