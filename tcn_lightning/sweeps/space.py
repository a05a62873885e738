"""What a sweep ranges over: grids of axes, from a named sweep and from the command line."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import IntervalSweep, Override, Transformer
from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from tcn_lightning.config.overrides import parse_override, spelled
from tcn_lightning.data.reading_spec import Names, Text
from tcn_lightning.errors import UserError, listing
from tcn_lightning.settings import Strict


class GridSettings(Strict):
    axes: tuple[str, ...] = ()  # overrides in Hydra's syntax
    columns: tuple[str, ...] = ()  # keys whose values go together,
    rows: tuple[tuple[Any, ...], ...] = ()  # and those values

    @model_validator(mode="after")
    def rows_fit_columns(self) -> Self:
        for row in self.rows:
            if len(row) != len(self.columns):
                raise ValueError(f"The sweep's row {list(row)} does not fit {list(self.columns)}.")
        return self


class SweepSettings(Strict):
    name: str | None
    grids: tuple[GridSettings, ...]
    fixed: tuple[str, ...]
    search: Literal["grid", "tpe", "halving", "auto"]
    finals: NonNegativeInt
    trials: PositiveInt
    parallel: PositiveInt
    prune: bool
    min_epochs: PositiveInt
    factor: int = Field(ge=2)
    sample: PositiveInt | None
    sample_seed: NonNegativeInt
    estimate: bool
    budget: Text
    include: Names

    @model_validator(mode="after")
    def a_search_draws_its_own(self) -> Self:
        if self.search == "tpe" and (self.sample or self.estimate):
            key = "sweep.sample" if self.sample else "sweep.estimate"
            raise ValueError(f"{key} is for grids. With sweep.search=tpe, set sweep.trials.")
        if self.search == "auto" and self.sample:
            raise ValueError("sweep.sample is for grids. With sweep=auto, set sweep.budget.")
        return self


@dataclass(frozen=True)
class Setting:
    """One override with one value."""

    key: str
    value: Any
    prefix: str = ""  # +, ++ or ~

    def __str__(self) -> str:
        value = "" if self.prefix == "~" else f"={spelled(self.value)}"
        return f"{self.prefix}{self.key}{value}"


Option = tuple[Setting, ...]  # settings that go together


@dataclass(frozen=True)
class Axis:
    keys: tuple[str, ...]
    options: tuple[Option, ...]
    interval: IntervalSweep | None = None  # instead of options, for a search
    prefix: str = ""

    @classmethod
    def of(cls, override: Override) -> "Axis":
        element = override.get_key_element()
        key = element.lstrip("+~")
        prefix = element.removesuffix(key)
        value = override.value()
        if isinstance(value, IntervalSweep):
            return cls((key,), (), value, prefix)
        values: list[Any] = [value]
        if override.is_sweep_override():
            texts = override.sweep_iterator(Transformer.str)
            values = [parse_override(f"key={text}").value() for text in texts]
        if not values:
            raise UserError(f"{override.input_line} has no values.")
        return cls((key,), tuple((Setting(key, one, prefix),) for one in values), None, prefix)

    def where(self, key: str, values: list[Any]) -> "Axis":
        place = self.keys.index(key)
        return Axis(self.keys, tuple(o for o in self.options if o[place].value in values))

    def without(self, key: str) -> "Axis":
        if key not in self.keys:
            return self
        options = tuple(tuple(s for s in option if s.key != key) for option in self.options)
        return Axis(tuple(k for k in self.keys if k != key), options or ((),))

    def values(self, key: str) -> list[Any]:
        return [option[self.keys.index(key)].value for option in self.options]


Grid = list[Axis]


def build_space(sweep: SweepSettings, arguments: Sequence[str], loader: ConfigLoader) -> list[Grid]:
    """A key of the command line narrows the grids that sweep it, and otherwise joins them all."""
    parser = OverridesParser.create(loader)

    def axes(overrides: Sequence[str]) -> Grid:
        return [Axis.of(override) for override in parser.parse_overrides(list(overrides))]

    grids = [axes(grid.axes) + _rows(grid) for grid in sweep.grids] or [[]]
    given = [
        axis for axis in axes(arguments) if axis.keys[0].split(".")[0] not in ("sweep", "dry_run")
    ]
    given = list({axis.keys: axis for axis in given}.values())  # as in Hydra, the last one counts
    swept = {key for grid in grids for axis in grid if not axis.interval for key in axis.keys}
    for axis in given:
        if axis.keys[0] in swept and not axis.prefix and not axis.interval:
            grids = _narrowed(grids, axis)
        else:
            grids = [[*(other.without(axis.keys[0]) for other in grid), axis] for grid in grids]
    fixed = axes(sweep.fixed)
    return [
        [*(a for a in fixed if not any(a.keys[0] in axis.keys for axis in grid)), *grid]
        for grid in grids
    ]


def _rows(grid: GridSettings) -> Grid:
    options = tuple(tuple(map(Setting, grid.columns, row)) for row in grid.rows)
    return [Axis(grid.columns, options)] if options else []


def _narrowed(grids: list[Grid], wanted: Axis) -> list[Grid]:
    key = wanted.keys[0]
    values = wanted.values(key)
    offered = [value for grid in grids for a in grid if key in a.keys for value in a.values(key)]
    for value in values:
        if value not in offered:
            choices = listing(dict.fromkeys(map(spelled, offered)), 12) or "no value of it left"
            raise UserError(
                f"{key}={spelled(value)} is not in this part of the sweep, which has {choices}. "
                f"To put your own value in their place, write ++{key}={spelled(value)}."
            )
    narrowed = [
        [axis.where(key, values) if key in axis.keys else axis for axis in grid]
        for grid in grids
        if any(key in axis.keys for axis in grid)
    ]
    return [grid for grid in narrowed if all(axis.options or axis.interval for axis in grid)]


def points(grids: list[Grid]) -> Iterator[Option]:
    """Every combination of every grid."""
    for grid in grids:
        for axis in grid:
            if axis.interval:
                raise UserError(f"{axis.keys[0]} is an interval, which needs sweep.search=tpe.")
        for combination in itertools.product(*(axis.options for axis in grid)):
            yield tuple(itertools.chain(*combination))


def varied_keys(grids: list[Grid]) -> list[str]:
    seen: dict[str, set[str]] = {}
    for axis in itertools.chain(*grids):
        for key in axis.keys:
            values = {"low", "high"} if axis.interval else set(map(spelled, axis.values(key)))
            seen.setdefault(key, set()).update(values)
    return [key for key, values in seen.items() if len(values) > 1]
