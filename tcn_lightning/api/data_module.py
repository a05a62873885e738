"""Our data and models under a `lightning.Trainer` of the user's own."""

import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from lightning import Trainer

from tcn_lightning.api.arguments import config_for
from tcn_lightning.api.forecaster import Forecaster
from tcn_lightning.config.run import RunSettings
from tcn_lightning.data.module import ForecastData
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.errors import UserError
from tcn_lightning.models.base import Model
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.frames import as_frame
from tcn_lightning.runs.checkpoints import TrainedModel, find_checkpoint
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.storage.checkpoint_file import read_checkpoint
from tcn_lightning.training.callbacks import Progress
from tcn_lightning.training.deploy import deploy
from tcn_lightning.training.finalize import finalize
from tcn_lightning.training.prepare import prepare
from tcn_lightning.training.test import test


class DataModule(ForecastData):
    """A data frame or files as a LightningDataModule. Its arguments are those of `fit`.

    Example:
        data = DataModule("load.csv", target="load", horizon="1d")
        trainer = lightning.Trainer(max_epochs=8, gradient_clip_val=1.0)
        trainer.fit(data.model("tcn", filters=64), data)
        forecaster = data.forecaster(trainer)
    """

    def __init__(
        self,
        data: Source,
        *,
        target: str | Sequence[str] | None = None,
        horizon: int | str = "auto",
        settings: Mapping[str, Any] | None = None,
        **dataset: Any,
    ) -> None:
        frame = as_frame(data)
        dataset |= {"target": target, "horizon": horizon, "path": data if frame is None else None}
        self._arguments = dataset, {"save_forecasts": False, **(settings or {})}
        with tempfile.TemporaryDirectory() as empty:
            config = config_for("tcn", *self._arguments)
            self._run = prepare(config, RunFolder(Path(empty)), frame)
        super().__init__(self._run.untrained[1].plan, self._run.settings.seed)
        self._seconds = 0.0

    def model(self, name: str = "tcn", **settings: Any) -> Model:
        """A new LightningModule for this data. `settings` are its `model.*` keys."""
        dataset, general = self._arguments
        own = {f"model.{key}": value for key, value in settings.items()}
        chosen = RunSettings.of(config_for(name, dataset, general | own))
        return replace(self._run, settings=chosen).untrained[0].model

    def setup(self, stage: str) -> None:
        model = cast(Trainer, self.trainer).lightning_module
        run = self._run
        if not isinstance(model, Model) or model.shapes != run.shapes:
            raise UserError("The model was not made for this data. Get one from data.model().")
        self.plan = TrainingPlan(run.data, model.batch_needs)
        super().setup(stage)
        self._started = time.perf_counter()

    def teardown(self, stage: str) -> None:
        self._seconds += (time.perf_counter() - self._started) * (stage == "fit")

    def forecaster(self, trainer: Trainer) -> Forecaster:
        """Finish and score what `trainer` has fitted, as the `train` command does.

        That is the best checkpoint of its ModelCheckpoint, or without one the model as it stands.
        """
        model = trainer.lightning_module
        if not isinstance(model, Model) or not model.stamp or not trainer.global_step:
            raise UserError("Nothing is trained yet. Call trainer.fit(data.model(), data) first.")
        epochs = best_epoch = max(trainer.current_epoch, 1)
        if best := getattr(trainer.checkpoint_callback, "best_model_path", None):
            model = type(model).load_from_checkpoint(best)
            best_epoch = _epoch_of(Path(best))
        progress = Progress([{"seconds": self._seconds / epochs}] * epochs, best_epoch, done=True)
        progress.steps = trainer.global_step
        stamp = cast(dict[str, Any], model.stamp)
        data = self._run.data
        with tempfile.TemporaryDirectory() as scratch:
            run = replace(self._run, folder=RunFolder(Path(scratch)))
            TrainedModel(model, stamp["model"], run.task).save(run.folder.best)
            trained = finalize(run.folder.best, data, run.settings, epochs)
            metrics, latest = test(run, trained, data, progress)
            deploy(run, trained, latest, epochs)
            return Forecaster(TrainedModel.load(find_checkpoint(run.folder.path)), metrics)


def _epoch_of(checkpoint: Path) -> int:
    return int(read_checkpoint(checkpoint)["epoch"]) + 1
