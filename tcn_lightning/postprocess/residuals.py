"""Adaptive quantiles: each series' latest residuals say how far from the point a quantile lies.

A model is probed at origins that depend on the task alone, so the band of an origin is the same
whatever else is forecast. Each outcome is counted once it has happened, and then fades.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tcn_lightning.data.cadence import DAY, Seconds, wall_clock
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.postprocess.forecasts import ScaledForecast
from tcn_lightning.postprocess.quantiles import (
    BINS,
    STATISTICS,
    Residuals,
    bin_of,
    in_distances,
    multipliers_of,
    normal_shares,
    sums_of,
    with_sums,
)

HALF_LIFE = 10  # days; or revisions, where those are further apart
# The validation residuals of all series fill a thin histogram up to this share of a full one.
FILLED_TO = 0.4
LEAST_PRIOR = 0.02
CHANCE_MISS = 0.7  # the logarithm of a factor by which a few horizons may misjudge a width
STEADY_PRIOR = 0.3
OWN_BAND = 10  # a model's own band counts as much as so many horizons of residuals
MOST_PROBES = 24  # per day
MOST_REVISIONS = 4
LARGEST_RESIDUAL = 30  # in scaled units
FORGOTTEN = 12  # half-lives after which an outcome is not worth a probe


@dataclass(frozen=True)
class ResidualHistogram:
    """How far outcomes lay from forecasts that had not seen them. Checkpoints store it."""

    prior: Array  # (C, STATISTICS), the shares over all series of the validation part
    series: tuple[str, ...]
    recent: Array  # (series, C, STATISTICS), faded counts as shares of a full histogram
    until: int  # the time of the last outcome that is counted
    anchor: int  # the time of an origin that probes keep in step with
    least_prior: float = LEAST_PRIOR
    widening: Sequence[Sequence[float]] = ()  # up to format 3: a history's steps, and a factor

    @classmethod
    def blank(cls, task: Task, until: int, anchor: int, steady: bool) -> "ResidualHistogram":
        """A `steady` one is for a band that follows calm and rough times by itself."""
        prior = np.tile(with_sums(normal_shares()), (len(task.targets), 1))
        return cls(
            prior, (), prior[None][:0], until, anchor, STEADY_PRIOR if steady else LEAST_PRIOR
        )

    def stored(self, store: Callable[[Array], Any]) -> dict[str, Any]:
        """As plain data, with each array in the form that `store` gives it."""
        arrays = {"prior": store(self.prior), "recent": store(self.recent)}
        return vars(self) | {"series": list(self.series)} | arrays

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "ResidualHistogram":
        prior = np.asarray(stored["prior"], np.float32)
        recent = np.asarray(stored["recent"], np.float32).reshape(-1, *prior.shape)
        if prior.shape[-1] == BINS:  # format 2 had no means
            prior = with_sums(prior)
            recent = with_sums(recent)
        own: dict[str, Any] = {"prior": prior, "series": tuple(stored["series"]), "recent": recent}
        return cls(**stored | own)

    def recent_of(self, series: Sequence[str]) -> Array:
        """Empty for a new series."""
        places = {name: place for place, name in enumerate(self.series)}
        padded = np.concatenate([self.recent, np.zeros_like(self.prior)[None]])
        return padded[[places.get(name, -1) for name in series]]

    def unbiased(self) -> "ResidualHistogram":
        """For a model that has since learnt from these outcomes: their skew lasts, but no bias."""

        def centred(statistics: Array) -> Array:
            median = multipliers_of(statistics[..., :BINS] + 1e-30, [0.5], point_is_median=False)
            shifts = np.concatenate([-median, median], -1).clip(min=0) * statistics[..., BINS + 2 :]
            statistics = statistics.copy()
            statistics[..., BINS : BINS + 2] -= shifts
            return statistics

        return replace(self, prior=centred(self.prior), recent=centred(self.recent))

    def widened(self, forecast: ScaledForecast, ages: Array) -> ScaledForecast:
        """`ages` (N,) are the steps of history that each origin has."""
        if not self.widening:
            return forecast
        steps, factors = np.transpose(self.widening)
        factor = np.interp(np.log(ages), np.log(steps), factors)[:, None, None]
        return forecast._replace(below=forecast.below * factor, above=forecast.above * factor)

    def filled(self, recent: Array) -> Array:
        lacking = (FILLED_TO - recent[..., :BINS].sum(-1, keepdims=True)).clip(min=self.least_prior)
        return recent + lacking * self.prior


class Schedule(NamedTuple):
    """In steps: from one probe to the next, from one revision of the band to the next."""

    probe: int
    revision: int
    half_life: float

    @classmethod
    def of(cls, task: Task) -> "Schedule":
        # In a short series of seconds, a share of the training part stands in for the day.
        day = min(task.cadence.per_day, task.split.val / 40)
        stride = task.steps("stride")
        apart = stride if stride > 1 else task.horizon
        probe = apart * max(int(day / MOST_PROBES / apart), 1)
        probe = round(task.cadence.per_day) if task.day_ahead else probe
        revision = probe * math.ceil(day / MOST_REVISIONS / probe)
        return cls(probe, revision, HALF_LIFE * max(revision, day))


@dataclass(frozen=True)
class ResidualHistory:
    """A histogram as it stood before a panel's new outcomes, and after each revision of it."""

    histogram: ResidualHistogram
    series: tuple[str, ...]
    steps: Seconds  # of the panel, at which it is revised
    times: Seconds
    counts: Array  # (revisions, S, C, STATISTICS), as shares of a full histogram
    kept: float  # share of a count that is left after one revision

    @classmethod
    def count(
        cls,
        histogram: ResidualHistogram,
        data: TaskData,
        run: Callable[[Stretches], Iterable[ScaledForecast]],
        history: int,
        first: int,
        last: int,
    ) -> "ResidualHistory":
        """Count the outcomes that `histogram` lacks, for the origins from `first` to `last`."""
        panel = data.panel
        scaled = data.scaled
        task = data.task
        schedule = Schedule.of(data.task)
        fresh = int(np.searchsorted(panel.seconds, histogram.until, "right"))
        fresh = max(fresh, first - round(FORGOTTEN * schedule.half_life))
        probes, steps = (_in_step(task, scaled.clock, histogram.anchor, n) for n in schedule[:2])
        steps = steps[(steps >= fresh) & (steps <= last)]
        kept = 0.5 ** (schedule.revision / schedule.half_life)
        counts = np.zeros(
            (len(steps), len(panel.series), len(task.targets), STATISTICS), np.float32
        )
        revisions = cls(histogram, panel.series, steps, panel.seconds[steps], counts, kept)
        if not len(steps):
            return revisions
        probes = probes[(probes + task.lead >= fresh) & (probes + task.gap < steps[-1])]
        stretches = Stretches.of_all_series(scaled, probes, 1, len(panel))
        weight = np.float32((1 - kept) * schedule.probe / (schedule.revision * task.horizon))
        for probed in run(stretches.measured(scaled, history)):
            error = probed.actual - probed.point
            bins = bin_of(in_distances(error, probed.below, probed.above))
            due = probed.origins[:, None] + np.arange(task.gap, task.lead) + 1
            counted = probed.counted & ((due >= fresh) & (due <= steps[-1]))[..., None]
            origin, step, target = counted.nonzero()
            revision = np.searchsorted(steps, due[origin, step])
            cells = revision, probed.rows[origin], target
            np.add.at(counts, (*cells, bins[counted]), weight)
            sums = sums_of(error, probed.below, probed.above)[counted]
            # One absurd outcome must not set the mean for weeks.
            np.add.at(counts[..., BINS:], cells, weight * sums.clip(max=LARGEST_RESIDUAL))
        return revisions

    @cached_property
    def _states(self) -> Array:
        states = np.concatenate([self.histogram.recent_of(self.series)[None], self.counts])
        for before, state in pairwise(states):
            state += self.kept * before
        return states

    def at(self, rows: Array, origins: Array, point_is_median: bool) -> Residuals:
        places = np.searchsorted(self.steps, origins, "right") * len(self.series) + rows
        places, of_origin = np.unique(places, return_inverse=True)
        recent = self._states[np.divmod(places, len(self.series))]
        return Residuals(self.histogram.filled(recent), of_origin, point_is_median)

    def latest(self) -> ResidualHistogram:
        """Series that the panel lacks keep the counts that they had."""
        old = self.histogram
        if not len(self.steps):
            return old
        absent = sorted(set(old.series) - set(self.series))
        recent = np.concatenate([self._states[-1], old.recent_of(absent)])
        return replace(
            old, series=(*self.series, *absent), recent=recent, until=int(self.times[-1])
        )

    def as_prior(self, horizons: float) -> ResidualHistogram:
        """The latest histogram, with all these outcomes as its prior.

        Few `horizons` of them would miss by chance, so the model's own band keeps a share,
        unless it has missed by far more than chance.
        """
        own = self.histogram.prior
        counts = self.counts.sum((0, 1)) + 1e-4 * own
        prior = counts / counts[:, :BINS].sum(-1, keepdims=True)
        factor = np.diff(multipliers_of(prior[:, :BINS], [0.1, 0.9])).clip(min=1e-6) / 2
        share = OWN_BAND / (OWN_BAND + horizons) * np.exp(-((np.log(factor) / CHANCE_MISS) ** 2))
        prior[:, :BINS] += (own - prior)[:, :BINS] * share
        return replace(self.latest(), prior=prior)


def _in_step(task: Task, clock: Seconds, anchor: int, every: int) -> Seconds:
    """The panel's steps that lie a multiple of `every` steps from `anchor`, on the local clock."""
    cadence = task.cadence
    if day_ahead := task.day_ahead:
        return day_ahead.origins(clock)
    if every == 1:
        return np.arange(len(clock))
    # On an axis that skips nights, a step stands for its share of the day.
    step = DAY / cadence.per_day if every >= cadence.per_day else cadence.step_seconds
    start = wall_clock(np.array([anchor]), cadence.timezone)[0] - cadence.step_seconds / 2
    laps = (np.append(clock[0] - cadence.step_seconds, clock) - start) // (every * step)
    return np.flatnonzero(np.diff(np.maximum.accumulate(laps)))
