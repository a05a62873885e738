"""LightGBM as a practitioner sets it up: lags, calendar, covariates, L1 loss and early stopping."""

from collections.abc import Callable

import lightgbm
import numpy as np
import pandas as pd
import torch

from benchmarks.suite.tasks import Contest
from tcn_lightning.data.cadence import Seconds, Values

ROWS = 300_000
VALIDATION_ROWS = 50_000
ROUNDS = 800
SETTINGS = {
    "objective": "l1",
    "learning_rate": 0.07,
    "num_leaves": 63,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.6,
    "verbose": -1,
}


class Table:
    """A row per series, origin and horizon step. Values are z-scores less the last day's mean."""

    def __init__(self, contest: Contest) -> None:
        self.contest = contest
        training = contest.values[:, : contest.task.split.val]
        self.centre = np.nanmean(training, 1)
        self.scale = np.nanstd(training, 1) + 1e-9
        self.y = (contest.values - self.centre[:, None]) / self.scale[:, None]
        day, week = contest.cycles
        columns = pd.DataFrame(self.y.T)
        self.means = [
            columns.rolling(n, min_periods=1).mean().to_numpy().T for n in (day, week, 4 * week)
        ]
        self.times = contest.panel.times(np.arange(len(contest.panel)))

    def rows(
        self, series: Seconds, origin: Seconds, ahead: Seconds
    ) -> tuple[Values, Values, Values]:
        """The inputs, the level, and the value less that level."""

        def at(values: Values, step: Seconds) -> Values:
            return np.where(step >= 0, values[series, step.clip(0)], np.nan)

        contest = self.contest
        y = self.y
        step = origin + ahead
        day, week = contest.cycles
        yesterday, last_week = (step + -ahead // cycle * cycle for cycle in (day, week))
        level = at(self.means[0], origin)
        time = self.times[step]
        days = pd.DataFrame({k: at(y, yesterday - k * day) - level for k in range(7)})
        weeks = pd.DataFrame({k: at(y, last_week - k * week) - level for k in range(4)})
        inputs = [
            *(ahead, time.hour + time.minute / 60, time.dayofweek, time.dayofyear, level, series),
            *(at(y, origin - back) - level for back in (0, 1, 2, 3, 6)),
            *(at(mean, origin) - level for mean in self.means[1:]),
            *(*days.to_numpy().T, *weeks.to_numpy().T, days.median(axis=1), weeks.median(axis=1)),
            *(at(y, origin) - at(y, origin - cycle) for cycle in (day, week)),
            at(y, last_week) - at(self.means[0], origin - week),
        ]
        for x in np.moveaxis(contest.panel.past.values, -1, 0):
            inputs += [at(x, origin), at(x, yesterday)]
        following = np.minimum(step + 1, origin + contest.task.horizon)
        for x in np.moveaxis(contest.panel.future.values, -1, 0):
            inputs += [at(x, near) for near in (step, step - 1, step - 3, following)]
            inputs += [at(x, step) - at(x, earlier) for earlier in (yesterday, last_week, origin)]
        return np.stack([np.asarray(x, np.float32) for x in inputs], 1), level, at(y, step) - level


def forecast(contest: Contest) -> Values:
    return fitted(contest)()


def fitted(contest: Contest) -> Callable[[], Values]:
    """One model for all series. Validation gives its rounds and band; then it refits."""
    table = Table(contest)
    random = np.random.default_rng(0)
    horizon = contest.task.horizon
    split = contest.task.split
    count = len(contest.values)

    def sample(first: int, end: int, rows: int) -> tuple[Values, Values, Values]:
        rows = min(rows, count * (end - first) * horizon)
        series = random.integers(0, count, rows)
        origins = random.integers(first, end - horizon, rows)
        inputs, _, wanted = table.rows(series, origins, random.integers(1, horizon + 1, rows))
        kept = ~np.isnan(wanted)
        return inputs[kept], wanted[kept], (table.scale[series] / table.scale.mean())[kept]

    first_origin = min(contest.cycles[1], split.val // 4)
    settings = SETTINGS | {"num_threads": torch.get_num_threads()}
    training = sample(first_origin, split.val, ROWS)
    validation = sample(split.val - 1, split.test, VALIDATION_ROWS)
    first, second = (lightgbm.Dataset(x, y, weight=w) for x, y, w in (training, validation))
    model = lightgbm.train(
        settings,
        first,
        ROUNDS,
        valid_sets=[second],
        callbacks=[lightgbm.early_stopping(40, verbose=False)],
    )
    low, high = np.quantile(validation[1] - model.predict(validation[0]), [0.1, 0.9])
    x, y, weights = sample(first_origin, split.test, ROWS)
    model = lightgbm.train(settings, lightgbm.Dataset(x, y, weight=weights), model.best_iteration)

    def backtest() -> Values:
        ahead = np.arange(horizon) + 1
        grid = np.meshgrid(np.arange(count), contest.origins, ahead, indexing="ij")
        inputs, level, _ = table.rows(*(axis.ravel() for axis in grid))
        point = (model.predict(inputs) + np.nan_to_num(level)).reshape(*grid[0].shape, 1)
        scaled = point + np.array([low, 0, high])
        return scaled * table.scale[:, None, None, None] + table.centre[:, None, None, None]

    return backtest
