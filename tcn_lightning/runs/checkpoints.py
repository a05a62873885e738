"""Checkpoints: tensors and plain data only, written atomically, usable alone."""

import io
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch.plugins import TorchCheckpointIO
from pydantic import ValidationError

from tcn_lightning.atomic import replacing
from tcn_lightning.batch import Shapes
from tcn_lightning.config.run import Config
from tcn_lightning.data.task import Task
from tcn_lightning.errors import UserError
from tcn_lightning.models.base import Model
from tcn_lightning.models.registry import build_model
from tcn_lightning.runs.folder import FORMAT, RunFolder, check_format

KEY = "tcn_lightning"


def write_checkpoint(checkpoint: dict[str, Any], path: Path) -> None:
    content = io.BytesIO()  # torch reports a full disk as an obscure error of its own
    torch.save(checkpoint, content)
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def read_checkpoint(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():  # torch itself ignores the checksums
                raise ValueError("wrong checksum")
        checkpoint = dict(torch.load(path, map_location="cpu", weights_only=True))
    except PermissionError:
        raise
    except Exception as error:  # what torch raises depends on where the damage is
        raise UserError(
            f"{path} is damaged, or is not a checkpoint of plain data. Use another copy of it, "
            "or delete it and train again."
        ) from error
    stamp = checkpoint.get(KEY)
    check_format(stamp.get("format") if isinstance(stamp, dict) else None, path)
    return checkpoint


class AtomicCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        write_checkpoint(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path))


def find_checkpoint(run: Path, prefer_refit: bool = True) -> Path:
    """`run` is a checkpoint or a run folder."""
    if run.is_file():
        return run
    folder = RunFolder(run)
    for path in [folder.refit] * prefer_refit + [folder.best, folder.last]:
        if path.exists():
            return path
    if not run.exists():
        raise UserError(f"There is no run at {run}. Give a run folder or a .ckpt file.")
    inner = sorted(path.parent for path in run.glob("*/best.ckpt"))
    advice = f"Name one of its runs, such as {inner[0]}." if inner else "Train there first."
    raise UserError(f"{run} holds no best.ckpt. {advice}")


@dataclass(frozen=True)
class Trained:
    """A model with all that it takes to forecast from a file."""

    model: Model
    config: Config  # the `model` group
    task: Task

    def stamp(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "model": self.config,
            "shapes": self.model.shapes.model_dump(mode="json"),
            "task": self.task.model_dump(mode="json"),
        }

    def save(self, path: Path) -> None:
        weights = {name: value.cpu() for name, value in self.model.state_dict().items()}
        checkpoint = {KEY: self.stamp(), "state_dict": weights}
        self.model.on_save_checkpoint(checkpoint)
        write_checkpoint(checkpoint, path)

    @classmethod
    def load(cls, path: Path) -> "Trained":
        checkpoint = read_checkpoint(path)
        try:
            stamp = checkpoint[KEY]
            with torch.random.fork_rng(devices=[]):  # initial weights must not use up our seed
                model = build_model(stamp["model"], Shapes(**stamp["shapes"]), trusted=False)
            model.load_state_dict(checkpoint["state_dict"])
            model.on_load_checkpoint(checkpoint)
            return cls(model.eval(), stamp["model"], Task.model_validate(stamp["task"]))
        except (KeyError, TypeError, RuntimeError, ValidationError) as error:
            raise UserError(
                f"{path} does not hold a whole model. Use another copy of it."
            ) from error
