"""Bands that follow recent errors.

A model is probed at origins that depend on the task alone, so the band of an origin is the same
whatever else is forecast. Each outcome is counted once it has happened, and then fades.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from tcn_lightning.data.cadence import DAY, Seconds, wall_clock
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task import Task
from tcn_lightning.evaluation.applied import Applied
from tcn_lightning.evaluation.quantiles import BINS, bin_of, normal_shares, reaches_of
from tcn_lightning.evaluation.units import Bands

HALF_LIFE = 10  # days; or revisions, where those are further apart
# The validation errors of all series fill a thin record up to this share of a full one.
FILLED_TO, LEAST_PRIOR = 0.4, 0.02
MOST_PROBES, MOST_REVISIONS = 24, 4  # per day
FORGOTTEN = 12  # half-lives after which an outcome is not worth a probe


@dataclass(frozen=True)
class ErrorRecord:
    """How far outcomes lay from forecasts that had not seen them. Checkpoints store it."""

    prior: Array  # (C, BINS), the shares over all series of the validation part
    series: tuple[str, ...]
    recent: Array  # (series, C, BINS), faded counts as shares of a full record
    until: int  # the time of the last outcome that is counted
    anchor: int  # the time of an origin that probes keep in step with

    @classmethod
    def blank(cls, task: Task, until: int, anchor: int) -> "ErrorRecord":
        prior = np.tile(normal_shares().astype(np.float32), (len(task.targets), 1))
        return cls(prior, (), prior[None][:0], until, anchor)

    def stored(self, store: Callable[[Array], Any]) -> dict[str, Any]:
        """As plain data, with each array in the form that `store` gives it."""
        arrays = {"prior": store(self.prior), "recent": store(self.recent)}
        return vars(self) | {"series": list(self.series)} | arrays

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> "ErrorRecord":
        prior = np.asarray(stored["prior"], np.float32)
        recent = np.asarray(stored["recent"], np.float32).reshape(-1, *prior.shape)
        return cls(prior, tuple(stored["series"]), recent, stored["until"], stored["anchor"])

    def recent_of(self, series: Sequence[str]) -> Array:
        """Empty for a new series."""
        places = {name: place for place, name in enumerate(self.series)}
        padded = np.concatenate([self.recent, np.zeros_like(self.prior)[None]])
        return padded[[places.get(name, -1) for name in series]]

    def reaches(self, recent: Array, levels: Sequence[float]) -> Array:
        lacking = (FILLED_TO - recent.sum(-1, keepdims=True)).clip(min=LEAST_PRIOR)
        return reaches_of(recent + lacking * self.prior, levels)


class Rhythm(NamedTuple):
    """In steps: from one probe to the next, from one revision of the band to the next."""

    probe: int
    revision: int
    half_life: float

    @classmethod
    def of(cls, task: Task) -> "Rhythm":
        # In a short series of seconds, a share of the training part stands in for the day.
        day, stride = min(task.cadence.per_day, task.split.val / 40), task.steps("stride")
        apart = stride if stride > 1 else task.horizon
        probe = apart * max(int(day / MOST_PROBES / apart), 1)
        probe = round(task.cadence.per_day) if task.day_ahead else probe
        revision = probe * math.ceil(day / MOST_REVISIONS / probe)
        return cls(probe, revision, HALF_LIFE * max(revision, day))


@dataclass(frozen=True)
class Followed:
    """A record as it stood before a panel's new outcomes, and after each revision within them."""

    record: ErrorRecord
    series: tuple[str, ...]
    revisions: Seconds  # steps of the panel
    times: Seconds
    counts: Array  # (revisions, S, C, BINS), as shares of a full record
    kept: float  # share of a count that is left after one revision

    def _states(self) -> Array:
        states = np.concatenate([self.record.recent_of(self.series)[None], self.counts])
        for before, state in pairwise(states):
            state += self.kept * before
        return states

    def bands(self, levels: Sequence[float]) -> Bands:
        states = self._states()
        parts = np.array_split(states, math.ceil(len(states) / 16))
        reaches = [self.record.reaches(part, levels).astype(np.float32) for part in parts]
        return Bands(tuple(levels), self.revisions, np.concatenate(reaches))

    def latest(self) -> ErrorRecord:
        """Series that the panel lacks keep the record that they had."""
        record = self.record
        if not len(self.revisions):
            return record
        absent = sorted(set(record.series) - set(self.series))
        recent = np.concatenate([self._states()[-1], record.recent_of(absent)])
        return replace(
            record, series=(*self.series, *absent), recent=recent, until=int(self.times[-1])
        )

    def as_prior(self) -> ErrorRecord:
        """The latest record, with all these outcomes as its prior."""
        counts = self.counts.sum((0, 1)) + 1e-4 * self.record.prior
        return replace(self.latest(), prior=counts / counts.sum(-1, keepdims=True))


def follow(record: ErrorRecord, applied: Applied, first: int, last: int) -> Followed:
    """Count the outcomes that `record` lacks, for the bands of the origins `first` to `last`."""
    panel, scaled, task = applied.units.panel, applied.units.scaled, applied.units.task
    rhythm = Rhythm.of(task)
    fresh = int(np.searchsorted(panel.seconds, record.until, "right"))
    fresh = max(fresh, first - round(FORGOTTEN * rhythm.half_life))
    probes, revisions = (_in_step(task, scaled.clock, record.anchor, every) for every in rhythm[:2])
    revisions = revisions[(revisions >= fresh) & (revisions <= last)]
    kept = 0.5 ** (rhythm.revision / rhythm.half_life)
    counts = np.zeros((len(revisions), len(panel.series), len(task.targets), BINS), np.float32)
    followed = Followed(record, panel.series, revisions, panel.seconds[revisions], counts, kept)
    if not len(revisions):
        return followed
    probes = probes[(probes + task.lead >= fresh) & (probes + task.gap < revisions[-1])]
    stretches = Stretches.of_all_series(scaled, probes, 1, len(panel))
    weight = np.float32((1 - kept) * rhythm.probe / (rhythm.revision * task.horizon))
    for asked, answers in applied.answers(stretches.measured(scaled, applied.history)):
        error = answers.actual - answers.point
        bins = bin_of(error / np.where(error < 0, answers.below, answers.above).clip(min=1e-9))
        steps = asked.starts[:, None] + np.arange(task.gap, task.lead) + 1
        counted = answers.counted & ((steps >= fresh) & (steps <= revisions[-1]))[..., None]
        origin, step, target = counted.nonzero()
        revision = np.searchsorted(revisions, steps[origin, step])
        np.add.at(counts, (revision, asked.rows[origin], target, bins[counted]), weight)
    return followed


def bands_of(
    record: ErrorRecord | None, applied: Applied, levels: Sequence[float], first: int, last: int
) -> Bands:
    """For the origins from step `first` to `last`."""
    if record is None:
        return Bands.fixed(levels, applied.units.scaled)
    return follow(record, applied, first, last).bands(levels)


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
