"""A trained model, and the checkpoint that holds all of it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from pydantic import ValidationError

from tcn_lightning.config.run import Config
from tcn_lightning.data.replay_buffer import ReplayBuffer
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError
from tcn_lightning.inference.predictor import Predictor
from tcn_lightning.inference.torch_engine import TorchEngine
from tcn_lightning.models.base import Model, restore_model
from tcn_lightning.postprocess.residuals import ResidualHistogram
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.runs.folds import FINAL
from tcn_lightning.runs.rows_file import read_rows, writing_rows
from tcn_lightning.storage.checkpoint_file import read_checkpoint, write_checkpoint
from tcn_lightning.storage.formats import FORMAT, STAMP


def find_checkpoint(run: Path, prefer_refit: bool = True) -> Path:
    """`run` is a checkpoint or a run folder."""
    if run.is_file():
        return run
    folder = RunFolder(run)
    later = [folder.refit, folder.current] if prefer_refit else []
    for path in (*later, folder.best, folder.last):
        if path.exists():
            return path
    if (run / FINAL).is_symlink():
        return find_checkpoint(run / FINAL, prefer_refit)
    if not run.exists():
        raise UserError(f"There is no run at {run}. Give a run folder or a .ckpt file.")
    inner = sorted(path.parent for path in run.glob("*/best.ckpt"))
    advice = f"Name one of its runs, such as {inner[0]}." if inner else "Train there first."
    raise UserError(f"{run} holds no best.ckpt. {advice}")


@dataclass(frozen=True)
class TrainedModel:
    """A model with all that it takes to forecast from a file."""

    model: Model
    config: Config  # the `model` group
    task: Task
    residuals: ResidualHistogram | None = None
    quantiles: tuple[float, ...] = ()  # levels that it gives beside q10, q50 and q90
    validation: dict[str, Any] | None = None  # its metrics from before it learnt from that part
    replay_buffer: ReplayBuffer | None = None
    scored: "TrainedModel | None" = None  # the model of metrics.json, if this one has learnt more

    @property
    def predictor(self) -> Predictor:
        engine = TorchEngine(self.model)
        name = self.config["name"]
        screens = self.task.spec.screen and self.model.screens
        median = self.config.get("loss", "mae") in ("mae", "nll")
        return Predictor(self.task, engine, self.residuals, self.quantiles, name, screens, median)

    @property
    def id(self) -> str:
        return self.predictor.id

    @property
    def out_of_sample(self) -> "TrainedModel":
        """The model to backtest: one that has not seen the run's test part, if there is one."""
        return replace(self.scored, replay_buffer=self.replay_buffer) if self.scored else self

    def to(self, device: torch.device | str) -> "TrainedModel":
        """Where it forecasts and learns. On another device, the result has a model of its own."""
        if torch.device(device) == self.model.device:
            return self
        moved = replace(self.copy(), scored=self.scored and self.scored.to(device))
        moved.model.to(device)
        return moved

    def stamp(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "model": self.config,
            "shapes": self.model.shapes.model_dump(mode="json"),
            "task": self.task.model_dump(mode="json"),
        }

    def _checkpoint(self) -> dict[str, Any]:
        weights = {name: value.cpu() for name, value in self.model.state_dict().items()}
        checkpoint = {
            "state_dict": weights,
            "errors": self.residuals and self.residuals.stored(torch.tensor),
            "quantiles": list(self.quantiles),
            "validation": self.validation,
            "rows": self.replay_buffer and self.replay_buffer.panel.fingerprint,
            "scored": self.scored and self.scored._checkpoint(),
        }
        self.model.on_save_checkpoint(checkpoint)
        return checkpoint | {STAMP: self.stamp()}

    def save(self, path: Path) -> None:
        with writing_rows(self.replay_buffer, path):
            write_checkpoint(self._checkpoint(), path)

    @classmethod
    def load(cls, path: Path) -> "TrainedModel":
        checkpoint = read_checkpoint(path)
        if "pretraining" in checkpoint[STAMP]:
            raise UserError(
                f"{path} is a pretraining, and no run. Give it to predict as weights=, or to "
                "train as model=pretrained model.weights=."
            )
        try:
            trained = cls._from(checkpoint)
        except (KeyError, TypeError, RuntimeError, ValidationError) as error:
            raise UserError(
                f"{path} does not hold a whole model. Use another copy of it."
            ) from error
        if rows := checkpoint.get("rows"):
            return replace(trained, replay_buffer=read_rows(path, rows, trained.task))
        return trained

    @classmethod
    def _from(cls, checkpoint: dict[str, Any]) -> "TrainedModel":
        stamp = checkpoint[STAMP]
        task = Task.model_validate(stamp["task"])
        # Up to format 3, the rows were in the checkpoint itself.
        errors, memory, scored = map(checkpoint.get, ("errors", "memory", "scored"))
        return cls(
            restore_model(checkpoint),
            stamp["model"],
            task,
            ResidualHistogram.restored(errors) if errors else None,
            tuple(checkpoint.get("quantiles", ())),
            checkpoint.get("validation"),
            ReplayBuffer.restored(memory, task.cadence, task.day_vectors) if memory else None,
            cls._from(scored) if scored else None,
        )

    def copy(self) -> "TrainedModel":
        """With a model of its own to train."""
        model = restore_model(replace(self, replay_buffer=None, scored=None)._checkpoint())
        return replace(self, model=model.to(self.model.device))
