"""Time zones and clock changes."""

from functools import cache
from itertools import product
from zoneinfo import ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import (
    DAY,
    HOUR,
    Mask,
    Seconds,
    to_index,
    to_seconds,
    wall_clock,
    zone_named,
)
from tcn_lightning.errors import UserError, suggest

# Tried first, so that a guess among zones with the same rules has a familiar name.
FAMILIAR = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "America/Chicago"),
    *("America/Denver", "America/Los_Angeles", "Australia/Sydney", "Pacific/Auckland"),
)


@cache
def _all_zones() -> tuple[str, ...]:
    return (*FAMILIAR, *sorted(zone for zone in available_timezones() if "/" in zone))


def check_zone(name: str, key: str = "timezone") -> None:
    try:
        zone_named(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        cities = {zone.rpartition("/")[2].casefold(): zone for zone in _all_zones()}
        nearest = suggest(cities.get(name.casefold(), name), _all_zones())
        advice = nearest if nearest.startswith("Did") else "Write it as Europe/Madrid or +01:00."
        raise UserError(f"dataset.{key}={name} is not a time zone. {advice}") from None


def offset_name(offset: int) -> str:
    hours, minutes = divmod(abs(offset) // 60, 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}" if offset else "UTC"


def zone_with_offsets(instants: Seconds, offsets: Seconds, notes: list[str]) -> str:
    """A zone whose clock has these offsets. Forecasts need its future changes too."""
    if (offsets == offsets[0]).all():
        if offsets[0] and np.ptp(instants) < 250 * DAY:  # summer time lasts up to 238 days
            notes.append("the UTC offset never changes; if the clocks do, set dataset.timezone")
        return offset_name(int(offsets[0]))
    order = np.argsort(instants, kind="stable")
    changes = np.flatnonzero(np.diff(offsets[order]))[:200]
    spread = np.linspace(0, len(order) - 1, 200).astype(int)
    probes = order[np.concatenate([changes, changes + 1, spread])]
    for zone in _all_zones():
        if (wall_clock(instants[probes], zone) - instants[probes] == offsets[probes]).all():
            notes.append(
                f"the UTC offsets change as in {zone}; dataset.timezone names another zone"
            )
            return zone
    notes.append("the UTC offsets fit no one zone, so times are in UTC; see dataset.timezone")
    return "UTC"


def readings(clock: Seconds, zone: str) -> tuple[Seconds, Seconds, Mask]:
    """The earlier and the later instant of each local time, and whether it exists at all."""
    index = to_index(clock, None)
    summer, winter = (
        index.tz_localize(zone_named(zone), np.full(len(clock), is_summer), nonexistent="NaT")
        for is_summer in (True, False)
    )
    one = to_seconds(summer)
    other = to_seconds(winter)
    return np.minimum(one, other), np.maximum(one, other), np.asarray(summer.notna())


def second_pass(clock: Seconds, series: Seconds, repeated: Mask) -> Mask | None:
    """Which rows of a repeated hour come after the clock went back; None if the order is lost."""
    order = np.argsort(series, kind="stable")
    moves = np.sign(np.diff(clock[order]))[np.diff(series[order]) == 0]
    direction = moves.sum() / max(np.count_nonzero(moves), 1)
    rows = pd.DataFrame({"series": series[repeated], "clock": clock[repeated]})
    if abs(direction) < 0.8 and rows.duplicated().any():
        return None
    later = np.zeros(len(clock), dtype=bool)
    later[repeated] = rows.groupby(["series", "clock"]).cumcount(ascending=direction > 0) % 2 == 1
    return later


def zone_of_schedule(instants: Seconds, zone: str | None, months: bool) -> str | None:
    """The zone whose days, months or opening hours these times are, if it is not their own."""
    times = np.sort(pd.unique(instants))
    clock = wall_clock(times, zone)
    resumes = np.diff(times, prepend=-(2**60)) > 2 * HOUR
    usual = pd.Series(clock[resumes] % DAY).value_counts(normalize=True)[:2]
    if resumes.sum() > 7 and usual.sum() > 0.8 and np.ptp(usual.index) in (HOUR, DAY - HOUR):
        probes = times[resumes & np.isin(clock % DAY, usual.index)][-2000:]
        found = {name: set(wall_clock(probes, name) % DAY) for name in _all_zones()}
        best = min(found, key=lambda name: (len(found[name]), found[name] != {0}))
        fewer_hours = len(set(wall_clock(times, best) % DAY)) < len(set(clock % DAY))
        if len(found[best]) == 1 and fewer_hours:
            return best
    ahead = -clock % DAY  # of a zone without summer time, only months show
    early = (to_index(clock + ahead, None).day == 1) & (ahead % 900 == 0) & (ahead > 0)
    return offset_name(int(ahead[0])) if months and early.all() else None


def zone_that_repeats(clock: Seconds, shifts: set[int]) -> str | None:
    """A zone whose clock went back over all of these local times, after one of the `shifts`."""
    if len(np.unique(clock // DAY)) > 200:
        return None
    for zone, shift in product(_all_zones(), shifts):
        earlier, later, _ = readings(clock[:500] + shift, zone)
        if (earlier != later).all():
            return zone
    return None
