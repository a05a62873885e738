"""What a user says about a dataset: the `dataset.*` keys. docs/configuration.md explains each."""

import re
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeInt,
    PositiveInt,
)

from tcn_lightning.data.reading_spec import Duration, ReadingSpec, Share, Text, as_several
from tcn_lightning.settings import Strict


def _periods(value: Any) -> Any:
    """Pairs of times. Each may be written START/END, and a lone pair needs no list around it."""
    periods = [x.split("/") if isinstance(x, str) and "/" in x else x for x in as_several(value)]
    paired = [isinstance(x, list | tuple) for x in periods]
    periods = [periods] if periods and not any(paired) else periods
    if not all(isinstance(x, list | tuple) and len(x) == 2 for x in periods):
        raise ValueError("should list periods, such as [[2020-03-15,2020-06-01]]")
    return periods


FileName = Annotated[str, Field(pattern=r"^\w[\w.\- ]*$")]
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
    thinning: Literal["cycle", 1, 2, 4, 8] = "cycle"
    steps_per_epoch: Literal["auto", "all"] | PositiveInt = "auto"
    screen: bool = True
    bridge: bool = True
    own_spans: bool = True
    robust_scaling: bool = True
    label_effects: bool = True
    working_days: bool = True
    short_history: bool = True
    local_lags: bool = True
    shuffle_buffer: PositiveInt | None = None
    train_stride: Duration = 1
    val_origins: PositiveInt = 2048

    @property
    def common_holidays(self) -> str | None:
        """The region of all series; None also if a static column gives each its own."""
        return None if self.holidays in self.static else self.holidays

    def reading(self) -> ReadingSpec:
        """The same for runs that differ only in what they do with the data."""
        keys = ReadingSpec.model_fields.keys() - (() if self.issued else ("horizon", "gap"))
        keys -= set() if self.noise_in == "test" else {"test"}
        return ReadingSpec(**{key: getattr(self, key) for key in keys})
