"""What every forecaster has in common, trained or not."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

import torch
from lightning import LightningModule
from torch import Tensor

from tcn_lightning.batch import Attention, Batch, Forecast, Shapes
from tcn_lightning.data.loaders import BatchNeeds, ScoringLoader, validation_loader
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.devices import full_precision
from tcn_lightning.errors import UserError
from tcn_lightning.features.structural_zeros import structural_zeros
from tcn_lightning.models.validation import Points, Validation, ValidationPoints
from tcn_lightning.nn.conformal import ConformalScaling
from tcn_lightning.settings import Strict, expanded
from tcn_lightning.storage.checkpoint_file import read_checkpoint
from tcn_lightning.storage.formats import STAMP
from tcn_lightning.targets import import_target, imported_class

BUILT_IN = re.compile(r"tcn_lightning\.models\.\w+\.\w+")


class Model(LightningModule):
    """Turns a Batch into a Forecast for each of its origins.

    A subclass declares its `Settings`, states its `history` and implements `forward`.
    """

    class Settings(Strict):
        calibrate: bool | Literal["auto"]
        follow_errors: bool

    history: int  # steps that a forecast reads, up to and including its origin
    optional_history = 0  # how many of those are only context, and need not be there
    shares_passes = True  # whether neighbouring origins cost less together than apart
    skips_origins = False  # whether it takes batches that are `thinned`
    cycle = 0  # of the pretrained network, if it has one: origins so far apart share a pass
    knows_series = False  # whether it has weights for each series, and so cannot take new ones
    screens = True  # whether suspect readings are replaced before it reads them
    external = False  # whether it holds a model of another library: slow, and not for export
    validation_skips_outages = False  # whether points that lack their covariates are left out

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__()
        self.shapes = shapes
        self.settings = settings
        self.conformal: ConformalScaling | None = None
        self.validation_scores: dict[str, Tensor] = {}  # of the latest epoch
        self.stamp: dict[str, Any] | None = None  # what any Trainer's checkpoint needs to be opened
        self._has_statistics = False  # whether `fit_statistics` has run, or weights were loaded
        self.validation_points = ValidationPoints()

    def bind(self, stamp: dict[str, Any], optimizer: dict[str, Any]) -> None:
        """Join a run: the constructor knows neither its task nor its optimiser."""
        self.stamp = stamp

    @classmethod
    def load_from_checkpoint(  # type: ignore[override]
        cls,
        checkpoint_path: str | Path,
        map_location: str | torch.device | None = None,
        strict: bool | None = None,
        weights_only: bool | None = None,
        **settings: Any,
    ) -> Self:
        """The model of a checkpoint, in evaluation mode. It is always read as plain data.

        `settings` replace its `model.*` keys, as in `learning_rate=1e-4`.
        """
        checkpoint = read_checkpoint(expanded(checkpoint_path))
        checkpoint[STAMP]["model"] |= settings
        model = restore_model(checkpoint, strict=strict is not False)
        if not isinstance(model, cls):
            raise UserError(
                f"{checkpoint_path} holds a {type(model).__name__}, not a {cls.__name__}. Load it "
                "with that class, or with tcn_lightning.load."
            )
        return model.to(map_location or "cpu")

    def forward(self, batch: Batch) -> Forecast:
        raise NotImplementedError

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Forecast:
        forecast = self(batch)
        return self.conformal(forecast) if self.conformal else forecast

    @property
    def trainable(self) -> bool:
        return any(weights.requires_grad for weights in self.parameters())

    @property
    def needed_history(self) -> int:
        return self.history - self.optional_history

    @property
    def batch_needs(self) -> BatchNeeds:
        return BatchNeeds(self.history, self.shares_passes, self.skips_origins, self.cycle)

    def parts(self) -> list["Model"]:
        """The models that make its forecast."""
        return [self]

    def announce(self, forecasts: int) -> None:
        """Say so if that many will take long."""

    def summary(self) -> str:
        """A line for the log on how forecasts are computed."""
        return f"reads {self.history:,} steps"

    def attention_of(self, batch: Batch) -> Attention:
        """What `explain` draws, for a batch with one origin in each stretch."""
        return Attention()

    def initialise(self) -> None:
        """Set the initial weights, once all layers are there."""

    def fit_statistics(self, sample: Batch) -> None:
        """Fit whatever needs no gradient on a sample of the training part."""

    def prepare_step(self, batch: Batch) -> Batch:
        """Do the part of a training step that needs no weights. Each stretch must stand alone."""
        return batch

    def validation_loss(self, forecast: Forecast, batch: Batch) -> Tensor:
        """Of each point. It chooses the epoch."""
        return (batch.actual - forecast.point).abs()

    def weights(self, batch: Batch, scored: Tensor) -> Tensor:
        """How much each point counts in a loss. `scored` is (B, M, H, C)."""
        return scored.float()

    def on_validation_epoch_start(self) -> None:
        self.validation_points.begin(self.shapes, self.device)

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        """Ranks take the batches in turn."""
        if batch_idx % self.trainer.world_size == self.global_rank:
            self.validation_points.update(self._points_of(batch))

    def on_validation_epoch_end(self) -> None:
        validation = Validation(
            [self.validation_points.of_all_ranks()], self.validation_skips_outages
        )
        self.validation_scores = validation.scores
        self.log_dict(validation.scores, prog_bar=True, logger=self._to_loggers)
        self.calibrate(validation)  # so that any checkpoint has a band to fit its weights

    @property
    def _to_loggers(self) -> bool | None:
        """Where a callback gives the loggers a run's history, we log only for other callbacks."""
        callbacks = self.trainer.callbacks  # type: ignore[attr-defined]
        return False if any(getattr(one, "logs_history", False) for one in callbacks) else None

    @torch.no_grad()
    def validate(self, batches: Iterable[Batch] | TaskData) -> Validation:
        """Without a Trainer: on these batches, or on the validation part of this data."""
        if isinstance(batches, TaskData):
            batches = validation_loader(batches.to(self.device), self.batch_needs)
        if isinstance(batches, ScoringLoader):
            self.announce(len(batches.stretches) * batches.stretches.origins)
        self.eval()
        return Validation(list(map(self._points_of, batches)), self.validation_skips_outages)

    def credible(self, batch: Batch) -> Batch:
        """As training and validation read it."""
        return batch

    def _points_of(self, batch: Batch) -> Points:
        batch = self.credible(batch)
        with full_precision(self.device):  # as in a backtest; in 16 bits, an outlier could overflow
            forecast: Forecast = self(batch)
        unit = batch.unit[:, None, None]
        adaptive = self.settings.follow_errors
        points = Points(
            *forecast,
            actual=batch.actual,
            loss=self.validation_loss(forecast, batch),
            weights=self.weights(batch, batch.scored),
            informed=~batch.horizons(batch.future_missing.any(-1, keepdim=True)),
            banded=~structural_zeros(batch, self.shapes) if adaptive else batch.scored,
            size=(batch.actual - batch.zero[:, None, None]).abs() * unit,
            unit=unit.expand_as(batch.actual),
        )
        return Points(*(part.flatten(0, 1) for part in points))

    @property
    def shapes_own_band(self) -> bool:
        """Whether it has learnt its band, which then needs no factors from validation."""
        return False

    def calibrate(self, validation: Validation) -> None:
        if self.shapes_own_band:
            self.conformal = None
        elif self.settings.calibrate:
            points = validation.points
            counted = (validation.weights > 0) & points.banded
            self.conformal = ConformalScaling.fit(
                validation.error, points.below, points.above, counted
            )

    def postprocessing(self) -> dict[str, Any]:
        """What it has fitted beside its weights, as a checkpoint stores it."""
        return {"calibration": self.conformal and dict(vars(self.conformal))}

    def load_postprocessing(self, stored: Mapping[str, Any]) -> None:
        self.conformal = stored["calibration"] and ConformalScaling(**stored["calibration"])

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        self._has_statistics = True
        return super().load_state_dict(state_dict, *args, **kwargs)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= {STAMP: self.stamp} | self.postprocessing()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.load_postprocessing(checkpoint)


def build_model(config: Mapping[str, Any], shapes: Shapes, trusted: bool) -> Model:
    """Build the model that `config` describes: its `_target_` class and that class's settings.

    A config that came out of a file is not `trusted`: it may name a built-in model or one that is
    already imported, but cannot make us import anything else. Its weights are in that file too.
    """
    if trusted or BUILT_IN.fullmatch(str(config["_target_"])):
        import_target(config, "model")
    for key in ("head", "loss"):
        if trusted and isinstance(config.get(key), Mapping):
            import_target(config[key], key)
    kind = imported_class(config, "model", Model, "model")
    settings = {key: value for key, value in config.items() if key not in ("_target_", "name")}
    model = kind(shapes, kind.Settings.parse(settings, "model."))
    if trusted:
        model.initialise()
    return model


def restore_model(checkpoint: dict[str, Any], strict: bool = True) -> Model:
    stamp = checkpoint[STAMP]
    with torch.random.fork_rng(devices=[]):  # initial weights must not use up our seed
        model = build_model(stamp["model"], Shapes(**stamp["shapes"]), trusted=False)
    model.load_state_dict(checkpoint["state_dict"], strict)
    model.on_load_checkpoint(checkpoint)
    model.stamp = stamp
    return model.eval()
