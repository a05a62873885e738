"""Training a model, on every rank, from wherever it last stopped."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from lightning import LightningDataModule, LightningModule
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.loggers import Logger
from lightning.pytorch.loggers.logger import DummyLogger

from tcn_lightning.config.run import JobSettings
from tcn_lightning.console import log, quiet_lightning
from tcn_lightning.data.module import ForecastData
from tcn_lightning.data.task import target_bounds
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.errors import UserError
from tcn_lightning.storage.checkpoint_file import read_checkpoint
from tcn_lightning.training.callbacks import Bookkeeper, Progress, Pruner, Reporter, Rules
from tcn_lightning.training.hardware import Hardware
from tcn_lightning.training.prepare import Run
from tcn_lightning.training.ranks import all_ranks
from tcn_lightning.training.trainers import build_callbacks, build_trainer, has_bar


def fit(run: Run, loggers: Sequence[Logger] = (), prune: Pruner | None = None) -> Progress:
    """Train, and refit if that is asked for. The progress is that of the scored model."""
    with all_ranks(run.hardware, partial(_on_rank, replace(run))):
        return _on_rank(run, loggers, prune)


def _on_rank(run: Run, loggers: Sequence[Logger] = (), prune: Pruner | None = None) -> Progress:
    settings = run.settings
    trained, data = run.untrained
    if not trained.model.trainable:  # it has only its band to learn
        if not run.folder.last.exists():
            model = trained.model.to(run.hardware.device)
            if model.settings.calibrate and not model.shapes_own_band:
                model.calibrate(model.validate(data.plan.data))
            trained.save(run.folder.best)
            trained.save(run.folder.last)
        return Progress(done=True)
    with quiet_lightning():
        bookkeeper = Bookkeeper(run.folder, Rules.of(settings, prune))
        progress = fit_epochs(trained.model, data, settings, bookkeeper, loggers, run.label)
        if progress.done and settings.refit and not (progress.pruned or settings.dev_run):
            _refit(run, progress.best_epoch)
    return progress


def _refit(run: Run, epochs: int) -> None:
    """Train anew on all the data, for as many epochs as validation chose."""
    panel = run.learnable(run.untrained[0].model)
    unseen_from = int(panel.cadence.after(int(panel.seconds[-1]), 1)[0])
    bounds = target_bounds(panel, run.task.spec)
    task = run.task.model_copy(update={"unseen_from": unseen_from, "bounds": bounds})
    trained, data = run.build(TaskData.of(panel, task), end=len(panel))
    if run.settings.model.get("frozen"):  # such a network can only go on from its weights
        trained.model.load_state_dict(read_checkpoint(run.folder.best)["state_dict"])
    log.info(f"Refitting on all {len(panel):,} steps for {epochs} epochs")
    trainer = run.settings.trainer | {"max_epochs": epochs, "limit_val_batches": 0}
    settings = run.settings.model_copy(update={"trainer": trainer, "callbacks": {}})
    fit_epochs(trained.model, data, settings, Bookkeeper(run.folder.refitting, Rules()), [])


def fit_epochs(
    model: LightningModule,
    data: LightningDataModule,
    settings: JobSettings,
    bookkeeper: Bookkeeper,
    loggers: Sequence[Logger],
    label: str = "training",
) -> Progress:
    """On this rank, from the last epoch that the bookkeeper's folder holds."""
    folder = bookkeeper.folder
    resuming = folder.last.exists()
    if resuming:
        last = read_checkpoint(folder.last)
        progress = Progress(**last["callbacks"][bookkeeper.state_key])
        if progress.done or len(progress.history) >= (bookkeeper.rules.pause_at or float("inf")):
            return progress
        log.info(f"Resuming after epoch {len(progress.history)}")
        model.load_state_dict(last["state_dict"])  # so that it does not adapt to the data again
        limited = any(map(settings.trainer.get, ("limit_train_batches", "overfit_batches")))
        if isinstance(data, ForecastData) and not limited:
            # Its schedule counts steps, and an earlier release may have chosen other epochs.
            batches = last["loops"]["fit_loop"]["epoch_loop.batch_progress"]["total"]["completed"]
            data.plan.begun_with = batches // len(progress.history)
    if not loggers and (settings.logger.name == "wandb" or settings.logger.others):
        loggers = [DummyLogger()]  # only rank 0 has the real ones, but a callback may need one
    callbacks = build_callbacks(settings.callbacks, folder)
    bar = settings.trainer["enable_progress_bar"] and not has_bar(callbacks)
    callbacks += [bookkeeper, Reporter(bookkeeper, bar, label)]
    hardware = Hardware.of(settings.trainer)
    trainer = build_trainer(settings.trainer, hardware, folder, callbacks, list(loggers))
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
