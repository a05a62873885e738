"""Each row's step on the time axis of the outcomes, and the origin that it was forecast from."""

import numpy as np
import pandas as pd

from tcn_lightning.console import log
from tcn_lightning.data.cadence import (
    DAY,
    HOUR,
    WEEK,
    Cadence,
    Seconds,
    from_wall_clock,
    wall_clock,
)
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.seasonality import calendar_periods
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError
from tcn_lightning.external.outcomes import Outcomes
from tcn_lightning.external.spec import ForecastSpec
from tcn_lightning.reading.times.zones import zone_that_repeats

POINT = ["series", "target", "seconds"]
OVERLAP = 0.1  # the share of rows that other files forecast again, if each file is one forecast
WHEN_MADE = (
    "Name a column with forecasts.issued or forecasts.origin, or set forecasts.lead=24h, "
    "forecasts.issue_at=12:00 for the day before, or forecasts.origin=file if each file is one "
    "forecast."
)


def with_origins(rows: pd.DataFrame, spec: ForecastSpec, outcomes: Outcomes) -> pd.DataFrame:
    """Adds `step` and `origin_step`, which may lie outside the panel, and `repeated`.

    `origin` then is in seconds, or absent if nothing tells it. A run adds `run_origin_step`.
    """
    panel, by_ends, _, task = outcomes
    cadence = panel.cadence
    rows = _with_when_made(rows, spec, outcomes)
    rows["repeated"] = _repeats(rows, spec, cadence)
    axis, start = _axis(rows, panel, task)
    steps = np.searchsorted(axis, rows["seconds"])
    if "issued" in rows:  # the last step that was over by then
        ends = axis if by_ends else cadence.spans(axis)[1]
        origins = np.searchsorted(ends, rows["issued"], "right") - 1 - (task.delay if task else 0)
    elif "origin" in rows:
        origins = np.searchsorted(axis, rows["origin"], "right") - 1
    elif "lead" in rows:
        origins = steps - rows["lead"].to_numpy()
    elif "first" in rows:
        origins = np.searchsorted(axis, rows["first"]) - 1 - (task.gap if task else 0)
    elif task:
        raise UserError(f"The run must know when the forecasts were made. {WHEN_MADE}")
    else:
        cycle = next(iter(calendar_periods(cadence)), 1)
        log.warning(
            f"Nothing says when the forecasts were made, so the naive ones are made {cycle} x "
            f"{cadence.step} ahead. {WHEN_MADE}"
        )
        return rows.assign(step=steps - start, origin_step=steps - cycle - start)
    if task:
        rows["run_origin_step"] = _origins_of_run(origins, axis, task) - start
    return rows.assign(step=steps - start, origin_step=origins - start, origin=axis[origins])


def _with_when_made(rows: pd.DataFrame, spec: ForecastSpec, outcomes: Outcomes) -> pd.DataFrame:
    """Where no column says it. `first` is the first time of a file that is one forecast."""
    cadence = outcomes.panel.cadence
    task = outcomes.task
    if "origin" in rows or "lead" in rows or ("issued" in rows and not spec.issue_at):
        return rows
    if spec.lead is not None:
        return rows.assign(lead=_fixed_lead(spec.lead, cadence))
    issue_at = spec.issue_at or (task.spec.issue_at if task else None)
    if issue_at and "issued" in rows:  # which then gives only the day
        return rows.assign(issued=_on_the_day(rows["issued"], 0, issue_at, cadence))
    of_file = rows.groupby(["file", "series", "target"], sort=False)["seconds"]
    single = spec.origin == "file" or _are_single(rows, of_file, cadence, task)
    first = of_file.transform("min") if single else rows["seconds"]
    if issue_at:
        log.info(f"Each forecast is taken as made at {issue_at} on the day before.")
        return rows.assign(issued=_on_the_day(first - outcomes.by_ends, -1, issue_at, cadence))
    if single:
        log.info("Each file is taken as one forecast, made as late as its first time allows.")
        return rows.assign(first=first)
    return rows


def _origins_of_run(origins: Seconds, axis: Seconds, task: Task) -> Seconds:
    """The same, but a day-ahead run keeps to its own time of issue on that day."""
    if not (day_ahead := task.day_ahead):
        return origins
    clock = wall_clock(axis, task.cadence.timezone)
    issues = day_ahead.origins(clock)
    # A step that ends at midnight belongs to the day before, unless forecasts are issued then.
    days = day_ahead.day_of(clock[origins] - bool(day_ahead.issue))
    own = issues[np.searchsorted(day_ahead.day_of(clock[issues]), days)]
    if later := int(np.median(own - origins)):
        log.warning(
            f"The run keeps to its own time of issue, so it knows {abs(later):,} x "
            f"{task.cadence.step} {'more' if later > 0 else 'less'} than the files did."
        )
    return own


def _fixed_lead(lead: int | str, cadence: Cadence) -> int:
    if isinstance(lead, str) and not lead[:1].isdigit():
        raise UserError(f"forecasts.lead={lead} is no column, and no duration such as 24h.")
    if (steps := cadence.steps(lead, "forecasts.lead")) < 1:
        raise UserError(f"forecasts.lead={lead} is less than one step of {cadence.step}.")
    return steps


def _are_single(
    rows: pd.DataFrame, times: "pd.api.typing.SeriesGroupBy", cadence: Cadence, task: Task | None
) -> bool:
    """Whether each file is one forecast: it is as short as one, or others overlap it."""
    steps = task.horizon if task else cadence.per_day + cadence.clock_change
    longest = np.argmax(times.max() - times.min())
    if len(cadence.grid(times.min().iloc[longest], times.max().iloc[longest])) <= max(steps, 1):
        return True
    return bool(rows.drop_duplicates([*POINT, "file"]).duplicated(POINT).mean() >= OVERLAP)


def _on_the_day(times: pd.Series, days_later: int, issue_at: str, cadence: Cadence) -> Seconds:
    if cadence.counted:
        raise UserError("forecasts.issue_at needs dates, and these times have none. Leave it out.")
    days = wall_clock(times.to_numpy(), cadence.timezone) // DAY + days_later
    into_day = int(pd.Timedelta(f"{issue_at}:00").total_seconds())
    return from_wall_clock(days * DAY + into_day, cadence.timezone)


def _axis(rows: pd.DataFrame, panel: Panel, task: Task | None) -> tuple[Seconds, int]:
    """The panel's time axis, drawn out to hold all rows and origins; and where the panel starts."""
    cadence = panel.cadence
    times = rows[rows.columns.intersection(["seconds", "origin", "issued"])]
    steps = 2 + (task.lead if task else 0) + (int(rows["lead"].max()) if "lead" in rows else 0)
    room = int(1.1 * steps * WEEK / cadence.per_week) + WEEK
    first = min(times.min().min(), panel.seconds[0]) - room
    last = max(times.max().max(), panel.seconds[-1]) + room
    axis = cadence.grid(int(cadence.floor(np.array([first]))[0]), int(last))
    return axis, int(np.searchsorted(axis, panel.seconds[0]))


def _repeats(rows: pd.DataFrame, spec: ForecastSpec, cadence: Cadence) -> pd.Series:
    """The rows that give one forecast again. They must agree, unless `duplicates` chooses."""
    key = [*POINT, *rows.columns.intersection(["issued", "origin", "lead", "first"])]
    repeated = rows.duplicated(key, "last" if spec.duplicates == "last" else "first")
    if spec.duplicates != "refuse" or not repeated.any():
        return repeated
    distinct = rows.drop_duplicates([*key, "forecast"])
    clashing = distinct[distinct.duplicated(key, keep=False)].sort_values(key, kind="stable")
    if clashing.empty:
        return repeated
    advice = (
        "If a column tells them apart, name it with forecasts.series, forecasts.issued, "
        "forecasts.origin or forecasts.lead. If one replaces the other, set "
        "forecasts.duplicates=last. Score the rows of several models apart."
    )
    times = np.unique(clashing["seconds"])
    on_a_clock = not (cadence.timezone or cadence.counted) and cadence.step_seconds <= HOUR
    if on_a_clock and (zone := zone_that_repeats(times, {0})):
        advice = f"If the clocks went back then, name their zone, such as dataset.timezone={zone}."
    places = " and ".join(f"{x.file}, line {x.line}" for x in clashing.head(2).itertuples())
    time = cadence.index(clashing["seconds"].to_numpy()[:1])[0]
    raise UserError(f"{places} give different forecasts for {time}. {advice}")
