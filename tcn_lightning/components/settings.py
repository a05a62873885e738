"""The `model.*` keys of every network. docs/models.md explains each."""

from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import Discriminator, Field, NonNegativeInt, PositiveInt, Tag, model_validator

from tcn_lightning.batch import Shapes
from tcn_lightning.data.reading_spec import Text
from tcn_lightning.features import calendar as calendars
from tcn_lightning.nn.heads import GaussianHead, Head, QuantileHead
from tcn_lightning.nn.losses import MAE, MSE, Loss
from tcn_lightning.settings import Strict
from tcn_lightning.targets import built

SMALL_DATASET = 100_000  # points: a training goes over fewer so often that it would overfit
SMALL_DROPOUT = 0.2
SHORT_AXIS = 16_000  # training steps, up to which all guards against overfitting are in full force
MOST_DECAY = 1.5

Chance = Annotated[float, Field(ge=0, le=1)]
Names = TypeVar("Names")
OrTarget = Annotated[
    Annotated[Names, Tag("name")] | Annotated[dict[str, Any], Tag("target")],
    Discriminator(lambda value: "target" if isinstance(value, dict) else "name"),
]


def scarcity(shapes: Shapes) -> float:
    """From 1 down to 0. Many series of a few weeks have still seen only a few weeks of weather."""
    return min(SHORT_AXIS / shapes.train_steps, 1)


class NetworkSettings(Strict):
    head: OrTarget[Literal["point", "gaussian", "quantile"]]
    loss: OrTarget[Literal["mae", "mse", "nll"]]
    spread: Literal["variance", "deviation"]
    val_loss: Literal["point", "likelihood"]
    weigh_series: Literal["auto", False]

    decoder: Literal["steps", "linear"]
    weights: Text
    frozen: dict[str, Any] | None = None  # only the migration of a stored run sets it
    level: bool
    calendar: bool | tuple[calendars.Field, ...]
    calendar_code: calendars.Code
    embedding: Literal["auto"] | NonNegativeInt

    effects: Chance
    shifts: Chance
    outages: Chance
    init: Literal["pretrained", "own", "keras", "xavier"]
    dropout: Literal["auto"] | Annotated[float, Field(ge=0, lt=1)]
    learning_rate: float = Field(gt=0)
    schedule: Literal["one_cycle", "constant", "decay"]
    decay_epochs: PositiveInt
    decay_factor: float = Field(gt=0, le=1)
    weight_decay: Literal["auto"] | Annotated[float, Field(ge=0)]
    averaging: float = Field(ge=0, lt=1)

    @model_validator(mode="after")
    def likelihood_needs_a_distribution(self) -> Self:
        if self.loss == "nll" and self.head != "gaussian":
            raise ValueError("model.loss=nll needs model.head=gaussian.")
        return self

    @property
    def fine_tunes(self) -> bool:
        """Whether the pretrained network's structure makes the forecast."""
        return self.decoder == "steps" and not self.frozen

    @property
    def starts_pretrained(self) -> bool:
        return self.fine_tunes and self.init == "pretrained"

    def dropout_for(self, shapes: Shapes) -> float:
        if self.dropout != "auto":
            return self.dropout
        return SMALL_DROPOUT if shapes.series * shapes.train_steps < SMALL_DATASET else 0

    def decay_for(self, shapes: Shapes) -> float:
        return MOST_DECAY * scarcity(shapes) if self.weight_decay == "auto" else self.weight_decay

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
