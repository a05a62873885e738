"""The `dataset.*` keys that turn a file into a panel. docs/configuration.md explains each."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveInt,
    model_validator,
)

from tcn_lightning.settings import Strict


def _text(value: Any) -> Any:
    """A command line reads the column called 0 as a number."""
    return value if value is None or isinstance(value, list | tuple | dict) else str(value)


def as_several(value: Any) -> Any:
    if value is None:
        return ()
    return value if isinstance(value, list | tuple) else (value,)


def _time_of_day(value: Any) -> str:
    """As HH:MM. YAML reads an unquoted 12:00 as 720 minutes."""
    if isinstance(value, int) and not isinstance(value, bool):
        value = f"{value}:00" if value < 24 else f"{value // 60}:{value % 60:02}"
    if not (found := re.fullmatch(r"([01]?\d|2[0-3])(?::([0-5]\d))?", str(value))):
        raise ValueError("should be a time of day, such as 12:00")
    return f"{int(found[1]):02}:{found[2] or '00'}"


Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(as_several)]
Duration = PositiveInt | Annotated[str, Field(min_length=1)]  # steps, or a text such as 48h
Hour = Annotated[float, Field(ge=0, le=24)]
TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]
Share = Annotated[float, Field(gt=0, lt=1)]
DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "semicolon": ";", "comma": ",", "space": " "}


class Dialect(Strict):
    """How a file is written. Whatever is left open is found out from the file."""

    encoding: Text | None = None
    delimiter: Text | None = None
    decimal: Literal["point", "comma"] | None = None
    dayfirst: bool | None = None
    time_format: Text | None = None
    header: NonNegativeInt | None = None
    sheet: Text | None = None
    member: Text | None = None
    missing: Names = ()

    @property
    def delimiter_sign(self) -> str | None:
        return DELIMITER_NAMES.get(self.delimiter or "", self.delimiter)

    def binds(self, key: str) -> bool:
        """Whether the key holds even for a file that shows itself to be written otherwise."""
        return True


class TimeSpec(Dialect):
    """Where a file's times and series are, and what its times mean."""

    time: Names = ()
    series: Names = ()
    stamps: Literal["auto", "start", "end"] = "auto"
    written_in: Text | None = None
    year: PositiveInt | None = None
    fillers: Literal["refuse", "drop"] = "refuse"
    duplicates: Literal["refuse", "mean", "sum", "first", "last"] = "refuse"


class JoinedFile(TimeSpec):
    """Covariates in a file of their own. A path alone will do."""

    path: Text

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        return value if isinstance(value, dict | cls) else {"path": value}


class Found(Strict):
    """What a run's data showed of itself. Newer data may be too short to show it again."""

    ends: bool = False  # its times end their intervals
    hold: bool = False
    series: tuple[str, ...] = ()  # the columns that its layout named series by
    # By column. Where each file is a series, its targets go by "COLUMN of FILE".
    units: dict[str, str] = {}  # noqa: RUF012
    # Of a source that is one text file. Several files may each have their own.
    encoding: str | None = None
    delimiter: str | None = None


class ReadingSpec(TimeSpec):
    """What it takes to turn a file into a panel."""

    layout: Literal["nrel_plants", "pickups", "power_and_weather", "day_rows"] | None = None
    recognise: bool = True
    only: Names = ()
    sample: Literal["auto"] | PositiveInt | None = "auto"
    sample_seed: NonNegativeInt = 0
    wide: bool = False
    target: Names = ()
    past: Names = ()
    future: Names = ()
    static: Names = ()
    categorical: Names = ()

    timezone: Text | None = None
    start: Text | None = None
    end: Text | None = None
    cumulative: bool = False
    hold: bool | Literal["auto"] = "auto"
    join: Annotated[tuple[JoinedFile, ...], BeforeValidator(as_several)] = ()
    issued: Text | None = None
    resample: Text | None = None
    aggregate: Literal["mean", "sum"] = "mean"
    hours: tuple[Hour, Hour] | None = None

    day_vectors: bool = False
    daily: Names = ()
    noisy: Names = ()
    noise: NonNegativeFloat = 0.2
    noise_seed: NonNegativeInt = 0
    noise_in: Literal["all", "test"] = "all"
    test: PositiveInt | Share | str = 0.15
    # These say which forecast of an archive an origin could have known.
    horizon: Duration = "auto"
    gap: NonNegativeInt | str = 0
    issue_at: TimeOfDay | None = None

    @property
    def named_columns(self) -> tuple[str, ...]:
        return (*self.time, *self.series, *self.target, *self.covariates)

    @property
    def covariates(self) -> tuple[str, ...]:
        return (*self.past, *self.future, *self.static)

    @property
    def value_name(self) -> str:
        """For the column that a layout makes of values which have no heading."""
        return self.target[0] if len(self.target) == 1 and "*" not in self.target[0] else "value"

    @property
    def needs_starts(self) -> bool:
        """Whether steps are merged, matched or cut into days, so that their starts matter."""
        cut = self.hours or self.day_vectors or self.issue_at
        return bool(self.stamps == "end" or self.resample or self.join or self.issued or cut)


class NewDataSpec(ReadingSpec):
    """For a trained run. New data may be written otherwise than the run's own was."""

    given: frozenset[str]  # the keys that the user set for the new data; the rest are the run's

    def binds(self, key: str) -> bool:
        return key in self.given
