"""The Python API. It needs no Hydra, and runs the same code as the commands."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from tcn_lightning.config.defaults import default_config
from tcn_lightning.console import log
from tcn_lightning.data.loading import read_new_data
from tcn_lightning.data.panel import Panel
from tcn_lightning.errors import UserError
from tcn_lightning.reports.tables import printable
from tcn_lightning.runs import forecasting
from tcn_lightning.runs.checkpoints import Trained, find_checkpoint
from tcn_lightning.runs.exporting import export_onnx
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.forecasting import Evaluation
from tcn_lightning.runs.training import Launch, train_run

Location = str | os.PathLike[str]
Data: TypeAlias = pd.DataFrame | Location


def read_for(trained: Trained, data: Data, options: Mapping[str, Any]) -> Panel:
    source = data if isinstance(data, pd.DataFrame) else Path(data).expanduser()
    panel = read_new_data(source, trained.task, options)
    for note in panel.notes[1:]:  # the first only names the time column
        log.info(f"note: {printable(note)}")
    return panel


class Forecaster:
    """A trained model with its scaling and calibration. Get one from `fit` or `load`."""

    def __init__(self, trained: Trained, metrics: Mapping[str, Any]) -> None:
        self._trained = trained
        #: The run's metrics.json; empty for a lone checkpoint.
        self.metrics: dict[str, Any] = dict(metrics)

    @property
    def horizon(self) -> int:
        """Steps in a forecast."""
        return self._trained.task.horizon

    @property
    def history(self) -> int:
        """Steps that `predict` needs of each series."""
        return self._trained.model.history

    def predict(self, data: Data, **reading: Any) -> pd.DataFrame:
        """Forecast past the last measured value of each series.

        Returns the columns series, target, time, forecast, q10, q50 and q90. `reading` takes the
        `dataset.*` keys that say how the data is written, such as `dayfirst=True`.
        """
        return forecasting.forecast_ahead(self._trained, read_for(self._trained, data, reading))

    def evaluate(
        self, data: Data, *, stride: int | str = 1, start: str | None = None, **reading: Any
    ) -> Evaluation:
        """Backtest on the part of `data` that training never saw, or from the time `start`."""
        panel = read_for(self._trained, data, reading)
        return forecasting.evaluate(self._trained, panel, stride, start)

    def save(self, path: Location) -> None:
        """Write a checkpoint that `load` and the commands can use alone."""
        self._trained.save(Path(path))

    def export(self, path: Location) -> None:
        """Write an ONNX model. Needs the `onnx` extra."""
        export_onnx(self._trained, Path(path))

    def __repr__(self) -> str:
        name, task = self._trained.config["name"], self._trained.task
        return (
            f"<Forecaster {name}: {', '.join(task.targets)}; {task.horizon} x {task.cadence.step}>"
        )


def load(run: Location) -> Forecaster:
    """Open a run folder or a lone checkpoint. No code from it is run."""
    path = Path(run).expanduser()
    folder = RunFolder(path)
    trained = Trained.load(find_checkpoint(path))
    return Forecaster(trained, folder.metrics() if path.is_dir() and folder.finished else {})


def fit(
    data: Data,
    *,
    target: str | Sequence[str] | None = None,
    horizon: int | str = "auto",
    model: str = "tcn",
    folder: Location | None = None,
    settings: Mapping[str, Any] | None = None,
    **dataset: Any,
) -> Forecaster:
    """Train on a data frame or a file, and score the model on its last part.

    `dataset` takes the `dataset.*` keys, and `settings` any other key in dotted form. With a
    `folder` the run is kept and can resume; without one nothing stays on disk.

        forecaster = fit(frame, target="load", horizon="1d", settings={"model.filters": 64})
        forecaster.predict(frame)
    """
    frame = data if isinstance(data, pd.DataFrame) else None
    dataset |= {"target": target, "horizon": horizon, "path": None if frame is not None else data}
    values = {f"dataset.{key}": value for key, value in dataset.items()} | dict(settings or {})
    values = json.loads(json.dumps(values, default=_plain))
    choices = {"model": model, "dataset": "file", "logger": "none"}
    choices |= {group: values.pop(group) for group in ("trainer", "logger") if group in values}
    config = default_config(choices, {"save_forecasts": folder is not None} | values)
    with tempfile.TemporaryDirectory() as scratch:
        run = RunFolder(Path(scratch if folder is None else folder).expanduser())
        if train_run(config, run, Launch(), frame) is None and folder is None:
            raise UserError("pause_at needs a folder to resume from.")
        return load(run.path)


def _plain(value: Any) -> Any:
    """NumPy's values as Python's; paths and times as text."""
    return value.tolist() if hasattr(value, "tolist") else str(value)
