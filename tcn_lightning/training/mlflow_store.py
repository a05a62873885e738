"""Where MLflow keeps its runs. A sweep's launcher comes here too, so this imports no Lightning."""

import os
from collections.abc import Iterable

from tcn_lightning.config.run import Config, LoggerSettings
from tcn_lightning.console import forgiving
from tcn_lightning.errors import import_extra


def configure_mlflow() -> None:
    """Before it is imported. With its own 7 retries, each call waits minutes in an outage."""
    os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")
    os.environ.setdefault("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "3")


def tracking_uri(config: Config) -> str:
    given = config.get("tracking_uri") or os.environ.get("MLFLOW_TRACKING_URI")
    return given or "sqlite:///mlflow.db"


def create_stores(groups: Iterable[Config]) -> None:
    """The stores and experiments of these `logger` groups, which jobs would race to make.

    MLflow's own lock against that lies in each node's temporary folder.
    """
    wanted = {
        (tracking_uri(config), config.get("experiment_name"), config.get("artifact_location"))
        for group in groups
        for config in LoggerSettings.of(group).others.values()
        if config["_target_"].endswith(".MLFlowLogger") and "tracking_uri" in config
    }
    for uri, experiment, artifacts in wanted:
        configure_mlflow()
        mlflow = import_extra("mlflow", "mlflow")
        with forgiving("MLflow", "open its store"):
            client = mlflow.MlflowClient(uri)
            if experiment and client.get_experiment_by_name(experiment) is None:
                client.create_experiment(experiment, artifacts)
