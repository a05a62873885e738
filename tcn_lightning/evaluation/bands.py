"""Bands that follow recent errors.

A model is probed at origins that depend on the task alone, so the band of an origin is the same
whatever else is forecast. Each outcome is counted once it has happened, and then fades.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tcn_lightning.data.cadence import DAY, Seconds, wall_clock
from tcn_lightning.data.loaders import ScoringLoader, Stretches
from tcn_lightning.data.task import Task
from tcn_lightning.evaluation.backtest import Backtest, Bands
from tcn_lightning.evaluation.quantiles import BINS, bin_of, normal_shares, reaches_of
from tcn_lightning.models.base import Model
from tcn_lightning.nn.resting import resting

HALF_LIFE = 10  # days; or revisions, where those are further apart
# The validation errors of all series fill a thin record up to this share of a full one.
FILLED_TO, LEAST_PRIOR = 0.4, 0.02
MOST_PROBES, MOST_REVISIONS = 24, 4  # per day
FORGOTTEN = 12  # half-lives after which an outcome is not worth a probe


@dataclass(frozen=True)
class ErrorRecord:
    """How far outcomes lay from forecasts that had not seen them. Checkpoints store it."""

    prior: Tensor  # (C, BINS), the shares over all series of the validation part
    series: tuple[str, ...]
    recent: Tensor  # (series, C, BINS), faded counts as shares of a full record
    until: int  # the time of the last outcome that is counted
    anchor: int  # the time of an origin that probes keep in step with

    @classmethod
    def blank(cls, task: Task, until: int, anchor: int) -> "ErrorRecord":
        prior = normal_shares().float().expand(len(task.targets), -1).clone()
        return cls(prior, (), prior[None][:0], until, anchor)

    def stored(self) -> dict[str, Any]:
        return vars(self) | {"series": list(self.series)}

    def recent_of(self, series: Sequence[str]) -> Tensor:
        """Empty for a new series."""
        places = {name: place for place, name in enumerate(self.series)}
        padded = torch.cat([self.recent, torch.zeros_like(self.prior)[None]])
        return padded[[places.get(name, -1) for name in series]]

    def reaches(self, recent: Tensor, levels: Sequence[float]) -> Tensor:
        lacking = (FILLED_TO - recent.sum(-1, keepdim=True)).clamp_min(LEAST_PRIOR)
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
    counts: Tensor  # (revisions, S, C, BINS), as shares of a full record
    kept: float  # share of a count that is left after one revision

    def _states(self) -> Tensor:
        states = torch.cat([self.record.recent_of(self.series)[None], self.counts])
        for before, state in pairwise(states):
            state.add_(before, alpha=self.kept)
        return states

    def bands(self, levels: Sequence[float]) -> Bands:
        reaches = [self.record.reaches(part, levels).float() for part in self._states().split(16)]
        return Bands(tuple(levels), torch.from_numpy(self.revisions), torch.cat(reaches))

    def latest(self) -> ErrorRecord:
        """Series that the panel lacks keep the record that they had."""
        record = self.record
        if not len(self.revisions):
            return record
        absent = sorted(set(record.series) - set(self.series))
        recent = torch.cat([self._states()[-1], record.recent_of(absent)])
        return replace(
            record, series=(*self.series, *absent), recent=recent, until=int(self.times[-1])
        )

    def as_prior(self) -> ErrorRecord:
        """The latest record, with all these outcomes as its prior."""
        counts = self.counts.sum((0, 1)) + 1e-4 * self.record.prior
        return replace(self.latest(), prior=counts / counts.sum(-1, keepdim=True))


def follow(
    record: ErrorRecord, backtest: Backtest, model: Model, first: int, last: int
) -> Followed:
    """Count the outcomes that `record` lacks, for the bands of the origins `first` to `last`."""
    panel, store, task = backtest.panel, backtest.store, backtest.task
    rhythm = Rhythm.of(task)
    fresh = int(np.searchsorted(panel.seconds, record.until, "right"))
    fresh = max(fresh, first - round(FORGOTTEN * rhythm.half_life))
    probes, revisions = (_in_step(backtest, record.anchor, every) for every in rhythm[:2])
    revisions = revisions[(revisions >= fresh) & (revisions <= last)]
    kept = 0.5 ** (rhythm.revision / rhythm.half_life)
    counts = torch.zeros(len(revisions), len(panel.series), len(task.targets), BINS)
    followed = Followed(record, panel.series, revisions, panel.seconds[revisions], counts, kept)
    if not len(revisions):
        return followed
    probes = probes[(probes + task.lead >= fresh) & (probes + task.gap < revisions[-1])]
    stretches = Stretches.of_all_series(store, probes, 1, len(panel)).measured(store, model.history)
    weight = (1 - kept) * rhythm.probe / (rhythm.revision * task.horizon)
    edges, ahead = torch.from_numpy(revisions), torch.arange(task.gap, task.lead)[:, None] + 1
    model.to(store.target.device).eval()
    for batch in ScoringLoader(store, stretches, model.history, task.window):
        with torch.no_grad():
            point, below, above = (part[:, 0] for part in model.predict_step(batch))
        error = batch.actual[:, 0] - point
        bins = bin_of((error / torch.where(error < 0, below, above).clamp_min(1e-9)).cpu())
        steps = (batch.position.cpu()[:, None, None] + ahead).expand_as(bins)
        counted = (batch.horizons(batch.observed) & ~resting(batch, model.shapes))[:, 0].cpu()
        counted &= (steps >= fresh) & (steps <= edges[-1])
        origin, _, target = counted.nonzero().T
        place = torch.searchsorted(edges, steps[counted]), batch.row.cpu()[origin], target
        counts.index_put_((*place, bins[counted]), torch.tensor(weight), accumulate=True)
    return followed


def _in_step(backtest: Backtest, anchor: int, every: int) -> Seconds:
    """The panel's steps that lie a multiple of `every` steps from `anchor`, on the local clock."""
    cadence, clock = backtest.task.cadence, backtest.store.clock.cpu().numpy()
    if day_ahead := backtest.task.day_ahead:
        return day_ahead.origins(clock)
    if every == 1:
        return np.arange(len(clock))
    # On an axis that skips nights, a step stands for its share of the day.
    step = DAY / cadence.per_day if every >= cadence.per_day else cadence.step_seconds
    start = wall_clock(np.array([anchor]), cadence.timezone)[0] - cadence.step_seconds / 2
    laps = (np.append(clock[0] - cadence.step_seconds, clock) - start) // (every * step)
    return np.flatnonzero(np.diff(np.maximum.accumulate(laps)))
