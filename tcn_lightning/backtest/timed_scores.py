"""A backtest's scores, which are also summed by the hour on the local clock."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from tcn_lightning.backtest.scores import TERMS, Scores, stacked_terms
from tcn_lightning.data.cadence import HOUR, Seconds, wall_clock
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.postprocess.forecasts import QuantileForecast

POINTS_AT_ONCE = 200_000


def local_hours(panel: Panel, labelled_by_ends: bool) -> Seconds:
    """(T, slots): the hour that each step lies in, counted from 1970. Day vectors have slots."""
    seconds = panel.day_vectors.times(panel.seconds) if panel.day_vectors else panel.seconds
    clock = wall_clock(seconds.ravel() - labelled_by_ends, panel.cadence.timezone)
    return (clock // HOUR).reshape(len(panel), -1)


class TimedScores(Scores):
    """Without `hours`, as in training, nothing is summed by time.

    A backtest runs on one rank, even while the others of a training are still there.
    """

    def __init__(
        self, scale: Tensor, horizon: int, levels: Sequence[float], hours: Seconds | None
    ) -> None:
        super().__init__(scale, horizon, levels, sync_on_compute=False, compute_with_cache=False)
        hours = np.zeros((0, 1), np.int64) if hours is None else hours
        self.hours, places = np.unique(hours, return_inverse=True)
        self.places = torch.from_numpy(places.reshape(hours.shape))
        self.by_time = torch.zeros(len(TERMS), len(self.hours), dtype=torch.float64)

    def add(self, batch: QuantileForecast) -> None:
        terms = self._count(batch.quantiles, batch.actual, batch.rows, batch.point, batch.mean)
        if len(self.hours):
            by_slot = terms.unflatten(3, (-1, self.places.shape[1])).sum(3)
            self.by_time.index_add_(1, self.places[batch.steps].flatten(), by_slot.flatten(1))

    def add_points(self, places: Seconds, actual: Array, forecasts: Array) -> None:
        """Count P points that need not fill a horizon.

        Args:
            places: (4, P), the series, the target, the step of the horizon and that of the axis.
            actual: (P,).
            forecasts: (P, 5), q10, q50, q90, the point forecast and the mean.
        """
        for start in range(0, len(actual), POINTS_AT_ONCE):
            some = slice(start, start + POINTS_AT_ONCE)
            row, target, ahead, step = torch.tensor(places[:, some])
            terms = stacked_terms(torch.tensor(actual[some]), *torch.tensor(forecasts[some].T))
            self.by_step.index_add_(1, ahead, terms)
            self.by_series.flatten(1).index_add_(1, row * self.scale.shape[1] + target, terms)
            self.by_time.index_add_(1, self.places[step, 0], terms)

    def by_local_hour(self) -> pd.DataFrame:
        """The sums of the hours that have points."""
        sums = pd.DataFrame(self.by_time.numpy().T, self.hours, TERMS)
        return sums[sums["points"] > 0]
