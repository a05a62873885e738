"""Parts of the day, and whole days as steps: the form of Lin, Koprinska and Rana (2020)."""

import re
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from tcn_lightning.data.cadence import DAY, HOUR, Cadence, Mask, Seconds, Values, wall_clock
from tcn_lightning.data.panel import Block, DayVectors, Panel
from tcn_lightning.data.reading_spec import ReadingSpec
from tcn_lightning.errors import UserError, suggest

STATISTICS: dict[str, Any] = {"mean": np.nanmean, "min": np.nanmin, "max": np.nanmax}
MOST_SLOTS = 288  # a day of 5-minute steps


def _time_of_day(panel: Panel, key: str) -> Seconds:
    cadence = panel.cadence
    if cadence.months or cadence.seconds >= DAY or DAY % cadence.seconds:
        raise UserError(
            f"dataset.{key} needs a step that divides a day, and the data's is {cadence.step}. "
            "Leave it out, or set dataset.resample."
        )
    return wall_clock(panel.seconds, cadence.timezone) % DAY


def _within(times: Seconds, hours: tuple[float, float]) -> Mask:
    kept = (times >= hours[0] * HOUR) & (times < hours[1] * HOUR)
    if not kept.any():
        raise UserError(
            f"No step lies in dataset.hours=[{hours[0]:g},{hours[1]:g}]. Give the first hour, "
            "then the hour before which to stop, such as [7,17]."
        )
    return kept


def within_hours(panel: Panel, hours: tuple[float, float]) -> Panel:
    """The panel on an axis that skips the rest of each day."""
    times = _time_of_day(panel, "hours")
    kept = _within(times, hours)
    skips = {"times_of_day": tuple(np.unique(times[kept]).tolist())}
    return replace(panel.at(kept), cadence=panel.cadence.model_copy(update=skips))


def as_day_vectors(panel: Panel, spec: ReadingSpec, slots: tuple[int, ...] | None) -> Panel:
    """A step per day: its targets side by side, and statistics of its covariates.

    `slots` are those of a trained run. The statistics cover the whole day, whatever the slots.
    """
    source = panel.cadence
    times = _time_of_day(panel, "day_vectors")
    slots = slots or tuple(np.unique(times[_within(times, spec.hours or (0, 24))]).tolist())
    if not 1 < len(slots) <= MOST_SLOTS:
        raise UserError(
            f"A day vector takes 2 to {MOST_SLOTS} values, and the data has {len(slots):,} a day. "
            "Change dataset.resample or dataset.hours."
        )
    cadence = Cadence(seconds=DAY, timezone=source.timezone, local=True, weekdays=source.weekdays)
    days, day = np.unique(cadence.floor(panel.seconds), return_inverse=True)
    columns = np.union1d(times, slots)

    def by_day(block: Block) -> Values:
        """(series, days, columns, times of day)"""
        values = np.full((len(days), len(columns), len(panel.series), len(block.names)), np.nan)
        values[day, np.searchsorted(columns, times)] = block.values.swapaxes(0, 1)
        return values.transpose(2, 0, 3, 1)

    values = by_day(panel.target)[..., np.searchsorted(columns, slots)]
    names = [f"{name} {_spelled(slot)}" for name in panel.target.names for slot in slots]
    asked = _asked(spec.daily, panel)
    return replace(
        panel,
        cadence=cadence,
        seconds=days,
        target=Block(tuple(names), values.reshape(len(panel.series), len(days), -1)),
        past=_summarised(panel.past, by_day(panel.past), columns, asked),
        future=_summarised(panel.future, by_day(panel.future), columns, asked),
        day_vectors=DayVectors(cadence=source, targets=panel.target.names, slots=slots),
    )


def _spelled(slot: int) -> str:
    seconds = f":{slot % 60:02}" if slot % 60 else ""
    return f"{slot // HOUR:02}:{slot % HOUR // 60:02}{seconds}"


def _asked(daily: tuple[str, ...], panel: Panel) -> dict[str, list[str]]:
    """The statistics of each column."""
    numeric = panel.past.numeric + panel.future.numeric
    asked: dict[str, list[str]] = {}
    for entry in dict.fromkeys(daily):
        name, _, statistic = entry.rpartition(":")
        if not name or not re.fullmatch(rf"{'|'.join(STATISTICS)}|([01]?\d|2[0-3])h", statistic):
            raise UserError(
                f"{entry!r} (dataset.daily) must be a column, a colon, and mean, min, max or an "
                "hour, such as temperature:max or temperature:9h."
            )
        if name not in numeric:
            advice = suggest(name, numeric) if numeric else "Add it to dataset.past."
            raise UserError(f"{name!r} (dataset.daily) is no covariate of numbers. {advice}")
        asked.setdefault(name, []).append(statistic)
    return asked


def _summarised(block: Block, values: Values, times: Seconds, asked: dict[str, list[str]]) -> Block:
    summaries = {}
    for column, name in enumerate(block.names):
        if name in block.labels:
            summaries[name] = _statistic(values[:, :, column], times, "12h")
        elif name not in asked:
            summaries[name] = _statistic(values[:, :, column], times, "mean")
        for statistic in asked.get(name, []):
            summaries[f"{name}:{statistic}"] = _statistic(values[:, :, column], times, statistic)
    stacked = np.stack(list(summaries.values()), -1) if summaries else values[..., 0]
    return Block(tuple(summaries), stacked, block.labels)


def _statistic(values: Values, times: Seconds, statistic: str) -> Values:
    if statistic not in STATISTICS:
        return values[..., np.abs(times - int(statistic[:-1]) * HOUR).argmin()]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # days without any value
        summary = STATISTICS[statistic](values, axis=-1)
    return np.where(np.isnan(values).mean(-1) <= 0.5, summary, np.nan)
