"""A dataset as every contestant sees it, and our own runs on it."""

import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
from hydra import compose, initialize_config_dir
from numpy.typing import NDArray

from tcn_lightning.config.defaults import CONF
from tcn_lightning.config.overrides import plain
from tcn_lightning.data.task import Origins
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.models.base import Model
from tcn_lightning.runs.checkpoints import Trained
from tcn_lightning.runs.fitting import Fitting
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.training import prepare

Array = NDArray[np.floating]


def fitting_of(overrides: Sequence[str], folder: Path = Path()) -> Fitting:
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = plain(compose("config", [*overrides, "logger=none", "trainer=cpu"]))
    return prepare(config, RunFolder(folder), None)


def fit_ours(overrides: Sequence[str]) -> tuple[Model, float]:
    """The scored model, and the seconds from loaded data to it."""
    with tempfile.TemporaryDirectory() as folder:
        fitting = fitting_of(overrides, Path(folder))
        started = time.perf_counter()
        fitting.run()
        return Trained.load(fitting.folder.best).model, time.perf_counter() - started


@dataclass(frozen=True)
class Problem:
    """One series. Peers get it scaled and filled as we do, and are scored on the same points."""

    backtest: Backtest
    test: Origins

    @classmethod
    def of(cls, overrides: Sequence[str]) -> "Problem":
        fitting = fitting_of(overrides)
        backtest = Backtest(fitting.panel, fitting.store, fitting.task)
        return cls(backtest, fitting.task.origins("test"))

    @cached_property
    def values(self) -> Array:
        return self.backtest.store.target[0, :, 0].numpy()

    @cached_property
    def origins(self) -> range:
        return range(self.test.first, self.test.end - self.backtest.task.horizon, self.test.stride)

    def ours(self, model: Model) -> Array:
        """(origins, horizon), in the data's units."""
        chunks = self.backtest.chunks(model, self.test)
        return np.concatenate([chunk.quantiles[:, :, 0, 1].numpy() for chunk in chunks])

    def in_units(self, scaled: Array) -> Array:
        store, (lowest, highest) = self.backtest.store, self.backtest.task.bounds[0]
        return np.clip(scaled * store.scale.item() + store.centre.item(), lowest, highest)

    def scores(self, forecasts: Array) -> dict[str, float]:
        steps = np.array(self.origins)[:, None] + 1 + np.arange(self.backtest.task.horizon)
        actual = pd.Series(self.backtest.panel.target.values[0, steps, 0].ravel())
        errors = actual - forecasts.ravel()  # pandas leaves out what was not measured
        return {
            "wape": errors.abs().sum() / actual.abs().sum(),
            "r2": 1 - (errors**2).mean() / actual.var(ddof=0),
        }
