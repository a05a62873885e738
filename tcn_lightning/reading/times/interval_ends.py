"""Whether a file's times end their intervals."""

import numpy as np

from tcn_lightning.data.cadence import DAY, HOUR, Seconds, from_wall_clock, parse_duration
from tcn_lightning.data.reading_spec import Found, ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.records import Records
from tcn_lightning.reading.cells.time_columns import says_end


def why_times_end(
    records: Records, clock: Seconds, step: int | None, spec: ReadingSpec, found: Found | None
) -> str | None:
    """The evidence in words, or None if they are starts or mere instants."""
    stamps = records.stamps
    if stamps.starts or spec.cumulative or spec.hold is True or spec.stamps == "start":
        return None
    if spec.stamps == "end":
        return "dataset.stamps=end"
    if not spec.recognise or (step or 0) >= DAY:
        return None
    for name in (records.table.names[place] for place in records.time):
        if says_end(name):
            return f"the column is called {name!r}"
    if stamps.closing:
        return "days close at 24:00"
    if found:  # a short file may begin and end anywhere
        return "so did those of training" if found.ends else None
    if not step or clock.min() % DAY != step:
        return None
    to_midnight = clock.max() % DAY == 0
    of_utc = _whole_utc_days(records, clock, step, spec)
    # One file in 24 begins at 01:00 by chance, and without a zone that may be midnight in UTC.
    by_chance = step >= HOUR and stamps.offset is None and not spec.timezone
    merges = spec.resample and parse_duration(spec.resample, "dataset.resample") != (step, 0)
    if merges and (of_utc or by_chance or not to_midnight):
        raise UserError(
            f"The times of {records.table.source} begin one step after midnight, so they may end "
            "their intervals or start them, and the resampled values would differ.",
            "Set dataset.stamps=end or dataset.stamps=start.",
            key="dataset.stamps",
        )
    return "they run up to midnight" if to_midnight and not of_utc else None


def _whole_utc_days(records: Records, clock: Seconds, step: int, spec: ReadingSpec) -> bool:
    """In central Europe's winter, those also run from 01:00 to 00:00."""
    edges = [int(clock.argmin()), int(clock.argmax())]
    if (offset := records.stamps.offset) is not None:
        return not ((clock[edges] - offset[edges] + (0, step)) % DAY).any()
    return not ((from_wall_clock(clock[edges], spec.timezone) + np.array([0, step])) % DAY).any()
