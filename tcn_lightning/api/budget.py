"""`fit` with a budget: the jobs of sweep=auto, one after another, and their ensemble."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tcn_lightning.api.arguments import config_for
from tcn_lightning.config.run import Config, run_name
from tcn_lightning.console import log
from tcn_lightning.ensembles import budget
from tcn_lightning.ensembles.building import build_ensemble
from tcn_lightning.ensembles.candidates import NAME, candidates_among
from tcn_lightning.errors import UserError
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.prepare import prepare
from tcn_lightning.training.record import Launch
from tcn_lightning.training.run import train_run

Job = tuple[Config, RunFolder]


def fit_within(
    duration: str,
    model: str,
    dataset: Mapping[str, Any],
    settings: Mapping[str, Any],
    frame: pd.DataFrame | None,
    folder: Path,
) -> Path:
    """The ensemble's folder. A `model` other than the default runs beside it."""
    deadline = time.monotonic() + budget.budget_seconds(duration, "budget")
    asked = config_for(model, dataset, settings)
    task = prepare(asked, RunFolder(folder), frame).task

    def job_of(own: budget.Settings, included: bool) -> tuple[str, Job]:
        config = config_for(own.pop("model"), dataset, {**settings, **own})
        return run_name(config), (config, RunFolder(folder / run_name(config)))

    def run(wave: list[Job]) -> None:
        for config, place in wave:
            try:
                train_run(config, place, Launch(), frame)
            except UserError as error:
                if place is places[0]:
                    raise
                log.warning(f"{place.path.name} failed: {error}")

    fixed = {*settings, *(f"dataset.{key}" for key in dataset)} - {"model"}
    planned = budget.plan_jobs(
        task, asked["seed"], [] if model == "tcn" else [model], fixed, job_of
    )
    places = [place for (_, place), _ in planned]
    budget.spend(deadline, planned, 1, run, lambda job: budget.seconds_taken(job[1]))
    candidates = candidates_among([place.path for place in places if place.finished])
    device = budget.ensemble_device(asked)
    build_ensemble(candidates, folder / NAME, Launch(), frame=frame, device=device)
    return folder / NAME
