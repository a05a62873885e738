"""Lightning's Trainer, as the `trainer` and `callbacks` groups describe it."""

import inspect
import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import ModelCheckpoint, ProgressBar
from lightning.pytorch.loggers import Logger
from lightning.pytorch.plugins import TorchCheckpointIO

from tcn_lightning.config.objects import instantiate
from tcn_lightning.config.run import Config
from tcn_lightning.data.plan import TrainingPlan
from tcn_lightning.errors import UserError, suggest
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.storage.checkpoint_file import read_checkpoint, write_checkpoint
from tcn_lightning.training.hardware import Hardware

EVERY_EPOCH = "Every epoch ends with one validation; dataset.steps_per_epoch sets its length."
# Arguments that the run folder depends on, and what to do instead.
RESERVED = {
    "callbacks": "Add one with +callbacks.NAME._target_=module.Class.",
    "logger": "Choose with logger=csv or logger=[wandb,csv].",
    "default_root_dir": "Use hydra.run.dir.",
    "check_val_every_n_epoch": EVERY_EPOCH,
    "val_check_interval": EVERY_EPOCH,
    **dict.fromkeys(("min_epochs", "min_steps"), "Raise patience, or set patience=null."),
    **dict.fromkeys(
        ("plugins", "enable_checkpointing", "barebones", "use_distributed_sampler"),
        "For that, train under your own Trainer (docs/lightning.md).",
    ),
}
DEFAULTS: Config = {"enable_model_summary": False, "num_sanity_val_steps": 0}


class AtomicCheckpointIO(TorchCheckpointIO):
    def save_checkpoint(self, checkpoint: Any, path: Any, storage_options: Any = None) -> None:
        for name, state in checkpoint.get("callbacks", {}).items():
            _check_plain(name, state)
        write_checkpoint(checkpoint, Path(path))

    def load_checkpoint(self, path: Any, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return read_checkpoint(Path(path))


def _check_plain(callback: str, state: Any) -> None:
    """Checkpoints are read as plain data, so with anything else the run could not resume."""
    content = io.BytesIO()
    try:
        torch.save(state, content)
        torch.load(io.BytesIO(content.getvalue()), map_location="cpu", weights_only=True)
    except Exception as error:
        raise UserError(
            f"The state_dict of the callback {callback} must hold only tensors, numbers, texts, "
            "lists and dicts."
        ) from error


def check_trainer_keys(settings: Mapping[str, Any]) -> None:
    valid = [key for key in inspect.signature(Trainer).parameters if key not in RESERVED]
    for key in settings:
        if key not in valid:
            advice = RESERVED.get(key) or suggest(key, valid, "trainer.")
            raise UserError(f"trainer.{key} cannot be set. {advice}")


def limited(count: int, limit: float | None) -> int:
    """Lightning's limits are counts or shares."""
    if limit is None:
        return count
    return max(min(limit, count) if isinstance(limit, int) else int(limit * count), 1)


def steps_taken(plan: TrainingPlan, settings: Config) -> int:
    """In an epoch of one rank alone, within the Trainer's limit."""
    limit = settings.get("overfit_batches") or settings.get("limit_train_batches")
    return limited(plan.steps_per_epoch, limit)


def build_callbacks(group: Mapping[str, Config], folder: RunFolder) -> list[Callback]:
    callbacks = [instantiate(one, f"callbacks.{key}", Callback) for key, one in group.items()]
    for callback in callbacks:
        if isinstance(callback, ModelCheckpoint):
            callback.dirpath = callback.dirpath or str(folder.path.resolve() / "checkpoints")
            if Path(callback.dirpath).resolve() == folder.path.resolve():
                raise UserError(
                    "A ModelCheckpoint in the run folder itself could replace the run's own "
                    "checkpoints. Leave out its dirpath, or name another folder."
                )
    return callbacks


def has_bar(callbacks: list[Callback]) -> bool:
    return any(isinstance(callback, ProgressBar) for callback in callbacks)


def build_trainer(
    settings: Config,
    hardware: Hardware,
    folder: RunFolder,
    callbacks: list[Callback],
    loggers: list[Logger],
) -> Trainer:
    devices = hardware.trainer_arguments(settings.get("deterministic"))
    devices["plugins"].append(AtomicCheckpointIO())
    arguments: Config = DEFAULTS | settings | devices | {"enable_progress_bar": has_bar(callbacks)}
    try:
        return Trainer(
            **arguments,
            callbacks=callbacks,
            logger=loggers or False,
            default_root_dir=folder.path,
            use_distributed_sampler=False,
        )
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise UserError(f"Lightning refuses the trainer settings: {error}") from error
