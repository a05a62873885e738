"""A run's loggers. The run folder is the record: a failure here only costs a warning."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from lightning.pytorch.loggers import Logger, MLFlowLogger

from tcn_lightning.atomic import write_text
from tcn_lightning.config.objects import instantiate
from tcn_lightning.config.run import Config, LoggerSettings
from tcn_lightning.console import forgiving
from tcn_lightning.errors import UserError, import_extra
from tcn_lightning.runs.checkpoints import find_checkpoint
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.training.forgiving_logger import forgive
from tcn_lightning.training.mlflow_store import configure_mlflow, tracking_uri

if TYPE_CHECKING:
    from tcn_lightning.training.tracking import Tracker

EXTRAS = {"TensorBoardLogger": "tensorboard", "MLFlowLogger": "mlflow"}
MLFLOW_ID = ".mlflow-id"  # in a run folder
MISTAKES = (ImportError, TypeError, ValueError, AttributeError)  # in a config, and no outage


def check_extras(group: Mapping[str, Config]) -> None:
    configure_mlflow()
    for config in group.values():
        if extra := EXTRAS.get(config["_target_"].rpartition(".")[2]):
            import_extra(extra, extra)


def _completed(config: Config, folder: Path, label: str) -> Config:
    """With the run's own values for the keys that are left open."""
    note = folder / MLFLOW_ID
    own = {"save_dir": str(folder), "run_name": label, "tracking_uri": tracking_uri(config)}
    config = {key: own.get(key) if value is None else value for key, value in config.items()}
    if isinstance(config.get("save_dir"), str):
        config["save_dir"] = os.path.expanduser(config["save_dir"])  # noqa: PTH111
    if config["_target_"].endswith(".MLFlowLogger") and note.exists():
        config.setdefault("run_id", note.read_text().strip())
    return config


def _started(key: str, settings: Config, folder: Path, config: Config) -> Logger | None:
    name = settings["_target_"].rpartition(".")[2]
    try:
        logger: Logger = instantiate(settings, f"logger.{key}", Logger)
    except UserError as error:
        cause = error.__cause__ and error.__cause__.__cause__  # Hydra's error lies in between
        if cause is None or isinstance(cause, MISTAKES):
            raise
        with forgiving(name, "start"):  # some open their store in their constructor
            raise cause from None
        return None
    with forgiving(name, "start"):
        if not (isinstance(logger, MLFlowLogger) and (folder / MLFLOW_ID).exists()):
            logger.log_hyperparams(config)  # MLflow takes them only once
        if isinstance(logger, MLFlowLogger):
            write_text(folder / MLFLOW_ID, str(logger.run_id))
        forgive(logger, name)
        return logger
    return None


@contextmanager
def logging_to(
    group: Mapping[str, Config], folder: Path, config: Config, label: str
) -> Iterator[list[Logger]]:
    """The loggers that could start, ended with the block's outcome."""
    completed = {key: _completed(settings, folder, label) for key, settings in group.items()}
    started = [_started(key, settings, folder, config) for key, settings in completed.items()]
    loggers = [logger for logger in started if logger is not None]
    status = "failed"
    try:
        yield loggers
        status = "success"
    finally:
        for logger in loggers:
            logger.finalize(status)


def log_results(
    tracker: "Tracker | None",
    loggers: list[Logger],
    settings: LoggerSettings,
    folder: RunFolder,
    metrics: Metrics,
    step: int,
) -> None:
    """Of a finished run. The model that is uploaded is the one that `predict` uses."""
    checkpoint = find_checkpoint(folder.path) if settings.log_model else None
    numbers = {key: value for key, value in metrics.items() if isinstance(value, int | float)}
    for logger in loggers:
        logger.log_metrics(numbers, step)
        if checkpoint and isinstance(logger, MLFlowLogger):
            with forgiving("MLFlowLogger", "store the model"):
                logger.experiment.log_artifact(logger.run_id, str(checkpoint))
    if tracker:
        tracker.summarise(metrics, folder.plot, checkpoint)


def log_update(settings: LoggerSettings, folder: RunFolder, config: Config, name: str) -> None:
    """An updated run, as a run of its own."""
    about = folder.path, config, name
    with (
        tracked(settings, *about, None, "update") as tracker,
        logging_to(settings.others, *about) as loggers,
    ):
        log_results(tracker, loggers, settings, folder, folder.metrics(), 0)


def tracked(
    settings: LoggerSettings, folder: Path, config: Config, name: str, group: str | None, kind: str
) -> AbstractContextManager["Tracker | None"]:
    """The door to W&B, whose import takes a second and reads these variables."""
    if settings.name != "wandb":
        return nullcontext()
    os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
    os.environ.setdefault("WANDB_SILENT", "true")
    from tcn_lightning.training.tracking import wandb_run

    return wandb_run(settings, folder, config, name, group, kind)


def log_tables(settings: LoggerSettings, sweep: Path, tables: Mapping[str, pd.DataFrame]) -> None:
    """A sweep's results, as one more run in its group."""
    name = sweep.absolute().name
    with tracked(settings, sweep, {}, f"{name} results", name, "results") as tracker:
        if tracker:
            tracker.show({}, tables)
