"""Merging rows into longer steps, each labelled by its start on the local clock."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from tcn_lightning.data.cadence import (
    DAY,
    HOUR,
    WEEK,
    Cadence,
    Seconds,
    Values,
    parse_duration,
    wall_clock,
)
from tcn_lightning.errors import UserError
from tcn_lightning.reading.assembly.rows import Rows
from tcn_lightning.reading.times.infer_frequency import cadence_of, local_steps, with_skips

A_MONDAY = 4 * DAY


def resampled_cadence(step: str, zone: str | None, some_time: Seconds) -> Cadence:
    seconds, months = parse_duration(step, "dataset.resample")
    if not seconds + months:
        raise UserError(f"dataset.resample={step} must be longer than nothing.")
    local = bool(months) or seconds > HOUR
    offset = int(wall_clock(some_time[:1], zone)[0] - some_time[0])
    start = A_MONDAY if seconds % WEEK == 0 else 0 if local else -offset
    phase = start % seconds if seconds else 0
    return Cadence(seconds=seconds, months=months, phase=phase, timezone=zone, local=local)


def resampled(
    rows: Rows,
    source: Cadence | None,
    cadence: Cadence,
    rules: dict[str, str],
    targets: Collection[str],
    events: bool,
) -> tuple[Rows, int]:
    """The merged rows, and how many targets lack too many rows. `source` is their step, if one."""
    steps = cadence.floor(rows.seconds)
    merged = Rows(rows.series, steps, rows.values).merged(rules)
    if events:
        return merged, 0
    if "sum" in rules.values():
        shares = _shares(rows, source, cadence)
    elif source:
        shares = 1 / _rows_per_step(with_skips(source, rows.seconds), cadence, steps)
    else:
        return merged, 0
    partial = 0
    for name in merged.values:
        if name in targets:
            measured = Rows(rows.series, steps, {name: shares * ~np.isnan(rows.values[name])})
            count = measured.grouped().sum()[0].to_numpy().round(6)
            latest = (
                pd.Series(merged.seconds).where(count > 0).groupby(merged.series).transform("max")
            )
            # A sum with a row missing is wrong, as is the mean of a step that is not over.
            # Any other mean will do with half its rows.
            strict = (rules[name] == "sum") | (latest.to_numpy() == merged.seconds)
            lacking = count < np.where(strict, 1, 0.5)
            merged.values[name][lacking] = np.nan
            partial += int((lacking & (count > 0)).sum())
    return merged, partial


def _shares(rows: Rows, source: Cadence | None, cadence: Cadence) -> Values:
    """How much of its longer step each row covers. A meter's own step may change on the way."""
    lengths = local_steps(rows.seconds, rows.series, source.step_seconds if source else None)
    shares = np.zeros(len(lengths))  # a row of several steps covers none of them
    for length in pd.unique(lengths[lengths <= cadence.step_seconds]).tolist():
        own = lengths == length
        seconds = rows.seconds[own]
        step = with_skips(cadence_of(seconds, length, cadence.timezone), seconds)
        shares[own] = 1 / _rows_per_step(step, cadence, cadence.floor(seconds))
    return shares


def edges_of(cadence: Cadence, seconds: Seconds) -> Seconds:
    """The starts of the steps that cover these times, and the end of the last."""
    grid = cadence.grid(int(cadence.floor(seconds.min(keepdims=True))[0]), int(seconds.max()))
    return np.append(grid, cadence.after(int(grid[-1]), 1))


def _rows_per_step(source: Cadence, coarse: Cadence, steps: Seconds) -> Values:
    margin = 2 * coarse.step_seconds
    start = int(source.floor(steps.min(keepdims=True) - margin)[0])
    bins, counts = np.unique(
        coarse.floor(source.grid(start, int(steps.max()) + margin)), return_counts=True
    )
    return np.asarray(counts[np.searchsorted(bins, steps)], dtype=np.float64)
