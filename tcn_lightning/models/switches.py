"""The `model.*` keys of every network, and the switches that they resolve into."""

from typing import Annotated, Any, Literal, NamedTuple, Self, TypeVar

from pydantic import Discriminator, Field, NonNegativeInt, PositiveInt, Tag, model_validator

from tcn_lightning.batch import Shapes
from tcn_lightning.features import calendar as calendars
from tcn_lightning.models.targets import built
from tcn_lightning.nn.heads import GaussianHead, Head, QuantileHead
from tcn_lightning.nn.losses import MAE, MSE, Loss
from tcn_lightning.settings import Strict

# A default training goes over fewer points than this so often that it would overfit.
SMALL_DATASET = 100_000
SMALL_DROPOUT = 0.2
AUTO_EMBEDDING = 8
POOLED_SHARES: dict[object, float] = {"auto": 0.6, "balanced": 0.25}  # of the loss, by series' size
# Stretches with a context cost more. Where they overlap much, a batch can do with fewer.
TINY_DATASET = 50_000
SMALLER_BATCH = 0.625
FEW_CYCLES = 80  # with more, the real effects of covariates are plain enough to need few made ones
LONG_AXIS = 100_000  # training steps per series
Chance = Annotated[float, Field(ge=0, le=1)]
Names = TypeVar("Names")
OrTarget = Annotated[
    Annotated[Names, Tag("name")] | Annotated[dict[str, Any], Tag("target")],
    Discriminator(lambda value: "target" if isinstance(value, dict) else "name"),
]


class NetworkSettings(Strict):
    """docs/models.md explains each. A key has a default here only if an older format lacks it."""

    head: OrTarget[Literal["point", "gaussian", "quantile"]]
    loss: OrTarget[Literal["mae", "mse", "nll"]]
    weigh_series: bool | Literal["auto", "balanced"]
    level: bool
    seasonal: bool
    relative: bool = False
    context: bool = False
    in_context: bool = False
    effects: Chance = 0
    shifts: Chance = 0
    outages: Chance = 0
    init: Literal["own", "keras", "xavier"] = "own"
    spread: Literal["variance", "deviation"] = "variance"
    val_loss: Literal["point", "likelihood"] = "point"
    seasonal_cycles: PositiveInt
    slow_cycles: NonNegativeInt = 0
    calendar: bool | tuple[calendars.Field, ...]
    calendar_code: calendars.Code
    embedding: Literal["auto"] | NonNegativeInt
    dropout: Literal["auto"] | Annotated[float, Field(ge=0, lt=1)]
    learning_rate: float = Field(gt=0)
    schedule: Literal["one_cycle", "constant", "decay"]
    decay_epochs: PositiveInt
    decay_factor: float = Field(gt=0, le=1)
    weight_decay: float = Field(ge=0)
    averaging: float = Field(ge=0, lt=1)

    @model_validator(mode="after")
    def likelihood_needs_a_distribution(self) -> Self:
        if self.loss == "nll" and self.head != "gaussian":
            raise ValueError("model.loss=nll needs model.head=gaussian.")
        return self

    def new_head(self) -> Head:
        if isinstance(self.head, dict):
            return built(self.head, "model.head", Head)
        if self.head == "gaussian":
            return GaussianHead(self.spread, weight=1 if self.loss == "nll" else 0.5)
        return QuantileHead() if self.head == "quantile" else Head()

    def new_loss(self) -> Loss:
        if isinstance(self.loss, dict):
            return built(self.loss, "model.loss", Loss)
        return MSE() if self.loss == "mse" else MAE()


class Switches(NamedTuple):
    """Some keys bear on several parts. Each part reads a switch of its own, and never the key."""

    rolling_stats: bool
    scale_skips_gaps: bool
    follows_growth: bool
    in_context: bool
    scarce_data: bool
    origin_lags: bool
    longest_lag: int
    covariate_changes: bool
    context_decoder: bool
    sample_long_horizons: bool
    validation_skips_outages: bool
    covariate_effect_share: float
    level_shift_share: float
    outage_share: float
    pooled_share: float
    caps_series: bool
    batch_share: float
    embedding_width: int
    takes_new_series: bool
    dropout: float
    trains_point_loss: bool
    validates_likelihood: bool

    @classmethod
    def of(cls, settings: NetworkSettings, shapes: Shapes) -> "Switches":
        points = shapes.series * shapes.train_steps
        embedding = settings.embedding
        dropout = settings.dropout
        width = AUTO_EMBEDDING * (shapes.series > 1) if embedding == "auto" else embedding
        cycles = shapes.train_steps / next(iter(shapes.periods), 1)
        brief = min(max(FEW_CYCLES / cycles, 0.2), 1)
        learns_effects = settings.in_context and shapes.future
        return cls(
            rolling_stats=settings.relative,
            scale_skips_gaps=settings.in_context,
            follows_growth=settings.in_context,
            in_context=settings.in_context,
            scarce_data=settings.in_context and shapes.scarce,
            origin_lags=settings.relative,
            longest_lag=shapes.train_steps // (2 if settings.relative else 3),
            covariate_changes=settings.context,
            context_decoder=settings.context,
            sample_long_horizons=settings.context,
            validation_skips_outages=settings.context,
            covariate_effect_share=settings.effects * brief if learns_effects else 0,
            # A very long series gets more training steps, and needs no more shifts than others.
            level_shift_share=settings.shifts * min(LONG_AXIS / shapes.train_steps, 1) ** 2,
            outage_share=settings.outages if settings.context else 0,
            pooled_share=POOLED_SHARES.get(settings.weigh_series, 1),
            caps_series=settings.weigh_series == "auto",
            batch_share=SMALLER_BATCH if settings.in_context and points < TINY_DATASET else 1,
            embedding_width=width,
            takes_new_series=embedding in ("auto", 0),
            dropout=SMALL_DROPOUT * (points < SMALL_DATASET) if dropout == "auto" else dropout,
            trains_point_loss=settings.loss != "nll",
            validates_likelihood=settings.val_loss == "likelihood" and settings.head == "gaussian",
        )
