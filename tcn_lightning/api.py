"""Training from Python. It needs no Hydra, and runs the same code as the commands."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tcn_lightning.config.defaults import config_for
from tcn_lightning.errors import UserError
from tcn_lightning.forecasting.forecaster import Forecaster, load
from tcn_lightning.forecasting.new_data import Data
from tcn_lightning.reading.files import Location
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.run import Launch, train_run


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
    config = config_for(model, dataset, {"save_forecasts": folder is not None, **(settings or {})})
    with tempfile.TemporaryDirectory() as scratch:
        run = RunFolder(Path(scratch if folder is None else folder).expanduser())
        ended = train_run(config, run, Launch(), frame)
        if config["trainer"].get("fast_dev_run"):
            return load(run.dev_run.path)
        if ended is None and folder is None:
            raise UserError("pause_at needs a folder to resume from.")
        return load(run.path)
