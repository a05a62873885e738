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
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import Model
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.finalize import finalize
from tcn_lightning.training.fit import fit
from tcn_lightning.training.prepare import Run, prepare

Array = NDArray[np.floating]
EARLY_STEPS = (30, 38, 47, 59, 73, 92, 114, 143)


def run_of(overrides: Sequence[str], folder: Path = Path()) -> Run:
    with initialize_config_dir(str(CONF), version_base="1.3"):
        config = plain(compose("config", [*overrides, "logger=none", "trainer=cpu"]))
    return prepare(config, RunFolder(folder), None)


class Fitted(NamedTuple):
    trained: TrainedModel  # the one that is scored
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


def fit_ours(overrides: Sequence[str], early: bool = False) -> Fitted:
    with tempfile.TemporaryDirectory() as folder:
        keeper = f"+callbacks.early={{_target_:{__name__}.EarlyKeeper,folder:'{folder}'}}"
        run = run_of([*overrides, keeper] if early else overrides, Path(folder))
        started = time.time()
        progress = fit(run, [EpochKeeper(run.folder)])
        trained = finalize(run.folder.best, run.data, run.settings, len(progress.history))
        seconds = time.time() - started
        kept = sorted((path.stat().st_mtime, path) for path in Path(folder).glob("*.kept"))
        snapshots = [(at - started, TrainedModel.load(path).model) for at, path in kept]
        return Fitted(trained, seconds, snapshots)


@dataclass(frozen=True)
class Problem:
    """One series. Peers get it scaled and filled as we do, and are scored on the same points."""

    data: TaskData
    part: Origins  # the test part, at first

    @classmethod
    def of(cls, overrides: Sequence[str]) -> "Problem":
        run = run_of(overrides)
        return cls(run.data, run.task.origins("test"))

    @cached_property
    def values(self) -> Array:
        return self.data.store.target[0, :, 0].numpy()

    @cached_property
    def origins(self) -> range:
        return range(self.part.first, self.part.end - self.data.task.horizon, self.part.stride)

    def ours(self, model: Model) -> Array:
        """(origins, horizon), in the data's units."""
        predictor = Predictor(self.data.task, TorchEngine(model))
        chunks = predictor.forecast(self.data, self.data.stretches(self.part))
        return np.concatenate([chunk.quantiles[:, :, 0, 1] for chunk in chunks])

    def in_units(self, scaled: Array) -> Array:
        store, (lowest, highest) = self.data.store, self.data.task.bounds[0]
        return np.clip(scaled * store.scale.item() + store.centre.item(), lowest, highest)

    def _errors(self, forecasts: Array) -> tuple[pd.Series, pd.Series]:
        """And the actual values. pandas leaves out what was not measured."""
        steps = np.array(self.origins)[:, None] + 1 + np.arange(self.data.task.horizon)
        actual = pd.Series(self.data.panel.target.values[0, steps, 0].ravel())
        return actual - forecasts.ravel(), actual

    def wape(self, forecasts: Array) -> float:
        errors, actual = self._errors(forecasts)
        return errors.abs().sum() / actual.abs().sum()

    def r2(self, forecasts: Array) -> float:
        errors, actual = self._errors(forecasts)
        return 1 - (errors**2).mean() / actual.var(ddof=0)
