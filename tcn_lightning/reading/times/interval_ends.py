"""Whether a file's times end their intervals."""

import numpy as np

from tcn_lightning.data.cadence import DAY, Seconds, from_wall_clock
from tcn_lightning.data.spec import Found, ReadingSpec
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
    if step and clock.min() % DAY == step and clock.max() % DAY == 0:
        return None if _whole_utc_days(records, clock, spec) else "they run up to midnight"
    return None


def _whole_utc_days(records: Records, clock: Seconds, spec: ReadingSpec) -> bool:
    """In central Europe's winter, those also run from 01:00 to 00:00."""
    first = int(clock.argmin())
    if (offset := records.stamps.offset) is not None:
        return bool((clock[first] - offset[first]) % DAY == 0)
    return bool(from_wall_clock(np.array([clock[first]]), spec.timezone)[0] % DAY == 0)
