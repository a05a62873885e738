"""The checked config of one run."""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeInt, PositiveInt, model_validator

from tcn_lightning.data.reading_spec import Duration, Names, Text
from tcn_lightning.data.spec import DatasetSpec
from tcn_lightning.errors import UserError
from tcn_lightning.settings import Strict

Config = dict[str, Any]
# Keys that say how a run is started and watched, not what it computes.
INCIDENTAL = ("logger", "sweep", "dry_run", "pause_at")


def _levels(value: Any) -> tuple[float, ...]:
    """From a list, one number, or a list as a command line writes it."""
    if isinstance(value, str):
        value = [item for item in value.strip("[]").split(",") if item.strip()]
    try:
        levels = tuple(map(float, value if isinstance(value, Iterable) else [value]))
    except (TypeError, ValueError):
        levels = (math.nan,)
    if not all(0 < level < 1 for level in levels):
        raise ValueError("should list levels between 0 and 1, such as [0.025,0.975]")
    return levels


Levels = Annotated[tuple[float, ...], BeforeValidator(_levels)]


class LoggerSettings(Strict):
    """The keys of W&B, and any of Lightning's loggers, each under a name of its own."""

    name: Literal["wandb", "none"] = "none"
    project: Text = "tcn-lightning"
    entity: Text | None = None
    mode: Literal["auto", "online", "offline"] = "auto"
    tags: Names = ()
    log_model: bool = False
    others: dict[str, Config] = {}  # noqa: RUF012

    @classmethod
    def of(cls, group: Mapping[str, Any]) -> Self:
        others = {key: value for key, value in group.items() if isinstance(value, Mapping)}
        own = {key: value for key, value in group.items() if key not in others}
        return cls.parse(own | {"others": _with_targets(others, "logger")}, "logger.")


def _with_targets(group: Any, name: str) -> dict[str, Config]:
    """The entries of a group of objects, less those that are switched off by null."""
    entries = {key: value for key, value in (group or {}).items() if value is not None}
    for key, entry in entries.items():
        if not isinstance(entry, Mapping) or not isinstance(entry.get("_target_"), str):
            raise UserError(
                f"{name}.{key} names no class. Write +{name}.NAME._target_=module.Class."
            )
    return entries


class TrainerSettings(Strict):
    """The keys of Lightning's Trainer that we read ourselves. Others pass through."""

    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"]
    devices: PositiveInt | tuple[NonNegativeInt, ...] | Literal["auto", -1]
    num_nodes: PositiveInt
    strategy: Literal["auto", "ddp", "ddp_spawn"]
    precision: Literal["32-true", 32, "bf16-mixed", "16-mixed"]
    max_epochs: PositiveInt


class JobSettings(Strict):
    """What a training and a pretraining have in common."""

    seed: int = Field(ge=0, lt=2**32)
    pause_at: PositiveInt | None
    dry_run: bool
    callbacks: dict[str, Config]
    optimizer: Config
    sweep: Config
    model: Config
    dataset: Any
    trainer: Config
    logger: LoggerSettings

    @classmethod
    def of(cls, config: Mapping[str, Any]) -> Self:
        for group in ("model", "dataset", "trainer", "logger"):
            if not isinstance(config.get(group), Mapping):
                raise UserError(f"The config has no {group}. Choose one with {group}=NAME.")
        known = {k: v for k, v in config["trainer"].items() if k in TrainerSettings.model_fields}
        TrainerSettings.parse(known, "trainer.")
        dataset: Any = cls.model_fields["dataset"].annotation
        groups = {
            "dataset": dataset.parse(config["dataset"], "dataset."),
            "logger": LoggerSettings.of(config["logger"]),
            "callbacks": _with_targets(config.get("callbacks"), "callbacks"),
        }
        return cls.parse({**config, **groups})

    @property
    def dev_run(self) -> bool:
        return bool(self.trainer.get("fast_dev_run"))


class RunSettings(JobSettings):
    patience: PositiveInt | Literal["auto"] | None
    min_gain: Annotated[float, Field(ge=0, lt=1)] | None
    epoch_margin: float = Field(ge=0, lt=1)
    score_at: tuple[PositiveInt, ...]
    catch_up: Annotated[float, Field(ge=0, le=1)] | Literal["auto"]
    learn_all: bool | Literal["auto"]
    update_every: Duration | None
    quantiles: Levels
    refit: bool
    init_from: Text | None
    save_forecasts: bool
    dataset: DatasetSpec
    folds: Annotated[int, Field(ge=2, le=100)] | None = None
    fold: PositiveInt | None = None

    @model_validator(mode="after")
    def folds_fit(self) -> Self:
        if self.fold and self.fold > (self.folds or 0):
            raise ValueError(f"fold={self.fold} needs folds={max(self.fold, 2)} or more.")
        if self.folds and self.score_at:
            raise ValueError("folds cannot go with score_at. Sweep trainer.max_epochs instead.")
        return self

    @model_validator(mode="after")
    def scores_stand_for_shorter_runs(self) -> Self:
        if self.score_at and (self.patience or self.model.get("schedule") != "constant"):
            raise ValueError(
                "score_at stands in for shorter runs, which needs patience=null and "
                "model.schedule=constant."
            )
        if max(self.score_at, default=0) > self.trainer["max_epochs"]:
            raise ValueError(
                f"score_at={list(self.score_at)} goes beyond "
                f"trainer.max_epochs={self.trainer['max_epochs']}. Change one of them."
            )
        return self


def flatten(config: Mapping[str, Any], prefix: str = "") -> Config:
    """Nested keys as dotted ones."""
    flat: Config = {}
    for key, value in config.items():
        nested = isinstance(value, Mapping) and value
        flat |= flatten(value, f"{prefix}{key}.") if nested else {f"{prefix}{key}": value}
    return flat


def identity(config: Mapping[str, Any]) -> Config:
    """The settings that decide a run's results, by dotted key."""
    deciding = {key: value for key, value in config.items() if key not in INCIDENTAL}
    flat = flatten(deciding)
    flat.pop("trainer.enable_progress_bar", None)
    if not flat.get("fold"):  # a final model is an ordinary run
        flat.pop("fold", None)
        flat.pop("folds", None)
    return flat


def run_name(config: Mapping[str, Any]) -> str:
    """A short folder name that only runs with the same settings share."""
    digest = hashlib.sha256(json.dumps(identity(config), sort_keys=True).encode()).hexdigest()
    model = "".join(c for c in str(config["model"].get("name")) if c.isalnum() or c == "_")
    return f"{model}-{config['dataset']['name']}-{digest[:10]}"
