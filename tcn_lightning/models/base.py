"""What every forecaster has in common, trained or not."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from lightning import Callback, LightningModule
from torch import Tensor

from tcn_lightning.batch import Attention, Batch, Forecast, Shapes
from tcn_lightning.errors import UserError
from tcn_lightning.models.averaging import MovingAverage
from tcn_lightning.models.stored import KEY, read_checkpoint
from tcn_lightning.nn.calibration import Calibration
from tcn_lightning.nn.naive import Fallback
from tcn_lightning.nn.resting import resting
from tcn_lightning.settings import Strict


def weighted_mean(values: Tensor, weights: Tensor) -> Tensor:
    return torch.where(weights > 0, values * weights, 0).sum() / weights.sum().clamp_min(1e-9)


# With fewer points whose covariates are all there, validation counts the others too.
FEWEST_INFORMED = 0.1


class Model(LightningModule):
    """Turns a Batch into a Forecast for each of its origins.

    A subclass declares its `Settings`, states its `history` and implements `forward`.
    """

    class Settings(Strict):
        calibrate: bool = True
        follow_errors: bool = False

    subclasses: ClassVar[dict[str, type["Model"]]] = {}

    history: int  # steps that a forecast reads, up to and including its origin
    shares_passes = True  # whether neighbouring origins cost less together than apart
    skips_origins = False  # whether it takes batches that are `thinned`
    knows_series = False  # whether it has weights for each series, and so cannot take new ones
    minds_outages = False  # whether it knows where covariates are missing
    trust = 1.0  # share of a network's move away from its anchor that forecasts make
    averaging = 0.0  # decay of the moving average of weights; 0 for none
    logs_to_loggers = True  # or only for callbacks to monitor, where another writes the curves

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        Model.subclasses[f"{cls.__module__}.{cls.__qualname__}"] = cls

    def __init__(self, shapes: Shapes, settings: Settings) -> None:
        super().__init__()
        self.shapes = shapes
        self.settings = settings
        self.calibration: Calibration | None = None
        self.fallback: Fallback | None = None
        self.validated: dict[str, Tensor] = {}  # the latest validation points, (origins, H, C)
        self.stamp: dict[str, Any] | None = None  # what any Trainer's checkpoint needs to be opened
        self.adapted = False  # whether `adapt` has run, or weights were loaded
        self._validating: dict[int, list[Tensor]] = {}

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
        checkpoint = read_checkpoint(Path(checkpoint_path).expanduser())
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

    def summary(self) -> str:
        """A line for the log on how forecasts are computed."""
        return f"reads {self.history:,} steps"

    def attention_of(self, batch: Batch) -> Attention:
        """What `explain` draws, for a batch with one origin in each stretch."""
        return Attention()

    def initialise(self) -> None:
        """Set the initial weights, once all layers are there."""

    def adapt(self, sample: Batch) -> None:
        """Fit whatever needs no gradient on a sample of the training part."""

    def prepare_step(self, batch: Batch) -> Batch:
        """Do the part of a training step that needs no weights. Each stretch must stand alone."""
        return batch

    def point_loss(self, error: Tensor) -> Tensor:
        return error.abs()

    def validation_loss(self, forecast: Forecast, batch: Batch) -> Tensor:
        """Of each point. It chooses the epoch."""
        return self.point_loss(batch.actual - forecast.point)

    def weights(self, batch: Batch, scored: Tensor) -> Tensor:
        """How much each point counts in a loss. `scored` is (B, M, H, C)."""
        return scored.float()

    def lean_on(self, fallback: Fallback) -> None:
        self.fallback, self.history = fallback, max(self.history, fallback.history)

    def blended(self, batch: Batch) -> Forecast:
        """The model's own forecast, moved towards the naive one that it leans on."""
        forecast: Forecast = self(batch)
        if not self.fallback:
            return forecast
        return forecast._replace(point=self.fallback.blend(forecast.point, batch))

    def predict_step(self, batch: Batch, batch_idx: int = 0) -> Forecast:
        forecast = self.blended(batch)
        return self.calibration(forecast) if self.calibration else forecast

    def configure_callbacks(self) -> list[Callback]:
        return [MovingAverage(self.averaging)] if self.averaging else []

    def validation_step(self, batch: Batch, batch_idx: int) -> None:
        """Ranks take the batches in turn."""
        if batch_idx % self.trainer.world_size == self.global_rank:
            # As in a backtest. In 16 bits, one outlier could also overflow.
            with torch.autocast(self.device.type, enabled=False):
                self._validating[batch_idx] = self._points_of(batch)

    def on_validation_epoch_end(self) -> None:
        batches, self._validating = self._validating, {}
        if self.trainer.world_size > 1:
            shares: list[Any] = [None] * self.trainer.world_size
            own = {number: [x.cpu() for x in parts] for number, parts in batches.items()}
            torch.distributed.all_gather_object(shares, own)
            batches = {n: [x.to(self.device) for x in share[n]] for share in shares for n in share}
        self._conclude([batches[number] for number in sorted(batches)])
        for score in ("loss", "wape"):
            self.log(f"val/{score}", self.validated[score], True, self.logs_to_loggers and None)

    @torch.no_grad()
    def validate(self, batches: Iterable[Batch]) -> None:
        """A validation epoch without a Trainer."""
        self.eval()
        self._conclude([self._points_of(batch) for batch in batches])

    def _points_of(self, batch: Batch) -> list[Tensor]:
        unit = batch.unit[:, None, None]
        size = (batch.actual - batch.zero[:, None, None]).abs() * unit
        informed = ~batch.horizons(batch.future_missing.any(-1, keepdim=True))
        weights = self.weights(batch, batch.scored)
        banded = ~resting(batch, self.shapes) if self.settings.follow_errors else batch.scored
        forecast = self.blended(batch)
        loss = self.validation_loss(forecast, batch)
        parts = (*forecast, batch.actual, loss, weights, informed, banded, size)
        return [part.flatten(0, 1) for part in (*parts, unit.expand_as(size))]

    def _conclude(self, batches: list[list[Tensor]]) -> None:
        """Calibrate after every epoch, so that every checkpoint has a band to fit its weights."""
        joined = map(torch.cat, zip(*batches, strict=True))
        *parts, actual, loss, weights, informed, banded, size, unit = joined
        forecast, scored = Forecast(*parts), weights > 0
        # A feed that was down says little about the forecasts that will be made with it.
        enough = (scored & informed).sum() >= FEWEST_INFORMED * scored.sum()
        if self.minds_outages:
            weights = weights * (informed | ~enough)
        if self.settings.calibrate:
            self.calibration = Calibration.fit(forecast, actual, (weights > 0) & banded)
        error = actual - forecast.point
        absolute, total = (x.where(scored, 0).sum() for x in (error.abs() * unit, size))
        self.validated = {
            "loss": weighted_mean(loss, weights),
            "point_loss": weighted_mean(self.point_loss(error), weights),
            "wape": absolute / total.clamp_min(1e-30),
            "point": forecast.point,
            "actual": actual,
            "weights": weights,
            "informed": enough,
        }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint[KEY] = self.stamp
        checkpoint["calibration"] = dict(vars(self.calibration)) if self.calibration else None
        checkpoint["trust"] = self.trust
        if self.fallback:
            checkpoint["fallback"] = {
                key: getattr(self.fallback, key) for key in ("name", "share", "limit")
            }

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        stored = checkpoint["calibration"]
        self.calibration = Calibration(**stored) if stored else None
        self.trust, self.adapted = checkpoint.get("trust", 1.0), True
        if "fallback" in checkpoint:
            self.lean_on(Fallback(self.shapes, **checkpoint["fallback"]))
