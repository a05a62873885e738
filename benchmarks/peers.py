"""Darts and NeuralForecast through their public interfaces."""

import logging
import time
import warnings
from datetime import timedelta
from typing import Any, NamedTuple

import neuralforecast.models
import numpy as np
import pandas as pd
from darts import TimeSeries
from darts.models import TCNModel
from neuralforecast import NeuralForecast

from benchmarks.problems import Array, Problem

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)


class Outcome(NamedTuple):
    forecasts: Array  # (origins, horizon), in the data's units
    fit_seconds: float
    steps: int


def _trainer(seconds: float | None) -> dict[str, Any]:
    quiet = ("enable_progress_bar", "enable_model_summary", "enable_checkpointing", "logger")
    limit = timedelta(seconds=seconds) if seconds else None
    return {"accelerator": "cpu", "max_time": limit} | dict.fromkeys(quiet, False)


class Darts:
    """Its TCN, which reads covariates only up to the origin."""

    def __init__(
        self, problem: Problem, covariates: Array | None, seconds: float | None, **arguments: Any
    ) -> None:
        task, self.problem = problem.backtest.task, problem
        self.series = TimeSeries.from_values(problem.values)
        self.covariates = None if covariates is None else TimeSeries.from_values(covariates)
        arguments = {"input_chunk_length": task.window, "random_state": 0} | arguments
        self.model = TCNModel(
            output_chunk_length=task.horizon, pl_trainer_kwargs=_trainer(seconds), **arguments
        )

    def fit(self, end: int) -> float:
        started = time.perf_counter()
        self.model.fit(self.series[:end], past_covariates=self.covariates)
        return time.perf_counter() - started

    def backtest(self) -> Array:
        origins = self.problem.origins
        forecasts = self.model.historical_forecasts(
            self.series,
            past_covariates=self.covariates,
            start=origins.start + 1,
            stride=origins.step,
            forecast_horizon=self.problem.backtest.task.horizon,
            retrain=False,
            last_points_only=False,
            predict_kwargs={"batch_size": 256},
        )
        return self.problem.in_units(np.stack([one.values()[:, 0] for one in forecasts]))

    def run(self, end: int) -> Outcome:
        seconds = self.fit(end)
        steps = self.model.trainer.global_step
        return Outcome(self.backtest(), seconds, steps)


def run_neuralforecast(
    name: str, problem: Problem, covariates: Array | None, seconds: float | None, **arguments: Any
) -> Outcome:
    """`covariates` are known in advance."""
    task, origins = problem.backtest.task, np.array(problem.origins)
    frame = pd.DataFrame(covariates, pd.RangeIndex(len(problem.values))).add_prefix("x")
    arguments = {"input_size": task.window, "futr_exog_list": list(frame) or None} | arguments
    frame = frame.assign(unique_id=0, ds=frame.index, y=problem.values)
    model = getattr(neuralforecast.models, name)(h=task.horizon, **arguments, **_trainer(seconds))
    forecaster = NeuralForecast([model], freq=1)
    started = time.perf_counter()
    forecaster.fit(frame[: task.split.val])
    fit_seconds = time.perf_counter() - started

    def around_origins(offsets: range) -> pd.DataFrame:
        """Each origin as a series of its own."""
        rows = frame.iloc[(origins[:, None] + np.array(offsets)).ravel()]
        return rows.assign(unique_id=origins.repeat(len(offsets)))

    forecasts = forecaster.predict(
        around_origins(range(1 - arguments["input_size"], 1)),
        futr_df=around_origins(range(1, task.horizon + 1)).drop(columns="y"),
    ).sort_values(["unique_id", "ds"])
    scaled = forecasts[name].to_numpy().reshape(len(origins), -1)
    steps = len(forecaster.models[0].train_trajectories)
    return Outcome(problem.in_units(scaled), fit_seconds, steps)
