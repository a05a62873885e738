"""Training a model, on every rank, from wherever it last stopped."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from lightning import Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger

from tcn_lightning.batch import Shapes
from tcn_lightning.config.run import RunSettings
from tcn_lightning.console import log, quiet_lightning
from tcn_lightning.data.module import ForecastData
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.data.store import Store
from tcn_lightning.data.task import Task, target_bounds
from tcn_lightning.errors import UserError, suggest
from tcn_lightning.evaluation.backtest import appetite_of
from tcn_lightning.models.registry import build_model
from tcn_lightning.runs.checkpoints import AtomicCheckpointIO, Trained, read_checkpoint
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.averaging import MovingAverage
from tcn_lightning.training.callbacks import Bookkeeper, Epoch, Progress, Reporter, Rules
from tcn_lightning.training.ranks import Hardware, all_ranks

# Arguments of the Trainer that the run folder and its bookkeeping depend on.
RESERVED = (
    *("callbacks", "logger", "plugins", "enable_checkpointing", "default_root_dir", "barebones"),
    *("fast_dev_run", "overfit_batches", "check_val_every_n_epoch", "val_check_interval"),
    *("limit_val_batches", "min_epochs", "min_steps", "use_distributed_sampler"),
    *("num_sanity_val_steps", "enable_model_summary"),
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
        valid = [key for key in inspect.signature(Trainer).parameters if key not in RESERVED]
        for key in self.settings.trainer:
            if key not in valid:
                raise UserError(f"trainer.{key} cannot be set. {suggest(key, valid, 'trainer.')}")
        return Trained(model, self.settings.model, task), data

    def run(
        self, logger: Logger | None = None, prune: Callable[[Epoch], bool] | None = None
    ) -> Progress:
        """Train, and refit if that is asked for. The progress is that of the scored model."""
        with all_ranks(self.hardware, replace(self)._on_rank):
            return self._on_rank(logger, prune)

    def _on_rank(
        self, logger: Logger | None = None, prune: Callable[[Epoch], bool] | None = None
    ) -> Progress:
        settings = self.settings
        rules = Rules(settings.seed, settings.patience, settings.score_at, settings.pause_at, prune)
        with quiet_lightning():
            progress = self._fit(*self.prepared, self.folder, rules, logger)
            if progress.done and settings.refit and not progress.pruned:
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
        rules = Rules(self.settings.seed)
        self._fit(trained, data, folder, rules, None, max_epochs=epochs, limit_val_batches=0)

    def _fit(
        self,
        trained: Trained,
        data: ForecastData,
        folder: RunFolder,
        rules: Rules,
        logger: Logger | None,
        **arguments: Any,
    ) -> Progress:
        model = trained.model
        if not list(model.parameters()):
            return self._calibrate_only(trained, data, folder)
        bookkeeper = Bookkeeper(trained, self.store, folder, rules)
        resuming = folder.last.exists()
        if resuming:
            stored = read_checkpoint(folder.last)["callbacks"][bookkeeper.state_key]
            progress = Progress(**stored)
            if progress.done or len(progress.history) >= (rules.pause_at or float("inf")):
                return progress
            log.info(f"Resuming after epoch {len(progress.history)}")
        elif self.initial_weights:
            model.load_state_dict(self.initial_weights)
        else:
            model.adapt(data.plan.sample())
        reporter = Reporter(bookkeeper, bar=self.settings.trainer["enable_progress_bar"])
        averaging = [MovingAverage(model.averaging)] if model.averaging else []
        callbacks = [*averaging, bookkeeper, reporter]
        trainer = self._trainer(logger=logger or False, callbacks=callbacks, **arguments)
        try:
            trainer.fit(model, datamodule=data, ckpt_path=folder.last if resuming else None)
        except SystemExit:  # Lightning's answer to Ctrl-C and SIGTERM, the latter with code 0
            if trainer.received_sigterm or trainer.interrupted:
                raise KeyboardInterrupt from None
            raise
        return bookkeeper.progress

    def _calibrate_only(self, trained: Trained, data: ForecastData, folder: RunFolder) -> Progress:
        """A model without weights has only its band to learn."""
        trained.model.validate(data.val_dataloader())
        if not folder.last.exists():
            trained.save(folder.best)
            trained.save(folder.last)
        return Progress(done=True)

    def _trainer(self, **arguments: Any) -> Trainer:
        hardware = self.hardware.trainer_arguments()
        hardware["plugins"].append(AtomicCheckpointIO())
        fixed: dict[str, Any] = {
            "default_root_dir": self.folder.path,
            "enable_progress_bar": False,
            "enable_model_summary": False,
            "num_sanity_val_steps": 0,
            "use_distributed_sampler": False,
        }
        try:
            return Trainer(**self.settings.trainer | hardware | fixed | arguments)
        except (MisconfigurationException, ValueError, TypeError) as error:
            raise UserError(f"Lightning refuses the trainer settings: {error}") from error
