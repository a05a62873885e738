"""A dataset as every contestant sees it, and our own runs on it."""

import shutil
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from hydra import compose, initialize_config_dir
from lightning import Callback, Trainer
from lightning.pytorch.loggers.logger import DummyLogger
from numpy.typing import NDArray

from tcn_lightning.config.defaults import CONF
from tcn_lightning.config.overrides import plain
from tcn_lightning.data.task import Origins
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.models.base import Model
from tcn_lightning.runs.checkpoints import Trained
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.finishing import finished
from tcn_lightning.training.fitting import Fitting
from tcn_lightning.training.run import prepare

Array = NDArray[np.floating]
EARLY_STEPS = (30, 38, 47, 59, 73, 92, 114, 143)


def fitting_of(overrides: Sequence[str], folder: Path = Path()) -> Fitting:
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = plain(compose("config", [*overrides, "logger=none", "trainer=cpu"]))
    return prepare(config, RunFolder(folder), None)


class Run(NamedTuple):
    trained: Trained  # the one that is scored
    seconds: float  # from loaded data to that model
    snapshots: list[tuple[float, Model]]  # the seconds so far and the model


class EpochKeeper(DummyLogger):
    """A logger hears of an epoch once its checkpoint is written."""

    def __init__(self, folder: RunFolder) -> None:
        super().__init__()
        self.folder = folder

    def log_metrics(self, metrics: Any, step: int | None = None) -> None:
        shutil.copyfile(self.folder.last, self.folder.path / f"{step}.kept")


class EarlyKeeper(Callback):
    """Snapshots within the first epoch, about as far apart as those of a peer."""

    def __init__(self, folder: str) -> None:
        self.folder = Path(folder)

    def on_train_batch_start(self, trainer: Trainer, *args: Any, **kwargs: Any) -> None:
        if trainer.current_epoch == 0 and trainer.global_step in EARLY_STEPS:
            trainer.save_checkpoint(self.folder / f"{trainer.global_step}.kept", weights_only=False)


def fit_ours(overrides: Sequence[str], early: bool = False) -> Run:
    with tempfile.TemporaryDirectory() as folder:
        keeper = f"+callbacks.early={{_target_:{__name__}.EarlyKeeper,folder:'{folder}'}}"
        fitting = fitting_of([*overrides, keeper] if early else overrides, Path(folder))
        started = time.time()
        progress = fitting.run([EpochKeeper(fitting.folder)])
        backtest = Backtest(fitting.panel, fitting.store, fitting.task)
        best = Trained.load(fitting.folder.best)
        trained = finished(best, backtest, fitting.settings, len(progress.history))
        seconds = time.time() - started
        kept = sorted((path.stat().st_mtime, path) for path in Path(folder).glob("*.kept"))
        snapshots = [(at - started, Trained.load(path).model) for at, path in kept]
        return Run(trained, seconds, snapshots)


@dataclass(frozen=True)
class Problem:
    """One series. Peers get it scaled and filled as we do, and are scored on the same points."""

    backtest: Backtest
    part: Origins  # the test part, at first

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
        return range(self.part.first, self.part.end - self.backtest.task.horizon, self.part.stride)

    def ours(self, model: Model) -> Array:
        """(origins, horizon), in the data's units."""
        chunks = self.backtest.chunks(model, self.part)
        return np.concatenate([chunk.quantiles[:, :, 0, 1] for chunk in chunks])

    def in_units(self, scaled: Array) -> Array:
        store, (lowest, highest) = self.backtest.store, self.backtest.task.bounds[0]
        return np.clip(scaled * store.scale.item() + store.centre.item(), lowest, highest)

    def _errors(self, forecasts: Array) -> tuple[pd.Series, pd.Series]:
        """And the actual values. pandas leaves out what was not measured."""
        steps = np.array(self.origins)[:, None] + 1 + np.arange(self.backtest.task.horizon)
        actual = pd.Series(self.backtest.panel.target.values[0, steps, 0].ravel())
        return actual - forecasts.ravel(), actual

    def wape(self, forecasts: Array) -> float:
        errors, actual = self._errors(forecasts)
        return errors.abs().sum() / actual.abs().sum()

    def r2(self, forecasts: Array) -> float:
        errors, actual = self._errors(forecasts)
        return 1 - (errors**2).mean() / actual.var(ddof=0)
