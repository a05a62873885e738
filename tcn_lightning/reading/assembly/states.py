"""Rows that stand for a change of state, which then holds until the next row."""

import numpy as np

from tcn_lightning.data.cadence import Seconds, Values
from tcn_lightning.reading.assembly.rows import Rows
from tcn_lightning.reading.cells.day_parts import is_named

STATE_WORDS = ("state", "changed", "change", "zustand")


def are_changes(rows: Rows, target: str, names: list[str], step: int) -> bool:
    """By their columns' `names`, or since long silences all follow one value, as outages do not."""
    order = np.lexsort((rows.seconds, rows.series))
    values = rows.values[target][order]
    same = np.diff(rows.series[order]) == 0
    rests = values[:-1][same & (np.diff(rows.seconds[order]) > 3 * step)]
    idle = len(rests) >= 5 and np.unique(rests, return_counts=True)[1].max() >= 0.8 * len(rests)
    return bool(idle) or any(is_named(name, STATE_WORDS) for name in names)


def mean_state(seconds: Seconds, states: Values, edges: Seconds, until: int) -> Values:
    """Of one series' sorted rows: the mean over time between `edges`, up to the time `until`.

    A step that is unknown for over half its time is a gap, and so is one that is not over.
    """
    times = np.append(seconds, max(until, seconds[-1]))
    held = np.diff(times) * ~np.isnan(states)
    total, known = (
        np.diff(np.interp(edges, times, np.append(0, part.cumsum())))
        for part in (held * np.nan_to_num(states), held)
    )
    enough = (2 * known >= np.diff(edges)) & (edges[1:] <= until)
    return np.where(enough, total / np.maximum(known, 1), np.nan)


def state_at(seconds: Seconds, states: Values, times: Seconds) -> Values:
    latest = np.searchsorted(seconds, times, "right") - 1
    return np.where(latest >= 0, states[latest], np.nan)
