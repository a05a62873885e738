"""Training a model, on every rank, from wherever it last stopped."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from typing import Any

import torch
from lightning import Callback
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger
from lightning.pytorch.loggers.logger import DummyLogger

from tcn_lightning.batch import Shapes
from tcn_lightning.config.run import RunSettings
from tcn_lightning.console import log, quiet_lightning
from tcn_lightning.data.module import ForecastData
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import Task, target_bounds
from tcn_lightning.errors import UserError
from tcn_lightning.evaluation.backtest import appetite_of
from tcn_lightning.models.network import Network
from tcn_lightning.models.registry import build_model
from tcn_lightning.models.stored import read_checkpoint
from tcn_lightning.runs.checkpoints import Trained
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.callbacks import Bookkeeper, Epoch, Progress, Reporter, Rules
from tcn_lightning.training.hardware import Hardware
from tcn_lightning.training.heap import keep_freed_memory
from tcn_lightning.training.ranks import all_ranks
from tcn_lightning.training.trainers import (
    build_callbacks,
    build_trainer,
    check_trainer_keys,
    has_bar,
)


@dataclass
class Fitting:
    """A run's training. It can be pickled, and every rank builds the same model from it."""

    settings: RunSettings
    panel: Panel
    task: Task
    shapes: Shapes
    folder: RunFolder
    initial_weights: dict[str, torch.Tensor] | None = None

    @cached_property
    def store(self) -> Store:
        return Store.of(self.panel, self.task, self.task.split.val)

    @cached_property
    def hardware(self) -> Hardware:
        return Hardware.of(self.settings.trainer)

    @cached_property
    def prepared(self) -> tuple[Trained, ForecastData]:
        return self._prepare(self.task)

    def _prepare(self, task: Task, train_end: int | None = None) -> tuple[Trained, ForecastData]:
        """A fresh model and its batches. Whatever is wrong with the settings shows here."""
        torch.manual_seed(self.settings.seed)
        model = build_model(self.settings.model, self.shapes, trusted=True)
        plan = TrainingPlan(self.store, task, appetite_of(model), train_end)
        data = ForecastData(plan, self.settings.seed)
        check_trainer_keys(self.settings.trainer)
        if isinstance(model, Network):
            model.optimizer_config = self.settings.optimizer
            with suppress(ImportError, ValueError):  # building the optimiser says what is wrong
                import_module(str(self.settings.optimizer.get("_target_")).rpartition(".")[0])
            model.new_optimizer(fused=False)
        trained = Trained(model, self.settings.model, task)
        model.stamp = trained.stamp()
        return trained, data

    def run(
        self, loggers: Sequence[Logger] = (), prune: Callable[[Epoch], bool] | None = None
    ) -> Progress:
        """Train, and refit if that is asked for. The progress is that of the scored model."""
        with all_ranks(self.hardware, replace(self)._on_rank):
            return self._on_rank(loggers, prune)

    def _on_rank(
        self, loggers: Sequence[Logger] = (), prune: Callable[[Epoch], bool] | None = None
    ) -> Progress:
        keep_freed_memory()
        settings = self.settings
        may_wind_down = settings.patience and settings.model.get("schedule") == "one_cycle"
        min_gain = settings.min_gain if may_wind_down else None
        rules = Rules(settings.patience, settings.score_at, settings.pause_at, prune, min_gain)
        if not loggers and (settings.logger.name == "wandb" or settings.logger.others):
            loggers = [DummyLogger()]  # only rank 0 has the real ones, but a callback may need one
        with quiet_lightning():
            callbacks = build_callbacks(settings.callbacks, self.folder)
            progress = self._fit(*self.prepared, self.folder, rules, list(loggers), callbacks)
            if progress.done and settings.refit and not (progress.pruned or settings.dev_run):
                self._refit(progress.best_epoch)
        return progress

    def _refit(self, epochs: int) -> None:
        """Train anew on all the data, for as many epochs as validation chose."""
        panel = self.panel
        unseen_from = int(panel.cadence.after(int(panel.seconds[-1]), 1)[0])
        bounds = target_bounds(panel, self.task.spec)
        task = self.task.model_copy(update={"unseen_from": unseen_from, "bounds": bounds})
        trained, data = self._prepare(task, train_end=len(panel))
        log.info(f"Refitting on all {len(panel):,} steps for {epochs} epochs")
        folder = RunFolder(self.folder.path / "refit")
        self._fit(trained, data, folder, Rules(), [], [], max_epochs=epochs, limit_val_batches=0)

    def _fit(
        self,
        trained: Trained,
        data: ForecastData,
        folder: RunFolder,
        rules: Rules,
        loggers: list[Logger],
        callbacks: list[Callback],
        **arguments: Any,
    ) -> Progress:
        model = trained.model
        if not list(model.parameters()):
            return self._calibrate_only(trained, data, folder)
        bookkeeper = Bookkeeper(folder, rules)
        resuming = folder.last.exists()
        if resuming:
            stored = read_checkpoint(folder.last)["callbacks"][bookkeeper.state_key]
            progress = Progress(**stored)
            if progress.done or len(progress.history) >= (rules.pause_at or float("inf")):
                return progress
            log.info(f"Resuming after epoch {len(progress.history)}")
        elif self.initial_weights:
            model.load_state_dict(self.initial_weights)
        model.adapted = resuming or bool(self.initial_weights)
        model.logs_to_loggers = False  # they get the rows of history.csv
        bar = self.settings.trainer["enable_progress_bar"] and not has_bar(callbacks)
        callbacks = [*callbacks, bookkeeper, Reporter(bookkeeper, bar)]
        settings = self.settings.trainer | arguments
        trainer = build_trainer(settings, self.hardware, self.folder, callbacks, loggers)
        try:
            trainer.fit(model, datamodule=data, ckpt_path=folder.last if resuming else None)
        except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM, the latter with code 0
            if trainer.received_sigterm or trainer.interrupted:
                raise KeyboardInterrupt from None
            raise
        except (MisconfigurationException, RuntimeError) as error:
            unmonitored = str(error).startswith("Early stopping conditioned on metric")
            if not (unmonitored or isinstance(error, MisconfigurationException)):
                raise
            raise UserError(f"Lightning refuses the settings: {error}") from error
        if not bookkeeper.progress.history:
            raise UserError("No step was trained. Check trainer.limit_train_batches and max_steps.")
        return bookkeeper.progress

    def _calibrate_only(self, trained: Trained, data: ForecastData, folder: RunFolder) -> Progress:
        """A model without weights has only its band to learn."""
        trained.model.validate(data.val_dataloader())
        if not folder.last.exists():
            trained.save(folder.best)
            trained.save(folder.last)
        return Progress(done=True)
