"""A trained model as Python users hold it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tcn_lightning.forecasting.ahead import forecast_ahead
from tcn_lightning.forecasting.evaluating import Evaluation, evaluate
from tcn_lightning.forecasting.exporting import export_onnx
from tcn_lightning.forecasting.new_data import Data, Location, read_for
from tcn_lightning.runs.checkpoints import Trained, find_checkpoint
from tcn_lightning.runs.folder import RunFolder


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
        return forecast_ahead(self._trained, read_for(self._trained, data, reading))

    def evaluate(
        self, data: Data, *, stride: int | str = 1, start: str | None = None, **reading: Any
    ) -> Evaluation:
        """Backtest on the part of `data` that training never saw, or from the time `start`."""
        panel = read_for(self._trained, data, reading)
        return evaluate(self._trained, panel, stride, start)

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
