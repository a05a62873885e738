"""From a config to a run that is ready to train. Whatever can be refused is refused here."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import torch

from tcn_lightning.batch import Shapes
from tcn_lightning.config.run import Config, RunSettings
from tcn_lightning.data.exclusion import without_excluded
from tcn_lightning.data.folds import fold_of
from tcn_lightning.data.module import ForecastData
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.store import shapes_of
from tcn_lightning.data.task import Task, check_scored_points, define_task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.datasets.loading import dataset_files, load_panel
from tcn_lightning.errors import UserError
from tcn_lightning.models.base import Model, build_model
from tcn_lightning.models.network import Network
from tcn_lightning.online.update import update_interval
from tcn_lightning.reading.read import files_read, read_panel
from tcn_lightning.reports.description import describe
from tcn_lightning.runs.checkpoints import TrainedModel, find_checkpoint
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.settings import expanded
from tcn_lightning.storage.checkpoint_file import read_checkpoint
from tcn_lightning.storage.formats import STAMP
from tcn_lightning.targets import import_target
from tcn_lightning.training.hardware import Hardware
from tcn_lightning.training.loggers import check_extras
from tcn_lightning.training.trainers import build_callbacks, check_trainer_keys
from tcn_lightning.training.warm_start import inherit_model, inherit_spec, inherit_task


@dataclass
class Run:
    """It can be pickled, and every rank builds the same model from it."""

    settings: RunSettings
    panel: Panel
    task: Task
    shapes: Shapes
    folder: RunFolder
    initial_weights: dict[str, torch.Tensor] | None = None
    whole: Panel | None = None  # with the series that `panel` leaves out

    @property
    def label(self) -> str:
        settings = self.settings
        fold = f", fold {settings.fold} of {settings.folds}" if settings.fold else ""
        return f"{settings.model['name']}{fold}"

    def learnable(self, model: Model) -> Panel:
        """What a model may learn once it has been scored."""
        if not self.whole or model.knows_series or self.whole.series == self.panel.series:
            return self.panel
        whole = without_excluded(self.whole, self.task.spec)
        return whole.only(whole.last_measured >= 0)

    @cached_property
    def data(self) -> TaskData:
        return TaskData.of(self.panel, self.task, self.task.split.val)

    @cached_property
    def hardware(self) -> Hardware:
        return Hardware.of(self.settings.trainer)

    @cached_property
    def untrained(self) -> tuple[TrainedModel, ForecastData]:
        return self.build(self.data)

    def build(self, data: TaskData, end: int | None = None) -> tuple[TrainedModel, ForecastData]:
        """A fresh model, and its batches from the steps before `end`."""
        settings = self.settings
        torch.manual_seed(settings.seed)
        model = build_model(settings.model, self.shapes, trusted=True)
        batches = ForecastData(TrainingPlan(data, model.batch_needs, end), settings.seed)
        check_trainer_keys(settings.trainer)
        import_target(settings.optimizer, "optimiser")
        trained = TrainedModel(model, settings.model, data.task)
        model.bind(trained.stamp(), settings.optimizer)
        if self.initial_weights:
            model.load_state_dict(self.initial_weights)
            if isinstance(model, Network):
                model.decoder.mark_start()
        return trained, batches

    def summary(self) -> str:
        """What is about to run. This builds the model, so a wrong setting of it shows here."""
        check_extras(self.settings.logger.others)
        build_callbacks(self.settings.callbacks, self.folder)
        trained, batches = self.untrained
        parameters = sum(x.numel() for x in trained.model.parameters())
        model = trained.model
        lines = [
            f"Run folder: {self.folder.path}",
            describe(self.panel, self.task),
            f"model      {trained.config['name']}, {parameters:,} parameters; {model.summary()}",
            f"batches    {batches.plan.summary(self.hardware.ranks)}; {self.hardware}",
        ]
        return "\n".join(lines if model.trainable else lines[:-1])


def inputs_of(settings: RunSettings, frame: pd.DataFrame | None) -> list[Path]:
    """The files that a training reads."""
    spec = settings.dataset
    files = files_read(spec, dataset_files(spec) if frame is None else [])
    return [*files, find_checkpoint(expanded(settings.init_from))] if settings.init_from else files


def _for_a_fold(settings: RunSettings, fold: int) -> RunSettings:
    """It is only scored. With a seed of its own, a lucky start cannot win all the folds."""
    seed = int(np.random.SeedSequence([settings.seed, fold]).generate_state(1)[0])
    unused = dict.fromkeys(("refit", "learn_all", "save_forecasts"), False)
    return settings.model_copy(update={"seed": seed, **unused})


def prepare(config: Config, folder: RunFolder, frame: pd.DataFrame | None) -> Run:
    settings = RunSettings.of(config)
    spec = settings.dataset
    panel = load_panel(spec) if frame is None else read_panel(frame, spec).trimmed()
    parent = None
    if settings.init_from:
        parent = TrainedModel.load(find_checkpoint(expanded(settings.init_from)))
        parent = parent.out_of_sample
        spec = inherit_spec(spec, parent.task)
        settings = settings.model_copy(update={"model": inherit_model(settings.model, parent)})
    task = define_task(panel, spec)
    if settings.folds and not settings.fold:
        raise UserError(f"folds={settings.folds} takes several runs. Use train -m, or fit(folds=).")
    if settings.folds and settings.fold:
        panel, task = fold_of(panel, task, settings.fold, settings.folds)
        settings = _for_a_fold(settings, settings.fold)
    whole = panel
    panel = task.with_its_series(panel)
    check_scored_points(panel, task)

    if folder.last.exists() and not folder.finished:  # a later release may choose otherwise
        begun = Task.model_validate(read_checkpoint(folder.last)[STAMP]["task"])
        same = (begun.fingerprint, begun.spec) == (task.fingerprint, task.spec)
        task = begun if same and parent is None else task
    update_interval(task.cadence, settings.update_every)
    if parent is None:
        return Run(settings, panel, task, shapes_of(task), folder, whole=whole)
    task = inherit_task(task, settings.model, parent)
    weights = parent.model.state_dict()
    return Run(settings, panel, task, parent.model.shapes, folder, weights, whole)
