"""Training from Python. It needs no Hydra, and runs the same code as the commands."""

import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tcn_lightning.api.arguments import config_for
from tcn_lightning.api.forecaster import Forecaster, load
from tcn_lightning.config.run import Config, run_name
from tcn_lightning.console import log
from tcn_lightning.ensembles import budget as budgets
from tcn_lightning.ensembles.building import build_ensemble
from tcn_lightning.ensembles.candidates import NAME, candidates_among
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.frames import as_frame
from tcn_lightning.reading.files.paths import Location
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.settings import expanded
from tcn_lightning.storage.formats import FORMAT
from tcn_lightning.training.prepare import prepare
from tcn_lightning.training.record import Launch
from tcn_lightning.training.run import train_run

Job = tuple[Config, RunFolder]


def fit(
    data: Source,
    *,
    target: str | Sequence[str] | None = None,
    horizon: int | str = "auto",
    model: str = "tcn",
    folder: Location | None = None,
    settings: Mapping[str, Any] | None = None,
    budget: str | None = None,
    **dataset: Any,
) -> Forecaster:
    """Train on a data frame or on files, and score the model on their last part.

    Args:
        data: A table of pandas, polars or Arrow with a row per time and series, or a pandas
            Series; or a file, folder, pattern or list of files.
        target: The column to forecast, or several. A lone column of numbers needs no name.
        horizon: Steps to forecast, or a duration such as "1d".
        model: An option of `model=`, such as "tcan" or "seasonal_naive".
        folder: Where to keep the run, which can then resume. Without one nothing stays on disk.
        settings: Any other key in dotted form, and options such as `{"trainer": "gpu"}`.
        budget: Train unlike models for this long, such as "10min", and give their ensemble. A
            `model` other than the default joins them.
        **dataset: The `dataset.*` keys, such as `series="meter"` or `future=["temperature"]`.

    Raises:
        UserError: For bad input, with its cause and fix.

    Example:
        forecaster = fit(frame, target="load", horizon="1d", settings={"model.filters": 64})
        forecaster.predict(frame)
    """
    frame = as_frame(data)
    dataset |= {"target": target, "horizon": horizon, "path": data if frame is None else None}
    settings = {"save_forecasts": folder is not None, **(settings or {})}
    config = config_for(model, dataset, settings)
    with tempfile.TemporaryDirectory() as scratch:
        run = RunFolder(expanded(scratch if folder is None else folder))
        if budget is not None:
            return load(_fit_within(str(budget), model, dataset, settings, frame, run.path))
        ended = train_run(config, run, _launch(dataset, settings), frame)
        if config["trainer"].get("fast_dev_run"):
            return load(run.dev_run.path)
        if ended is None and folder is None:
            raise UserError("pause_at needs a folder to resume from.")
        return load(run.path)


def _launch(dataset: Mapping[str, Any], settings: Mapping[str, Any]) -> Launch:
    return Launch(typed=[*settings, *(f"dataset.{key}" for key in dataset)])


def _fit_within(
    duration: str,
    model: str,
    dataset: Mapping[str, Any],
    settings: Mapping[str, Any],
    frame: pd.DataFrame | None,
    folder: Path,
) -> Path:
    """The ensemble's folder. A `model` other than the default runs beside it."""
    deadline = time.monotonic() + budgets.budget_seconds(duration, "budget")
    asked = config_for(model, dataset, settings)
    task = prepare(asked, RunFolder(folder), frame).task
    # The defaults of an earlier release gave its jobs other names.
    stored = {
        x.name: RunFolder(x).stored_config() for x in folder.glob("*-*") if RunFolder(x).is_run
    }
    earlier = {
        (config["model"]["name"], config["seed"]): name
        for name, config in stored.items()
        if config and config["record"]["format"] < FORMAT
    }

    def job_of(own: budgets.Settings, included: bool) -> tuple[str, Job]:
        config = config_for(own.pop("model"), dataset, {**settings, **own})
        name = earlier.get((config["model"]["name"], config["seed"]), run_name(config))
        return name, (config, RunFolder(folder / name))

    def run(wave: list[Job]) -> None:
        for config, place in wave:
            try:
                train_run(config, place, _launch(dataset, settings), frame)
            except UserError as error:
                if place is places[0]:
                    raise
                log.warning(f"{place.path.name} failed: {error}")

    fixed = {*settings, *(f"dataset.{key}" for key in dataset)} - {"model"}
    planned = budgets.plan_jobs(
        task, asked["seed"], [] if model == "tcn" else [model], fixed, job_of
    )
    places = [place for (_, place), _ in planned]
    budgets.spend(deadline, planned, 1, run, lambda job: budgets.seconds_taken(job[1]))
    candidates = candidates_among([place.path for place in places if place.finished])
    device = budgets.ensemble_device(asked)
    build_ensemble(candidates, folder / NAME, Launch(), frame=frame, device=device)
    return folder / NAME
