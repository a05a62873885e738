"""Darts and NeuralForecast through their public interfaces."""

import logging
import time
import warnings
from copy import deepcopy
from datetime import timedelta
from typing import Any, Self

import neuralforecast.models
import numpy as np
import pandas as pd
from darts import TimeSeries
from darts.models import TCNModel
from neuralforecast import NeuralForecast
from pytorch_lightning import Callback  # both peers use Lightning under this name
from torch import Tensor, nn

from benchmarks.problems import Array, Problem

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)

FIRST_SNAPSHOT, SNAPSHOT_GROWTH = 5.0, 1.25  # seconds, and the factor to the next
PROBE_SECONDS = 4


class Recorder(Callback):
    """Keeps the time of every step, and the weights at growing intervals and at the end."""

    def __init__(self) -> None:
        self.started = time.perf_counter()
        self.steps: list[float] = []
        self.snapshots: dict[float, dict[str, Tensor]] = {}

    def __deepcopy__(self, memo: Any) -> Self:  # the peers copy their arguments
        return self

    def on_train_batch_end(self, trainer: Any, pl_module: Any, *args: Any, **kwargs: Any) -> None:
        self.steps.append(time.perf_counter() - self.started)
        if self.steps[-1] > FIRST_SNAPSHOT * SNAPSHOT_GROWTH ** len(self.snapshots):
            self.on_train_end(trainer, pl_module)

    def on_train_end(self, trainer: Any, pl_module: Any) -> None:
        self.snapshots[self.steps[-1]] = deepcopy(pl_module.state_dict())


class Peer:
    """A library's model of one series. `seconds` limits its training."""

    network: nn.Module  # once it is fitted

    def __init__(self, seconds: float | None) -> None:
        self.recorder = Recorder()
        quiet = ("enable_progress_bar", "enable_model_summary", "enable_checkpointing", "logger")
        self.trainer: dict[str, Any] = dict.fromkeys(quiet, False)
        self.trainer |= {"accelerator": "cpu", "callbacks": [self.recorder]}
        self.trainer["max_time"] = timedelta(seconds=seconds) if seconds else None

    def fit(self, end: int) -> float:
        """Train on the steps before `end`, and give the seconds that it took."""
        self.recorder.started = time.perf_counter()
        self.network = self._fit(end)
        return time.perf_counter() - self.recorder.started

    def _fit(self, end: int) -> nn.Module:
        raise NotImplementedError

    def backtest(self, problem: Problem) -> Array:
        """(origins, horizon), in the data's units."""
        raise NotImplementedError


class Darts(Peer):
    """Its TCN, which reads covariates only up to the origin."""

    def __init__(
        self, problem: Problem, covariates: Array | None, seconds: float | None, **arguments: Any
    ) -> None:
        super().__init__(seconds)
        task = problem.data.task
        self.series = TimeSeries.from_values(problem.values)
        self.covariates = None if covariates is None else TimeSeries.from_values(covariates)
        arguments = {"input_chunk_length": task.window, "random_state": 0} | arguments
        self.model = TCNModel(
            output_chunk_length=task.horizon, pl_trainer_kwargs=self.trainer, **arguments
        )

    def _fit(self, end: int) -> nn.Module:
        return self.model.fit(self.series[:end], past_covariates=self.covariates).model

    def backtest(self, problem: Problem) -> Array:
        origins = problem.origins
        forecasts = self.model.historical_forecasts(
            self.series[: problem.part.end],
            past_covariates=self.covariates,
            start=origins.start + 1,
            stride=origins.step,
            forecast_horizon=problem.data.task.horizon,
            retrain=False,
            last_points_only=False,
            predict_kwargs={"batch_size": 256},
        )
        return problem.in_units(np.stack([one.values()[:, 0] for one in forecasts]))


class Nixtla(Peer):
    """A model of NeuralForecast, which reads the covariates of the horizon too."""

    def __init__(
        self,
        name: str,
        problem: Problem,
        covariates: Array | None,
        seconds: float | None,
        **arguments: Any,
    ) -> None:
        super().__init__(seconds)
        task = problem.data.task
        frame = pd.DataFrame(covariates, pd.RangeIndex(len(problem.values))).add_prefix("x")
        arguments = {"input_size": task.window, "futr_exog_list": list(frame) or None} | arguments
        self.name, self.window = name, arguments["input_size"]
        self.frame = frame.assign(unique_id=0, ds=frame.index, y=problem.values)
        model = getattr(neuralforecast.models, name)(h=task.horizon, **arguments, **self.trainer)
        self.forecaster = NeuralForecast([model], freq=1)

    @classmethod
    def filling(
        cls, name: str, problem: Problem, covariates: Array | None, seconds: float, **arguments: Any
    ) -> Self:
        """With as many steps as fit in the time, so that its learning rate decays in full."""
        probe = cls(name, problem, covariates, PROBE_SECONDS, **arguments)
        probe.fit(problem.data.task.split.val)
        times = probe.recorder.steps
        pace = np.median(np.diff(times)) if len(times) > 1 else times[0]
        return cls(name, problem, covariates, None, max_steps=int(seconds / pace) + 1, **arguments)

    def _fit(self, end: int) -> nn.Module:
        self.forecaster.fit(self.frame[:end])
        return self.forecaster.models[0]

    def backtest(self, problem: Problem) -> Array:
        origins, horizon = np.array(problem.origins), problem.data.task.horizon

        def around_origins(offsets: range) -> pd.DataFrame:
            """Each origin as a series of its own."""
            rows = self.frame.iloc[(origins[:, None] + np.array(offsets)).ravel()]
            return rows.assign(unique_id=origins.repeat(len(offsets)))

        forecasts = self.forecaster.predict(
            around_origins(range(1 - self.window, 1)),
            futr_df=around_origins(range(1, horizon + 1)).drop(columns="y"),
        ).sort_values(["unique_id", "ds"])
        return problem.in_units(forecasts[self.name].to_numpy().reshape(len(origins), -1))
