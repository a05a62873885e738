"""A run's loggers. The run folder is the record: a failure here only costs a warning."""

import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from lightning.pytorch.loggers import Logger, MLFlowLogger

from tcn_lightning.config.objects import instantiate
from tcn_lightning.config.run import Config, LoggerSettings
from tcn_lightning.console import forgiving
from tcn_lightning.errors import import_extra
from tcn_lightning.runs.folder import Metrics

if TYPE_CHECKING:
    from tcn_lightning.training.tracking import Tracker

EXTRAS = {"TensorBoardLogger": "tensorboard", "MLFlowLogger": "mlflow"}
MLFLOW_ID = ".mlflow-id"  # in a run folder


def check_extras(group: Mapping[str, Config]) -> None:
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    for config in group.values():
        if extra := EXTRAS.get(config["_target_"].rpartition(".")[2]):
            import_extra(extra, extra)


def _completed(config: Config, folder: Path, label: str) -> Config:
    """With the run's own values for the keys that are left open."""
    note = folder / MLFLOW_ID
    own = {
        "save_dir": str(folder),
        "run_name": label,
        "tracking_uri": os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db",
    }
    config = {key: own.get(key) if value is None else value for key, value in config.items()}
    if config["_target_"].endswith(".MLFlowLogger") and note.exists():
        config.setdefault("run_id", note.read_text().strip())
    return config


@contextmanager
def logging_to(
    group: Mapping[str, Config], folder: Path, config: Config, label: str
) -> Iterator[list[Logger]]:
    """The loggers that could start, ended with the block's outcome."""
    loggers, status = [], "failed"
    for key, settings in group.items():
        logger = instantiate(_completed(settings, folder, label), f"logger.{key}", Logger)
        with forgiving(type(logger).__name__, "start"):
            if not (isinstance(logger, MLFlowLogger) and (folder / MLFLOW_ID).exists()):
                logger.log_hyperparams(config)  # MLflow takes them only once
            if isinstance(logger, MLFlowLogger):
                (folder / MLFLOW_ID).write_text(str(logger.run_id))
            loggers.append(logger)
    try:
        yield loggers
        status = "success"
    finally:
        for logger in loggers:
            with forgiving(type(logger).__name__, "finish the run"):
                logger.finalize(status)


def log_results(loggers: list[Logger], metrics: Metrics, step: int) -> None:
    numbers = {key: value for key, value in metrics.items() if isinstance(value, int | float)}
    for logger in loggers:
        with forgiving(type(logger).__name__, "store the results"):
            logger.log_metrics(numbers, step)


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


def log_table(settings: LoggerSettings, sweep: Path, results: pd.DataFrame) -> None:
    """A sweep's results, as one more run in its group."""
    name = sweep.absolute().name
    with tracked(settings, sweep, {}, f"{name} results", name, "results") as tracker:
        if tracker:
            tracker.show({}, {"results": results})
