"""The TCN of Darts through its public interface, on a task of one series."""

import logging
import warnings
from typing import Any

import numpy as np
from darts import TimeSeries
from darts.models import TCNModel

from benchmarks.suite.tasks import Contest
from tcn_lightning.data.cadence import Values

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)

QUIET = ("enable_progress_bar", "enable_model_summary", "enable_checkpointing", "logger")


class DartsTCN:
    """It gets values scaled and filled as ours, and reads covariates only up to the origin."""

    def __init__(self, contest: Contest, covariates: Values | None, **arguments: Any) -> None:
        self.contest = contest
        self.series = TimeSeries.from_values(contest.data.store.target[0].numpy())
        self.covariates = None if covariates is None else TimeSeries.from_values(covariates)
        self.model = TCNModel(
            input_chunk_length=contest.task.window,
            output_chunk_length=contest.task.horizon,
            pl_trainer_kwargs=dict.fromkeys(QUIET, False) | {"accelerator": "cpu"},
            **arguments,
        )

    def fit(self, end: int) -> None:
        """On the steps before `end`."""
        self.model.fit(self.series[:end], past_covariates=self.covariates)

    def backtest(self) -> Values:
        """(origins, horizon), in the data's units."""
        task = self.contest.task
        forecasts = self.model.historical_forecasts(
            self.series[: task.split.end],
            past_covariates=self.covariates,
            start=int(self.contest.origins[0]) + 1,
            stride=task.steps("stride"),
            forecast_horizon=task.horizon,
            retrain=False,
            last_points_only=False,
            predict_kwargs={"batch_size": 256},
        )
        scaled = np.stack([one.values()[:, 0] for one in forecasts])
        store = self.contest.data.store
        return np.clip(scaled * store.scale.item() + store.centre.item(), *task.bounds[0])
