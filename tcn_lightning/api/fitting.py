"""Training from Python. It needs no Hydra, and runs the same code as the commands."""

import math
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, cast

import pandas as pd

from tcn_lightning.api.forecaster import Forecaster, load
from tcn_lightning.api.own_model import Choice, config_of
from tcn_lightning.config.defaults import winds_down_by_default
from tcn_lightning.config.run import Config, RunSettings, run_name
from tcn_lightning.console import log
from tcn_lightning.ensembles import budget as budgets
from tcn_lightning.ensembles.building import build_ensemble
from tcn_lightning.ensembles.candidates import NAME, candidates_among
from tcn_lightning.errors import UserError
from tcn_lightning.reading.files.concat import Source
from tcn_lightning.reading.files.frames import as_frame
from tcn_lightning.reading.files.paths import Location
from tcn_lightning.reports.bootstrap import gap_interval
from tcn_lightning.reports.leaderboard import EFFORT, gap_columns
from tcn_lightning.reports.tables import frame_table
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.runs.folds import Folds, fold_configs, link_final, refuse_a_run
from tcn_lightning.settings import expanded
from tcn_lightning.storage.formats import FORMAT
from tcn_lightning.training.prepare import prepare
from tcn_lightning.training.record import Launch
from tcn_lightning.training.run import train_run

Choices = Choice | Sequence[Choice]


def fit(
    data: Source,
    *,
    target: str | Sequence[str] | None = None,
    horizon: int | str = "auto",
    model: Choices = "tcn",
    folder: Location | None = None,
    settings: Mapping[str, Any] | None = None,
    budget: str | None = None,
    folds: int | None = None,
    **dataset: Any,
) -> Forecaster:
    """Train on a data frame or on files, and score the model on their last part.

    Args:
        data: A table of pandas, polars or Arrow with a row per time and series, or a pandas
            Series; or a file, folder, pattern or list of files.
        target: The column to forecast, or several. A lone column of numbers needs no name.
        horizon: Steps to forecast, or a duration such as "1d".
        model: An option of `model=`, such as "tcan" or "seasonal_naive", or your own subclass of
            `DirectNetwork`. With `folds` or `budget`, also a list of them.
        folder: Where to keep the run, which can then resume. Without one nothing stays on disk.
        settings: Any other key in dotted form, and options such as `{"trainer": "gpu"}`.
        budget: Train unlike models for this long, such as "10min", and give their ensemble. A
            `model` other than the default joins them.
        folds: Cross-validate each model at this many origins before the test part, and give the
            best. Its `metrics` gain the `cv/` scores, and under "leaderboard" those of all.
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
    if folds is not None:
        settings["folds"] = folds
    models = list(model) if isinstance(model, list | tuple) else [cast(Choice, model)]
    folded = settings.get("folds") is not None and not settings.get("fold")
    if not models or (len(models) > 1 and not folded and budget is None):
        raise UserError("Give one model, or add folds=4 to choose among several.")
    with tempfile.TemporaryDirectory() as scratch:
        path = expanded(scratch if folder is None else folder)
        fitting = _Fitting(dataset, settings, frame, path)
        if budget is not None:
            return load(fitting.within(str(budget), models))
        if folded:
            return fitting.best_of(models)
        config = config_of(models[0], dataset, settings)
        run = RunFolder(path)
        ended = fitting.train(config, run)
        if config["trainer"].get("fast_dev_run"):
            return load(run.dev_run.path)
        if ended is None and folder is None:
            raise UserError("pause_at needs a folder to resume from.")
        return load(run.path)


class Job(NamedTuple):
    """One setting: its ordinary run, and the folds that judge it."""

    config: Config
    run: RunFolder
    folds: list[tuple[Config, RunFolder]]

    @property
    def pooled(self) -> Folds:
        return Folds([run for _, run in self.folds])


@dataclass(frozen=True)
class _Fitting:
    dataset: Mapping[str, Any]
    settings: Mapping[str, Any]
    frame: pd.DataFrame | None
    folder: Path

    def train(self, config: Config, run: RunFolder) -> Metrics | None:
        typed = [*self.settings, *(f"dataset.{key}" for key in self.dataset)]
        return train_run(config, run, Launch(typed=typed), self.frame)

    def _job(self, config: Config, name: str | None = None) -> Job:
        count = RunSettings.of(config).folds or 0
        config = config | {"folds": None}
        folds = [(x, RunFolder(self.folder / run_name(x))) for x in fold_configs(config, count)]
        return Job(config, RunFolder(self.folder / (name or run_name(config))), folds)

    def best_of(self, models: Sequence[Choice]) -> Forecaster:
        """The final model of the one that errs least on the folds."""
        refuse_a_run(self.folder)
        jobs = []
        for model in models:
            config = config_of(model, self.dataset, self.settings)
            if config["pause_at"] or config["trainer"].get("fast_dev_run"):
                raise UserError("Folds must be scored. Leave out pause_at and fast_dev_run.")
            if "min_gain" not in self.settings and winds_down_by_default(config):
                config["min_gain"] = None
            jobs.append(self._job(config))
        for job in jobs:
            for fold in job.folds:
                self.train(*fold)
        best, *_ = ranked = sorted(jobs, key=lambda job: job.pooled.error)
        if best.pooled.error == math.inf:
            raise UserError("The folds have no values to score. Try fewer of them, or none.")
        self.train(best.config, best.run)
        forecaster = load(link_final(best.run.path))
        board = [_standing(job, best) for job in ranked]
        log.info(f"\n{frame_table(pd.DataFrame(board))}")
        forecaster.metrics |= {k: v for k, v in best.pooled.scores.items() if k.startswith("cv/")}
        forecaster.metrics["leaderboard"] = board
        return forecaster

    def within(self, duration: str, models: Sequence[Choice]) -> Path:
        """The ensemble's folder. The `models` other than the default run beside it."""
        deadline = time.monotonic() + budgets.budget_seconds(duration, "budget")
        folder = self.folder
        asked = config_of(models[0], self.dataset, self.settings)
        task = prepare(self._job(asked).config, RunFolder(folder), self.frame).task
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
            config = config_of(own.pop("model"), self.dataset, {**self.settings, **own})
            job = self._job(config, earlier.get((config["model"]["name"], config["seed"])))
            return job.run.path.name, job

        def run(wave: list[Job]) -> None:
            for job in wave:
                try:
                    for training in (*job.folds, (job.config, job.run)):
                        self.train(*training)
                except UserError as error:
                    if job is jobs[0]:
                        raise
                    log.warning(f"{job.run.path.name} failed: {error}")

        def seconds_of(job: Job) -> float | None:
            return budgets.seconds_taken([*job.pooled.runs, job.run])

        fixed = {*self.settings, *(f"dataset.{key}" for key in self.dataset)} - {"model"}
        included = [model for model in models if model != "tcn"]
        planned = budgets.plan_jobs(task, asked["seed"], included, fixed, job_of)
        jobs = [job for job, _ in planned]
        budgets.spend(deadline, planned, 1, run, seconds_of)
        folds = {job.run.path.name: job.pooled for job in jobs if job.folds}
        candidates = candidates_among([job.run.path for job in jobs if job.run.finished], folds)
        device = budgets.ensemble_device(asked)
        build_ensemble(candidates, folder / NAME, Launch(), frame=self.frame, device=device)
        return folder / NAME


def _standing(job: Job, best: Job) -> Metrics:
    """A row of the leaderboard."""
    pooled = job.pooled
    gaps = gap_interval(pooled.blocks, best.pooled.blocks)
    row = {"model": job.config["model"]["name"], "cv/wape": pooled.scores["cv/wape"]}
    row |= dict(zip(gap_columns("cv/wape"), gaps, strict=True))
    return row | {key: pooled.scores.get(key) for key in ("cv/coverage80", "cv/crps", *EFFORT)}
