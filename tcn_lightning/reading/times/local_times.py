"""From the times on a local clock to instants, across the clock's changes."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import DAY, HOUR, Mask, Seconds, from_wall_clock, wall_clock
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError
from tcn_lightning.reading.cells.day_parts import is_named
from tcn_lightning.reading.cells.records import Records
from tcn_lightning.reading.cells.table import as_text, labelled, matching
from tcn_lightning.reading.times.zones import offset_name, readings, second_pass

FLAG_WORDS = ("dst", "flag", "zone", "timezone", "tz", "repeated", "summer", "fold", "offset")


class Reading(NamedTuple):
    """One way to understand the times."""

    seconds: Seconds
    exists: Mask
    unsure: Mask  # in a repeated hour whose passes cannot be told apart

    def faults(self, records: Records) -> int:
        rows = pd.DataFrame({"series": records.series, "at": self.seconds})
        twice = rows[self.exists].duplicated()
        return int((~self.exists & records.measured).sum() + twice.sum())


def localised(
    records: Records, clock: Seconds, shift: int, zone: str, spec: ReadingSpec
) -> tuple[Records, Seconds]:
    """The instants at which the rows start. Their times lie `shift` seconds after that.

    Publishers differ in how they write the ends and numbers of intervals when the clock changes,
    so the reading with the fewest faults counts.
    """
    options = [_on_the_wall(records, clock - shift, zone, spec)]
    if shift:
        ends = _on_the_wall(records, clock, zone, spec)
        options.append(ends._replace(seconds=ends.seconds - shift))
    if (midnight := records.stamps.midnight) is not None:
        days = midnight.astype(np.int64)
        elapsed = clock - shift - days
        start = from_wall_clock(days, zone)
        options = [option._replace(exists=option.exists & (elapsed < DAY)) for option in options]
        within = start + elapsed < from_wall_clock(days + DAY, zone)
        options.append(Reading(start + elapsed, within, np.zeros_like(within)))
    best = min(options, key=lambda option: option.faults(records)) if options[1:] else options[0]
    if (impossible := ~best.exists & records.measured).any():
        _check_fillers(records, impossible, clock, zone, spec)
        records.table.notes.append(
            f"left out {impossible.sum():,} rows that fill the hour which the clocks skipped"
        )
    if best.unsure.any():
        records.table.notes.append(
            f"left out {best.unsure.sum():,} rows of repeated hours: the rows are unsorted, so "
            "nothing tells which came before the clocks went back"
        )
    kept = best.exists & ~best.unsure
    return records.keep(kept), best.seconds[kept]


def _on_the_wall(records: Records, clock: Seconds, zone: str, spec: ReadingSpec) -> Reading:
    earlier, later, exists = readings(clock, zone)
    repeated = earlier != later
    groups = records.series
    if not repeated.any():
        return Reading(earlier, exists, repeated)
    for place in matching(spec.issued, records.table.names) if spec.issued else ():
        issues, issue = labelled(as_text(records.table.columns[place]))
        groups = groups * len(issues) + issue
    second = _marked_second(records, clock, repeated)
    second = second_pass(clock, groups, repeated) if second is None else second
    if second is None:
        return Reading(earlier, exists, repeated)
    return Reading(np.where(second, later, earlier), exists, np.zeros_like(repeated))


def _marked_second(records: Records, clock: Seconds, repeated: Mask) -> Mask | None:
    """A suffix or a flag tells the passes apart. The first is marked as the hours before it."""
    table = records.table
    first = clock[repeated].min()
    flagged = (
        x for name, x in zip(table.names, table.columns, strict=True) if is_named(name, FLAG_WORDS)
    )
    before = (first - 3 * HOUR <= clock) & (clock < first)
    for marks in (records.stamps.marks, *(labelled(as_text(column))[1] for column in flagged)):
        if marks is None or len(both := np.unique(marks[repeated])) != 2:
            continue
        rows = pd.DataFrame({"series": records.series, "clock": clock, "mark": marks})[repeated]
        if (rows.groupby(["series", "clock"])["mark"].nunique() == 2).all():
            usual = np.intersect1d(marks[before], both)
            return np.asarray(repeated & (marks != (usual[0] if len(usual) == 1 else both[0])))
    return None


def _check_fillers(
    records: Records, impossible: Mask, clock: Seconds, zone: str, spec: ReadingSpec
) -> None:
    """Zeros, or copies of the hours around them, are fillers. Other values may be real."""
    values = records.values[next(iter(records.roles.target))]
    near = np.isin(clock // HOUR, np.add.outer(np.unique(clock[impossible] // HOUR), [-1, 1]))
    around = values[near & ~impossible]
    copied = np.isin(values[impossible], [0, *around]).all() and len(np.unique(around)) > 1
    if spec.fillers == "drop" or (spec.recognise and copied):
        return
    row = int(impossible.argmax())
    year = clock[row] + np.array([0, 91, 182]) * DAY - 2 * DAY
    standard = offset_name(int((wall_clock(year, zone) - year).min()))
    raise UserError(
        f"{records.where(row)} does not exist in {zone}, whose clocks went forward then.",
        "If such rows only fill the day up to 24 hours, add dataset.fillers=drop. If the file keeps"
        f" to winter time, add dataset.written_in={standard}; if to UTC, dataset.written_in=UTC.",
        key="dataset.written_in",
    )
