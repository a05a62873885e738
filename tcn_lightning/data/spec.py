"""What a user says about a dataset: the `dataset.*` keys. docs/configuration.md explains each."""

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


def _several(value: Any) -> Any:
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


def _periods(value: Any) -> Any:
    """Pairs of times. Each may be written START/END, and a lone pair needs no list around it."""
    periods = [x.split("/") if isinstance(x, str) and "/" in x else x for x in _several(value)]
    paired = [isinstance(x, list | tuple) for x in periods]
    periods = [periods] if periods and not any(paired) else periods
    if not all(isinstance(x, list | tuple) and len(x) == 2 for x in periods):
        raise ValueError("should list periods, such as [[2020-03-15,2020-06-01]]")
    return periods


Text = Annotated[str, BeforeValidator(_text)]
Names = Annotated[tuple[Text, ...], BeforeValidator(_several)]
Duration = PositiveInt | Annotated[str, Field(min_length=1)]  # steps, or a text such as 48h
FileName = Annotated[str, Field(pattern=r"^\w[\w.\- ]*$")]
Hour = Annotated[float, Field(ge=0, le=24)]
TimeOfDay = Annotated[str, BeforeValidator(_time_of_day)]
Share = Annotated[float, Field(gt=0, lt=1)]
Periods = Annotated[tuple[tuple[Text, Text], ...], BeforeValidator(_periods)]
Bound = Annotated[float | str | None, Field(union_mode="left_to_right")]  # a text names a column


def is_time(size: float | str) -> bool:
    """Whether a part is given by its first time, and not as a share or a length."""
    return isinstance(size, str) and bool(re.match(r"\d{4}-", size))


class PublishedFile(Strict):
    """One file of a named dataset, and what a good copy of it looks like."""

    name: FileName
    folder: FileName | None = None  # if it is not the dataset's name
    url: str | None = Field(default=None, pattern=r"^https?://")
    source: str | None = None  # where users get a file that has no address
    also: tuple[FileName, ...] = ()  # other names that a copy may have
    sha256: str | None = None
    md5: str | None = None
    rows: PositiveInt | None = None
    first: str | None = None
    last: str | None = None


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


class ReadingSpec(TimeSpec):
    """What it takes to turn a file into a panel."""

    layout: Literal["nrel_plants", "pickups", "power_and_weather", "day_rows"] | None = None
    recognise: bool = False  # format 1 lacks it, and reads its files as it did
    only: Names = ()
    sample: Literal["auto"] | PositiveInt | None = None  # older formats lack it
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
    join: Annotated[tuple[JoinedFile, ...], BeforeValidator(_several)] = ()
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
    def needs_starts(self) -> bool:
        """Whether steps are merged, matched or cut into days, so that their starts matter."""
        cut = self.hours or self.day_vectors or self.issue_at
        return bool(self.stamps == "end" or self.resample or self.join or self.issued or cut)


class DatasetSpec(ReadingSpec):
    name: str = Field(default="file", pattern=r"^\w[\w.-]*$")
    path: Text | tuple[Text, ...] | None = None
    files: tuple[PublishedFile, ...] = ()

    holidays: Text | None = None
    delay: NonNegativeInt | str = 0
    exclude: Periods = ()
    window: Duration = "auto"
    periods: Literal["auto"] | tuple[Duration, ...] = "auto"
    bounds: Literal["auto"] | tuple[Bound, Bound] | None = "auto"
    scaling: Literal["standard", "minmax"] = "standard"
    scale_on: Literal["training", "all"] = "training"
    fill: Literal["profile", "nearest_day"] = "profile"

    val: PositiveInt | Share | str = 0.15
    nested: bool = False
    stride: Duration = 1
    isolate_test: bool = False

    batch_size: Literal["auto"] | PositiveInt = "auto"
    origins_per_pass: Literal["auto"] | PositiveInt = "auto"
    thinning: Literal["horizon", "auto", 1, 2, 4, 8] = "auto"
    steps_per_epoch: Literal["auto", "all"] | PositiveInt = "auto"
    # Older formats lack these keys, so their defaults must stay off.
    screen: bool = False
    own_spans: bool = False
    robust_scaling: bool = False
    label_effects: bool = False
    working_days: bool = False
    short_history: bool = False
    share_steps: bool = False
    focus: float = Field(default=0, ge=0, le=1)
    local_lags: bool = False
    window_cycles: PositiveInt | None = None
    shuffle_buffer: PositiveInt | None = None
    train_stride: Duration = 1
    val_origins: PositiveInt = 8192

    @property
    def common_holidays(self) -> str | None:
        """The region of all series; None also if a static column gives each its own."""
        return None if self.holidays in self.static else self.holidays

    def reading(self) -> ReadingSpec:
        """The same for runs that differ only in what they do with the data."""
        keys = ReadingSpec.model_fields.keys() - (() if self.issued else ("horizon", "gap"))
        keys -= set() if self.noise_in == "test" else {"test"}
        return ReadingSpec(**{key: getattr(self, key) for key in keys})
