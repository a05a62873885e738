"""What happens between epochs: history, early stopping, checkpoints and progress."""

import logging
import math
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, cast

import pandas as pd
import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from torch import Tensor
from tqdm import tqdm

from tcn_lightning.config.run import RunSettings
from tcn_lightning.console import log
from tcn_lightning.errors import UserError
from tcn_lightning.models.network import Network
from tcn_lightning.runs.folder import RunFolder
from tcn_lightning.storage.checkpoint_file import write_checkpoint
from tcn_lightning.training.winding_down import early_end
from tcn_lightning.writing import write_table

Epoch = dict[str, float]  # a row of history.csv
Pruner = Callable[[Epoch], bool]


@dataclass
class Progress:
    """All that a resumed run must know besides weights and optimiser. It lives in last.ckpt."""

    history: list[Epoch] = field(default_factory=list)
    best_epoch: int = 0
    done: bool = False
    pruned: bool = False
    steps: int = 0
    winding_down: tuple[int, int] | None = None  # after the first of these epochs, to the second

    @property
    def seconds(self) -> float:
        return sum(epoch["seconds"] for epoch in self.history)


@dataclass
class Rules:
    """When to stop, and what to keep."""

    patience: float | None = None  # None trains to the end and keeps the last weights
    snapshots: tuple[int, ...] = ()
    pause_at: int | None = None
    prune: Pruner | None = None
    min_gain: float | None = None  # None never winds down
    margin: float = 0  # by which a later epoch may be worse than the best, and still be kept

    @classmethod
    def of(cls, settings: RunSettings, prune: Pruner | None) -> "Rules":
        winds_down = settings.patience and settings.model.get("schedule") == "one_cycle"
        min_gain = settings.min_gain if winds_down else None
        patience = math.inf if settings.patience == "auto" else settings.patience
        stopping = patience, settings.score_at, settings.pause_at, prune
        return cls(*stopping, min_gain, settings.epoch_margin * bool(winds_down))


class Bookkeeper(Checkpoint):
    """Ends each epoch in an order that survives a kill: last.ckpt, written last, commits it.

    Lightning's own ModelCheckpoint and EarlyStopping store absolute paths and forget that they
    have stopped, so a copied or killed run would not go on as the original did.
    """

    logs_history = True  # so the model need not log its curves too

    def __init__(self, folder: RunFolder, rules: Rules) -> None:
        self.folder = folder
        self.rules = rules
        self.progress = Progress()
        self._losses: list[Tensor] = []
        self._started = 0.0
        self._committing = False  # a user's callback may save checkpoints too

    def state_dict(self) -> dict[str, Any]:
        return asdict(self.progress)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.progress = Progress(**state_dict)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        if not (self._committing and trainer.is_global_zero):
            return
        # By now the weights are the averaged ones, which are what was validated.
        light = {"state_dict": checkpoint["state_dict"]}
        pl_module.on_save_checkpoint(light)
        progress = self.progress
        number = len(self.progress.history)
        # Without early stopping the best weights are the last ones, so they can wait for the end.
        if number == progress.best_epoch and (self.rules.patience or progress.done):
            write_checkpoint(light, self.folder.best)
        if number in self.rules.snapshots and not progress.done:
            write_checkpoint(light, self.folder.snapshot(number))
        write_table(pd.DataFrame(self.progress.history), self.folder.history)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._losses.clear()
        self._started = time.perf_counter()
        if self.progress.winding_down:
            cast(Network, pl_module).wind_down(*self.progress.winding_down)

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._losses.append(outputs["loss"])  # stays on the device until the epoch ends

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        progress = self.progress
        rules = self.rules
        number = trainer.current_epoch + 1
        epoch = self._measure(trainer, pl_module, number)
        progress.history.append(epoch)
        progress.steps = trainer.global_step
        best = min((x.get("val/loss", math.inf) for x in progress.history[:-1]), default=math.inf)
        choosing = rules.patience and number > 1 and "val/loss" in epoch
        if not choosing or epoch["val/loss"] < best + rules.margin * abs(best):
            progress.best_epoch = number
        stale = number - progress.best_epoch >= (rules.patience or math.inf)
        winding_down = progress.winding_down or self._stalled(trainer)
        last = winding_down[1] if winding_down else trainer.max_epochs
        ended = stale or trainer.should_stop or number == last
        ended = ended or trainer.global_step == trainer.max_steps
        pruned = not ended and trainer.is_global_zero and rules.prune and rules.prune(epoch)
        # Ranks must agree, though their last digits or their clocks may not.
        agreed = trainer.strategy.broadcast(
            (progress.best_epoch, bool(ended or pruned), bool(pruned), winding_down)
        )
        progress.best_epoch, progress.done, progress.pruned, progress.winding_down = agreed
        trainer.should_stop = progress.done or number == rules.pause_at
        self._committing = True
        trainer.save_checkpoint(self.folder.last, weights_only=False)
        self._committing = False
        for logger in trainer.loggers if trainer.is_global_zero else ():
            logger.log_metrics(epoch, step=trainer.global_step)
            logger.save()

    def _stalled(self, trainer: Trainer) -> tuple[int, int] | None:
        losses = [epoch["val/loss"] for epoch in self.progress.history if "val/loss" in epoch]
        if self.rules.min_gain is None or not trainer.max_epochs:
            return None
        end = early_end(losses, trainer.max_epochs, self.rules.min_gain)
        return (len(losses), end) if end else None

    def _measure(self, trainer: Trainer, model: LightningModule, number: int) -> Epoch:
        losses = torch.stack(self._losses).float() * trainer.accumulate_grad_batches
        if getattr(trainer.precision_plugin, "scaler", None):  # it skips the steps that overflow
            losses = losses[losses.isfinite()]
        epoch = {"epoch": number, "train/loss": float(trainer.strategy.reduce(losses.mean()))}
        epoch |= {key: float(x) for key, x in cast(Network, model).validation_scores.items()}
        if not all(map(math.isfinite, epoch.values())):
            raise UserError(
                f"Training diverged in epoch {number}: the loss is not finite. Lower "
                "model.learning_rate, or use trainer.precision=32-true."
            )
        epoch["learning_rate"] = trainer.optimizers[0].param_groups[0]["lr"]
        epoch["seconds"] = round(time.perf_counter() - self._started, 3)
        return epoch


def _in_notebook() -> bool:
    """Jupyter, Colab and the editors all run this kernel."""
    return "ipykernel" in sys.modules


class Reporter(Checkpoint):
    """A line per epoch, and a bar on a terminal or in a notebook. A Checkpoint is called last."""

    def __init__(self, bookkeeper: Bookkeeper, bar: bool, label: str) -> None:
        self.bookkeeper = bookkeeper
        self._label = label
        self._wants_bar = bar and (sys.stdout.isatty() or _in_notebook())
        self._bar: tqdm[Any] | None = None

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._wants_bar and trainer.is_global_zero:
            each = trainer.num_training_batches
            self._bar = tqdm(
                desc=self._label,
                initial=len(self.bookkeeper.progress.history) * each,
                total=(trainer.max_epochs or 1) * each,
                unit="step",
                leave=not log.isEnabledFor(logging.INFO),  # or else the lines tell it all
                file=sys.stdout,
            )

    def on_train_batch_end(self, *args: Any, **kwargs: Any) -> None:
        if self._bar is not None:
            self._bar.update()

    def on_train_end(self, *args: Any, **kwargs: Any) -> None:
        if self._bar is not None:
            self._bar.total = self._bar.n  # it may have ended early
        self.on_exception()

    def on_exception(self, *args: Any, **kwargs: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.is_global_zero:
            return
        progress = self.bookkeeper.progress
        epoch = progress.history[-1]
        scores = "  ".join(f"{key} {value:.5f}" for key, value in epoch.items() if "/" in key)
        if self._bar is not None:
            self._bar.set_postfix_str(scores.rpartition("  ")[2], refresh=False)
            self._bar.clear()
        choosing = self.bookkeeper.rules.patience
        best = "  best" if choosing and progress.best_epoch == epoch["epoch"] else ""
        log.info(
            f"epoch {epoch['epoch']:>3}/{trainer.max_epochs}  {scores}  "
            f"{epoch['seconds']:.1f} s{best}"
        )
        start, end = progress.winding_down or (None, None)
        if start == epoch["epoch"] and not progress.done:
            log.info(f"Validation gains less than min_gain now, so epoch {end} is the last.")
