"""How errors go together across steps and series: an empirical copula of a model's latest ones."""

import math

import numpy as np

from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.stretches import Stretches
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.postprocess.own_distribution import LEVELS_OF_SCORES, SCORES
from tcn_lightning.postprocess.quantiles import in_distances
from tcn_lightning.postprocess.residuals import Schedule

MOST_ORIGINS = 64
FEW_ORIGINS = 16
MANY_SERIES = 64  # a larger fleet is probed at half as many origins
OWN_SHARE = 0.8  # of the variance of a path
PRIOR_CORRELATION = 0.8  # from one step to the next; it counts as much as one origin


def _normal_scores(residuals: Array) -> Array:
    """(K, H, C) -> the same by rank within each target; 0 for a NaN."""
    flat = residuals.reshape(-1, residuals.shape[2])
    seen = ~np.isnan(flat)
    levels = (flat.argsort(0).argsort(0) + 0.5) / seen.sum(0).clip(min=1)
    scores = np.interp(levels, LEVELS_OF_SCORES, SCORES) * seen
    return scores.reshape(residuals.shape).astype(np.float32)


def _weights(origins: int, count: int, seed: int) -> Array:
    """(K, count): each path is mostly one past forecast's errors, or their opposite.

    An even mixture of all would be Gaussian. It would spread the few days on which all series err
    together, such as holidays, over the usual ones.
    """
    random = np.random.default_rng(seed)
    mixed = random.standard_normal((origins, count))
    if origins:
        signed = random.permutation(np.r_[np.eye(origins), -np.eye(origins)])
        own = signed[np.arange(count) % len(signed)].T
        mixed = np.sqrt(OWN_SHARE * origins) * own + np.sqrt(1 - OWN_SHARE) * mixed
    return mixed.astype(np.float32)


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
        most = MOST_ORIGINS if series <= MANY_SERIES else MOST_ORIGINS // 2
        origins = np.arange(latest, earliest - 1, -apart)[:most][::-1]
        shape = series, len(origins), task.horizon, len(task.targets)
        residuals = np.full(shape, np.nan, np.float32)
        # Every series is probed: only its own errors show which others it errs with.
        probes = Stretches.of_all_series(data.scaled, origins, 1, origin + 1)
        for batch in predictor.probe(data, probes):
            found = in_distances(batch.actual - batch.point, batch.below, batch.above)
            places = batch.rows, np.searchsorted(origins, batch.origins)
            residuals[places] = np.where(batch.counted & batch.valid[:, None, None], found, np.nan)
        self.residuals = residuals
        self.weights = _weights(len(origins), count, seed)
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
        horizon, targets = self.residuals.shape[2:]
        noise = random.standard_normal((targets, horizon, self.count), np.float32)
        own = _normal_scores(self.residuals[row])
        return (self.prior @ noise).swapaxes(0, 1) + np.tensordot(own, self.weights, (0, 0))
