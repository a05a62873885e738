"""From candidates to an ordinary run, which stands without them."""

import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from tcn_lightning.atomic import move_files, staging
from tcn_lightning.backtest.evaluation import own_panel
from tcn_lightning.config.defaults import default_config
from tcn_lightning.config.run import Config, RunSettings
from tcn_lightning.data.panel import Panel
from tcn_lightning.data.scaled_panel import Array
from tcn_lightning.data.task import Part, Task
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.devices import device_named
from tcn_lightning.ensembles.candidates import NAME, Candidate
from tcn_lightning.ensembles.selection import select_in_two_rounds
from tcn_lightning.errors import UserError
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import Model, build_model
from tcn_lightning.models.ensemble import Ensemble, Member
from tcn_lightning.reading.read import read_panel
from tcn_lightning.reports.tables import text_table
from tcn_lightning.runs.checkpoints import TrainedModel
from tcn_lightning.runs.folder import Metrics, RunFolder
from tcn_lightning.training.callbacks import Progress
from tcn_lightning.training.deploy import deploy
from tcn_lightning.training.finalize import finalized
from tcn_lightning.training.prepare import Run
from tcn_lightning.training.record import Launch, recording, write_config
from tcn_lightning.training.test import test

SELECTION_ORIGINS = 4096
CARRIED_OVER = ("dataset", "quantiles", "learn_all", "save_forecasts")


def _errors(models: Sequence[Model], data: TaskData, part: Part, origins: int) -> Array:
    """(models, points), on a sample of that part."""
    task = data.task
    stretches = data.stretches(task.origins(part)).measured(data.scaled).sample(origins)
    errors = []
    for model in models:
        batches = Predictor(task, TorchEngine(model.to(data.device))).forecast(data, stretches)
        error = np.concatenate([(batch.actual - batch.point).ravel() for batch in batches])
        errors.append(error[~np.isnan(error)].astype(np.float32))
    return np.stack(errors)


def _weights(candidates: Sequence[Candidate], data: TaskData) -> list[float]:
    """From the folds, or else from the validation part."""
    task = data.task
    folds = list(zip(*(one.folds.runs for one in candidates if one.folds), strict=True))
    errors = []
    steps = 0
    for runs in folds:
        trained = [TrainedModel.load(run.best) for run in runs]
        own = max((one.task for one in trained), key=lambda task: task.window)
        panel = own.with_its_series(data.panel).between(0, own.split.end)
        rows = TaskData.of(panel, own, own.split.val).to(data.device)
        models = [one.model for one in trained]
        errors.append(_errors(models, rows, "test", SELECTION_ORIGINS // len(folds)))
        steps += own.split.end - own.split.test
    if not folds:
        errors.append(_errors([one.unseen for one in candidates], data, "val", SELECTION_ORIGINS))
        steps = task.split.test - task.split.val
    horizons = steps / max(task.lead, task.steps("stride"))
    # Series of a fleet err alike, so they count for far less than as many origins would.
    horizons *= len(data.panel.series) ** 0.25
    external = np.array([one.scored.model.external for one in candidates])
    return select_in_two_rounds(np.hstack(errors), horizons, external).tolist()


def _config(members: Sequence[Member], best: Config, logs: bool) -> Config:
    """Of the best run's loggers it takes only W&B, since a stored config must start no code."""
    config = default_config({"logger": "none"}, {"catch_up": 0})
    config |= {key: best[key] for key in CARRIED_OVER if key in best}
    if logs:
        config["logger"] = {k: v for k, v in best["logger"].items() if not isinstance(v, dict)}
    model = {"_target_": f"{Ensemble.__module__}.{Ensemble.__name__}", "name": NAME}
    listed = [member.model_dump(mode="json") for member in members]
    return config | {
        "model": model | {"calibrate": "auto", "follow_errors": True, "members": listed}
    }


def _whole_panel(task: Task, frame: pd.DataFrame | None) -> Panel:
    return own_panel(task) if frame is None else read_panel(frame, task.spec).trimmed()


def check_replaceable(folder: RunFolder) -> None:
    """Only an earlier ensemble may make way."""
    folder.check_free()
    if (stored := folder.stored_config()) and (
        stored["model"]["name"] != NAME or "dataset" not in stored
    ):
        raise UserError(f"{folder.path} holds another run, which would be lost. Choose a new out=.")


def build_ensemble(
    candidates: Sequence[Candidate],
    out: Path,
    launch: Launch,
    logs: bool = True,
    frame: pd.DataFrame | None = None,
    device: str = "cpu",
) -> Metrics:
    started = time.perf_counter()
    folder = RunFolder(out)
    check_replaceable(folder)
    widest = max((one.scored for one in candidates), key=lambda trained: trained.task.window)
    # It has learnt whatever any of them has.
    spans = dict.fromkeys(span for one in candidates for span in one.scored.task.inherited)
    task = widest.task.model_copy(update={"inherited": tuple(spans)})
    panel = task.with_its_series(whole := _whole_panel(task, frame))
    data = TaskData.of(panel, task, task.split.val).to(device_named(device))
    weighted = zip(candidates, _weights(candidates, data), strict=True)
    chosen = sorted(((one, weight) for one, weight in weighted if weight), key=lambda x: -x[1])
    members = [
        Member(
            run=x.folder.path.name, weight=w, model=x.scored.config, shapes=x.scored.model.shapes
        )
        for x, w in chosen
    ]
    config = _config(members, candidates[0].config, logs)
    run = Run(RunSettings.of(config), panel, task, widest.model.shapes, folder, whole=whole)
    table = [[one.folder.path.name, w, one.score[1]] for one, w in chosen]
    summary = f"{len(chosen)} of {len(candidates)} runs:\n" + text_table(
        ["run", "weight", candidates[0].score[0]], table
    )

    with folder.claimed():
        with staging(out) as scratch:
            staged = replace(run, folder=RunFolder(scratch))
            write_config(staged, config, launch)
            metrics = _build(staged, [one for one, _ in chosen], data, started)
            staged.folder.finish(metrics)
            stale = [x for x in folder.files() if x.is_file() and not (scratch / x.name).exists()]
            move_files(scratch, out)
        for path in stale:
            path.unlink()
        with recording(run.settings.logger, folder, config, launch, summary) as record:
            record.finish(metrics, 0)
    return metrics


def _build(run: Run, members: Sequence[Candidate], data: TaskData, started: float) -> Metrics:
    """Calibrate, score and deploy it in the run's folder."""
    folder = run.folder
    config = run.settings.model

    def stage(trained: TrainedModel, name: str) -> TrainedModel:
        assert isinstance(trained.model, Ensemble)
        trained.model.take_over([getattr(one, name) for one in members])
        return trained

    blank = TrainedModel(build_model(config, run.shapes, False).to(data.device), config, run.task)
    # The band is calibrated on members that have not seen the validation part.
    trained = stage(finalized(stage(blank, "unseen"), data, run.settings, 0, folder), "caught_up")
    trained = replace(trained, residuals=trained.residuals and trained.residuals.unbiased())
    trained.save(folder.best)
    seconds = time.perf_counter() - started
    metrics, _ = test(run, trained, data, Progress(done=True))
    deploy(run, trained, trained, epochs=0)
    if folder.current.exists():
        stage(TrainedModel.load(folder.current), "latest").save(folder.current)
    seconds += sum(one.folder.metrics()["fit_seconds"] for one in members)
    return metrics | {"fit_seconds": round(seconds, 2)}
