"""Where a forecast past the end of the data starts."""

import time

import numpy as np

from tcn_lightning.console import log
from tcn_lightning.data.cadence import DAY, Mask, Seconds, wall_clock
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.splits import blanked
from tcn_lightning.data.task import Task
from tcn_lightning.errors import NoSeriesError, listing
from tcn_lightning.inference.bridging import longest_bridge
from tcn_lightning.inference.request import Request


def as_of(panel: Panel, task: Task, now: str) -> tuple[Panel, int]:
    """What was known at that time, and the origin of a forecast that is issued then."""
    cadence = panel.cadence
    instant = cadence.instant(now, "now")
    latest = int(panel.last_measured.max())
    silence = (instant - int(panel.seconds[latest])) // cadence.step_seconds
    longest = task.delay + longest_bridge(task)
    if silence > longest or instant <= panel.seconds[0]:
        raise NoSeriesError(
            f"now={now} lies too far from the data, which runs from {panel.time(0)} to "
            f"{panel.time(latest)}. Give the rows up to that time, or leave out now=."
        )
    panel = panel.extended(max(latest + silence + 2 * round(cadence.per_day) + 3 - len(panel), 0))
    ended = _last_ended(panel, task, instant)
    origin = ended - task.delay
    if day_ahead := task.day_ahead:
        clock = wall_clock(panel.seconds, cadence.timezone)
        issues = day_ahead.origins(clock)
        today = wall_clock(np.array([instant]), cadence.timezone)[0] // DAY
        origin = int(issues[np.searchsorted(day_ahead.day_of(clock[issues]), today)])
    steps = np.arange(len(panel))
    panel = blanked(panel, steps > min(origin, ended))
    return blanked(panel, steps > ended, ("past",)), origin


def _last_ended(panel: Panel, task: Task, instant: int) -> int:
    """The latest step that is over at that time."""
    ends = panel.cadence.spans(panel.seconds)[1]
    if task.found.ends and not task.spec.needs_starts:
        ends = panel.seconds
    return int(np.searchsorted(ends, instant, "right")) - 1


def origins_of(panel: Panel, task: Task, issued: int | None) -> Seconds:
    """(S, C): the step `issued`, each target's last measured one, or that of its time of issue."""
    last = panel.last_measured[:, None]
    day_ahead = task.day_ahead
    origins = last
    if issued is not None:
        origins = np.full_like(last, issued)
    elif day_ahead:
        clock = wall_clock(panel.seconds, task.cadence.timezone)
        issues = day_ahead.origins(clock)
        # Steps that end at midnight belong to the day before, unless forecasts are issued then.
        days = day_ahead.day_of(clock[last] - bool(day_ahead.issue))
        origins = issues[np.searchsorted(day_ahead.day_of(clock[issues]), days)]
    elif not task.day_vectors:
        seen = ~np.isnan(panel.target.values)
        last = origins = np.where(seen.any(1), len(panel) - 1 - seen[:, ::-1].argmax(1), last)
    if (late := (origins - last).max()) > 0:
        issue = f", {task.spec.issue_at}" if day_ahead else ""
        if task.delay:
            issue += ", less the delay"
        log.warning(
            f"The data ends up to {late:,} steps before the time of issue{issue}. "
            "The forecast has further to go, and so a wider band."
        )
    end = int(origins.max()) + task.lead
    over = panel.seconds[end] + task.cadence.step_seconds < time.time()
    if over and issued is None and (day_ahead or task.delay) and not task.cadence.counted:
        log.warning(
            f"This forecast ends around {panel.time(end)}, which is over. now=TIME sets the time "
            "of issue, and a target that always arrives late needs dataset.delay in training."
        )
    return np.broadcast_to(origins, (len(panel.series), len(task.targets)))


def without_stopped(
    panel: Panel, task: Task, origins: Seconds, asked: Request
) -> tuple[Panel, Seconds, Mask]:
    """The series that can be forecast from `origins`, those, and their targets that cannot be."""
    seen = ~np.isnan(panel.target.values)
    last = len(panel) - 1 - seen[:, ::-1].argmax(1)
    stopped = ~seen.any(1) | (origins - last > longest_bridge(task))
    if task.day_vectors:  # a time of day without values is no target of its own
        stopped &= stopped.all(1, keepdims=True)
    if not stopped.any():
        return panel, origins, stopped
    names = listing(f"{task.targets[c]!r} of {panel.series[s]!r}" for s, c in np.argwhere(stopped))
    problem = f"No value in the last {longest_bridge(task):,} steps, and so no forecast: {names}."
    gone = stopped.any(1) if asked.totals else stopped.all(1)
    if gone.all():
        raise NoSeriesError(problem, "Give newer rows.")
    log.warning(problem)
    return panel.only(~gone), origins[~gone], stopped[~gone]
