"""Which series have the history and the covariates that a forecast needs."""

import numpy as np

from tcn_lightning.console import log
from tcn_lightning.data.cadence import DAY, Mask, Seconds, wall_clock
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.task import Task
from tcn_lightning.errors import NoSeriesError, UserError, listing

STRAY = 0.25  # the largest share of a forecast's steps at which a covariate may be far out


def long_enough(panel: Panel, history: int, least: int) -> Panel:
    """The series with at least `least` steps. Up to `history`, what they lack is filled."""
    lengths = np.maximum(panel.last_measured - panel.first_measured + 1, 0)
    reads = f"the model reads {history:,} steps of {panel.cadence.step}"

    def lengths_of(chosen: Mask) -> str:
        names = map(repr, panel.series) if len(panel.series) > 1 else ["the data"]
        return listing(
            f"{n} has {x:,}" for n, x, c in zip(names, lengths, chosen, strict=True) if c
        )

    short = lengths < least
    if short.all():
        raise NoSeriesError(
            f"Too short a history: {reads}, but {lengths_of(short)}. Give more rows from before, "
            f"at least {least:,} in all."
        )
    if short.any():
        log.warning(f"Skipped series with under {least:,} steps of history: {lengths_of(short)}")
    if (padded := ~short & (lengths < history)).any():
        log.warning(f"Short history: {reads}, but {lengths_of(padded)}. The rest is filled in.")
    return panel.only(~short)


def _whose(panel: Panel, rows: Mask) -> str:
    series = (repr(panel.series[row]) for row in np.flatnonzero(rows))
    return f" (series {listing(series, 3)})" if len(panel.series) > 1 else ""


def with_covariates(
    panel: Panel, origins: Seconds, task: Task, horizon: int, allow_missing: bool
) -> Mask:
    """The series that have their covariates. If none has, that is an error."""
    rows = np.arange(len(origins))[:, None]
    scaling = task.scaling
    behind = np.maximum(origins[:, None] + task.delay - np.arange(task.window), 0)
    for column in scaling.static:
        if np.isnan(column.known_values(panel.static)).all():
            raise UserError(
                f"Column {column.name!r} has no value, but the model reads it. Fill it in."
            )
    for column in scaling.past:
        if np.isnan(column.known_values(panel.past)[rows, behind]).all():
            problem = f"Column {column.name!r} has no recent value, but the model reads it."
            if np.isnan(column.known_values(panel.past)).all():
                raise UserError(f"{problem} Fill it in.")
            log.warning(f"{problem} These forecasts go without it.")
    ahead = origins[:, None] + 1 + np.arange(task.lead)
    spare = task.cadence.clock_change * 2 if task.day_ahead else 0
    wanted = np.arange(task.lead) < task.gap + horizon + spare
    if day_ahead := task.day_ahead:  # the spare step of a day of usual length needs nothing
        clock = wall_clock(panel.seconds, task.cadence.timezone)
        last_day = day_ahead.day_of(clock[origins])[:, None] + day_ahead.days
        wanted = wanted & (clock[ahead] // DAY <= last_day)
    ready = np.ones(len(origins), dtype=bool)
    lines = []
    problem = "Covariates cannot be right. Correct them"
    for column in scaling.future:
        missing = column.overdue(panel.future, grace=0)[rows, ahead] & wanted
        if missing.any():
            ready &= ~missing.any(1)
            problem = (
                "Covariates that must be known in advance are missing. Add rows that hold them "
                "and leave the target empty"
            )
            times = panel.times(np.unique(ahead[missing]))
            whose = _whose(panel, missing.any(1))
            last = f", up to {times[-1]}" if len(times) > 3 else ""
            lines.append(f"  {column.name!r} at {listing(times, 3)}{last}{whose}")
    read = {"past": behind, "future": ahead, "static": 0 * rows}
    for role, name, far in scaling.far_out(panel):
        block = getattr(panel, role)
        values = block.values[rows, read[role], block.names.index(name)]
        own = far[rows, read[role]]
        if (wrong := own.sum(1) > STRAY * (~np.isnan(values)).sum(1)).any():
            ready &= ~wrong
            lines.append(
                f"  {name!r} is far outside all that training saw, with values such as "
                f"{values[wrong][own[wrong]][0]:g}{_whose(panel, wrong)}. Check its unit."
            )
    if lines:
        report = "\n".join(lines)
        if allow_missing:
            log.warning(f"These forecasts go without some covariates:\n{report}")
            return np.ones_like(ready)
        if not ready.any():
            raise NoSeriesError(f"{problem}, or go without by allow_missing=true:\n{report}")
        log.warning(f"Skipped {(~ready).sum():,} series that lack covariates:\n{report}")
    return ready
