"""`fit` with a budget: the jobs of sweep=auto, one after another, and their ensemble."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tcn_lightning.api.arguments import config_for
from tcn_lightning.config.run import Config, run_name
from tcn_lightning.console import log
from tcn_lightning.ensembles.budget import (
    budget_seconds,
    ensemble_device,
    seconds_taken,
    spend,
    variants,
)
from tcn_lightning.ensembles.building import build_ensemble
from tcn_lightning.ensembles.candidates import NAME, candidates_among
from tcn_lightning.errors import UserError
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.training.prepare import prepare
from tcn_lightning.training.record import Launch
from tcn_lightning.training.run import train_run


def fit_within(
    budget: str,
    model: str,
    dataset: Mapping[str, Any],
    settings: Mapping[str, Any],
    frame: pd.DataFrame | None,
    folder: Path,
) -> Path:
    """The ensemble's folder. A `model` other than the default runs beside it."""
    deadline = time.monotonic() + budget_seconds(budget, "budget")
    first = config_for(model, dataset, settings)
    task = prepare(first, RunFolder(folder), frame).task
    given = {key for key in (*settings, *(f"dataset.{key}" for key in dataset)) if key != "seed"}
    jobs: dict[str, tuple[Config, float]] = {}
    for own, cost in variants(task, first["seed"], [model] * (model != "tcn")):
        added = {key: value for key, value in own.items() if key not in (*given, "model")}
        try:
            config = config_for(own["model"], dataset, {**settings, **added})
        except UserError:  # this model lacks a key that the user has set
            if not cost:  # but it was asked for
                raise
            continue
        jobs.setdefault(run_name(config), (config, cost))
    runs = [RunFolder(folder / name) for name in jobs]
    configs, costs = zip(*jobs.values(), strict=True)

    def run(wave: list[int]) -> None:
        for at in wave:
            try:
                train_run(configs[at], runs[at], Launch(), frame)
            except UserError as error:
                if not at:
                    raise
                log.warning(f"{runs[at].path.name} failed: {error}")

    spend(deadline, costs, 1, run, lambda at: seconds_taken(runs[at]))
    device = ensemble_device(first)
    finished = [one.path for one in runs if one.finished]
    build_ensemble(candidates_among(finished), folder / NAME, Launch(), frame=frame, device=device)
    return folder / NAME
