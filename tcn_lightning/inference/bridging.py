"""Forecasting from an origin whose latest values have not come: the model's own stand in for them.

Shapes: S series, T steps, C targets, G gaps and N origins.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tcn_lightning.data.cadence import DAY, Mask
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.screened import VIEW_VALUES, Run
from tcn_lightning.postprocess.forecasts import OF_THE_MODEL, ScaledForecast

LONGEST_SILENCE = 31  # days, or steps if those are longer
MOST_HORIZONS = 400  # in one gap, since each costs a pass of the model
MOST_WIDENING = 3  # of the model's own band, by a surprise
ON_TIME = -1


def longest_bridge(task: Task) -> int:
    """In steps. A series that is silent for longer has stopped."""
    silence = LONGEST_SILENCE * max(DAY // task.cadence.step_seconds, 1)
    return min(silence, MOST_HORIZONS * task.horizon)


def _latest(mask: Mask) -> Array:
    """(S, T, C): the latest step at which it holds; -1 before the first."""
    steps = np.arange(mask.shape[1], dtype=np.int32)[:, None]
    return np.maximum.accumulate(np.where(mask, steps, np.int32(-1)), 1)


def _missed(data: TaskData) -> Mask:
    """(S, T, C): gaps, but not at times of the day or week that never had a value."""
    observed = data.scaled.observed
    cadence = data.task.cadence
    series, length, targets = observed.shape
    ages = np.arange(length)[:, None] - data.scaled.first[:, None, None]
    missed = ~observed
    if data.task.day_vectors:  # a day that has any value has come, and `dataset.fill` mends it
        missed &= missed.all(-1, keepdims=True)
    for period in {min(max(round(x), 1), length) for x in (cadence.per_day, cadence.per_week)}:
        cycles = np.pad(observed, ((0, 0), (0, -length % period), (0, 0)))
        seen = np.logical_or.accumulate(cycles.reshape(series, -1, period, targets), 1)
        missed &= seen.reshape(cycles.shape)[:, :length] | (ages < 2 * period)
    return missed


def late_since(data: TaskData) -> Array:
    """(S, T, C): at an origin that is late, the step of the last real value; or else `ON_TIME`."""
    last = _latest(data.scaled.observed)
    return np.where(_latest(_missed(data)) > last, last, ON_TIME)


def run_bridged(
    run: Run, history: int, data: TaskData, stretches: Stretches
) -> Iterator[ScaledForecast]:
    """As `run`, but a late origin reads the model's own forecasts. Later origins read the gap."""
    since = None
    for batch in run(data, stretches):
        origins = batch.origins.clip(0, len(data.panel) - 1)
        if data.scaled.observed[batch.rows, origins].all():
            yield batch
            continue
        since = late_since(data) if since is None else since
        last = since[batch.rows, origins]
        last[origins[:, None] - last > longest_bridge(data.task)] = ON_TIME
        late = np.flatnonzero((last != ON_TIME).any(1) & batch.valid)
        gaps, gap = np.unique(np.c_[batch.rows, last][late], axis=0, return_inverse=True)
        size = max(VIEW_VALUES // (2 * data.scaled.target[0].size), 1)
        for at in range(0, len(gaps), size):
            own = (gap >= at) & (gap < at + size)
            bridge = _Bridge(run, history, data, gaps[at : at + size], stretches)
            batch = batch.revised(late[own], bridge.to(gap[own] - at, origins[late[own]]))
        yield batch


class _Bridge:
    """Each gap has two copies of its series: with the forecasts in it, and with higher values.

    Those are too high by as much as the forecasts may err. What that changes widens the band.
    """

    def __init__(self, run: Run, history: int, data: TaskData, gaps: Array, asked: Stretches):
        """`gaps` (G, 1 + C) holds each one's row, and what `late_since` says of it."""
        self.run = run
        self.asked = asked
        self.last = gaps[:, 1:]
        self.data = replace(data, scaled=data.scaled.of_rows(np.tile(gaps[:, 0], 2)))
        self.missed = _missed(self.data)
        self.lasting = self._lasting(history)

    def to(self, gaps: Array, origins: Array) -> ScaledForecast:
        """The forecasts from these origins, each within its gap."""
        goal = np.zeros((len(self.last), 1), np.int64)
        np.maximum.at(goal[:, 0], gaps, origins)
        filled = np.where(self.last == ON_TIME, goal, self.last)
        while len(unfilled := np.flatnonzero((filled < goal).any(1))):
            start = filled[unfilled].min(1)
            columns = filled[unfilled] == start[:, None]
            self._fill(unfilled, start, columns)
            filled[unfilled] += columns * self.data.task.horizon
        return self._from_last_value(self._forecast(gaps, origins), gaps)

    def _lasting(self, history: int) -> Array:
        """(G, C): the share of a deviation from the last cycle that lasts for a whole horizon.

        The rest is noise, which would not have moved a forecast even if it had been known.
        """
        task = self.data.task
        lag = max((x for x in task.periods if 3 * x <= history), default=task.horizon)
        back = np.arange(max((history - lag) // task.horizon, 1) * task.horizon)
        steps = self.last[..., None] - back
        gaps, columns = np.indices(self.last.shape)[..., None]
        values = self.data.scaled.target
        first = self.data.scaled.first[gaps]
        change = values[gaps, steps.clip(0), columns] - values[gaps, (steps - lag).clip(0), columns]
        change[steps - lag < first] = 0
        change = change.reshape(*self.last.shape, -1, task.horizon)
        return (np.abs(change.sum(-1)).sum(-1) + 1e-6) / (np.abs(change).sum((-2, -1)) + 1e-6)

    def _fill(self, gaps: Array, start: Array, columns: Mask) -> None:
        """One horizon after the steps `start`, of the targets in `columns` (N, C)."""
        scaled = self.data.scaled
        forecast = self._forecast(gaps, start - scaled.gap)
        point = forecast.point
        error = (forecast.below + forecast.above) / 2 * np.sqrt(self.lasting[gaps, None])
        ahead = np.arange(1, scaled.horizon + 1)
        if scaled.gap:  # that forecast has not read the latest steps, so it is moved to meet them
            before = self._forecast(gaps, start - scaled.gap - 1).point[:, 0]
            miss = scaled.target[gaps, start] - before
            point = point + miss[:, None] * 0.5 ** (ahead[:, None] / scaled.gap)
            late = (start[:, None] - self.last[gaps])[:, None].clip(0) + ahead[:, None]
            error = error * np.sqrt(late / (scaled.gap + late))
        never_negative = scaled.negative_from[gaps] > self.last[gaps]
        point = np.maximum(point, np.where(never_negative, scaled.zero[gaps], -np.inf)[:, None])
        steps = start[:, None] + ahead
        at, step, column = np.nonzero(self.missed[gaps[:, None], steps] & columns[:, None])
        for rows, values in ((gaps, point), (gaps + len(self.last), point + error)):
            scaled.target[rows[at], steps[at, step], column] = values[at, step, column]
            scaled.observed[rows[at], steps[at, step], column] = True

    def _forecast(self, gaps: Array, origins: Array) -> ScaledForecast:
        """From the first copy, with the band that the second one calls for."""
        length = min(self.asked.origins, len(gaps) // len(np.unique(gaps)))  # of a shared pass
        origins = origins.clip(0)
        offsets = (origins - self.last.max(1)[gaps] - 1) % length
        pairs = np.c_[np.r_[gaps, gaps + len(self.last)], np.tile(origins - offsets, 2)]
        pairs, places = np.unique(pairs, axis=0, return_inverse=True)
        stretches = Stretches(pairs[:, 0].copy(), pairs[:, 1].copy(), length, self.asked.end)
        # A new object, since a GPU keeps its own copy of the values.
        both = ScaledForecast.joined(list(self.run(replace(self.data), stretches)))
        own, higher = map(both.take, places.reshape(2, -1) * length + offsets)
        # A model takes its own smooth forecasts for a calm time. Real values would surprise it.
        widening = (higher.below + higher.above) / (own.below + own.above).clip(1e-9)
        widening = widening.clip(1, MOST_WIDENING)
        moved = higher.point - own.point
        below = np.hypot(own.below * widening, moved)
        return own._replace(below=below, above=np.hypot(own.above * widening, moved))

    def _from_last_value(self, fed: ScaledForecast, gaps: Array) -> ScaledForecast:
        """The steps that the forecast from the last real value reaches are taken from it."""
        task = self.data.task
        last = self.last.max(1)
        ahead = (fed.origins - last[gaps])[:, None] + np.arange(task.horizon)
        # That forecast would miss the newer values of another target, or of a past covariate.
        nothing_newer = (self.last == last[:, None]).all(1) & (not task.scaling.past)
        at, step = np.nonzero((ahead < task.horizon) & nothing_newer[gaps, None])
        if len(at):
            direct = self._forecast(np.arange(len(last)), last)
            for name in OF_THE_MODEL:
                if (part := getattr(fed, name)) is not None:
                    part[at, step] = getattr(direct, name)[gaps[at], ahead[at, step]]
        return fed
