"""After LEAR: a ridge regression per series and horizon step, refitted every 30 days."""

import numpy as np
import pandas as pd

from benchmarks.suite.tasks import Contest
from tcn_lightning.data.cadence import Seconds, Values

REFIT_DAYS = 30
MEMORIES = (182, 728, 1456)  # days; their forecasts are averaged
PENALTIES = 10.0 ** np.arange(-1, 3.5, 0.5)


def _solve(x: Values, y: Values, asked: Values) -> Values:
    """q10, q50 and q90 for the rows `asked`. Leave-one-out errors choose the penalty and band."""
    x_mean = x.mean(0)
    y_mean = y.mean(0)
    u, s, vt = np.linalg.svd(x - x_mean, full_matrices=False)
    projected = u.T @ (y - y_mean)

    def errors(penalty: float) -> Values:
        shrink = s**2 / (s**2 + penalty)
        leverage = u**2 @ shrink + 1 / len(x)
        return (y - y_mean - u @ (shrink[:, None] * projected)) / (1 - leverage)[:, None]

    penalty = min(PENALTIES, key=lambda one: np.abs(errors(one)).mean())
    point = (asked - x_mean) @ vt.T @ ((s / (s**2 + penalty))[:, None] * projected) + y_mean
    low, high = np.quantile(errors(penalty), [0.1, 0.9], axis=0)
    return np.stack([point + low, point, point + high], -1)


def _one_series(contest: Contest, row: int) -> Values:
    panel = contest.panel
    origins = contest.origins
    horizon = contest.task.horizon
    day, week = contest.cycles
    columns = np.hstack([block.values[row] for block in (panel.target, panel.future, panel.past)])
    columns = pd.DataFrame(columns).ffill().bfill().fillna(0).to_numpy()
    known = columns[: origins[0] + 1]
    centre = np.median(known, 0)
    scale = np.maximum(1.48 * np.median(np.abs(known - centre), 0), 0.3 * known.std(0)) + 1e-9
    z = np.arcsinh((columns - centre) / scale).T
    planned = 1 + len(panel.future.names)
    back = np.union1d(np.arange(min(3 * day, 96)), week - 1 - np.arange(min(horizon, week)))
    ahead = np.arange(horizon) + 1
    weekdays = panel.times(np.arange(len(panel))).dayofweek

    def inputs(at: Seconds) -> Values:
        now = at[:, None]
        parts = [z[0][now - back], np.eye(7)[weekdays[at + 1]]]
        for x in z[1:planned]:
            parts += [x[now + ahead], x[now - np.arange(min(day, 24))]]
            parts.append(x[np.minimum(now + ahead - week, now)])
        return np.hstack(parts + [x[now - np.arange(3)] for x in z[planned:]])

    quantiles = np.empty((len(origins), horizon, 3))
    groups = (origins - origins[0]) // (REFIT_DAYS * day) * day + origins % day
    for chosen in (groups == group for group in np.unique(groups)):
        past = np.arange(origins[chosen][0] + -horizon // day * day, week, -day)
        quantiles[chosen] = np.mean(
            [
                _solve(
                    inputs(past[:days]), z[0][past[:days, None] + ahead], inputs(origins[chosen])
                )
                for days in MEMORIES
            ],
            0,
        )
    return np.sinh(quantiles) * scale[0] + centre[0]


def forecast(contest: Contest) -> Values:
    return np.stack([_one_series(contest, row) for row in range(len(contest.values))])
