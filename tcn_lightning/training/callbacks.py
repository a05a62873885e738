"""What happens between epochs: history, early stopping, checkpoints and progress."""

import math
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import torch
from lightning import LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from torch import Tensor
from tqdm import tqdm

from tcn_lightning.console import log
from tcn_lightning.data.store import Store
from tcn_lightning.errors import UserError
from tcn_lightning.reports.tables import write_table
from tcn_lightning.runs.checkpoints import KEY, Trained, write_checkpoint
from tcn_lightning.runs.folder import RunFolder

Epoch = dict[str, float]  # a row of history.csv


@dataclass
class Progress:
    """All that a resumed run must know besides weights and optimiser. It lives in last.ckpt."""

    history: list[Epoch] = field(default_factory=list)
    best_epoch: int = 0
    done: bool = False
    pruned: bool = False

    @property
    def seconds(self) -> float:
        return sum(epoch["seconds"] for epoch in self.history)


@dataclass
class Rules:
    """When to stop, and what to keep."""

    seed: int
    patience: int | None = None  # None trains to the end and keeps the last weights
    snapshots: tuple[int, ...] = ()
    pause_at: int | None = None
    prune: Callable[[Epoch], bool] | None = None


class Bookkeeper(Checkpoint):
    """Ends each epoch in an order that survives a kill: last.ckpt, written last, commits it.

    Lightning's own ModelCheckpoint and EarlyStopping store absolute paths and forget that they
    have stopped, so a copied or killed run would not go on as the original did.
    """

    def __init__(self, trained: Trained, store: Store, folder: RunFolder, rules: Rules) -> None:
        self.trained, self.store, self.folder, self.rules = trained, store, folder, rules
        self.progress = Progress()
        self._stamp = trained.stamp()
        self._losses: list[Tensor] = []
        self._started = 0.0

    def state_dict(self) -> dict[str, Any]:
        return asdict(self.progress)

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.progress = Progress(**state_dict)

    def on_save_checkpoint(
        self, trainer: Trainer, pl_module: LightningModule, checkpoint: dict[str, Any]
    ) -> None:
        checkpoint[KEY] = self._stamp
        if not trainer.is_global_zero:
            return
        # By now the weights are the averaged ones, which are what was validated.
        light = {key: checkpoint[key] for key in (KEY, "state_dict")}
        pl_module.on_save_checkpoint(light)
        progress, number = self.progress, len(self.progress.history)
        # Without early stopping the best weights are the last ones, so they can wait for the end.
        if number == progress.best_epoch and (self.rules.patience or progress.done):
            write_checkpoint(light, self.folder.best)
        if number in self.rules.snapshots and not progress.done:
            write_checkpoint(light, self.folder.snapshot(number))
        write_table(pd.DataFrame(self.progress.history), self.folder.history)

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        # Seeding each epoch gives a resumed run the dropout of an unbroken one.
        entropy = [self.rules.seed, trainer.current_epoch, trainer.global_rank]
        torch.manual_seed(int(np.random.SeedSequence(entropy).generate_state(1)[0]))
        self._losses.clear()
        self._started = time.perf_counter()

    def on_train_batch_end(
        self, trainer: Trainer, pl_module: LightningModule, outputs: Any, batch: Any, batch_idx: int
    ) -> None:
        self._losses.append(outputs["loss"])  # stays on the device until the epoch ends

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        progress, rules = self.progress, self.rules
        number = trainer.current_epoch + 1
        epoch = self._measure(trainer, number)
        progress.history.append(epoch)
        best = progress.history[progress.best_epoch - 1]
        if not rules.patience or number == 1 or epoch["val/loss"] < best["val/loss"]:
            progress.best_epoch = number
        stale = number - progress.best_epoch >= (rules.patience or math.inf)
        ended = stale or trainer.should_stop or number == trainer.max_epochs
        ended = ended or trainer.global_step == trainer.max_steps
        pruned = not ended and trainer.is_global_zero and rules.prune and rules.prune(epoch)
        # Ranks must agree, though their last digits or their clocks may not.
        progress.best_epoch, progress.done, progress.pruned = trainer.strategy.broadcast(
            (progress.best_epoch, bool(ended or pruned), bool(pruned))
        )
        trainer.should_stop = progress.done or number == rules.pause_at
        trainer.save_checkpoint(self.folder.last, weights_only=False)
        if trainer.logger and trainer.is_global_zero:
            trainer.logger.log_metrics(epoch, step=trainer.global_step)

    def _measure(self, trainer: Trainer, number: int) -> Epoch:
        loss = torch.stack(self._losses).float().mean() * trainer.accumulate_grad_batches
        epoch = {"epoch": number, "train/loss": float(trainer.strategy.reduce(loss))}
        if validated := self.trained.model.validated:
            rows, scored = validated["row"].cpu(), validated["scored"].cpu()
            centre, scale = self.store.centre[rows, None], self.store.scale[rows, None]
            point, actual = (validated[key].cpu() * scale + centre for key in ("point", "actual"))
            size = actual.abs()[scored].sum().clamp_min(1e-30)
            epoch["val/loss"] = float(validated["loss"])
            epoch["val/wape"] = float((actual - point).abs()[scored].sum() / size)
        if not all(map(math.isfinite, epoch.values())):
            raise UserError(
                f"Training diverged in epoch {number}: the loss is not finite. Lower "
                "model.learning_rate, or use trainer.precision=32-true."
            )
        epoch["learning_rate"] = trainer.optimizers[0].param_groups[0]["lr"]
        epoch["seconds"] = round(time.perf_counter() - self._started, 3)
        return epoch


class Reporter(Checkpoint):
    """A bar on a terminal and a line per epoch elsewhere. As a Checkpoint, it is called last."""

    def __init__(self, bookkeeper: Bookkeeper, bar: bool) -> None:
        self.bookkeeper = bookkeeper
        self._wants_bar = bar and sys.stdout.isatty()
        self._bar: tqdm[Any] | None = None

    def on_train_epoch_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._wants_bar and trainer.is_global_zero:
            label = f"epoch {trainer.current_epoch + 1:>3}/{trainer.max_epochs}"
            total = trainer.num_training_batches
            self._bar = tqdm(desc=label, total=total, unit="step", leave=False, file=sys.stdout)

    def on_train_batch_end(self, *args: Any, **kwargs: Any) -> None:
        if self._bar is not None:
            self._bar.update()

    def on_exception(self, *args: Any, **kwargs: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.on_exception()
        if not trainer.is_global_zero:
            return
        progress = self.bookkeeper.progress
        epoch = progress.history[-1]
        scores = "  ".join(f"{key} {value:.5f}" for key, value in epoch.items() if "/" in key)
        best = (
            "  best"
            if self.bookkeeper.rules.patience and progress.best_epoch == epoch["epoch"]
            else ""
        )
        log.info(
            f"epoch {epoch['epoch']:>3}/{trainer.max_epochs}  {scores}  "
            f"{epoch['seconds']:.1f} s{best}"
        )
