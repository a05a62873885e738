"""One run from its config to its finished folder. Commands and the Python API both call this."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from tcn_lightning.config.run import Config, RunSettings
from tcn_lightning.console import log, log_to_file
from tcn_lightning.data.store import shapes_of
from tcn_lightning.data.task import Task, check_scored_points, define_task
from tcn_lightning.datasets.loading import load_panel, read_panel
from tcn_lightning.evaluation.backtest import Backtest
from tcn_lightning.forecasting.replay import update_interval
from tcn_lightning.models.stored import KEY, read_checkpoint
from tcn_lightning.reports.description import describe
from tcn_lightning.reports.tables import score_table
from tcn_lightning.runs.checkpoints import Trained, find_checkpoint
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.runs.upgrades import as_begun
from tcn_lightning.training import fine_tuning
from tcn_lightning.training.fitting import Fitting
from tcn_lightning.training.hardware import global_rank
from tcn_lightning.training.heap import release_freed_memory
from tcn_lightning.training.loggers import check_extras, log_results, logging_to, tracked
from tcn_lightning.training.scoring import score_run
from tcn_lightning.training.trainers import build_callbacks


@dataclass(frozen=True)
class Launch:
    """Who started a run, for its record and its W&B name."""

    command: str | None = None
    label: str | None = None
    sweep: str | None = None
    prune: Callable[[dict[str, float]], bool] | None = None

    def name_of(self, config: Config) -> str:
        return self.label or f"{config['model']['name']} {config['dataset']['name']}"


def train_run(
    config: Config, folder: RunFolder, launch: Launch, frame: pd.DataFrame | None = None
) -> Metrics | None:
    """Train, resume or just report. Returns the metrics, or None if the run paused."""
    if RunSettings.of(config).dev_run:
        _dev_run(config, folder.dev_run, frame)
        return None
    config = as_begun(config, folder)
    try:
        fitting = prepare(config, folder, frame)
        summary = _summary(fitting)
    except Exception:
        if launch.sweep:  # a dashboard should show every job of its sweep
            wandb, logged = RunSettings.of(config).logger, _logged(config)
            with tracked(wandb, folder.path, logged, launch.name_of(config), launch.sweep, "train"):
                raise
        raise
    if global_rank():  # started by SLURM or torchrun: the folder is rank 0's business
        folder.check_same_run(config, fitting.task.fingerprint)
        log.disabled = True
        if not folder.finished:
            fitting.run()
        return None
    with folder.claimed():
        folder.check_same_run(config, fitting.task.fingerprint)
        if folder.finished:
            log.info(f"The run in {folder.path} is finished already.")
            log.info(f"\n{score_table(config['model']['name'], folder.metrics())}")
            return folder.metrics()
        with log_to_file(folder.path / "train.log"):
            log.info(summary)
            try:
                return _train(config, fitting, launch)
            finally:
                release_freed_memory()


def _dev_run(config: Config, folder: RunFolder, frame: pd.DataFrame | None) -> None:
    """Lightning's fast_dev_run: a batch or so of each kind, no loggers and no scores."""
    shutil.rmtree(folder.path, ignore_errors=True)
    fitting = prepare(config, folder, frame)
    log.info(_summary(fitting))
    fitting.run()
    log.info("The fast_dev_run passed. Nothing was scored.")


def prepare(config: Config, folder: RunFolder, frame: pd.DataFrame | None) -> Fitting:
    """Everything that can be refused, before anything is written."""
    settings = RunSettings.of(config)
    spec = settings.dataset
    panel = load_panel(spec) if frame is None else read_panel(frame, spec).trimmed()
    parent = None
    if settings.init_from:
        parent = Trained.load(find_checkpoint(Path(settings.init_from).expanduser()))
        parent = parent.out_of_sample
        settings = settings.model_copy(
            update={"model": fine_tuning.inherit_model(settings.model, parent)}
        )
        spec = fine_tuning.inherit_spec(spec, parent.task)
    task = define_task(panel, spec)
    panel = panel.measured_before(task.split.val)
    check_scored_points(panel, task)

    if folder.last.exists() and not folder.finished:  # a later release may choose otherwise
        begun = Task.model_validate(read_checkpoint(folder.last)[KEY]["task"])
        same = (begun.fingerprint, begun.spec) == (task.fingerprint, task.spec)
        task = begun if same and parent is None else task
    update_interval(task.cadence, settings.update_every)
    if parent is None:
        return Fitting(settings, panel, task, shapes_of(task), folder)
    task = fine_tuning.inherit_task(task, settings.model, parent)
    if task.unseen_from < parent.task.unseen_from:
        seen = (
            "the run of init_from learned from times in this test part; if it had the same series, "
        )
        panel = replace(panel, notes=(*panel.notes, seen + "the scores flatter the model"))
    return Fitting(settings, panel, task, parent.model.shapes, folder, parent.model.state_dict())


def _summary(fitting: Fitting) -> str:
    """What is about to run. This builds the model, so a wrong setting of it shows here."""
    check_extras(fitting.settings.logger.others)
    build_callbacks(fitting.settings.callbacks, fitting.folder)
    trained, data = fitting.prepared
    model = trained.model
    parameters = sum(weights.numel() for weights in model.parameters())
    lines = [
        f"Run folder: {fitting.folder.path}",
        describe(fitting.panel, fitting.task),
        f"model      {trained.config['name']}, {parameters:,} parameters; {model.summary()}",
        f"batches    {data.plan.summary(fitting.hardware.ranks)}; {fitting.hardware}",
    ]
    return "\n".join(lines if parameters else lines[:-1])


def _logged(config: Config) -> Config:
    return {key: value for key, value in config.items() if key != "sweep"}


def _train(config: Config, fitting: Fitting, launch: Launch) -> Metrics | None:
    settings, task, folder = fitting.settings, fitting.task, fitting.folder
    chosen = {"window": task.window, "horizon": task.horizon, "periods": list(task.periods)}
    record = {"command": launch.command, "fingerprint": task.fingerprint, "chosen": chosen}
    held_out = fitting.panel.between(task.split.val, task.split.end)
    record["held_out"] = held_out.hash_of(held_out.target)
    about = folder.path, _logged(config), launch.name_of(config)
    with (
        tracked(settings.logger, *about, launch.sweep, "train") as tracker,
        logging_to(settings.logger.others, *about) as loggers,
    ):
        folder.error.unlink(missing_ok=True)
        if not folder.last.exists():
            folder.write_config(config, record)
        progress = fitting.run([tracker, *loggers] if tracker else loggers, launch.prune)
        if not progress.done:
            log.info(f"Paused after epoch {len(progress.history)}.")
            return None
        store = fitting.store.to(fitting.hardware.device)
        metrics = score_run(Backtest(fitting.panel, store, task), folder, settings, progress)
        folder.finish(metrics)
        log_results(loggers, metrics, progress.steps)
        if tracker:
            tracker.summarise(
                metrics, folder.plot, folder.best if settings.logger.log_model else None
            )
    log.info(f"\n{score_table(settings.model['name'], metrics)}\n\nSaved in {folder.path}")
    return metrics
