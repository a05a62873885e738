"""What every forecaster has in common, trained or not."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import torch
from lightning import LightningModule
from torch import Tensor

from tcn_lightning.batch import Attention, Batch, Forecast, Shapes
from tcn_lightning.compat.weight_names import RENAMED
from tcn_lightning.data.loaders import BatchNeeds, ScoringLoader, validation_loader
from tcn_lightning.data.task_data import TaskData
from tcn_lightning.devices import full_precision
from tcn_lightning.errors import UserError
from tcn_lightning.postprocess.conformal import ConformalScaling
from tcn_lightning.postprocess.fallback import Fallback
from tcn_lightning.postprocess.pipeline import corrected
from tcn_lightning.postprocess.structural_zeros import structural_zeros
from tcn_lightning.postprocess.validation import Points, Validation
from tcn_lightning.settings import Strict, expanded
from tcn_lightning.storage.checkpoint_file import KEY, read_checkpoint


class Model(LightningModule):
    """Turns a Batch into a Forecast for each of its origins.

    A subclass declares its `Settings`, states its `history` and implements `forward`.
    """

    class Settings(Strict):
        calibrate: bool | Literal["auto"] = True
        follow_errors: bool = False

    subclasses: ClassVar[dict[str, type["Model"]]] = {}

    history: int  # steps that a forecast reads, up to and including its origin
    optional_history = 0  # how many of those are only context, and need not be there
    shares_passes = True  # whether neighbouring origins cost less together than apart
    skips_origins = False  # whether it takes batches that are `thinned`
    batch_share = 1.0  # of the stretches in an automatic batch
    knows_series = False  # whether it has weights for each series, and so cannot take new ones
    screens = True  # whether suspect readings are replaced before it reads them
    pretrained = False  # whether it holds a model of another library: slow, and not for export
    validation_skips_outages = False  # whether points that lack their covariates are left out

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Model.subclasses[f"{cls.__module__}.{cls.__qualname__}"] = cls

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__()
        self.shapes = shapes
        self.settings = settings
        self.shrinkage = 1.0
        self.fallback: Fallback | None = None
        self.conformal: ConformalScaling | None = None
        self.validation_scores: dict[str, Tensor] = {}  # of the latest epoch
        self.stamp: dict[str, Any] | None = None  # what any Trainer's checkpoint needs to be opened
        self._adapted = False  # whether `fit_statistics` has run, or weights were loaded
        self._validating: dict[int, Points] = {}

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
        stamp = checkpoint[KEY]
        stored = {key: value for key, value in stamp["model"].items() if key != "name"}
        kind = Model.subclasses.get(target := stored.pop("_target_"))
        if kind is None or not issubclass(kind, cls):
            raise UserError(
                f"{checkpoint_path} holds a {target}, not a {cls.__name__}. Load it with that "
                "class, or with tcn_lightning.load."
            )
        model = kind(Shapes(**stamp["shapes"]), kind.Settings.parse(stored | settings, "model."))
        model.load_state_dict(checkpoint["state_dict"], strict=strict is not False)
        model.on_load_checkpoint(checkpoint)
        model.stamp = stamp | {"model": stamp["model"] | settings}
        return model.to(map_location or "cpu").eval()

    def forward(self, batch: Batch) -> Forecast:
        raise NotImplementedError

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Forecast:
        return corrected(self(batch), batch, self.fallback, self.conformal)

    @property
    def needed_history(self) -> int:
        return self.history - self.optional_history

    @property
    def batch_needs(self) -> BatchNeeds:
        return BatchNeeds(self.history, self.shares_passes, self.skips_origins, self.batch_share)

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

    def weights(self, batch: Batch, actual: Tensor, scored: Tensor) -> Tensor:
        """How much each point counts in a loss. `actual` and `scored` are (B, M, H, C)."""
        return scored.float()

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        """Ranks take the batches in turn."""
        if batch_idx % self.trainer.world_size == self.global_rank:
            self._validating[batch_idx] = self._points_of(batch)

    def on_validation_epoch_end(self) -> None:
        batches = self._validating
        self._validating = {}
        if self.trainer.world_size > 1:
            shares: list[Any] = [None] * self.trainer.world_size
            torch.distributed.all_gather_object(
                shares, {n: x.to("cpu") for n, x in batches.items()}
            )
            batches = {n: share[n].to(self.device) for share in shares for n in share}
        validation = Validation(
            [batches[n] for n in sorted(batches)], self.validation_skips_outages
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

    def _points_of(self, batch: Batch) -> Points:
        with full_precision(self.device):  # as in a backtest; in 16 bits, an outlier could overflow
            forecast = corrected(self(batch), batch, self.fallback)
        unit = batch.unit[:, None, None]
        adaptive = self.settings.follow_errors
        points = Points(
            *forecast,
            actual=batch.actual,
            loss=self.validation_loss(forecast, batch),
            weights=self.weights(batch, batch.actual, batch.scored),
            informed=~batch.horizons(batch.future_missing.any(-1, keepdim=True)),
            banded=~structural_zeros(batch, self.shapes) if adaptive else batch.scored,
            size=(batch.actual - batch.zero[:, None, None]).abs() * unit,
            unit=unit.expand_as(batch.actual),
        )
        return Points(*(part.flatten(0, 1) for part in points))

    @property
    def shapes_own_band(self) -> bool:
        """Whether calibration only corrects the width of its band, and leaves it its shape."""
        return False

    def calibrate(self, validation: Validation) -> None:
        if self.settings.calibrate:
            points = validation.points
            counted = (validation.weights > 0) & validation.points.banded
            fit = ConformalScaling.fit_pooled if self.shapes_own_band else ConformalScaling.fit
            self.conformal = fit(validation.error, points.below, points.above, counted)

    def fade_calibration(self, power: float) -> None:
        if conformal := self.conformal:
            self.conformal = ConformalScaling(conformal.below**power, conformal.above**power)

    def postprocessing(self) -> dict[str, Any]:
        """Its shrinkage, fallback and conformal scaling, as a checkpoint stores them."""
        stored = {"calibration": self.conformal and dict(vars(self.conformal))}
        if fallback := self.fallback:
            stored["fallback"] = {key: getattr(fallback, key) for key in Fallback.STORED}
        return stored | {"trust": self.shrinkage}

    def load_postprocessing(self, stored: Mapping[str, Any]) -> None:
        self.conformal = stored["calibration"] and ConformalScaling(**stored["calibration"])
        self.shrinkage = stored.get("trust", 1.0)
        if "fallback" in stored:
            self._fall_back_on(Fallback(self.shapes, **stored["fallback"]))

    def _fall_back_on(self, fallback: Fallback) -> None:
        self.fallback = fallback.to(self.device)
        self.history = max(self.history, fallback.history)

    def load_state_dict(self, state_dict: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        weights = {RENAMED.get(k, k): v for k, v in state_dict.items()}
        self._adapted = True
        return super().load_state_dict(weights, *args, **kwargs)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= {KEY: self.stamp} | self.postprocessing()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.load_postprocessing(checkpoint)
