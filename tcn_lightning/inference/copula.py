"""How errors go together across steps and series: a Gaussian copula of a model's latest ones."""

import math
from statistics import NormalDist

import numpy as np

from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.postprocess.quantiles import in_distances
from tcn_lightning.postprocess.residuals import Schedule

MOST_ORIGINS = 64
FEW_ORIGINS = 16
MOST_FORECASTS = 2048  # of a larger fleet, some series stand for the others
PRIOR_CORRELATION = 0.8  # from one step to the next; it counts as much as one origin


def _normal_scores(residuals: Array) -> Array:
    """(S, K, H, C) -> the same by rank within each series and target; 0 for a NaN."""
    flat = np.moveaxis(residuals, 3, 1).reshape(len(residuals), residuals.shape[3], -1)
    seen = ~np.isnan(flat)
    levels = (flat.argsort().argsort() + 0.5) / seen.sum(-1, keepdims=True).clip(min=1)
    edges = np.linspace(-4, 4, 161)
    scores = np.interp(levels, [NormalDist().cdf(x) for x in edges], edges) * seen
    return np.moveaxis(scores.reshape(*flat.shape[:2], *residuals.shape[1:3]), 1, 3)


class Copula:
    """A draw is a random mixture of the errors at K past origins, and so has their covariance."""

    def __init__(self, predictor: Predictor, data: TaskData, origin: int, count: int, seed: int):
        """It reads no outcome after `origin`, and draws `count` paths."""
        self.count = count
        self.seed = seed
        task = data.task
        series = len(data.panel.series)
        earliest = int(data.scaled.first.min()) + task.least_history(predictor.engine.history) - 1
        apart = Schedule.of(task).probe
        latest = origin - math.ceil(task.lead / apart) * apart
        if latest - earliest < FEW_ORIGINS * apart:
            latest = origin - task.lead
            apart = max((latest - earliest) // FEW_ORIGINS, 1)
        most = min(MOST_ORIGINS, max(MOST_FORECASTS // series, 2 * FEW_ORIGINS))
        origins = np.arange(latest, earliest - 1, -apart)[:most][::-1]
        random = np.random.default_rng(seed)
        alive = np.flatnonzero(
            data.panel.measured[:, max(latest - most * apart, 0) : origin + 1].any(1)
        )
        self.probed = np.sort(random.permutation(alive)[: MOST_FORECASTS // most])
        residuals = np.full(
            (len(self.probed), len(origins), task.horizon, len(task.targets)), np.nan
        )
        every = self.probed.repeat(len(origins)), np.tile(origins, len(self.probed))
        for batch in predictor.run(data, Stretches(*every, 1, origin + 1)):
            found = in_distances(batch.actual - batch.point, batch.below, batch.above)
            places = (
                np.searchsorted(self.probed, batch.rows),
                np.searchsorted(origins, batch.origins),
            )
            residuals[places] = np.where(batch.counted & batch.valid[:, None, None], found, np.nan)
        self.errors = _normal_scores(residuals).astype(np.float32)
        self.common = self.errors.sum(0) / max(len(self.probed), 1)
        self.weights = random.standard_normal((len(origins), count), np.float32)
        steps = np.arange(task.horizon)
        correlation = PRIOR_CORRELATION ** np.abs(steps[:, None] - steps)
        self.prior = np.linalg.cholesky(correlation).astype(np.float32)
        self._ranks: dict[int, Array] = {}

    def ranks(self, rows: Array) -> Array:
        """(N,) -> (N, H, C, count): each path's place among all at that step."""
        for row in set(rows.tolist()) - self._ranks.keys():
            order = self._draws(row).argsort()
            self._ranks[row] = np.empty(order.shape, np.min_scalar_type(self.count))
            np.put_along_axis(self._ranks[row], order, np.arange(self.count), -1)
        return np.stack([self._ranks[row] for row in rows.tolist()])

    def _draws(self, row: int) -> Array:
        random = np.random.default_rng([self.seed, row])
        _, horizon, targets = self.common.shape
        noise = random.standard_normal((targets, horizon, self.count), np.float32)
        draws = (self.prior @ noise).swapaxes(0, 1)
        if row in self.probed:
            own = self.errors[np.searchsorted(self.probed, row)]
            return draws + np.tensordot(own, self.weights, (0, 0))
        if not len(self.probed):
            return draws
        # A series that was not probed gets the fleet's common errors, plus a probed one's own.
        own = self.errors[row % len(self.probed)] - self.common
        draws += np.tensordot(own, random.standard_normal(self.weights.shape, np.float32), (0, 0))
        return draws + np.tensordot(self.common, self.weights, (0, 0))
