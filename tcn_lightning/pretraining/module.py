"""The LightningModule and the LightningDataModule of a pretraining."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from lightning import LightningDataModule, LightningModule, Trainer
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from pydantic import Field
from torch import Tensor
from torch.optim.lr_scheduler import LambdaLR
from torchmetrics import MeanMetric

from tcn_lightning.config.pretraining import CorpusSettings
from tcn_lightning.data.reading_spec import Text
from tcn_lightning.devices import full_precision
from tcn_lightning.levels import LEARNT_LEVELS
from tcn_lightning.nn.losses import weighted_mean
from tcn_lightning.optim.optimizers import build_optimizer, one_cycle
from tcn_lightning.pretrained.network import SIDE, CycleNetwork, Outputs, Sizes
from tcn_lightning.pretraining.batches import Examples, TrainingExamples, validation_examples
from tcn_lightning.pretraining.corpus import Source, split_corpus
from tcn_lightning.storage.formats import FORMAT, STAMP

LEVELS = torch.tensor(LEARNT_LEVELS)
# The pinball loss of an outer level is small, though its quantile matters as much.
LEVEL_WEIGHTS = (4 * LEVELS * (1 - LEVELS)) ** -0.5 * (1 + (LEVELS == 0.5))
VALIDATION_STRETCHES = 60  # of each source
CALM = 0.03  # added to a stretch's loss, so that one that is all but exact does not take over


def stretch_losses(outputs: Outputs, actual: Tensor) -> tuple[Tensor, Tensor]:
    """Of each stretch: the logarithm of its pinball loss, and the share of it that has outcomes.

    With the logarithm, a gain of 1% counts the same on an easy series as on a hard one.
    """
    counted = ~actual.isnan()
    misses = actual.nan_to_num()[..., None] - outputs.quantiles
    levels, weights = LEVELS.to(misses.device), LEVEL_WEIGHTS.to(misses.device)
    losses = (misses * (levels - (misses < 0).float())) @ (weights / weights.sum())
    # Between counting rough weeks in full, as scores do, and counting all weeks alike.
    unit = outputs.unit
    unit = (
        unit.maximum(unit.median(1, keepdim=True).values / 2) * unit.mean(1, keepdim=True)
    ).sqrt()
    means = (losses * counted / unit).sum((1, 2)) / counted.sum((1, 2)).clamp_min(1)
    return (means + CALM).log(), counted.float().mean((1, 2))


class Pretraining(LightningModule):
    class Settings(Sizes):
        learning_rate: float = Field(gt=0)
        weight_decay: float = Field(ge=0)
        init_from: Text | None

    def __init__(self, settings: Settings, optimizer: dict[str, Any]) -> None:
        super().__init__()
        self.settings = settings
        self.optimizer_config = optimizer
        self.network = CycleNetwork(settings)
        self.validation_loss = MeanMetric()
        self.validation_log_wape = MeanMetric()
        self.validation_scores: dict[str, Tensor] = {}

    def training_step(self, examples: Examples, batch_idx: int = 0) -> Tensor:
        outputs = self.network(examples.cycles, examples.queries)
        losses, shares = stretch_losses(outputs, examples.actual)
        return weighted_mean(losses, shares, self.trainer.strategy.reduce(shares.sum()))

    def validation_step(self, examples: Examples, batch_idx: int) -> None:
        """A batch is one source, and all sources count alike."""
        with full_precision(self.device):
            outputs = self.network(examples.cycles, examples.queries)
            self.validation_loss.update(weighted_mean(*stretch_losses(outputs, examples.actual)))
        errors = (examples.actual - outputs.quantiles[..., SIDE]).abs().nansum()
        sizes = (examples.actual - examples.cycles.zero[:, None, None]).abs().nansum()
        self.validation_log_wape.update(((errors + 1e-6) / (sizes + 1e-6)).log())

    def on_validation_epoch_end(self) -> None:
        wape = self.validation_log_wape.compute().exp()
        self.validation_scores = {"val/loss": self.validation_loss.compute(), "val/wape": wape}
        self.log_dict(self.validation_scores, logger=False)
        self.validation_loss.reset()
        self.validation_log_wape.reset()

    def configure_optimizers(self) -> OptimizerLRScheduler:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        optimizer = build_optimizer(self.optimizer_config, self.parameters(), rate, decay, False)
        steps = self.trainer.estimated_stepping_batches
        schedule = LambdaLR(optimizer, lambda step: one_cycle((step + 0.5) / steps))
        each_step: Any = {"scheduler": schedule, "interval": "step"}
        return [optimizer], [each_step]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[STAMP] = {
            "format": FORMAT,
            "pretraining": self.settings.model_dump(exclude={"init_from"}),
        }


@dataclass
class Epoch:
    """It depends only on the seed, its number and the rank, so that a pretraining can resume."""

    examples: TrainingExamples
    steps: int
    seed: int
    trainer: Trainer

    def __len__(self) -> int:
        return self.steps

    def __iter__(self) -> Iterator[Examples]:
        # A generator, since Lightning asks for it before a resumed run knows its epoch.
        entropy = [self.seed, self.trainer.current_epoch, self.trainer.global_rank]
        random = np.random.default_rng(entropy)
        for _ in range(self.steps):
            yield self.examples.draw(random)


@dataclass
class HeldOut:
    """Lightning would take a list for several loaders."""

    batches: list[Examples]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[Examples]:
        return iter(self.batches)


class CorpusData(LightningDataModule):
    def __init__(self, sources: list[Source], settings: CorpusSettings, seed: int) -> None:
        super().__init__()
        self.training, self.held_out = split_corpus(sources, settings)
        self.settings = settings
        self.seed = seed
        values = b"".join(source.target.tobytes() for source in self.held_out)
        self.held_out_hash = hashlib.sha256(values).hexdigest()[:16]

    def train_dataloader(self) -> Epoch:
        assert self.trainer
        examples = TrainingExamples(self.training, self.settings.batch_size, self.settings.made)
        return Epoch(examples, self.settings.steps_per_epoch, self.seed, self.trainer)

    def val_dataloader(self) -> HeldOut:
        return HeldOut([validation_examples(x, VALIDATION_STRETCHES) for x in self.held_out])
